"""A mass at zero, censoring in many columns, and listings above a floor."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop import copulas as c
from bayescop.data.observations import observations_of
from bayescop.inference.likelihood import log_listed
from bayescop.inference.maximum import log_likelihood
from bayescop.inference.target import Target
from bayescop.margins import GPD, Gamma, LogNormal, ZeroInflated

R = 0.3 + 0.7 * np.eye(5)
R[0, 1] = R[1, 0] = 0.7
R[2, 4] = R[4, 2] = -0.1
MARGINS = {
    "a": ZeroInflated(LogNormal(0, 1), 0.3),
    "b": ZeroInflated(GPD(1, 0.3), 0.4),
    "c": ZeroInflated(Gamma(1, 2), 0.6),
    "d": ZeroInflated(LogNormal(0, 0.5), 0.5),
    "e": ZeroInflated(LogNormal(0, 0.5), 0.2),
}
THREE = dict(list(MARGINS.items())[:3])


def test_the_law_is_scipys_with_a_mass_at_zero():
    margin, x, base = MARGINS["a"], np.array([0.1, 1, 30]), stats.lognorm(1)
    np.testing.assert_allclose(margin.cdf([-1, 0, *x]), [0, 0.3, *(0.3 + 0.7 * base.cdf(x))])
    np.testing.assert_allclose(margin.pdf([0, *x]), [0.3, *(0.7 * base.pdf(x))])
    np.testing.assert_allclose(margin.ppf([0.1, 0.3, *margin.cdf(x)]), [0, 0, *x], rtol=1e-7, atol=1e-12)


def by_differences(cdf, u, sides, h=2e-3):
    """The derivative in the exact factors, of the probability of the intervals."""
    ends = {
        -1: lambda x: [(x, 1)],
        0: lambda x: [(x + h, 0.5 / h), (x - h, -0.5 / h)],
        1: lambda x: [(1, 1), (x, -1)],
    }
    corners = np.array(list(itertools.product(*(ends[side](x) for x, side in zip(u, sides, strict=True)))))
    return cdf(corners[..., 0]) @ corners[..., 1].prod(axis=1)


ARCHIMEDEAN = [
    c.Clayton(1.5),
    c.Gumbel(1.6),
    c.Frank(4),
    c.Joe(1.7),
    c.BB1(0.5, 1.4),
    c.BB7(1.5, 0.8),
    c.Clayton(1).flip(),
    c.Gumbel(2).flip(0, 3),
]


@pytest.mark.parametrize("copula", [*ARCHIMEDEAN, c.Mixture(ARCHIMEDEAN[:2], [0.3, 0.7])], ids=repr)
@pytest.mark.parametrize(
    "sides", [(-1, 0, 1, 0, -1), (-1, -1, -1, -1, -1), (1, 1, 0, 1, -1), (0, 0, 0, -1, 1)]
)
def test_an_archimedean_row_is_a_derivative_of_the_cdf(copula, sides):
    u = np.array([0.3, 0.6, 0.7, 0.5, 0.4])
    found = copula.marked_logpdf(stats.logistic.ppf(u)[:, None], np.array(sides)[:, None])
    assert np.exp(found[0]) == pytest.approx(by_differences(copula.cdf, u, sides), rel=2e-4)


@pytest.mark.parametrize("nu", [np.inf, 4])
@pytest.mark.parametrize(
    "sides", [(0, 0, 0, 1, 0), (-1, 0, 1, 0, 0), (-1, -1, 0, 1, 0), (1, -1, -1, 0, -1), (-1,) * 5]
)
def test_an_elliptical_row_is_scipys_conditional_probability(nu, sides):
    u, sides = np.array([0.3, 0.05, 0.7, 0.98, 0.4]), np.array(sides)
    copula, nu = (c.Gaussian(R), 1e8) if np.isinf(nu) else (c.StudentT(R, nu), nu)
    x, known, signs = stats.t.ppf(u, nu), sides == 0, -sides[sides != 0]
    inverse, cross = np.linalg.inv(R[np.ix_(known, known)]), R[np.ix_(~known, known)]
    scale = (
        (R[np.ix_(~known, ~known)] - cross @ inverse @ cross.T)
        * (nu + x[known] @ inverse @ x[known])
        / (nu + known.sum())
    )
    law = stats.multivariate_t(shape=scale * np.outer(signs, signs), df=nu + known.sum(), seed=0)
    expected = np.log(law.cdf(signs * (x[~known] - cross @ inverse @ x[known]), maxpts=200_000))
    expected += copula.of_factors(np.flatnonzero(known)).logpdf(u[known]) if known.sum() > 1 else 0.0
    assert copula.marked_logpdf(stats.logistic.ppf(u)[:, None], sides[:, None])[0] == pytest.approx(
        expected, abs=3e-3
    )


@pytest.mark.parametrize(
    "copula", [c.StudentT(R[:3, :3], 5), c.Gumbel(1.6), c.Frank(3), c.Clayton(1).flip()], ids=repr
)
@pytest.mark.parametrize("floor", [0, 1.5])
def test_the_chance_of_being_listed_and_the_gradient(copula, floor):
    model = bc.Model(THREE, copula, floor=floor)
    law, listed = model.draws.law, bc.Model(THREE, copula).sample(400_000, seed=1).sum(axis=1) > floor
    assert np.exp(log_listed(law, law.observed)) == pytest.approx(listed.mean(), abs=0.003)
    x = pd.DataFrame(model.sample(60, seed=1))
    assert x.sum(axis=1).min() > floor
    data = observations_of(x.assign(a=x["a"].mask(x["a"] > 3, 3)), censored={"a": x["a"] > 3})
    target = Target(law.with_values({leaf.path: None for leaf in law.all_parameters()}), data)
    z = target.space.inverse({leaf.path: np.array([leaf.value]) for leaf in law.all_parameters()})[0]
    np.testing.assert_allclose(
        target.evaluate(["pointwise"], z[None])["pointwise"][0], log_likelihood(law, data), atol=1e-8
    )
    gradient = target.program.gradient("log_posterior")
    numeric = [(gradient(z + step)[0] - gradient(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(z.size)]
    np.testing.assert_allclose(gradient(z)[1], numeric, rtol=1e-4, atol=1e-4)


def test_a_listing_that_hides_its_empty_rows_does_not_bias_the_dependence():
    x = pd.DataFrame(bc.Model(THREE, c.Gaussian(0.5)).sample(3000, seed=1))
    free = {"a": ZeroInflated(LogNormal()), "b": ZeroInflated(GPD()), "c": ZeroInflated(Gamma())}
    model = bc.Model(free, c.Gaussian(c.Equicorrelation()))
    listed = x[x.sum(axis=1) > 0]
    for floor, rows in ((None, listed), (1, x[x.sum(axis=1) > 1])):
        found = bc.Model(free, model.copula, floor=floor).mle(rows, method="joint").summary()
        assert abs(found.iloc[-1]["estimate"] - 0.5) < 3 * found.iloc[-1]["se"] < 0.2
    one_empty_row = pd.concat([listed, 0 * listed[:1]], ignore_index=True)
    assert model.mle(one_empty_row, method="joint").params.iloc[-1] < 0.35


@pytest.mark.once
def test_a_fit_with_zeros_is_checked_saved_and_gives_the_listed_claims_risk(tmp_path):
    truth = bc.Model(dict(list(THREE.items())[:2]), c.Gumbel(1.6), floor=0)
    x, book = truth.sample(400, seed=1), {name: bc.Line(name) for name in "ab"}
    fit = bc.Model({"a": ZeroInflated(LogNormal()), "b": ZeroInflated(GPD())}, c.Gumbel()).fit(
        x, seed=1, progress=False
    )
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    risk = loaded.risk(book, var=0.95, seed=1, paths=512)
    expected = np.quantile(truth.sample(400_000, seed=2).sum(axis=1), 0.95)
    assert truth.risk(book, var=0.95, seed=1).summary()["predictive"].item() == pytest.approx(
        expected, rel=0.01
    )
    assert (
        fit.converged
        and risk.refuted is False
        and risk.summary(0.99).eval(f"lower < {expected} < upper").item()
    )
    assert bc.checks.copula(loaded, replicates=50)["p_value"].min() > 0.03
    assert bc.checks.margins(loaded, replicates=50)["ad_p"].min() > 0.02
    assert bc.checks.qq(loaded).eval("lower <= observed <= upper").mean() > 0.8


@pytest.mark.parametrize(
    ("change", "copula", "message"),
    [
        (lambda x: x.assign(c=0.0), c.Gaussian(), "'c' is constant, with nothing but zeros"),
        (
            lambda x: x.assign(a=x["a"] - (x.index == 7) * 99),
            c.Gaussian(),
            "'a' has 1 value that is negative.*row 8",
        ),
        (lambda x: x, c.Vine(), "A vine takes no zeros"),
        (lambda x: x, c.SkewT(), "two columns only"),
        (lambda x: x, c.Gaussian(c.DCC()), "mass at zero"),
    ],
)
def test_what_cannot_be_fitted_says_so(change, copula, message):
    x = change(pd.DataFrame(bc.Model(THREE, c.Gaussian(0.5)).sample(100, seed=1)))
    with pytest.raises(bc.InputError, match=message):
        bc.Model(ZeroInflated(LogNormal()), copula).fit(x)
