import mpmath
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayescop.special import skewt


def exact_logit(z, alpha, nu):
    """F(z) = (1/π) ∫ (1 + z²/(nu cos²ψ))^(−nu/2) dψ from atan(alpha) to π/2, for z ≤ 0."""
    if z > 0:
        return -exact_logit(-z, -alpha, nu)
    nodes = mpmath.linspace(mpmath.atan(alpha), mpmath.pi / 2, 9)
    cdf = mpmath.quad(lambda psi: (1 + z * z / (nu * mpmath.cos(psi) ** 2)) ** (-nu / 2), nodes) / mpmath.pi
    return float(mpmath.log(cdf / (1 - cdf)))


def test_the_cdf_matches_quadrature_at_random_parameters():
    rng = np.random.default_rng(1)
    for z, alpha, nu in zip(
        np.sinh(rng.normal(0, 2, 25)), rng.normal(0, 3, 25), rng.lognormal(1.3, 0.9, 25), strict=True
    ):
        with mpmath.workdps(40):
            expected = exact_logit(*map(mpmath.mpf, (z, alpha, nu)))
        assert skewt.logit_cdf_and_logpdf(z, alpha, nu)[0] == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("function", [skewt.logit_cdf_and_logpdf, skewt.quantile_and_logpdf])
@pytest.mark.parametrize("output", [0, 1])
def test_the_op_has_the_right_gradient_in_every_argument(function, output):
    inputs = pt.dscalars(3)
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    gradient = pytensor.function(inputs, pytensor.grad(function(*inputs)[output], inputs), mode=mode)
    for point in np.array([[-7.0, -0.3, 3.6], [0.2, 0.0, 1.4], [25.0, 2.5, 30.0]]):
        numeric = [
            (function(*(point + h))[output] - function(*(point - h))[output]) / 2e-5 for h in 1e-5 * np.eye(3)
        ]
        np.testing.assert_allclose(gradient(*point), numeric, rtol=1e-5, atol=1e-6)
