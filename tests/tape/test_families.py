"""Every family's posterior runs on the tape, and is there what PyTensor makes of the same graph."""

import numpy as np
import pytest
from scipy import special

import bayescop as bc
from bayescop.data.observations import observations_of
from bayescop.extend.shared_contract import freed
from bayescop.inference.target import Target
from bayescop.law import Law
from bayescop.tape.program import Tape
from tests.copulas import test_contract as copulas
from tests.margins import test_contract as margins
from tests.tape.test_random_graphs import assert_same_slopes, by_pytensor, slope_of

ALL = margins.ALL + copulas.SMOOTH
ONE_A_FAMILY = list({type(example): example for example in ALL}.values())
CASES = [(example, False) for example in ONE_A_FAMILY]
CASES += [pytest.param(example, True, marks=pytest.mark.slow) for example in ALL]


def law_and_data(example):
    if isinstance(example, bc.margins.Margin):
        return Law((freed(example),), bc.copulas.Independence()), example.sample(12, seed=1)
    x = special.ndtri(example.sample(12, seed=1))
    return Law((bc.margins.Normal(sigma=1),) * x.shape[1], freed(example)), x


@pytest.mark.parametrize(("example", "with_gradient"), CASES, ids=repr)
def test_a_familys_posterior_is_pytensors(example, with_gradient, monkeypatch):
    monkeypatch.setattr("bayescop.inference.target.build_program", lambda *graph: graph)
    law, x = law_and_data(example)
    target = Target(law, observations_of(x))
    z, size, outputs = target.program
    tape, posterior = Tape(z, size, outputs), outputs["log_posterior"]
    steps = np.random.default_rng(1).normal(size=(4, size)) * [[0.01], [0.3], [1], [2]]
    points = target.space.guess() + steps
    values, *slopes = by_pytensor(
        z, [posterior, slope_of(posterior, z)] if with_gradient else [posterior], points
    )
    assert np.isfinite(values[0])
    np.testing.assert_allclose(tape.evaluate(["log_posterior"], points)["log_posterior"], values, rtol=1e-9)
    if with_gradient:
        gradient, inside = tape.gradient("log_posterior"), np.isfinite(values)
        assert np.isfinite(slopes[0][0]).all()
        assert_same_slopes(
            np.array([gradient(point)[1] for point in points[inside]]), slopes[0][inside], 1e-6
        )
