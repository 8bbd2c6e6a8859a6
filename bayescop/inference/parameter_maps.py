"""Maps from unconstrained numbers to a copula's parameters, each with its prior and its Jacobian."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Copula
from bayescop.copulas.correlation import Dense
from bayescop.core.family import Leaf
from bayescop.core.priors import Prior
from bayescop.inference.densities import Density, density_of
from bayescop.margins.base import Frame
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

#: Up to this many factors, the default prior of a correlation matrix is LKJ(1).
_MOST_FOR_LKJ = 5


class Mapped(NamedTuple):
    """A parameter's value, its log prior and the log Jacobian; `operand` is the value as formulas want it."""

    value: Tensor
    log_prior: Tensor
    log_jacobian: Tensor
    operand: Any = None


def _limits(density: Density, frame: Frame) -> tuple[Tensor, Tensor]:
    """The tighter of the prior's and the frame's limits; None where there is none."""

    def tighter(choose: Any, *ends: Tensor) -> Tensor:
        finite = [end for end in ends if not (isinstance(end, float) and math.isinf(end))]
        return choose(*finite) if len(finite) == 2 else (finite[0] if finite else None)

    return tighter(xp.maximum, density.lower, frame.lower), tighter(xp.minimum, density.upper, frame.upper)


def constrain(z: Tensor, density: Density, frame: Frame) -> tuple[Tensor, Tensor]:
    """The value for z, and the log Jacobian of each element."""
    lower, upper = _limits(density, frame)
    if lower is None and upper is None:
        return frame.origin + frame.unit * z, xp.log(frame.unit) + xp.zeros_like(z)
    if frame.straight and lower is not None:
        distance, log_slope = frame.unit * xp.softplus(z), xp.log(frame.unit) - xp.softplus(-z)
        if upper is None:
            return lower + distance, log_slope
        bend = 1 + distance / (upper - lower)
        return lower + distance / bend, log_slope - 2 * xp.log(bend)
    if lower is None or upper is None:
        distance = frame.unit * xp.exp(z)
        return (lower + distance if upper is None else upper - distance), xp.log(frame.unit) + z
    return lower + (upper - lower) * xp.sigmoid(z), xp.log(upper - lower) - xp.softplus(z) - xp.softplus(-z)


def unconstrain(value: Tensor, density: Density, frame: Frame) -> Tensor:
    """The z for a value; NaN for a value out of range."""
    lower, upper = _limits(density, frame)
    with np.errstate(all="ignore"):
        if lower is None and upper is None:
            return (value - frame.origin) / frame.unit
        if frame.straight and lower is not None:
            distance = (value - lower) * (1.0 if upper is None else (upper - lower) / (upper - value))
            return xp.log_expm1_of_log(xp.log(distance / frame.unit))
        if lower is None or upper is None:
            return xp.log((value - lower if upper is None else upper - value) / frame.unit)
        return xp.log((value - lower) / (upper - value))


class ParameterMap(ABC):
    """One parameter of the copula. `inverse` and `draw` have a first axis of draws.

    The `inverse` of a single number also takes a PyTensor variable.
    """

    size: int
    #: The path of an earlier parameter on which this one's range depends.
    follows: str | None = None

    def given(self, values: Mapping[Any, Tensor]) -> "ParameterMap":
        """The map at these values of the earlier parameters, or at draws of them."""
        return self

    @abstractmethod
    def forward(self, z: Tensor) -> Mapped: ...

    @abstractmethod
    def inverse(self, value: Array) -> Array: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array: ...

    @abstractmethod
    def describe(self) -> str: ...


class Numbers(ParameterMap):
    """A number, or an array of numbers with the same prior."""

    def __init__(self, density: Density, shape: tuple[int, ...] = ()) -> None:
        self.density, self.shape, self.size = density, shape, math.prod(shape)

    def forward(self, z: Tensor) -> Mapped:
        value, log_jacobian = constrain(z, self.density, Frame())
        return Mapped(
            value.reshape(self.shape) if self.shape else value[0],
            self.density.logp(value).sum(),
            log_jacobian.sum(),
        )

    def inverse(self, value: Array) -> Array:
        return unconstrain(value.reshape((-1, self.size)), self.density, Frame())

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.density.draw(rng, (count, self.size)).reshape(count, *self.shape)

    def describe(self) -> str:
        return self.density.describe(0)


