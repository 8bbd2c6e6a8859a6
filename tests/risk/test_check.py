"""Figures held against their own rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop.margins import GJR, GPD, Empirical, LogNormal, Normal, StudentT

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")]
QUIET = {"seed": 1, "progress": False}
LONG = bc.Linear("x", 1)


def column(values):
    return pd.DataFrame({"x": np.asarray(values)})


def estimated(margins, x, copula=None, **options):
    return bc.Model(margins, copula).mle(x, **options).model


def test_the_table_is_a_plain_count_with_a_binomial_test(fit, moves, book):
    risk = fit.risk(book, [0.95, 0.99], 0.975)
    table, losses = risk.check(), 35000 * moves["yield"] - 500 * moves["stock"]
    assert list(table.index) == [0.9, 0.95, 0.975, 0.99]
    assert table.loc[0.99, "forecast"] == risk.summary().loc["VaR 99%", "predictive"]
    assert table.loc[0.975, "es_empirical"] == pytest.approx(
        np.average(losses.nlargest(13), None, [2] * 12 + [1])
    )
    for level, row in table.iterrows():
        count, law = int((losses > row["forecast"]).sum()), stats.binom(500, 1 - level)
        assert (row["exceptions"], row["expected"]) == (count, pytest.approx(law.mean()))
        assert row["p"] == pytest.approx(min(2 * law.cdf(count), 2 * law.sf(count - 1), 1))
        assert row["empirical"] == pytest.approx(np.sort(losses)[round(np.ceil(500 * level - 1e-9)) - 1])
    assert risk.refuted is False and not risk.notes


def test_figures_without_rows_are_neither_refuted_nor_not(truth, fit, book):
    for risk in (truth.risk(book), fit.with_copula(bc.copulas.Gaussian(0.9)).risk(book)):
        assert risk.refuted is None
        with pytest.raises(bc.InputError, match="no rows"):
            risk.check()


def test_a_light_margin_is_blamed_wherever_the_figure_goes():
    x = pd.DataFrame({"calm": Normal(0, 1).sample(3000, seed=2), "x": StudentT(0, 1, 3).sample(3000, seed=1)})
    with pytest.warns(
        bc.BayescopWarning, match="REFUTED.*too low.*margin of 'x' is to blame.*choose_margins"
    ):
        risk = bc.Model(Normal()).fit(x, **QUIET).risk({"a": LONG, "b": bc.Linear("calm", 0.5)}, 0.999)
    assert risk.refuted is True
    for shown in (risk, risk.summary(), risk.contributions(), risk.check(), risk.var.attrs["warning"]):
        assert "REFUTED" in repr(shown)
    assert "REFUTED" in repr(bc.capital.Capital(bc.capital.Tree({"market": risk, "other": 1.0}, 0.25)))


def test_a_heavy_margin_is_too_high():
    risk = estimated(LogNormal(), column(stats.weibull_min(1.5).rvs(2000, random_state=1))).risk(bc.Line("x"))
    assert risk.refuted and "too high" in risk.notes[0] and "too heavy" in risk.notes[0]


def test_missing_tail_dependence_is_blamed_on_the_copula():
    x = bc.Model(dict.fromkeys("abcd", Normal(0, 1)), bc.copulas.Clayton(1.0)).sample(4000, seed=1)
    book = {name: bc.Linear(name, 1) for name in x}
    risk = estimated(Normal(), x, bc.copulas.Frank()).risk(book, seed=1)
    assert risk.refuted and "copula is to blame" in risk.notes[0] and "margin" not in risk.notes[0]
    assert estimated(Normal(), x, bc.copulas.Clayton()).risk(book, seed=1).refuted is False


def test_under_garch_each_row_meets_its_own_forecast():
    margin = GJR(0, 2e-6, 0.02, 0.14, 0.9, 0, 8)
    x = bc.Model({"x": margin}).simulate(2000, seed=1)
    x.iloc[-1] = -8 * x["x"].std()
    model = estimated(GJR(), x)
    table, fitted = model.risk(LONG, seed=1).check(), model.margins["x"]
    assert not table.attrs["refuted"] and table.loc[0.99, "forecast"] > 2 * -x["x"].quantile(0.01)
    innovation, residuals = fitted.standardised(x["x"].to_numpy())
    expected = [np.sum(innovation.cdf(residuals) < 1 - level) for level in table.index]
    np.testing.assert_allclose(table["exceptions"], expected, atol=2)


def test_censored_rows_are_not_counted_as_small_losses():
    losses = GPD(1, 0.4).sample(3000, seed=1)
    limit = np.quantile(losses, 0.96)
    model = estimated(GPD(), column(np.minimum(losses, limit)), censored={"x": losses > limit})
    table = model.risk(bc.Line("x"), 0.995, 0.99).check()
    assert table.attrs["refuted"] is False
    assert table.loc[0.995, ["exceptions", "undecided"]].tolist() == [0, 120]
    assert np.isnan(table.loc[0.995, "empirical"])


@pytest.mark.parametrize(
    "position", [bc.ExcessOfLoss("x", 2, 1000), lambda x: -7.0 * (x["x"] > 3), lambda x: -np.floor(x["x"])]
)
def test_atoms_raise_no_alarm(position):
    assert estimated(GPD(), column(GPD(1, 0.2).sample(3000, seed=1))).risk(position, seed=1).refuted is False


def test_tied_rows_under_their_own_distribution_raise_no_alarm():
    x = np.round(np.random.default_rng(1).normal(size=(2000, 2)) @ [[1, 0.5], [0, 1]])
    model = estimated(Empirical(), pd.DataFrame(x, columns=["x", "y"]), bc.copulas.Gaussian(), method="ranks")
    assert model.risk(LONG, seed=1).refuted is False


def test_a_scenario_or_a_horizon_is_checked_on_its_own_cases_if_there_are_enough(short_fit, moves, book):
    fit = short_fit
    falls = (moves["stock"] < -0.01).sum()
    few = {"seed": 1, "paths": 256}
    assert f"{falls} rows in the scenario" in repr(
        fit.risk(book, given=bc.Below("stock", -0.01), **few).check()
    )
    assert "100 periods of 5 rows" in repr(fit.risk(book, horizon=5, **few).check())
    rare = fit.risk(book, given=bc.At("stock", -0.1), **few)
    assert rare.refuted is None and "one row with no scenario" in repr(rare.check())


def test_an_empirical_margin_says_where_its_data_end():
    x = pd.DataFrame(Normal(0, 1).sample(500, seed=1).reshape(250, 2), columns=["x", "y"])
    model = estimated(Empirical(), x, bc.copulas.Gaussian(), method="ranks")
    beyond = " ".join(model.risk(LONG, [0.99, 0.999, 0.9999], seed=1).notes)
    assert "beyond its 250 values for VaR 99.9% and VaR 99.99%" in beyond and "lie beyond the data" in beyond
    assert not model.risk(LONG, 0.99, seed=1).notes


def test_few_rows_leave_the_figure_to_the_prior():
    def notes(rows):
        return (
            bc.Model(GPD())
            .fit(column(600 + GPD(80, 0).sample(rows, seed=1)), **QUIET)
            .risk(bc.Line("x"))
            .notes
        )

    assert any("prior" in note for note in notes(11))
    assert not any("prior" in note for note in notes(1000))


@pytest.mark.parametrize(("margin", "exceptions"), [(GPD(), 27), (LogNormal(), 69)])
def test_the_danish_losses_refute_a_plain_margin(shared, margin, exceptions):
    x = pd.read_csv(shared / "danish_fire.csv")[["loss"]]
    risk = bc.Model(margin).fit(x, **QUIET).risk(bc.Line("loss"), 0.995, 0.99)
    row = risk.check().loc[0.995]
    assert risk.refuted and (row["exceptions"], round(row["empirical"], 1)) == (exceptions, 38.2)


@pytest.mark.parametrize("margin", [GPD(), LogNormal()])
def test_eleven_yearly_totals_say_little(shared, margin):
    events = pd.read_csv(shared / "danish_fire_multi.csv", parse_dates=[0], index_col=0).iloc[:, :3]
    fit = bc.Model(margin, bc.copulas.Gumbel()).fit(events.groupby(events.index.year).sum(), **QUIET)
    notes = " ".join(fit.risk({name: bc.Line(name) for name in events}, 0.995, seed=1, paths=512).notes)
    assert "prior" in notes and "beyond the data" in notes
