import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayescop.tape import build_program
from bayescop.tape.program import Compiled, Tape

DATA = np.random.default_rng(0).normal(size=(3, 40))
GRAPHS = {
    "functions": lambda z: (
        pt.gammaln(2 + z**2) + pt.cos(z) * pt.arcsin(pt.tanh(z)) + pt.erfc(z) / pt.exp(z)
    ).sum(),
    "logs": lambda z: (
        pt.log1mexp(-pt.softplus(z)) + pt.log1p(pt.sigmoid(z)) * pt.expm1(z) - pt.sqrt(abs(z))
    ).sum(),
    "broadcasts": lambda z: (pt.maximum(z[:3, None] * DATA - z[3], z[4]) ** 2).max(axis=0).sum(),
    "switch": lambda z: pt.switch(z[:3, None] > DATA, z[5] * DATA, 1 / (z[3:, None] ** 2 + 1)).sum(),
    "moves": lambda z: (pt.concatenate([z[::-1], z[[0, 0, 4]]]).reshape((3, 3)).T @ DATA[:, :5] ** 2).sum(),
    "solve": lambda z: (
        pt.linalg.solve_triangular(pt.outer(z[:3], z[3:]) + 3 * np.eye(3), DATA, lower=True) ** 2
    ).sum(),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_tape_agrees_with_pytensor(name):
    z, point = pt.vector("z", shape=(6,)), np.random.default_rng(1).normal(size=6)
    output = GRAPHS[name](z)
    program = build_program(z, 6, {"y": output})
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    value, gradient = pytensor.function([z], [output, pytensor.grad(output, z)], mode=mode)(point)
    assert isinstance(program, Tape)
    for _ in range(2):  # a pass must leave nothing behind for the next
        found = program.gradient("y")(point)
        assert found[0] == pytest.approx(value, rel=1e-12)
        np.testing.assert_allclose(found[1], gradient, rtol=1e-10)


def test_a_graph_with_another_op_is_compiled_by_pytensor():
    z = pt.vector("z", shape=(2,))
    program = build_program(z, 2, {"y": pt.arctan(z).sum()})
    assert isinstance(program, Compiled)
    np.testing.assert_allclose(program.gradient("y")(np.array([1.0, 2.0]))[1], [1 / 2, 1 / 5])


def test_a_product_whose_right_operand_is_scattered_is_right_in_every_row():
    z, left = pt.vector("z", shape=(6,)), np.arange(9.0).reshape(3, 3)
    product = pt.dot(left, z.reshape((2, 3)).T)
    point = np.arange(1.0, 7.0)
    found = build_program(z, 6, {"product": product}).evaluate(["product"], point[None])["product"][0]
    np.testing.assert_allclose(found, left @ point.reshape(2, 3).T)