def _excess(z: Tensor, sharpness: float) -> tuple[Tensor, Tensor]:
    """A positive number and its log Jacobian, by a map that is straight down to about 1/sharpness, and logarithmic
    for large values. A plain logarithm would skew a posterior that comes that close to 0.
    """
    log_growth = xp.softplus(sharpness * z) / sharpness
    return xp.expm1(log_growth), log_growth + xp.log_sigmoid(sharpness * z)


def _excess_inverse(excess: Tensor, sharpness: float) -> Tensor:
    with np.errstate(all="ignore"):
        return xp.log_expm1_of_log(xp.log(sharpness * xp.log1p(excess))) / sharpness


class NearItsEnd(Numbers):
    """A number that may lie close to the lower end of its range, and has no upper one."""

    def __init__(self, density: Density, sharpness: float) -> None:
        super().__init__(density)
        self.sharpness = sharpness

    def forward(self, z: Tensor) -> Mapped:
        excess, log_jacobian = _excess(z, self.sharpness)
        value = self.density.lower + excess
        return Mapped(value[0], self.density.logp(value).sum(), log_jacobian.sum())

    def inverse(self, value: Array) -> Array:
        return _excess_inverse(value.reshape((-1, 1)) - self.density.lower, self.sharpness)


class DegreesOfFreedom(Numbers):
    """A t law's, whose posterior is nearly normal in 1/√nu. The map to that is straight until close to either end."""

    def __init__(self, density: Density, sharpness: float) -> None:
        super().__init__(density)
        self.sharpness, self.width = sharpness, sharpness / math.sqrt(density.lower)

    def forward(self, z: Tensor) -> Mapped:
        y = self.sharpness * z
        root = (xp.softplus(y) - xp.softplus(y - self.width)) / self.sharpness
        log_slope = math.log(-2 * math.expm1(-self.width)) - xp.softplus(-y) - xp.softplus(y - self.width)
        value = 1 / xp.square(root)
        return Mapped(value[0], self.density.logp(value).sum(), (log_slope - 3 * xp.log(root)).sum())

    def inverse(self, value: Array) -> Array:
        y = self.sharpness / xp.sqrt(value.reshape((-1, 1)))
        with np.errstate(all="ignore"):
            return (y + xp.log1mexp(-y) - xp.log1mexp(y - self.width)) / self.sharpness


class _Following(Numbers):
    """Numbers whose range depends on the `earlier` value of another parameter."""

    follows: str
    earlier: Tensor

    def __init__(self, density: Density, shape: tuple[int, ...], follows: str) -> None:
        super().__init__(density, shape)
        self.follows = follows

    def given(self, values: Mapping[Any, Tensor]) -> ParameterMap:
        known = copy.copy(self)
        known.earlier = values[self.follows]
        return known


class Share(_Following):
    """A number whose prior is for its share of what the other leaves of 1."""

    def forward(self, z: Tensor) -> Mapped:
        share, room = super().forward(z), 1 - self.earlier
        return Mapped(share.value * room, share.log_prior - xp.log(room), share.log_jacobian + xp.log(room))

    def inverse(self, value: Array) -> Array:
        return super().inverse(value / (1 - self.earlier))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return super().draw(rng, count) * (1 - self.earlier)

    def describe(self) -> str:
        return f"{super().describe()}, times 1 - {self.follows.rpartition('.')[2]}"


