"""Copulas that move: each recursion against a plain loop, and each fit against the truth. The data are simulated."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import DCC, Blocks, Clayton, Factors, Gaussian, SkewT, StudentT, Switching
from bayescop.inference.target import Target
from bayescop.margins import Normal

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
matplotlib.use("Agg")
STANDARD, KNOWN_MEAN = Normal(0, 1), Normal(mu=0)
BOOK = {"a": bc.Linear("a", 1), "b": bc.Linear("b", 1)}


def matrix(d):
    return np.corrcoef(np.random.default_rng(d).normal(size=(d, 3 * d)) + np.linspace(-1, 1, 3 * d))


def scaled(q):
    return q / np.sqrt(np.outer(np.diag(q), np.diag(q)))


def engle(z, a, b, long_run, q=None):
    found = [long_run if q is None else q]
    for row in z:
        found.append((1 - a - b) * long_run + a * np.outer(row, row) + b * found[-1])
    return found


def hamilton(x, rhos, stay):
    """Each row's density, its probability of a crisis once it is known, and the next row's."""
    moves = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
    p, densities, known = np.linalg.matrix_power(moves, 10_000)[0], [], []
    for row in x:
        joint = p * [stats.multivariate_normal(cov=[[1, r], [r, 1]]).pdf(row) for r in rhos]
        densities.append(joint.sum() / stats.norm.pdf(row).prod())
        known.append(joint[1] / joint.sum())
        p = joint / joint.sum() @ moves
    return np.array(densities), np.array(known), p[1]


@pytest.mark.parametrize(
    ("family", "d"),
    [(Gaussian, 2), (lambda rho: StudentT(rho, 5), 30), (lambda rho: SkewT(rho, [-1, 0.5, 0], 6), 3)],
    ids=["gaussian", "t", "skew_t"],
)
def test_a_dcc_gives_each_row_the_fixed_copula_of_its_own_matrix(family, d):
    z, long_run = np.random.default_rng(1).normal(size=(150, d)), matrix(d)
    u, states, copula = special.ndtr(z), engle(z, 0.04, 0.9, long_run), family(DCC(0.04, 0.9, long_run))
    expected = [family(scaled(q)).logpdf(row) for q, row in zip(states, u, strict=False)]
    np.testing.assert_allclose(copula.history_logpdf(special.logit(u.T), d), expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        copula.state_after(special.logit(u.T), d, 150)["rho.state"], states[-1], atol=1e-7
    )
    np.testing.assert_allclose(copula.along(special.logit(u.T)).rho.state, states, atol=1e-7)


def test_a_switching_copula_is_hamiltons_filter():
    x = np.random.default_rng(1).normal(size=(200, 2))
    v, copula = special.logit(special.ndtr(x.T)), Switching([Gaussian(-0.2), Gaussian(0.8)], [0.95, 0.8])
    densities, known, following = hamilton(x, [-0.2, 0.8], [0.95, 0.8])
    np.testing.assert_allclose(copula.history_logpdf(v, 2), np.log(densities), atol=1e-7)
    np.testing.assert_allclose(copula.along(v).on_paths(np.arange(200), 1).crisis_given(v), known, atol=1e-7)
    assert copula.state_after(v, 2, 200)["crisis"] == pytest.approx(following)


@pytest.mark.parametrize(
    ("copula", "d"),
    [
        (StudentT(DCC()), 2),
        (SkewT(DCC(b=0.9), per_factor=True), 3),
        (Gaussian(DCC(rho=Factors(1))), 7),
        (Gaussian(DCC(rho=Blocks(list("aabb")))), 4),
        (Switching([Gaussian(), StudentT()]), 3),
    ],
    ids=repr,
)
def test_the_gradient_is_that_of_finite_differences(copula, d):
    model, rng = bc.Model(Normal(), copula), np.random.default_rng(1)
    data = model.observations_for(rng.normal(size=(140, d)) + rng.normal(size=(140, 1)))
    target = Target(model.law_for(data), data)
    z, gradient = (
        target.space.guess() + 0.2 * rng.normal(size=target.space.size),
        target.program.gradient("log_posterior"),
    )
    expected = [(gradient(z + step)[0] - gradient(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(z.size)]
    np.testing.assert_allclose(gradient(z)[1], expected, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(target.space.inverse(target.values(z[None]))[0], z, atol=1e-7)


@pytest.mark.parametrize(
    "family", [lambda rho: StudentT(rho, 4), lambda rho: SkewT(rho, -1, 6)], ids=["t", "skew_t"]
)
def test_a_simulated_series_has_the_law_that_the_likelihood_gives_it(family):
    copula = family(DCC(0.1, 0.85, 0.3))
    v = special.logit(copula.series_uniforms(6000, 2, np.random.default_rng(1)))
    rows = copula.along(v).on_paths(np.arange(6000), 1)
    residual, high = special.expit(rows.conditional_logit(*v)), rows.rho.pair_correlation(0, 1) > 0.6
    assert stats.kstest(residual, "uniform").pvalue > 0.01
    assert abs(stats.spearmanr(v[0, high], residual[high]).statistic) < 3 / np.sqrt(high.sum())


@pytest.fixture(scope="module")
def dcc():
    x = bc.Model(dict.fromkeys("ab", STANDARD), Gaussian(DCC(0.08, 0.88, 0.3))).simulate(900, seed=2)
    x = pd.DataFrame(x).set_axis(pd.bdate_range("2020-01-01", periods=900))
    return bc.Model(KNOWN_MEAN, Gaussian(DCC())).fit(x, seed=1, progress=False)


@pytest.fixture(scope="module", params=[1, -1], ids=["together", "opposite"])
def switching(request):
    truth = Switching([Gaussian(0.0), Gaussian(0.85 * request.param)], [0.98, 0.96])
    x = bc.Model(dict.fromkeys("ab", STANDARD), truth).simulate(700, seed=1)
    return bc.Model(STANDARD, Switching()).fit(x, seed=1, progress=False), request.param


def assert_recovers(fit, truth):
    table = fit.summary().loc[list(truth)]
    assert fit.converged and (abs(table["mean"] - list(truth.values())) < 3 * table["sd"]).all()


def test_a_dcc_fit_recovers_the_parameters_and_the_path(dcc):
    assert_recovers(dcc, {"copula_a": 0.08, "copula_b": 0.88, "copula_rho": 0.3})
    assert (dcc.draws.values["copula.rho.a"] + dcc.draws.values["copula.rho.b"] < 1).all()
    true = [
        scaled(q)[0, 1] for q in engle(dcc.data.to_numpy(), 0.08, 0.88, np.array([[1, 0.3], [0.3, 1]]))[:-1]
    ]
    path = bc.dependence.correlation_path(dcc, band=0.99).loc["a, b"]
    assert ((path["lower"] < true) & (true < path["upper"])).mean() > 0.9
    assert bc.plots.correlation_path(dcc).lines and bc.plots.contours(dcc).collections


def test_a_switching_fit_recovers_its_states_with_the_stronger_as_the_crisis(switching):
    fit, sign = switching
    truth = {
        "copula_rho[0]": 0,
        "copula_rho[1]": 0.85 * sign,
        "copula_stay[calm]": 0.98,
        "copula_stay[crisis]": 0.96,
    }
    assert_recovers(fit, truth)
    known = hamilton(fit.data.to_numpy(), [0, 0.85 * sign], [0.98, 0.96])[1]
    assert np.abs(bc.dependence.crisis_probability(fit)["value"] - known).mean() < 0.06
    assert bc.plots.crisis_probability(fit).lines
    expected = 2.326348 * np.sqrt(2 + 2 * fit.draws.values["copula.components.1.rho"])
    np.testing.assert_allclose(fit.crisis().risk(BOOK, 0.99).var.to_numpy().ravel(), expected, rtol=1e-3)
    table = bc.stress(fit, BOOK, 0.99, copula=fit.crisis(), seed=1)["mean"]["VaR 99%"]
    assert table["after"] == pytest.approx(expected.mean(), rel=1e-3)


def test_the_next_rows_risk_uses_each_draws_last_state_through_swaps_and_saving(dcc, tmp_path):
    x, values, expected = dcc.data.to_numpy(), dcc.draws.values, []
    for k in range(0, 2000, 400):
        sigma = np.array([values[f"margins.{j}.sigma"][k] for j in (0, 1)])
        a, b, rho = (values[f"copula.rho.{name}"][k] for name in ("a", "b", "rho"))
        now = scaled(engle(x / sigma, a, b, np.array([[1, rho], [rho, 1]]))[-1])
        expected.append(2.326348 * np.sqrt(sigma @ now @ sigma))
    dcc.save(tmp_path / "fit.nc")
    for same in (dcc, bc.load(tmp_path / "fit.nc"), dcc.with_copula(dcc), dcc.with_margins(dcc)):
        np.testing.assert_allclose(same.risk(BOOK, 0.99).var.to_numpy().ravel()[::400], expected, rtol=1e-3)
    rho = bc.dependence.summary(dcc)["value"]["a, b", "tau"]
    for moved in (dcc.with_margins({"a": STANDARD}), dcc.with_copula(dcc, {"a": "b", "b": "a"})):
        assert bc.dependence.summary(moved)["value"]["a, b", "tau"] == pytest.approx(rho, abs=0.01)
    best = dcc.model.mle(dcc.data).model.risk(BOOK, 0.99).summary()["mean"].item()
    assert best == pytest.approx(np.mean(expected), rel=0.05)


@pytest.mark.once
def test_the_checks_pass_a_true_dcc_and_the_comparison_prefers_it(dcc):
    assert dcc.risk(BOOK, seed=1).refuted is False
    assert "do not contradict" in bc.checks.copula(dcc, replicates=60).attrs["verdict"]
    fixed = bc.Model(KNOWN_MEAN, Gaussian()).fit(dcc.data, seed=1, progress=False)
    table = bc.compare({"fixed": fixed, "dcc": dcc}, BOOK)
    assert table.index[0] == "dcc" and table["probability"]["dcc"] > 0.99 and table["distance"].max() < 0.02


def test_a_horizon_follows_the_correlation_along_each_path():
    rng, paths, long_run = np.random.default_rng(1), 200_000, matrix(3)
    start = np.array([[1, -0.8, 0], [-0.8, 1, 0], [0, 0, 1.0]])
    q, total = np.tile(start[:2, :2], (paths, 1, 1)), 0
    for _ in range(5):
        r, (first, other) = q[:, 0, 1] / np.sqrt(q[:, 0, 0] * q[:, 1, 1]), rng.normal(size=(2, paths))
        z = np.column_stack([first, r * first + np.sqrt(1 - r**2) * other])
        q, total = 0.2 * long_run[:2, :2] + 0.3 * z[:, :, None] * z[:, None] + 0.5 * q, total + z.sum(axis=1)
    model = bc.Model(dict.fromkeys("abc", STANDARD), Gaussian(DCC(0.3, 0.5, long_run, state=start)))
    found = model.risk(BOOK, 0.99, horizon=5, seed=1, paths=1 << 17).summary()["predictive"].item()
    assert found == pytest.approx(np.quantile(total, 0.99), rel=0.015)


def test_a_horizon_and_a_scenario_follow_the_chain():
    rng, crisis, variance = np.random.default_rng(1), 0.9, 0
    for _ in range(6):
        state = rng.random(400_000) < crisis
        variance, crisis = variance + np.where(state, 3.8, 0.4), np.where(state, 0.7, 0.05)
    copula = Switching([Gaussian(-0.8), Gaussian(0.9)], [0.95, 0.7], crisis=0.9)
    model = bc.Model(dict.fromkeys("ab", STANDARD), copula)
    var = model.risk(BOOK, 0.99, horizon=6, seed=1, paths=1 << 17).summary()["predictive"].item()
    assert stats.norm.sf(var / np.sqrt(variance)).mean() == pytest.approx(0.01, rel=0.04)
    var = model.risk(BOOK, 0.99, given=bc.At("a", -2), seed=1, paths=1 << 16).summary()["predictive"].item()
    chances = [stats.norm.sf((var - 2 - 2 * r) / np.sqrt(1 - r**2)) for r in (-0.8, 0.9)]
    assert np.dot([0.1, 0.9], chances) == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: DCC(0.2, 0.8), "below 1"),
        (lambda x: DCC(state=[[1, 2], [2, 1]]), "positive definite"),
        (lambda x: Clayton(DCC()), "must be a number"),
        (lambda x: Gaussian(DCC()).flip(), "cannot be flipped"),
        (lambda x: Switching([Gaussian(DCC()), Gaussian()]), "use an Ensemble"),
        (lambda x: Switching([Gaussian()] * 3), "two components"),
        (lambda x: bc.Model(Normal(), Switching()).fit(x[::-1]), "rising order"),
        (
            lambda x: bc.Model(Normal(), Gaussian(DCC())).fit(x, censored={"a": x["a"] > 1}),
            "cannot be censored",
        ),
        (lambda x: bc.Model(Normal(), Gaussian(DCC())).mle(x, method="tau"), "two-stage"),
        (lambda x: bc.Joint.dist(STANDARD, Gaussian(DCC(0.1, 0.8, 0.0))), "to_pymc"),
        (lambda x: bc.Model({"a": STANDARD, "b": STANDARD}, Clayton(1)).crisis(), "Only a Switching"),
        (lambda x: bc.credit.LoanBook(0.01, np.ones(9), 1.0).risk(Gaussian(DCC(0.1, 0.8, 0.2))), "one rho"),
    ],
)
def test_what_cannot_be_is_refused(make, message, dcc):
    with pytest.raises(bc.InputError, match=message):
        make(dcc.data)


CRISIS_STUDY = """
data = { file = "x.csv", change = "none" }
positions.all = { type = "linear", factor = "*", exposure = 1 }
model = { margin = { family = "normal", mu = 0, sigma = 1 }, candidates = [{ family = "dcc_gaussian", b = 0.9 }] }
stress.crisis = { state = "crisis" }
"""


@pytest.mark.once
def test_a_study_takes_a_moving_correlation_and_a_crisis_as_a_stress(tmp_path):
    truth = bc.Model(dict.fromkeys("ab", STANDARD), Switching([Gaussian(0.0), Gaussian(0.85)], 0.97))
    truth.simulate(400, seed=1).to_csv(tmp_path / "x.csv", index=False)
    (tmp_path / "study.toml").write_text(CRISIS_STUDY, encoding="utf-8")
    tables = bc.run_study(tmp_path / "study.toml", out=tmp_path / "out", workers=1)["tables"]
    stressed = next(row for row in tables["stress"] if row["stress"] == "crisis")
    assert stressed["predictive"] == pytest.approx(2.326348 * np.sqrt(3.7), rel=0.02)
    assert len(tables["correlation_path_dcc_gaussian"]) == 400
