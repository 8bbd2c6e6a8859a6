"""Scenarios, replays, drivers and trades, against normal and t formulas and plain rejection."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop import copulas as c

pytestmark = pytest.mark.once

R = np.array([[1, 0.6, -0.3, 0.2], [0.6, 1, 0.1, 0.4], [-0.3, 0.1, 1, 0.3], [0.2, 0.4, 0.3, 1]])
NAMES, EXPOSURES = list("abcd"), np.array([100, 50, -80, 120.0])
BOOK = {name: bc.Linear(name, size) for name, size in zip(NAMES, EXPOSURES, strict=True)}
MOVES = [f"move of {name}" for name in NAMES]
NORMAL = bc.Model(dict.fromkeys(NAMES, bc.margins.Normal(0, 0.01)), c.Gaussian(R))
T = bc.Model(dict.fromkeys(NAMES, bc.margins.StudentT(0, 0.01, 4)), c.StudentT(R, 4))
FAST = {"seed": 1, "paths": 1 << 16}


def regression(held, values):
    """The mean and covariance of all the factors given some, and the held values' squared distance."""
    slope = np.linalg.solve(R[np.ix_(held, held)], R[held]).T
    return (
        slope @ values,
        (R - slope @ R[held]) * 1e-4,
        values @ np.linalg.solve(R[np.ix_(held, held)], values) * 1e4,
    )


def agrees(table, expected, noise=0.0):
    gap, allowed = np.abs(table["predictive"] - expected), 4 * np.hypot(table["mc_error"], noise)
    assert np.all(gap <= allowed + 2e-3 * np.abs(expected) + 1e-7), (table, expected)
    assert table["mc_error"].max() < 0.2 * np.abs(expected).max()


def test_two_exact_values_under_a_multivariate_t():
    mean, covariance, distance = regression([0, 2], np.array([-0.06, -0.03]))
    scale = np.sqrt(EXPOSURES @ covariance @ EXPOSURES * (4 + distance) / 6)
    risk = T.risk(BOOK, var=0.99, given={"c": -0.03, "a": -0.06}, **FAST)
    agrees(risk.summary(), -EXPOSURES @ mean + scale * stats.t.ppf(0.99, 6))
    table = risk.scenario()
    agrees(table.loc[MOVES], mean)
    agrees(table.loc[["expected loss"]], -EXPOSURES @ mean)
    both = stats.multivariate_t(shape=R[np.ix_([0, 2], [0, 2])], df=4, seed=0).cdf([-6, -3], maxpts=10**6)
    agrees(table.loc[["probability"]], both, 0.01 * both)


@pytest.mark.parametrize("horizon", [1, 3, pytest.param(10, marks=pytest.mark.slow)])
def test_a_value_and_a_bound_under_a_normal_law_far_out(horizon):
    """No plain path would reach this: 4 deviations down in one factor, and 3 up in one that moves with it."""
    unit = 0.01 * horizon**0.5
    risk = NORMAL.risk(BOOK, given=[bc.Above("b", 3 * unit), bc.At("a", -4 * unit)], horizon=horizon, **FAST)
    b = stats.truncnorm((3 + 2.4) / 0.8, np.inf, -2.4, 0.8).mean()
    mean, table = regression([0, 1], np.array([-4, b]) * unit)[0], risk.scenario()
    agrees(table.loc[MOVES], mean)
    assert table.loc[MOVES, "mc_error"].max() < 0.05 * unit
    a = np.linspace(-8, -4, 4001)
    chance = np.trapezoid(stats.norm.pdf(a) * stats.norm.sf((3 - 0.6 * a) / 0.8), a)
    agrees(table.loc[["probability"]] / chance, 1.0)
    assert table.loc["probability", "mc_error"] < 0.05 * chance


FAMILIES = {
    "skew-t": c.SkewT(R, [-1.0, 0.5, 0.0, -2.0], 5),
    "Gumbel, flipped": c.Gumbel(1.6).flip(0, 1, 3),
    "Frank": c.Frank(3),
    "mixture": c.Mixture([c.Gaussian(R), c.Clayton(2)], [0.7, 0.3]),
    "nested": c.Nested("clayton", list("xxyy"), [2.0, 1.0], 0.5),
    "independence": c.Independence(),
}


