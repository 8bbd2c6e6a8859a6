"""The sampler's coordinates for a mixture of two Gaussian copulas."""

import numpy as np
import pytest

import bayescop as bc
from bayescop.inference.space import Space
from bayescop.inference.target import Target


@pytest.mark.parametrize("d", [2, 3])
def test_the_map_inverts_and_the_posterior_has_its_jacobian(d):
    x = bc.copulas.Gaussian(0.4, dim=d).sample(40, seed=1)
    model = bc.Model(bc.margins.Normal(0.5, 0.3), bc.copulas.from_name("gaussian_mixture"))
    data = model.observations_for(x)
    target = Target(model.law_for(data), data)
    z = 1.2 * np.random.default_rng(d).standard_normal((5, target.space.size))
    np.testing.assert_allclose(target.space.inverse(target.values(z)), z, atol=1e-9)

    def numbers(points):
        values, upper = target.values(points), np.triu_indices(d, 1)
        rhos = [values[f"copula.components.{k}.rho"] for k in range(2)]
        return np.column_stack(
            [*(r[:, *upper] if d > 2 else r for r in rhos), values["copula.weights"][:, 0]]
        )

    found, steps = (
        target.evaluate(["log_posterior", "log_likelihood", "log_prior"], z),
        1e-6 * np.eye(z.shape[1]),
    )
    expected = [np.linalg.slogdet((numbers(at + steps) - numbers(at - steps)) / 2e-6)[1] for at in z]
    jacobian = found["log_posterior"] - found["log_likelihood"] - found["log_prior"]
    np.testing.assert_allclose(jacobian, expected, atol=1e-5)


def test_the_first_coordinate_is_the_mean_correlation():
    model = bc.Model(bc.margins.Normal(0, 1), bc.copulas.from_name("gaussian_mixture"))
    data = model.observations_for(np.random.default_rng(1).standard_normal((30, 2)))
    values = {
        "copula.components.0.rho": [-0.3],
        "copula.components.1.rho": [0.9],
        "copula.weights": [[0.25, 0.75]],
    }
    space = Space(model.law_for(data), data.x)
    assert np.tanh(space.inverse(values)[0, space.mixture.first]) == pytest.approx(0.25 * -0.3 + 0.75 * 0.9)
