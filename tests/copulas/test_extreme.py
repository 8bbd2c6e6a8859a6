import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import integrate

from bayescop.copulas import Asymmetric, Galambos, Gumbel

U = np.random.default_rng(1).uniform(0.01, 0.99, (20, 2))


@pytest.mark.parametrize(
    "copula",
    [Gumbel(1.7), Galambos(0.8), Asymmetric(Gumbel(3), [0.3, 0.9]), Asymmetric(Galambos(2), [1, 0.4])],
    ids=repr,
)
def test_the_pickands_function_gives_the_copula(copula):
    t = np.log(U[:, 1]) / np.log(U.prod(axis=1))
    np.testing.assert_allclose(U.prod(axis=1) ** copula.pickands(t), copula.cdf(U), rtol=1e-10)
    np.testing.assert_allclose(copula.pickands([0, 1]), 1)


@pytest.mark.parametrize("base", [Gumbel(2.5), Galambos(1.5)], ids=repr)
def test_the_asymmetric_form_is_khoudrajis(base):
    psi = np.array([0.35, 0.8])
    np.testing.assert_allclose(Asymmetric(base, psi).cdf(U), (U ** (1 - psi)).prod(axis=1) * base.cdf(U**psi))
    np.testing.assert_allclose(Asymmetric(base, [1, 1]).logpdf(U), base.logpdf(U), atol=1e-10)


def test_the_asymmetric_gumbel_is_vinecopulibs_tawn():
    theirs = pv.Bicop(family=pv.BicopFamily.tawn, parameters=np.array([[0.35], [0.8], [2.5]]))
    np.testing.assert_allclose(Asymmetric(Gumbel(2.5), [0.35, 0.8]).pdf(U), theirs.pdf(U), rtol=1e-8)


@pytest.mark.parametrize("theta", [0.2, 1, 6])
def test_galamboss_tau_is_the_integral_of_its_pickands_function(theta):
    def integrand(t):
        total = t**-theta + (1 - t) ** -theta
        curvature = (1 + theta) * (t * (1 - t)) ** (-theta - 2) * total ** (-1 / theta - 2)
        return t * (1 - t) * curvature / (1 - total ** (-1 / theta))

    assert Galambos(theta).tau() == pytest.approx(2 * integrate.quad(integrand, 0, 0.5)[0], rel=1e-6)