def by_rejection(x, kept, table):
    moves = x[kept]
    assert len(moves) > 300
    figures = np.column_stack([-moves @ EXPOSURES, moves])
    agrees(
        table.iloc[1:],
        figures.mean(axis=0),
        figures.std(axis=0) / len(moves) ** 0.5 + 0.002 * np.abs(figures).mean(0),
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_agrees_with_rejection(name):
    model = bc.Model(NORMAL.margins, FAMILIES[name])
    x = model.sample(600_000, seed=1).to_numpy()
    table = model.risk(BOOK, given=[bc.Below("a", quantile=0.05), bc.Below("c", -0.005)], **FAST).scenario()
    by_rejection(x, kept := (x[:, 0] < -0.0164485) & (x[:, 2] < -0.005), table)
    agrees(table.loc[["probability"]], kept.mean(), kept.std() / len(x) ** 0.5)
    table = model.risk(
        BOOK, given=[bc.At("a", -0.01), bc.Above("b", -0.012), bc.At("d", 0.0)], **FAST
    ).scenario()
    by_rejection(x, (abs(x[:, 0] + 0.01) < 0.0008) & (abs(x[:, 3]) < 0.0008) & (x[:, 1] > -0.012), table)


@pytest.mark.parametrize(
    "copula",
    [c.StudentT(c.DCC(0.15, 0.8, R), 6), c.Switching([c.Gaussian(0.0), c.Gaussian(0.8)], 0.9)],
    ids=["DCC", "chain"],
)
def test_a_scenario_over_a_horizon_with_garch_and_compounding(copula):
    margin = bc.margins.GJR(0.0, 2e-5, 0.02, 0.25, 0.8, 0.0, 7.0)
    law = bc.Model(dict.fromkeys(NAMES, margin), copula).draws
    model = bc.Posterior(type(law)(law.law.with_fields(changes=("simple",) * 4), law.factors, {}), ())
    rng, size, total = np.random.default_rng(1), 200_000, 1.0
    margins, moving = law.law.margins, law.law.copula
    for _ in range(4):
        v = stats.logistic.ppf(moving.sample_uniforms(size, 4, rng))
        row = np.array([own.quantile_at_logit(logits) for own, logits in zip(margins, v, strict=True)])
        margins, moving = [own.after_row(y) for own, y in zip(margins, row, strict=True)], moving.after_row(v)
        total = total * (1 + row)
    x = total.T - 1
    table = model.risk(BOOK, given=[bc.At("a", -0.06), bc.Below("b", -0.02)], horizon=4, **FAST).scenario()
    by_rejection(x, (abs(x[:, 0] + 0.06) < 0.003) & (x[:, 1] < -0.02), table)
    both = (x[:, 0] < -0.06) & (x[:, 1] < -0.02)
    agrees(table.loc[["probability"]], both.mean(), both.std() / size**0.5)


def test_a_range_and_a_quantile_over_a_horizon():
    given = [bc.Below("a", quantile=0.05), bc.Above("a", -0.05)]
    table = NORMAL.risk(BOOK, given=given, horizon=4, **FAST).scenario()
    agrees(table.loc[["probability"]], 0.05 - stats.norm.cdf(-2.5), 2e-4)
    agrees(table.loc[MOVES], R[0] * stats.truncnorm(-2.5, stats.norm.ppf(0.05), 0, 0.02).mean(), 3e-5)


@pytest.mark.parametrize(
    ("model", "given", "horizon"),
    [
        (NORMAL, [bc.At("a", 0.01), bc.At("a", 0.02)], 1),
        (NORMAL, [bc.Below("a", -0.01), bc.Above("a", quantile=0.5)], 1),
        (NORMAL, [bc.At("a", 0.01), bc.Below("a", 0.0)], 5),
        (bc.Model(NORMAL.margins, c.Comonotone()), [bc.Below("a", -0.01), bc.Above("b", 0.01)], 1),
        (
            bc.Model(dict.fromkeys(NAMES, bc.margins.LogNormal(0, 1))),
            [bc.Above("b", 1), bc.Below("a", -1)],
            1,
        ),
        (bc.Model(dict.fromkeys(NAMES, bc.margins.LogNormal(0, 1))), bc.At("a", -1), 3),
    ],
)
def test_an_impossible_scenario_is_refused(model, given, horizon):
    with pytest.raises(bc.InputError, match="impossible"):
        model.risk(BOOK, given=given, horizon=horizon)


def test_the_drivers_of_an_elliptical_law_are_in_proportion_to_the_loss():
    risk = T.risk(BOOK, seed=1, paths=1 << 17)
    per_loss = -R @ EXPOSURES / (EXPOSURES @ R @ EXPOSURES)
    agrees(risk.drivers(), np.outer(risk.summary()["predictive"], per_loss).ravel(), 2e-5)


@pytest.mark.filterwarnings("ignore:ES is infinite")
def test_drivers_exist_where_es_does_not():
    drivers = T.risk(bc.Stock("a", -100), es=0.975, **FAST).drivers()
    agrees(drivers, R[0] * stats.t(4, 0, 0.01).expect(lb=stats.t.ppf(0.975, 4, 0, 0.01), conditional=True))


@pytest.mark.parametrize("size", [0.01, 60.0])
def test_a_trade_under_a_multivariate_t(size):
    before, after = EXPOSURES * [1, 1, 1, 0], EXPOSURES * [1, 1, 1, 0] + [0, 0, 0, size]
    multiples = stats.t.ppf(0.99, 4), stats.t(4).expect(lb=stats.t.ppf(0.975, 4), conditional=True)
    expected = 0.01 * (np.sqrt(after @ R @ after) - np.sqrt(before @ R @ before)) * np.array(multiples)
    table = T.risk({name: BOOK[name] for name in "abc"}, **FAST).incremental(bc.Linear("d", size))
    agrees(table, expected)
    assert np.all(table["mc_error"] < 0.2 * expected)


def test_noise_does_not_widen_the_band_of_a_small_trade(fit, book):
    trade = bc.Linear("stock", 1)
    # A simulated change takes no more draws, so both ways have the same.
    fit = bc.Posterior(fit.draws.thinned(320), ())
    exact = fit.risk(book, seed=1).incremental(trade)
    # The ends of the band are noisier than the predictive figure, whose error they are held to here.
    simulated = fit.risk(book, seed=1, method="simulation", paths=1 << 15).incremental(trade)
    apart = fit.risk({**book, "trade": trade}).es - fit.risk(book).es
    assert exact["upper"].iloc[1] == pytest.approx(float(apart.quantile(0.95)))
    for column in ("lower", "upper", "predictive"):
        assert np.all(abs(simulated - exact)[column] < 4 * simulated["mc_error"])
    assert np.all(simulated["mc_error"] < 0.02 * exact["predictive"])
    np.testing.assert_allclose(simulated["sd"], exact["sd"], rtol=0.2)


def test_an_ensemble_weighs_its_members_by_the_scenario():
    ensemble = bc.Ensemble({"normal": NORMAL, "t": T})
    table = ensemble.risk(BOOK, given=[bc.Below("a", -0.025), bc.Below("b", -0.01)], **FAST).scenario()
    x = ensemble.sample(400_000, seed=1).to_numpy()
    by_rejection(x, kept := (x[:, 0] < -0.025) & (x[:, 1] < -0.01), table)
    agrees(table.loc[["probability"]], kept.mean(), kept.std() / len(x) ** 0.5)


@pytest.fixture(scope="module")
def history():
    return pd.DataFrame(NORMAL.sample(60, seed=4) - 0.002).set_axis(pd.bdate_range("2008-09-01", periods=60))


def test_a_replay_is_the_sum_of_its_rows(history):
    table, total = (
        NORMAL.replay(BOOK, "2008-10", data=history, seed=1),
        history.loc["2008-10"].sum().to_numpy(),
    )
    np.testing.assert_allclose(table["predictive"].iloc[1:], [-EXPOSURES @ total, *total])
    deviation = 0.01 * np.sqrt(23 * EXPOSURES @ R @ EXPOSURES)
    agrees(table.loc[["probability"]], stats.norm.sf(-EXPOSURES @ total / deviation))
    with pytest.raises(bc.InputError, match="they run from 2008-09-01 to 2008-11-21"):
        NORMAL.replay(BOOK, "2008-08", "2008-10", data=history)


def test_a_replay_gives_a_factor_that_was_not_listed_the_others_moves(history):
    with pytest.warns(bc.BayescopWarning, match="lack 'b'"):
        table = NORMAL.replay(BOOK, "2008-10-01", "2008-10-10", data=history[["d", "a", "c"]], seed=1)
    agrees(
        table.loc[MOVES],
        regression([0, 2, 3], history.loc["2008-10-01":"2008-10-10", list("acd")].sum().to_numpy())[0],
    )


def test_simple_returns_compound_whoever_says_that_they_are_simple():
    model, stock = bc.Model({"a": bc.margins.Normal(0, 0.1)}), bc.Stock("a", 100, change="simple")
    losses = 100 - 100 * np.prod(1 + np.random.default_rng(0).normal(0, 0.1, (200_000, 8)), axis=1)
    agrees(model.risk(stock, var=0.99, horizon=8, **FAST).summary(), np.quantile(losses, 0.99), 0.1)
    levels = pd.DataFrame({"a": [100, 80, 64, 51.2]}, pd.bdate_range("2020-01-06", periods=4))
    for book, data in ((bc.Stock("a", 100), bc.changes(levels, "simple")), (stock, levels.pct_change()[1:])):
        assert model.replay(book, "2020-01-07", "2020-01-09", data=data)["predictive"].iloc[
            1
        ] == pytest.approx(48.8)


@pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
def test_a_replay_keeps_the_move_across_a_holiday(history, tmp_path):
    levels = 100 * np.exp(history[["a", "b"]].cumsum())
    levels.iloc[[10, 12, 30], 0] = levels.iloc[[11, 31], 1] = np.nan
    model = bc.Model(bc.margins.Normal(0, None), c.Gaussian(0.5))
    model.fit(bc.changes(levels, "log", missing="integrate"), missing="integrate", progress=False).save(
        tmp_path / "fit.nc"
    )
    for end in (12, 40):
        table = bc.load(tmp_path / "fit.nc").replay(BOOK["a"], levels.index[5], levels.index[end])
        np.testing.assert_allclose(
            table["predictive"].iloc[2:], np.log(levels.ffill().iloc[end] / levels.iloc[4])
        )


def test_a_quantile_over_a_horizon_is_that_of_the_mixed_models():
    wide = bc.Model(dict.fromkeys(NAMES, bc.margins.Normal(0, 0.03)))
    risk = bc.Ensemble({"narrow": NORMAL, "wide": wide}).risk(
        BOOK["a"], given=bc.Below("a", quantile=0.05), horizon=2, **FAST
    )
    agrees(risk.scenario().loc[["probability"]], 0.05, 2e-4)
