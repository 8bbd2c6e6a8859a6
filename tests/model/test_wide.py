"""Fits with a structured correlation, with more columns than rows, and with nearly collinear columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import Blocks, Equicorrelation, Factors, Gaussian, StudentT
from bayescop.data.observations import observations_of
from bayescop.inference.parameter_maps import LKJ, PairwiseUniform
from bayescop.inference.target import Target
from bayescop.law import Draws, Law
from bayescop.margins import Normal

STANDARD, QUIET = Normal(0, 1), {"seed": 1, "progress": False}
LOADINGS = np.column_stack([np.linspace(0.4, 0.7, 8), np.tile([0.5, -0.5], 4)])


def simulated(copula, d, rows):
    return bc.Model({f"x{j}": STANDARD for j in range(d)}, copula).sample(rows, seed=2)


@pytest.fixture(scope="module")
def factor_fit():
    return bc.Model(STANDARD, Gaussian(Factors(2))).fit(
        simulated(Gaussian(Factors(2, LOADINGS)), 8, 300), **QUIET
    )


def test_factors_recover_the_correlations_and_the_risk(factor_fit, tmp_path):
    factor_fit.save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fit.summary(), factor_fit.summary())
    assert fit.converged and fit.summary().index[1] == "copula_loadings[x0, 2]"
    loadings, pairs = fit.draws.values["copula.rho.loadings"], np.triu_indices(8, 1)
    found = (loadings @ loadings.mT)[:, *pairs]
    assert np.all(np.abs(found.mean(axis=0) - (LOADINGS @ LOADINGS.T)[pairs]) < 3.5 * found.std(axis=0))
    few = bc.Posterior(fit.draws.thinned(40), ())
    risk = few.risk({name: bc.Linear(name, 1) for name in fit.factors}, var=0.99, paths=8192, seed=1)
    own = few.draws.values["copula.rho.loadings"]
    variance = 8 + np.square(own.sum(axis=1)).sum(axis=1) - np.square(own).sum(axis=(1, 2))
    np.testing.assert_allclose(
        risk.var.to_numpy().ravel(), np.sqrt(variance) * stats.norm.ppf(0.99), rtol=0.02
    )


def test_a_rotation_of_the_factors_is_not_a_parameter(factor_fit):
    estimate = factor_fit.model.mle(factor_fit.data)
    assert estimate.aic + 2 * estimate.loglik == pytest.approx(2 * 15)
    assert estimate.loglik > factor_fit.log_likelihood.sum(axis=1).max()


def test_a_structured_copula_can_be_lent_to_some_columns_in_another_order(factor_fit):
    order = ["x5", "x0", "x3"]
    lent = bc.Model(dict.fromkeys(order, STANDARD)).with_copula(factor_fit)
    again = bc.Model(dict.fromkeys(order[::-1], STANDARD)).with_copula(lent)
    for each in (lent, again):
        tables = [bc.dependence.tail(x, 0.9, pairs=[("x5", "x3")]) for x in (each, factor_fit)]
        pd.testing.assert_frame_equal(*tables)


def test_a_full_matrix_can_be_lent_in_another_order():
    x = simulated(Gaussian([[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]]), 3, 100)
    fit = bc.Model(STANDARD, Gaussian()).fit(x, **QUIET)
    lent = bc.Model(dict.fromkeys(["x2", "x0", "x1"], STANDARD)).with_copula(fit)
    assert lent.summary().loc["copula_rho[x0, x1]", "mean"] == fit.summary().loc["copula_rho[x0, x1]", "mean"]


def test_blocks_recover_their_parameters_from_fewer_rows_than_columns(tmp_path):
    sectors = {f"x{j}": ["oil", "banks", "tech"][j % 3] for j in reversed(range(60))}
    x = simulated(StudentT(Blocks(sectors, {"tech": 0.7, "banks": 0.5, "oil": 0.3}, 0.6), 6.0), 60, 50)
    bc.Model(STANDARD, StudentT(Blocks(sectors), 6.0)).fit(x, **QUIET).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    table, truth = fit.summary(0.995), [0.7, 0.5, 0.3, 0.6, 0.6, 0.6]
    assert list(table.index[[0, 3]]) == ["copula_within[tech]", "copula_sector_rho[tech, banks]"]
    assert fit.converged and ((table["lower"] < truth) & (table["upper"] > truth)).all()
    assert fit.model.copula == StudentT(Blocks(sectors), 6.0)


def test_a_wide_posterior_prints_one_row_a_variable():
    law = Law((Normal(0),) * 50, Gaussian(0.3))
    sigmas = {f"margins.{j}.sigma": np.array([j, j + 2.0]) for j in range(50)}
    lines = repr(bc.Posterior(Draws(law, tuple(map(str, range(50))), sigmas), ["Too short."])).splitlines()
    assert lines[1].split() == ["margin_sigma", "50", "1", "25.5", "50", "1.414"]
    assert "all 50 parameters" in lines[2] and lines[3] == "NOT CONVERGED: Too short."


def test_more_columns_than_rows_need_a_structure():
    x = simulated(Gaussian(0.4), 25, 15)
    with pytest.raises(bc.InputError, match="15 rows cannot determine the correlation matrix of 25 columns"):
        bc.Model(STANDARD, Gaussian()).fit(x)
    rho = np.linspace(0.0, 0.95, 96)
    mass = special.softmax(
        [stats.multivariate_normal(cov=r + (1 - r) * np.eye(25)).logpdf(x).sum() for r in rho]
    )
    found = bc.Model(STANDARD, Gaussian(Equicorrelation())).fit(x, **QUIET).summary()
    assert found["mean"].item() == pytest.approx(mass @ rho, abs=0.1 * found["sd"].item())


def test_collinear_columns_are_named():
    x = simulated(Gaussian(0.3), 4, 100)
    with pytest.raises(bc.InputError, match=r"'x1', 'x3'.* 'total' are collinear"):
        bc.Model(Normal(), StudentT()).fit(x.assign(total=5 + x["x1"] - 2 * x["x3"]))


def test_an_outlier_is_not_taken_for_collinearity(recwarn):
    x = simulated(Gaussian(0.3), 2, 100)
    x.iloc[7] = 1e9
    bc.Model(bc.margins.StudentT(), StudentT()).mle(x, method="ranks")
    assert not [w for w in recwarn if "collinear" in str(w.message)]


def test_nearly_collinear_columns_give_the_right_hedge_and_a_warning():
    z = np.random.default_rng(3).standard_normal((3, 200))
    x = pd.DataFrame({"a": z[0], "b": z[0] + 1e-3 * z[1], "c": z[2]})
    with pytest.warns(bc.BayescopWarning, match="'a', 'b' are nearly collinear"):
        fit = bc.Model(Normal(), Gaussian()).fit(x, **QUIET)
    hedge = bc.Posterior(fit.draws.thinned(200), ()).risk(
        {"a": bc.Linear("a", 1), "b": bc.Linear("b", -1)}, 0.99
    )
    assert fit.converged
    assert hedge.var.mean() == pytest.approx(
        1e-3 * (z[1].mean() + z[1].std() * stats.norm.ppf(0.99)), rel=0.04
    )


@pytest.mark.parametrize(
    "rho",
    [lambda d: None, lambda d: Factors(2), lambda d: Blocks(np.arange(d) % 3)],
    ids=["full", "factors", "blocks"],
)
def test_the_program_does_not_grow_with_the_columns(rho):
    def instructions(d):
        data = observations_of(simulated(Gaussian(0.3), d, 50))
        return len(
            Target(bc.Model(bc.margins.SkewT(), StudentT(rho(d))).law_for(data), data).program._builder.steps
        )

    assert instructions(36) <= instructions(9) + 5


@pytest.mark.slow
def test_hundreds_of_parameters_converge_at_the_first_attempt():
    loadings = np.random.default_rng(4).uniform([0.3, -0.5], [0.7, 0.5], (40, 2))
    fit = bc.Model(Normal(), StudentT(Factors(2))).fit(
        simulated(StudentT(Factors(2, loadings), 6), 40, 300), **QUIET
    )
    assert fit.converged and fit.diagnostics.settings.tune == 200 and fit.sampler_stats["n_steps"].max() <= 15
    nu = fit.summary(0.99).loc["copula_nu"]
    assert nu["lower"] < 6 < nu["upper"]


def test_the_prior_of_a_wide_matrix_is_normalised_with_uniform_pairs():
    rng, block = np.random.default_rng(1), PairwiseUniform(4)
    drawn = block.draw(rng, 20_000)
    assert stats.kstest(drawn[:, 1, 3], stats.uniform(-1, 2).cdf).pvalue > 0.01
    # The overlap ∫ min(p, q) of two densities is the same from the draws of either.
    lkj = LKJ(4, 1.0)
    first, second = (
        np.exp(
            [min(q.forward(z).log_prior - p.forward(z).log_prior, 0) for z in p.inverse(p.draw(rng, 2000))]
        )
        for p, q in ((block, lkj), (lkj, block))
    )
    assert first.mean() == pytest.approx(second.mean(), abs=4 * np.hypot(stats.sem(first), stats.sem(second)))


@pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")
@pytest.mark.parametrize(("rho", "d", "n"), [(None, 20, 100), (Factors(1), 100, 50)], ids=["full", "factors"])
def test_the_prior_does_not_set_the_strength_of_a_common_factor(rho, d, n):
    x = bc.Model([Normal(0, 1)] * d, Gaussian(0.7)).sample(n, seed=1)
    model = bc.Model(Normal(mu=0), Gaussian(rho))
    draws = model.fit(x, seed=1, chains=1, tune=80, draws=150, progress=False).draws
    laws = [draws.at(k) for k in range(draws.size)]
    sigmas = np.array([[margin.sigma for margin in law.margins] for law in laws])
    sd = np.sqrt(
        [s @ law.copula.correlation_structure.full_matrix(d) @ s for s, law in zip(sigmas, laws, strict=True)]
    )
    # The sum is normal, so n rows give its sd with a relative error of 1/√(2n).
    ratio, error = sd / np.sqrt(np.square(x.sum(axis=1)).mean()), (2 * n) ** -0.5
    assert ratio.mean() == pytest.approx(1, abs=error) and ratio.std() > 0.6 * error
