import mpmath
import numpy as np
import pytest

import bayescop as bc
from bayescop.special import xp

EXACT = {
    "sigmoid": lambda x: 1 / (1 + mpmath.exp(-x)),
    "softplus": lambda x: mpmath.log1p(mpmath.exp(x)),
    "log1mexp": lambda x: mpmath.log1p(-mpmath.exp(x)) if x < -1 else mpmath.log(-mpmath.expm1(x)),
}


@pytest.mark.parametrize("name", EXACT)
def test_long_arrays_match_mpmath_and_short_ones(name):
    function, x = getattr(xp, name), -np.geomspace(1e-300, 700, 400)
    x = np.concatenate([x, -np.linspace(0.01, 40, 200)])
    x = x if name == "log1mexp" else np.concatenate([x, -x])
    with mpmath.workdps(40):
        expected = [float(EXACT[name](mpmath.mpf(value))) for value in x]
    np.testing.assert_allclose(function(np.tile(x, (10, 1)).T)[:, 3], expected, rtol=1e-15)
    edges = np.array([0.0, -0.0, -np.inf, np.inf, np.nan, -1e300, 1e300])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(function(np.tile(edges, 1000))[: edges.size], function(edges))


@pytest.mark.parametrize("name", ["log_softplus", "log1mexp_of_log", "log_expm1_of_log", "loglog_complement"])
def test_the_fused_kernels_are_the_short_arrays_formulas(name):
    function, x = getattr(xp, name), np.append(np.sinh(np.linspace(-8, 8, 500)), [np.nan, -np.inf])
    np.testing.assert_allclose(function(np.tile(x, 10))[: x.size], function(x), rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("theta", [-100.0, -3.0, -0.5, 0.5, 7.0, 100.0])
def test_franks_plain_exponentials_agree_with_its_careful_forms(theta):
    ends = [1e-300, 1e-12, 0.3, 0.9, 1 - 1e-12]
    u, copula = np.array(np.meshgrid(ends, ends)).reshape(2, -1), bc.copulas.Frank(theta)
    np.testing.assert_allclose(copula.logpdf(u.T), copula.logpdf_at_logits(xp.logit(u), 2), atol=1e-11)
    first, w = np.random.default_rng(1).random((2, 50))
    expected = copula.conditional_ppf(np.column_stack([first, w]))
    np.testing.assert_allclose(copula.sample(50, seed=1)[:, 1], expected, atol=1e-12)
