import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import bayescop as bc
from bayescop.copulas import Clayton, Frank, Galambos, Gaussian, Gumbel, Mixture, StudentT, from_name


def test_densities_and_cdfs_match_mpmath(reference, copula_of):
    for row in reference("copulas.csv").itertuples():
        u = np.array(row.u.split(), dtype=float)
        copula = copula_of(row.family, row.params, u.size)
        assert copula.logpdf(u) == pytest.approx(row.logpdf, rel=1e-7, abs=1e-7), row
        if not np.isnan(row.cdf):
            assert copula.cdf(u) == pytest.approx(row.cdf, rel=1e-7, abs=0), row


@pytest.mark.parametrize(
    "copula", [Clayton(100), Gumbel(100), Frank(100), Frank(-100), Galambos(100)], ids=repr
)
def test_samplers_hold_at_extreme_parameters(copula):
    u = copula.sample(20_000, seed=1)
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    assert stats.kendalltau(*u.T).statistic == pytest.approx(copula.tau(), abs=1e-3)


@pytest.mark.parametrize("rotation", [90, 180, 270])
@pytest.mark.parametrize("family", ["gumbel", "clayton"])
def test_rotations_are_named_as_in_vinecopulib(family, rotation):
    theirs = pv.Bicop(family=getattr(pv.BicopFamily, family), rotation=rotation, parameters=np.array([[1.7]]))
    ours, u = (
        from_name(f"{family}{rotation}", theta=1.7),
        np.random.default_rng(1).uniform(0.01, 0.99, (20, 2)),
    )
    np.testing.assert_allclose(ours.pdf(u), theirs.pdf(u), rtol=1e-9)
    np.testing.assert_allclose(ours.cdf(u), theirs.cdf(u), atol=1e-12)


@pytest.mark.parametrize("tau", [-0.9, -1e-6, 0.2, 0.99])
@pytest.mark.parametrize("family", [Gaussian, Clayton, Frank])
def test_tau_goes_both_ways(family, tau):
    assert family.from_tau(tau).tau() == pytest.approx(tau, rel=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gumbel(0.9), "theta must be at least 1"),
        (lambda: Gaussian(1.0), "rho must be"),
        (lambda: StudentT(0.3, 0), "nu must be above 0"),
        (lambda: Gaussian([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]), "not positive definite"),
        (lambda: Gaussian([[1, 0.2], [0.3, 1]]), "not symmetric"),
        (lambda: Gaussian(-0.6, dim=3), "no correlation matrix"),
        (lambda: Clayton(-0.2, dim=3), "two factors only"),
        (lambda: Mixture([Gumbel(2), Frank(1)], [0.5, 0.6]), "add up to 1"),
        (lambda: Gumbel(2).logpdf([[0.5, 1.2]]), "between 0 and 1"),
        (lambda: Gumbel().sample(3), "needs a number for theta"),
        (lambda: from_name("gumble"), "Did you mean 'gumbel'"),
        (lambda: Gumbel.from_tau(-0.2), "flip"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()
