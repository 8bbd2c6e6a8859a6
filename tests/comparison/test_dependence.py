import numpy as np
import pytest
from scipy import stats

import bayescop as bc
from bayescop import dependence
from bayescop.copulas import Clayton, Frank, Gaussian, Gumbel, StudentT

#: λ(t) at t = 0.8, 0.9, 0.95, 0.99, 0.995 and 0.999, from Kondo, Saito and Taniguchi.
PUBLISHED = {
    Gaussian(0.5): [0.4358, 0.3240, 0.2438, 0.1294, 0.0993, 0.0543],
    StudentT(0.5, 4): [0.4611, 0.3842, 0.3387, 0.2877, 0.2770, 0.2635],
    Clayton(1): [0.3333, 0.1818, 0.0952, 0.0198, 0.0100, 0.0020],
    Gumbel(1.5): [0.5086, 0.4599, 0.4361, 0.4173, 0.4149, 0.4131],
    Frank(3.30577): [0.4209, 0.2597, 0.1476, 0.0332, 0.0169, 0.0034],
}


@pytest.mark.parametrize("copula", PUBLISHED, ids=repr)
def test_the_published_table(copula):
    np.testing.assert_allclose(dependence.tail(copula)["value"], PUBLISHED[copula], atol=5.1e-5)
    assert dependence.summary(copula)["value"].iloc[0] == pytest.approx(1 / 3, abs=1e-5)


def test_limits_in_all_four_corners():
    same, opposite = (2 * stats.t.cdf(-np.sqrt(5 * (1 - rho) / (1 + rho)), 5) for rho in (0.5, -0.5))
    np.testing.assert_allclose(
        dependence.summary(StudentT(0.5, 4))["value"][2:], [same, same, opposite, opposite]
    )
    np.testing.assert_allclose(dependence.summary(Clayton(2).flip(0))["value"][2:], [0, 0, 2**-0.5, 0])
    assert dependence.summary(Gaussian(0.5))["value"].iloc[1] == pytest.approx(6 / np.pi * np.arcsin(0.25))


@pytest.mark.parametrize(
    ("copula", "terms", "tolerance"), [(Clayton(1), 1, 1e-4), (Frank(3), 1, 1e-4), (Gaussian(0.5), 2, 0.1)]
)
def test_asymptotic_forms(copula, terms, tolerance):
    exact = dependence.tail(copula, 1 - 1e-8)["value"].item()
    assert dependence.asymptotic_tail(copula, 1 - 1e-8, terms=terms).item() == pytest.approx(
        exact, rel=tolerance
    )


def test_calibration():
    assert dependence.calibrate("gaussian", 0.0993, 0.995).rho == pytest.approx(0.5, abs=2e-4)
    assert dependence.calibrate(StudentT(nu=4), 0.2770, 0.995).rho == pytest.approx(0.5, abs=2e-4)
    with pytest.raises(bc.InputError, match="never"):
        dependence.calibrate("gumbel", 0.001, 0.9)


def test_a_posterior_and_the_data_have_bands(fit, moves, truth):
    true = dependence.tail(truth, 0.9)["value"].item()
    for source in (fit, moves):
        row = dependence.tail(source, 0.9, band=0.99).iloc[0]
        assert row["lower"] < true < row["upper"]
    assert dependence.summary(moves)["value"].iloc[0] == pytest.approx(
        stats.kendalltau(*moves.to_numpy().T).statistic
    )