class Above(_Following):
    """A vector whose prior is truncated at the other."""

    def __init__(self, density: Density, shape: tuple[int, ...], follows: str, sharpness: float) -> None:
        super().__init__(density, shape, follows)
        self.sharpness = sharpness

    def forward(self, z: Tensor) -> Mapped:
        if math.isinf(self.density.upper):
            excess, log_jacobian = _excess(z, self.sharpness)
            value = xp.maximum(self.earlier, self.density.lower) + excess
        else:
            value, log_jacobian = constrain(z, self.density, Frame(lower=self.earlier))
        log_mass = self.density.log_mass_above(self.earlier)
        return Mapped(value, self.density.logp(value).sum() - log_mass * float(self.size), log_jacobian.sum())

    def inverse(self, value: Array) -> Array:
        earlier = np.reshape(self.earlier, (-1, 1))
        if math.isinf(self.density.upper):
            return _excess_inverse(value - np.maximum(earlier, self.density.lower), self.sharpness)
        return unconstrain(value, self.density, Frame(lower=earlier))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Each is picked from those draws of a pool that lie high enough; or, if none does, just above the other."""
        pool = np.sort(self.density.draw(rng, (4096, 1)), axis=None)
        earlier = np.reshape(self.earlier, (-1, 1))
        first = np.searchsorted(pool, earlier)
        picked = pool[rng.integers(np.minimum(first, pool.size - 1), pool.size, (count, self.size))]
        return np.maximum(picked, earlier * (1 + 1e-3 * (first == pool.size)))

    def describe(self) -> str:
        return f"{super().describe()}, truncated at {self.follows.rpartition('.')[2]}"


class LKJ(ParameterMap):
    """A correlation matrix, from its partial correlations p = tanh z.

    Under LKJ(eta) they are independent, and those in column j of the Cholesky factor have a
    Beta(b, b) law on (−1, 1) with b = eta + (d − 2 − j)/2. For two factors the value is a number.
    """

    def __init__(self, d: int, eta: float) -> None:
        self.d, self.eta, self.size = d, eta, d * (d - 1) // 2
        self.rows, self.columns = np.tril_indices(d, -1)
        self.b = eta + (d - 2 - self.columns) / 2

    def _cholesky(self, p: Tensor, log_rest: Tensor) -> Tensor:
        """L[i, j] = p[i, j] ∏_{k<j} √(1 − p[i, k]²), with p[i, i] = 1."""
        where = np.full((self.d, self.d), self.size)
        where[self.rows, self.columns] = np.arange(self.size)
        log_left = xp.dot(
            xp.concatenate([log_rest, np.zeros(1)])[where], np.triu(np.full(where.shape, 0.5), 1)
        )
        return (xp.concatenate([p, np.zeros(1)])[where] + np.eye(self.d)) * xp.exp(log_left)

    def forward(self, z: Tensor) -> Mapped:
        p, log_rest = xp.tanh(z), 2 * (math.log(2) - z - xp.softplus(-2 * z))
        constant = -np.sum((2 * self.b - 1) * math.log(2) + special.betaln(self.b, self.b))
        densities = constant + (self.eta - 1) * log_rest.sum(), ((self.b - self.eta + 1) * log_rest).sum()
        if self.d == 2:
            return Mapped(p[0], *densities)
        lower = self._cholesky(p, log_rest)
        matrix = xp.dot(lower, lower.T)
        return Mapped(matrix, *densities, operand=Dense(matrix, lower))

    def inverse(self, value: Array) -> Array:
        if self.d == 2:
            return (xp.log1p(value) - xp.log1p(-value))[:, None] / 2
        lower = np.linalg.cholesky(value)
        left = np.cumsum(lower[..., ::-1] ** 2, axis=-1)[..., ::-1]
        return np.arctanh(lower[:, self.rows, self.columns] / np.sqrt(left[:, self.rows, self.columns]))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        z = special.logit(rng.beta(self.b, self.b, (count, self.size))) / 2
        return np.array([self.forward(row).value for row in z])

    def describe(self) -> str:
        return repr(Prior.unchecked("LKJCorr", eta=self.eta))


class PairwiseUniform(LKJ):
    """The correlations of an inverse Wishart(I, d + 1) matrix, each uniform (Barnard, McCulloch and Meng 2000).

    LKJ weighs on the strength of a common factor like about d² rows of independent data. This prior does not.
    """

    def __init__(self, d: int) -> None:
        super().__init__(d, 1.0)

    def forward(self, z: Tensor) -> Mapped:
        mapped, d, half = super().forward(z), self.d, (self.d + 1) / 2
        lower = mapped.operand.lower
        log_det = 2 * xp.log(lower[np.arange(d), np.arange(d)]).sum()
        precisions = xp.square(xp.solve_lower(lower, np.eye(d))).sum(axis=0)
        constant = d * math.lgamma(half) - special.multigammaln(half, d)
        return mapped._replace(log_prior=constant - 2 * half * log_det - half * xp.log(precisions).sum())

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        root = np.linalg.pinv(rng.standard_normal((count, self.d + 1, self.d)))
        root /= np.linalg.norm(root, axis=-1, keepdims=True)
        return root @ root.mT

    def describe(self) -> str:
        return "each correlation uniform, as of an inverse Wishart matrix"


class Simplex(ParameterMap):
    """Weights under a Dirichlet prior, from their log ratios to the last one."""

    def __init__(self, a: Array) -> None:
        self.a, self.size = a, a.size - 1

    def forward(self, z: Tensor) -> Mapped:
        padded = xp.concatenate([z, np.zeros(1)])
        log_w = padded - xp.logsumexp(padded)
        constant = special.gammaln(self.a.sum()) - special.gammaln(self.a).sum()
        return Mapped(xp.exp(log_w), constant + ((self.a - 1) * log_w).sum(), log_w.sum())

    def inverse(self, value: Array) -> Array:
        return np.log(value[:, :-1] / value[:, -1:])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.dirichlet(self.a, count)

    def describe(self) -> str:
        return repr(Prior.unchecked("Dirichlet", a=self.a.tolist()))


def _per_weak_dependence(leaf: Leaf) -> float:
    """The reciprocal of the change in a parameter that takes Kendall's tau from 0 to 0.02."""
    pair: Any = leaf.owner.family_of_tau(leaf.name) if isinstance(leaf.owner, Copula) else None
    return 1 / (pair.main_parameter_at(0.02) - pair.main_parameter_at(0.0)) if pair else 1.0


