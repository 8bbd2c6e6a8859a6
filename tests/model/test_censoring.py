import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop.data.observations import observations_of
from bayescop.inference.maximum import log_likelihood
from bayescop.inference.target import Target
from bayescop.law import Law

A, B = bc.margins.GPD(2, 0.4), bc.margins.LogNormal(0, 1)
COPULAS = [
    bc.copulas.Gumbel(1.8),
    bc.copulas.Clayton(1.5).flip(),
    bc.copulas.Gaussian(-0.4),
    bc.copulas.StudentT(0.5, 4),
    bc.copulas.Frank(3),
    bc.copulas.Asymmetric(bc.copulas.Galambos(1.5), [0.4, 0.9]),
    bc.copulas.Independence(),
]


def capped(copula, size):
    """Simulated losses, cut at limits of 3 and 1.5, and where they were cut."""
    x = pd.DataFrame(bc.Model({"a": A, "b": B}, copula).sample(size, seed=1))
    return np.minimum(x, [3, 1.5]), dict((x > [3, 1.5]).items())


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_a_censored_row_has_the_derivative_of_the_joint_survival_function(copula):
    x, flags = capped(copula, 120)
    u, v, h = A.cdf(x["a"]), B.cdf(x["b"]), 2e-5

    def beyond(u, v):
        return 1 - u - v + copula.cdf(np.column_stack([u, v]))

    cases = [
        copula.pdf(np.column_stack([u, v])) * A.pdf(x["a"]) * B.pdf(x["b"]),
        (beyond(u, v - h) - beyond(u, v + h)) / (2 * h) * B.pdf(x["b"]),
        (beyond(u - h, v) - beyond(u + h, v)) / (2 * h) * A.pdf(x["a"]),
        beyond(u, v),
    ]
    kind = flags["a"].to_numpy() + 2 * flags["b"].to_numpy()
    assert set(kind) == {0, 1, 2, 3}
    found = log_likelihood(Law((A, B), copula), observations_of(x, None, flags))
    np.testing.assert_allclose(np.exp(found), np.choose(kind, cases), rtol=2e-4)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_the_censored_gradient_matches_finite_differences(copula):
    x, flags = capped(copula, 60)
    law = Law((A, B), copula)
    target = Target(
        law.with_values({leaf.path: None for leaf in law.all_parameters()}), observations_of(x, None, flags)
    )
    z, gradient = target.space.guess() + 0.01, target.program.gradient("log_posterior")
    numeric = [(gradient(z + step)[0] - gradient(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(z.size)]
    np.testing.assert_allclose(gradient(z)[1], numeric, rtol=2e-5, atol=2e-5)


def test_one_censored_column_matches_scipy():
    x, flags = capped(COPULAS[0], 300)
    sigma, _, scale = stats.lognorm.fit(stats.CensoredData.right_censored(x["b"], flags["b"]), floc=0)
    found = bc.Model(bc.margins.LogNormal()).mle(x["b"], censored={"b": flags["b"]})
    np.testing.assert_allclose(found.params, [np.log(scale), sigma], atol=1e-3)


def test_a_censored_fit_finds_the_tails_beyond_the_limits(tmp_path):
    x, flags = capped(COPULAS[0], 500)
    model = bc.Model({"a": bc.margins.GPD(), "b": bc.margins.LogNormal()}, bc.copulas.Gumbel())
    fit = model.fit(x, censored=flags, seed=1, progress=False)
    assert fit.notes == ()
    table, truth = fit.summary(0.99), [2, 1, 0.4, 0, 1.8]
    assert np.all((table["lower"] < truth) & (table["upper"] > truth))
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bc.load(tmp_path / "fit.nc").observations.censored, list(flags.values()))


def test_flags_may_hold_the_datas_dates_in_another_unit():
    x, flags = capped(COPULAS[0], 20)
    dates = pd.date_range("2020-01-01", periods=20, unit="us")
    dated = {name: flag.set_axis(dates.as_unit("ns")) for name, flag in flags.items()}
    np.testing.assert_array_equal(
        observations_of(x.set_axis(dates), None, dated).censored, list(flags.values())
    )
