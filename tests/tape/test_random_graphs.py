"""The tape gives what PyTensor gives, or refuses the graph."""

import operator

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayescop.core import compat
from bayescop.special.recursion_op import apply_recursion
from bayescop.tape.linker import UnsupportedOpError
from bayescop.tape.program import Tape

SIZE = 12
EDGES = np.array([0.0, -0.0, 1.0, -1.0, -2.0, 0.5, 1e-20, -1e-9, 50.0, -800.0, np.inf, -np.inf, np.nan])
FUNCTIONS = [pt.reciprocal, pt.sqr, pt.sqrt, pt.abs, pt.exp, pt.expm1, pt.log, pt.log1p, pt.log1mexp]
FUNCTIONS += [pt.softplus, pt.sigmoid, pt.tanh, pt.gammaln, pt.cos, pt.arcsin, pt.erfc, pt.neg, pt.isnan]
OPERATORS = [pt.add, pt.sub, pt.mul, pt.true_div, pt.pow, pt.maximum, pt.minimum]
COMPARISONS = [pt.gt, pt.ge, pt.lt, pt.le, pt.eq, pt.neq]


def by_pytensor(z, outputs, points):
    function = pytensor.function([z], outputs, mode=compat.plain_mode(), on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return [np.array(column, float) for column in zip(*map(function, points), strict=True)]


def slope_of(total, z):
    return pytensor.grad(total, z, disconnected_inputs="ignore")


def assert_same_slopes(found, expected, rtol):
    """Where a value is not used, PyTensor's gradient may be NaN and ours a number."""
    finite = np.isfinite(expected)
    np.testing.assert_allclose(found[finite], expected[finite], rtol=rtol, atol=1e-12)


@pytest.mark.parametrize(
    "function", FUNCTIONS + OPERATORS + COMPARISONS, ids=lambda op: getattr(op, "__name__", str(op))
)
def test_each_op_is_pytensors_at_the_edges_too(function):
    z, numbers = pt.vector("z", shape=(2,)), np.append(EDGES, [0.3, -0.3, -2.5, 3.0])
    if function in FUNCTIONS:
        y, points = function(z[0]), np.column_stack([numbers, numbers])
    else:
        y, points = function(z[0], z[1]), np.reshape(np.meshgrid(numbers, numbers), (2, -1)).T
    if function is pt.gammaln:  # SciPy's versions differ there
        points = points[points[:, 0] != -np.inf]
    if function is pt.pow:  # NumPy takes a square root there, unlike PyTensor's compiled code
        points = points[(points != [-np.inf, 0.5]).any(axis=1)]
    tape = Tape(z, 2, {"y": y})
    values, slopes = by_pytensor(z, [y, slope_of(y.astype("float64"), z)], points)
    np.testing.assert_allclose(tape.evaluate(["y"], points)["y"], values, rtol=1e-13, atol=1e-300)
    gradient, usual = tape.gradient("y"), np.isfinite(values) & np.isfinite(points).all(axis=1)
    assert_same_slopes(np.array([gradient(point)[1] for point in points[usual]]), slopes[usual], 1e-12)


class RandomGraph:
    """Grows expressions of z, each from those before. All are 3 × 4 matrices or broadcast to that."""

    def __init__(self, z, seed):
        self.rng = np.random.default_rng(seed)
        self.numbers = [z.reshape((3, 4)), z.reshape((4, 3)).T, z[:4][None], z[4:7][:, None], z[7:8][None]]
        self.truths = [self.numbers[0] > 0, self.numbers[2] < 0.3]

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def number(self):
        return self.pick(self.numbers[-2:] if self.rng.random() < 0.5 else self.numbers)

    def full(self):
        return pt.broadcast_to(self.number(), (3, 4))

    def constant(self):
        shape = self.pick([(), (4,), (3, 1), (3, 4)])
        whole = self.rng.integers(-3, 4, shape)
        return self.pick([self.rng.normal(size=shape), whole.astype(float), whole.astype("int8")])

    def arithmetic(self):
        a, b = [self.number(), self.pick([self.number, self.constant])()][:: self.pick([1, -1])]
        operation = self.pick(OPERATORS)
        if operation is pt.pow:  # PyTensor's gradient takes a small integer's log in single precision
            a = a.astype("float64")
        return operation(a, b)

    def function(self):
        return self.pick(FUNCTIONS[:-1])(self.number())

    def logic(self):
        a, b = self.pick(self.truths), self.pick(COMPARISONS)(self.number(), self.constant())
        joined = self.pick([operator.and_, operator.or_, operator.mul, operator.add, pt.maximum])(a, b)
        self.truths += [self.pick([joined, ~b, b.all(axis=0, keepdims=True), b.any(axis=1, keepdims=True)])]
        return self.number() * self.pick([self.truths[-1], b.sum(axis=0, keepdims=True)])

    def choice(self):
        condition = self.pick([self.pick(self.truths), self.constant() > 0])
        return pt.switch(condition, self.number(), self.pick([self.number, self.constant])())

    def reduction(self):
        axis = self.pick([0, 1, None])
        if self.rng.random() < 0.7:
            return self.full().sum(axis=axis, keepdims=True)
        return (self.full() * self.rng.uniform(1, 2, (3, 4)) + self.rng.random((3, 4))).max(
            axis, keepdims=True
        )

    def move(self):
        x = self.full()
        joined = pt.concatenate([x[:, 3:], np.ones((3, 1)), x[:, :0], self.full()[:, ::2]], axis=1)
        scattered = x.ravel()[self.rng.integers(SIZE, size=(3, 4))]
        return self.pick([x[::-1], x[:, ::-1], x[[2, 0, 0]], x.T.reshape((3, 4)), joined, scattered])

    def algebra(self):
        x, square = self.full(), pt.tanh(self.full()[:, :3]) + 4 * np.eye(3)
        solve = pt.linalg.solve_triangular
        options = [
            lambda: square @ x,
            lambda: x @ self.rng.normal(size=(4, 4)),
            lambda: (x @ self.full()[0])[:, None],
            lambda: solve(square, x, lower=True, check_finite=False),
            lambda: solve(square, x[:, :3], lower=True, b_ndim=1, check_finite=False)[:, :1],
            lambda: apply_recursion(x, pt.tanh(self.full()[:, :1])),
        ]
        return self.pick(options)()

    def grow(self, steps):
        kinds = [self.arithmetic] * 3 + [self.function] * 2
        kinds += [self.logic, self.choice, self.reduction, self.move, self.algebra]
        for _ in range(steps):
            self.numbers.append(self.pick(kinds)())
        return self.numbers[-steps:]


def agrees(seed):
    """True if the tape gives PyTensor's values and gradient for this seed's graph; False if it refuses."""
    z = pt.vector("z", shape=(SIZE,))
    graph = RandomGraph(z, seed)
    parts = graph.grow(7)
    total = sum(pt.switch(abs(x) < 1e3, x * graph.rng.normal(size=(3, 4)), 0).sum() for x in parts)
    outputs = {f"seed {seed}, step {k}": part for k, part in enumerate(parts)} | {"total": total}
    try:
        tape = Tape(z, SIZE, outputs)
    except UnsupportedOpError:
        return False
    points = graph.rng.normal(size=(3, SIZE))
    points[0] = graph.rng.uniform(0.1, 0.9, SIZE)
    *values, slopes = by_pytensor(z, [*outputs.values(), slope_of(total, z)], points)
    for (name, found), expected in zip(tape.evaluate(list(outputs), points).items(), values, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=name)
    gradient = tape.gradient("total")
    assert_same_slopes(np.array([gradient(point)[1] for point in points]), slopes, 1e-8)
    return True


@pytest.mark.parametrize(
    "seeds",
    [range(12), pytest.param(range(12, 250), marks=pytest.mark.slow)],
    ids=lambda op: getattr(op, "__name__", str(op)),
)
def test_random_graphs_are_pytensors_or_refused(seeds):
    assert np.mean([agrees(seed) for seed in seeds]) > 0.7


@pytest.mark.parametrize(
    "graph",
    [
        lambda z: (z > 0) + (z > 1),
        lambda z: (z > 0) * np.int8(100) * np.int8(2),
        lambda z: (z > 0) * np.int8(3) & np.int8(6),
        lambda z: z.astype("float32"),
        lambda z: pt.linalg.solve_triangular(z.reshape((2, 2)), z.reshape((2, 2)), lower=True, b_ndim=1),
        lambda z: z * pytensor.shared(2.0),
    ],
)
def test_what_doubles_or_one_matrix_would_get_wrong_is_refused(graph):
    z = pt.vector("z", shape=(4,))
    with pytest.raises(UnsupportedOpError):
        Tape(z, 4, {"y": graph(z)})


def test_a_matrix_without_a_cholesky_factor_gives_no_number():
    z, good = pt.vector("z", shape=(4,)), np.array([[4.0, 1.0], [1.0, 3.0]])
    tape = Tape(z, 4, {"y": pt.linalg.cholesky(z.reshape((2, 2)))})
    found = tape.evaluate(["y"], np.array([good.ravel(), [1, 2, 2, 1]]))["y"]
    np.testing.assert_allclose(found, [np.linalg.cholesky(good), np.full((2, 2), np.nan)])


def test_constants_of_small_types_keep_their_digits():
    z = pt.vector("z", shape=(1,))
    tape = Tape(z, 1, {"y": z * pt.log(2) + (z[:0] > 0).all()})
    assert tape.evaluate(["y"], np.ones((1, 1)))["y"] == pytest.approx(np.log(2) + 1, rel=1e-7)