def _numbers(leaf: Leaf, d: int, flat: bool, rows: int) -> ParameterMap:
    density, prefix = density_of(leaf, d, flat), leaf.path.removesuffix(leaf.name)
    free = {other.name: other for other in leaf.owner.all_parameters() if other.free}
    if (earlier := leaf.parameter.shares_one_with) in free:
        return Share(density, leaf.shape(d), f"{prefix}{earlier}")
    if (earlier := leaf.parameter.at_least) in free:
        return Above(density, leaf.shape(d), f"{prefix}{earlier}", _per_weak_dependence(leaf))
    one_sided = math.isfinite(density.lower) and math.isinf(density.upper)
    for later in (other for other in free.values() if other.parameter.at_least == leaf.name):
        if (most := density_of(later, d, flat).upper) < density.upper:
            return Numbers(density_of(leaf, d, flat, most=most))
        if one_sided:
            return NearItsEnd(density, _per_weak_dependence(leaf))
    if leaf.edge and one_sided and leaf.name != "nu":  # most of a vine's pairs are close to independence
        return NearItsEnd(density, math.sqrt(rows))
    if leaf.edge and one_sided and density.lower >= 1:
        return DegreesOfFreedom(density, math.sqrt(rows))
    return Numbers(density, leaf.shape(d))


def parameter_map(leaf: Leaf, d: int, flat: bool, rows: int) -> ParameterMap:
    """The block for a free parameter of a copula that joins d factors, on so many rows."""
    kind, shape = leaf.parameter.kind, leaf.shape(d)
    if kind not in ("correlation", "weights"):
        return _numbers(leaf, d, flat, rows)
    prior = leaf.value if leaf.value and not flat else leaf.parameter.default_prior()
    if prior is None:
        raise InputError(
            f"{type(leaf.owner).__name__}: {leaf.name} needs a default prior, as it is of the kind {kind!r}."
        )
    if kind == "weights":
        return Simplex(np.broadcast_to(np.asarray(prior.params["a"], dtype=float), shape))
    if leaf.value is None and shape and shape[0] > _MOST_FOR_LKJ and not flat:
        return PairwiseUniform(shape[0])
    if prior.name == "LKJCorr":
        return LKJ(shape[0] if shape else 2, prior.params["eta"])
    if shape:
        raise InputError(
            f"The correlation matrix of {shape[0]} factors takes Prior('LKJCorr', eta=...), not {prior!r}. "
            f"For one correlation that all pairs share, write {leaf.name}=Equicorrelation(prior)."
        )
    return Numbers(density_of(leaf, d, flat))
