"""The common factor of each copula, given which loans default independently.

A factor is a function of one or two coordinates in which its law is smooth, so that the trapezoid
rule converges geometrically. The formulas use `xp`: they serve a book's loss and a history's likelihood.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Clayton, Copula, Flipped, Frank, Gaussian, Gumbel, Independence, Joe, StudentT
from bayescop.copulas.correlation import Equicorrelation, as_correlation
from bayescop.credit.stable import stable_rule
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, t_logit_cdf, t_quantile

_SCORES = (-7.5, 7.5)
_MOST_NODES = 200_000


class Nodes(NamedTuple):
    """The two coordinates of each node of a quadrature rule."""

    outer: Array
    inner: Array


class _Probe(NamedTuple):
    """Default probabilities on a grid, by (class, outer, inner); and which nodes are not negligible.

    `turns` has the step of their angles to the next node, along each coordinate.
    """

    p: Array
    turns: list[Array]
    likely: Array


class Factor(ABC):
    """`sign` is −1 if the copula is the other way up."""

    #: The range of the outer coordinate, if there is one.
    outer_range: ClassVar[tuple[float, float] | None] = None
    #: Whether two states with the same expected loss can differ in which loans default.
    planar: ClassVar[bool] = False

    def __init__(self, copula: Any, sign: float) -> None:
        self.copula, self.sign = copula, sign

    @abstractmethod
    def _logits(self, v: Tensor, nodes: Nodes) -> Tensor:
        """logit P(U < u | the factor) for a column of v = logit u."""

    def log_weights(self, nodes: Nodes) -> Tensor:
        """Each node's probability, up to a constant factor."""
        return -np.square(nodes.inner) / 2

    def logits(self, v: Tensor, nodes: Nodes) -> Tensor:
        """The conditional default probabilities as logits: one row for each of v, one column a node."""
        return self.sign * self._logits(self.sign * v[:, None], nodes)

    def _curvature(self) -> float:
        """A bound on how sharply the weights alone bend in either coordinate."""
        return 2.0

    def nodes(
        self, v: Array, counts: Array, fineness: float, least: float = 1e-14, worst: float = 1.0
    ) -> Nodes:
        """A rule for this many loans at each logit v, without nodes of less than `least` probability.

        At a fineness of 1, neighbouring nodes give default counts that are at most a standard deviation
        apart. That need only hold up to the default rate `worst`.
        """
        speeds = self._speeds(v, counts, worst)
        nodes_per_unit = fineness * np.sqrt(self._curvature() + np.square(speeds))
        steps = self._lengths * nodes_per_unit
        too_many = max(1.0, np.prod(steps + 1) / _MOST_NODES)
        steps /= math.sqrt(too_many) if self.outer_range else too_many
        nodes = self._grid([math.ceil(count) + 1 for count in steps])
        log_w = self.log_weights(nodes)
        kept = log_w > special.logsumexp(log_w) + math.log(least)
        return Nodes(nodes.outer[kept], nodes.inner[kept])

    @property
    def _ranges(self) -> tuple[tuple[float, float], ...]:
        return self.outer_range or (0.0, 0.0), _SCORES

    @property
    def _lengths(self) -> Array:
        return np.array([high - low for low, high in self._ranges])

    def _grid(self, sizes: list[int]) -> Nodes:
        axes = (np.linspace(*ends, size) for ends, size in zip(self._ranges, sizes, strict=True))
        return Nodes(*(grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")))

    def _probe(self, v: Array) -> _Probe:
        """A grid that is just fine enough to show how the default probabilities move."""
        sizes = [41 if self.outer_range else 1, 31]
        while True:
            nodes = self._grid(sizes)
            p = special.expit(self.logits(v, nodes)).reshape(-1, *sizes)
            log_w = self.log_weights(nodes).reshape(sizes)
            likely = log_w > log_w.max() - 16
            angle = 2 * np.arcsin(np.sqrt(p))
            turns = [np.diff(angle, axis=axis, append=angle.take([-1], axis)) for axis in (1, 2)]
            coarse = [np.abs(turn[:, likely]).max() > 1.2 for turn in turns]
            if not any(coarse) or math.prod(sizes) > 20_000:
                return _Probe(p, turns, likely)
            sizes = [4 * size - 3 if refine else size for size, refine in zip(sizes, coarse, strict=True)]

    def _speeds(self, v: Array, counts: Array, worst: float) -> tuple[float, float]:
        """The most standard deviations by which the default counts move in a unit of each coordinate.

        A count's angle 2 arcsin √p has the standard deviation 1/√n. Integrating over the inner
        coordinate smooths what the outer one sees.
        """
        p, turns, likely = self._probe(v)
        steps_per_unit = (np.array(likely.shape) - 1) / np.maximum(self._lengths, 1.0)
        per_step = [np.sqrt(np.tensordot(counts, np.square(turn), axes=1)) for turn in turns]
        outer, inner = per_step[0] * steps_per_unit[0], per_step[1] * steps_per_unit[1]
        default_rate = np.tensordot(counts / counts.sum(), p, axes=1)
        wanted = likely & (default_rate <= max(worst, default_rate[likely].min()))
        smoothed_outer = outer / np.hypot(1.0, inner)
        return smoothed_outer[wanted].max(), inner[wanted].max()


def log_gamma_nodes(x: Array, shape: Tensor) -> tuple[Tensor, Tensor]:
    """log(G / shape) for a gamma variable G, and its log-density in x, which is close to a normal score."""
    t = x / (3 * xp.sqrt(shape))
    root = xp.sqrt(1 + xp.square(t))
    a = np.sign(x) * xp.log1p(xp.abs(t) + xp.square(t) / (1 + root))  # asinh t
    g = 2 * a - 1.1 * xp.expm1(-2 * a)
    return g, shape * (g - xp.expm1(g)) + xp.log((1 + 1.1 * xp.exp(-2 * a)) / root)


def probit_logits(threshold: Tensor, rho: Tensor, factor: Tensor) -> Tensor:
    probit = (threshold + xp.sqrt(rho) * factor) * (1 / xp.sqrt(1 - rho))
    return t_logit_cdf(xp.maximum(xp.minimum(probit, 37.0), -37.0), NORMAL)


def frailty_logits(copula: Any, v: Tensor, log_frailty: Tensor) -> Tensor:
    # Beyond e^6.5 the probability is below 1e-288; the limit keeps sums of logits finite.
    return xp.logit_from_loglog(xp.minimum(log_frailty + copula.log_inverse_generator(v), 6.5))


class _Nothing(Factor):
    def _logits(self, v: Tensor, nodes: Nodes) -> Tensor:
        return v + nodes.inner

    def nodes(
        self, v: Array, counts: Array, fineness: float, least: float = 1e-14, worst: float = 1.0
    ) -> Nodes:
        return Nodes(np.zeros(1), np.zeros(1))


class _Normal(Factor):
    """p = Φ((Φ⁻¹(u) + √rho Z) / √(1 − rho)), for a standard normal Z."""

    def _given(self, threshold: Tensor, nodes: Nodes) -> Tensor:
        return probit_logits(threshold, self.copula.correlation_structure.pair_correlation(0, 1), nodes.inner)

    def _logits(self, v: Tensor, nodes: Nodes) -> Tensor:
        return self._given(t_quantile(v, NORMAL), nodes)


class _Student(_Normal):
    """The normal factor, with the threshold T_nu⁻¹(u) √(W / nu) for a chi-squared W."""

    outer_range = _SCORES
    planar = True

    def _logits(self, v: Tensor, nodes: Nodes) -> Tensor:
        scale = xp.exp(log_gamma_nodes(nodes.outer, self.copula.nu / 2)[0] / 2)
        return self._given(t_quantile(v, self.copula.nu) * scale, nodes)

    def log_weights(self, nodes: Nodes) -> Tensor:
        return super().log_weights(nodes) + log_gamma_nodes(nodes.outer, self.copula.nu / 2)[1]

    def _curvature(self) -> float:
        return 3.0 + 6.0 / self.copula.nu


class _Frailty(Factor):
    """p = exp(−V ψ⁻¹(u)), where the generator ψ is the Laplace transform of V."""

    @abstractmethod
    def _log_frailty(self, nodes: Nodes) -> Tensor: ...

    def _logits(self, v: Tensor, nodes: Nodes) -> Tensor:
        return frailty_logits(self.copula, v, self._log_frailty(nodes))


class _Gamma(_Frailty):
    """Clayton's V is a gamma variable of shape 1 / theta."""

    def _log_frailty(self, nodes: Nodes) -> Tensor:
        return log_gamma_nodes(nodes.inner, 1 / self.copula.theta)[0] - xp.log(self.copula.theta)

    def log_weights(self, nodes: Nodes) -> Tensor:
        return log_gamma_nodes(nodes.inner, 1 / self.copula.theta)[1]

    def _curvature(self) -> float:
        return 3.0 + 3.0 * self.copula.theta


class _Stable(_Frailty):
    """Gumbel's V is positive stable. For a uniform angle A on (0, π) and an exponential E (Kanter 1975),

    V = sin(A / theta) (sin((1 − 1/theta) A) / E)^(theta − 1) / sin(A)^theta
    """

    outer_range = (-5.5, 29.0)

    @staticmethod
    def _logit_angle(x: Array) -> Array:
        """Even steps in the right tail, where V is huge, and long ones on the left, where it is constant."""
        return x - np.exp(-x - 2)

    def _log_frailty(self, nodes: Nodes) -> Tensor:
        theta, logit = self.copula.theta, self._logit_angle(nodes.outer)
        # Below e^−9 the ratios of the sines are constant, and the cosines would lose them.
        angle, rest = (np.pi * special.expit(side * np.maximum(logit, -9.0)) for side in (1, -1))
        first, second = (xp.cos(angle * share - np.pi / 2) for share in (1 / theta, (theta - 1) / theta))
        exponential = log_gamma_nodes(nodes.inner, 1.0)[0]
        log_sine = np.log(np.sin(np.minimum(angle, rest)))
        return xp.log(first) + (theta - 1) * (xp.log(second) - exponential) - theta * log_sine

    def log_weights(self, nodes: Nodes) -> Tensor:
        logit = self._logit_angle(nodes.outer)
        angle = xp.log_sigmoid(logit) + xp.log_sigmoid(-logit) + xp.softplus(-nodes.outer - 2)
        return angle + log_gamma_nodes(nodes.inner, 1.0)[1]

    def _curvature(self) -> float:
        return 4.0


class _StableLine(_Frailty):
    """The same V for a known theta, in far fewer nodes: log V is the inner coordinate, its log weight the outer."""

    def _log_frailty(self, nodes: Nodes) -> Tensor:
        return nodes.inner

    def log_weights(self, nodes: Nodes) -> Tensor:
        return nodes.outer

    def nodes(
        self, v: Array, counts: Array, fineness: float, least: float = 1e-14, worst: float = 1.0
    ) -> Nodes:
        speed = fineness * math.sqrt(0.65 * counts.sum() + 16)
        return Nodes(*stable_rule(self.copula.theta, speed, fineness, _MOST_NODES)[::-1])


class _Logarithmic(_Frailty):
    """Frank's V is a whole number, with P(V = k) ∝ (1 − e^−theta)^k / k.

    The inner coordinate is log V, and the outer one the width in log V for which a node stands.
    """

    def _log_frailty(self, nodes: Nodes) -> Tensor:
        return nodes.inner

    def log_weights(self, nodes: Nodes) -> Tensor:
        log_rate = xp.log_neg_log1mexp(-self.copula.theta)
        return np.log(nodes.outer) - xp.exp(xp.minimum(nodes.inner + log_rate, 700.0))

    def _reach(self) -> float:
        """The largest log V that matters."""
        return 1.5 * self.copula.theta + 5

    def nodes(
        self, v: Array, counts: Array, fineness: float, least: float = 1e-14, worst: float = 1.0
    ) -> Nodes:
        """The first values one by one, and then the midpoint rule."""
        speed = math.ceil(fineness * max(math.sqrt(counts.sum()), 16.0))
        whole, reach = np.arange(1.0, 4 * speed + 1), self._reach()
        step = max(1 / speed, reach / _MOST_NODES)
        beyond = np.arange(math.log(whole[-1] + 0.5) + step / 2, reach, step)
        return Nodes(np.append(1 / whole, np.full(beyond.size, step)), np.append(np.log(whole), beyond))


class _Sibuya(_Logarithmic):
    """Joe's V is a whole number too, with P(V = k) ∝ Γ(k − 1/theta) / k!."""

    def log_weights(self, nodes: Nodes) -> Tensor:
        power, k = 1 / self.copula.theta, np.exp(np.minimum(nodes.inner, 600.0))
        return np.log(nodes.outer) + xp.log_gamma_ratio(k, -power) - power * nodes.inner

    def _reach(self) -> float:
        return 24 * self.copula.theta


_FACTORS: dict[type, type[Factor]] = {
    Independence: _Nothing,
    Gaussian: _Normal,
    StudentT: _Student,
    Clayton: _Gamma,
    Gumbel: _Stable,
    Frank: _Logarithmic,
    Joe: _Sibuya,
}


def upright(copula: Any) -> tuple[Any, float]:
    """The copula without its flips, and −1 if they leave it the other way up."""
    if not isinstance(copula, Copula):
        raise InputError(f"copula must be a copula such as copulas.Gaussian(rho=0.2); got {copula!r}.")
    sign = 1.0
    while isinstance(copula, Flipped):
        if copula.axes is not None:
            raise InputError(f"{copula!r} flips only some loans. A book takes .flip(), which flips them all.")
        copula, sign = copula.base, -sign
    return copula, sign


def factor_of(copula: Copula, varying: bool = False) -> Factor:
    """The factor of a copula whose pairwise parameter holds for every pair of loans.

    With `varying`, its nodes also serve for parameters near the copula's, symbolic ones included.
    """
    base, sign = upright(copula)
    if type(base) not in _FACTORS:
        names = ", ".join(kind.__name__ for kind in _FACTORS)
        raise InputError(
            f"{base!r} has no common factor that loans can share. These have one: {names}, and Nested."
        )
    if isinstance(base, Gaussian | StudentT):
        structure = as_correlation(base.rho)
        if not isinstance(structure, Equicorrelation):
            raise InputError(f"Loans take one rho for every pair, or Blocks, but {base!r} has several.")
        strength, none = structure.rho, 0.0
    else:
        strength, none = getattr(base, "theta", None), float(isinstance(base, Gumbel | Joe))
    if isinstance(strength, float):
        if strength < none:
            raise InputError(
                f"{base!r} has negative dependence, which cannot hold for every pair of many loans."
            )
        if strength < none + 1e-10 and not isinstance(base, StudentT):
            return _Nothing(base, sign)
    if isinstance(base, Gumbel) and not varying:
        return _StableLine(base, sign)
    return _FACTORS[type(base)](base, sign)
