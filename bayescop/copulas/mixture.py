"""Mixtures of copulas."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayescop.copulas.base import Copula
from bayescop.copulas.gaussian import Gaussian
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


def _mixed_logit(parts: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """The logit of a mixed probability, from each part's log weight and logit."""
    below = xp.logaddexp(*(log_w + xp.log_sigmoid(h) for log_w, h in parts))
    return below - xp.logaddexp(*(log_w + xp.log_sigmoid(-h) for log_w, h in parts))


@family
class Mixture(Copula):
    """C = Σ w_k C_k: each row comes from one of the components, which may be of any families.

    `weights` has one entry a component, and they add up to 1. A fit orders components that are
    specified alike by their dependence, weakest first, so that their labels cannot switch.
    """

    components: Sequence[Copula]
    weights: Any = None

    parameters: ClassVar = {
        "weights": Parameter(
            0.0, closed=True, prior=lambda *_: Prior.unchecked("Dirichlet", a=2.0), kind="weights"
        )
    }

    def __post_init__(self) -> None:
        components = tuple(self.components) if isinstance(self.components, list | tuple) else ()
        if len(components) < 2 or not all(isinstance(component, Copula) for component in components):
            raise InputError(
                f"Mixture: components must be a list of two or more copulas; got {self.components!r}."
            )
        object.__setattr__(self, "components", components)
        if isinstance(self.weights, list | tuple) and xp.is_symbolic(*self.weights):
            object.__setattr__(self, "weights", xp.stack(self.weights).T)
        super().__post_init__()
        given = self.weights.params["a"] if isinstance(self.weights, Prior) else self.weights
        if isinstance(given, np.ndarray | list) and len(given) != len(components):
            raise InputError(f"Mixture: {len(components)} components need as many weights; got {len(given)}.")
        if isinstance(self.weights, np.ndarray) and abs(self.weights.sum() - 1) > 1e-8:
            raise InputError(
                f"Mixture: the weights must add up to 1, but they add up to {self.weights.sum():g}."
            )
        if (d := self.fixed_dim()) is not None:
            self.check_dim(d)

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        return all(component.has_density for component in self.components)

    def _weighted(self) -> list[tuple[Tensor, Copula]]:
        return [(self.weights[..., k], component) for k, component in enumerate(self.components)]

    def _log_weighted(self) -> list[tuple[Tensor, Copula]]:
        with np.errstate(divide="ignore"):
            return [(xp.log(weight), component) for weight, component in self._weighted()]

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        return xp.logaddexp(
            *(log_w + component.logpdf_at_logits(v, d) for log_w, component in self._log_weighted())
        )

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        return _mixed_logit(
            [(log_w, part.conditional_logit(a, b, given)) for log_w, part in self._log_weighted()]
        )

    def pair_terms(self, v: Array) -> tuple[Array, Array, Array]:
        parts = [(log_w, component.pair_terms(v)) for log_w, component in self._log_weighted()]
        second, first = (_mixed_logit([(log_w, slopes[k]) for log_w, slopes in parts]) for k in (0, 1))
        return second, first, xp.logaddexp(*(log_w + slopes[2] for log_w, slopes in parts))

    def orthant_probability(self, v: Array, signs: Array) -> Tensor:
        return sum(weight * component.orthant_probability(v, signs) for weight, component in self._weighted())

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        chosen = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(size), side="right")
        u = np.empty((d, size))
        for k, component in enumerate(self.components):
            u[:, chosen == k] = component.sample_uniforms(int(np.sum(chosen == k)), d, rng)
        return u

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        # Every component has uniform margins, so one factor's value says nothing about the component.
        edges = np.concatenate([[0.0], np.cumsum(self.weights)[:-1]])
        chosen = np.searchsorted(edges[1:], points.selector, side="right")
        v = np.empty((points.d, a.size))
        for k in np.unique(chosen):
            paths = chosen == k
            part = points.part(paths, (points.selector[paths] - edges[k]) / self.weights[k])
            v[:, paths] = self.components[k].logits_given(axis[paths], a[paths], part)
        return v

    def pair_tau(self) -> Tensor:
        if not all(isinstance(component, Gaussian) for component in self.components):
            return super().pair_tau()
        # The difference of two normal pairs is normal, with the mean of their correlations.
        parts = [
            (w, c.correlation_structure.pair_correlation(0, 1))
            for w, c in self._weighted()
            if isinstance(c, Gaussian)
        ]
        return sum(w * x * np.arcsin((r + s) / 2) for w, r in parts for x, s in parts) * (2 / math.pi)

    def pair_spearman(self) -> Tensor:
        return sum(weight * component.pair_spearman() for weight, component in self._weighted())

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return sum(weight * component.tail_limit(upper) for weight, component in self._weighted())

    def tau_range(self, d: int) -> tuple[float, float]:
        lows, highs = zip(*(component.tau_range(d) for component in self.components), strict=True)
        return min(lows), max(highs)

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        """Components start apart, from weaker to stronger dependence than the data's."""
        count, eye = len(self.components), np.eye(len(matrix))
        guess: dict[str, Any] = {"weights": np.full(count, 1 / count)}
        for k, share in enumerate(np.linspace(-0.6, 0.3, count)):
            moved = matrix + share * (matrix - eye if share < 0 else 1 - matrix)
            guess |= {
                f"components.{k}.{path}": value
                for path, value in self.components[k].starting_values(moved).items()
            }
        return guess

    def parameter_shape(self, name: str, d: int) -> tuple[int, ...]:
        return (len(self.components),)

    def like_components(self) -> list[list[int]]:
        """The groups of components that a posterior cannot tell apart: same family, same priors."""
        prior = self.weights.params["a"] if isinstance(self.weights, Prior) else self.weights
        shares = np.broadcast_to(0.0 if prior is None else prior, len(self.components))
        groups: dict[tuple[Copula, float], list[int]] = {}
        for k, component in enumerate(self.components):
            if any(leaf.free for leaf in component.all_parameters()):
                groups.setdefault((component, shares[k]), []).append(k)
        return [group for group in groups.values() if len(group) > 1]

    def of_factors(self, axes: Sequence[int]) -> Copula:
        return self.with_fields(components=tuple(c.of_factors(axes) for c in self.components), dim=len(axes))

    def fixed_dim(self) -> int | None:
        return self.dim or next(filter(None, (component.fixed_dim() for component in self.components)), None)

    def check_dim(self, d: int) -> None:
        super().check_dim(d)
        for component in self.components:
            component.check_dim(d)

    def extra_normals(self) -> int:
        return max(component.extra_normals() for component in self.components)


def gaussian_mixture(rho: Any = None, weights: Any = None, *, dim: int | None = None) -> Mixture:
    """Two Gaussian copulas. `rho` is a list with one value each, or one prior for both."""
    both = [rho, rho] if rho is None or isinstance(rho, Prior) else rho
    if not isinstance(both, list | tuple | np.ndarray):
        raise InputError(f"gaussian_mixture: rho must be a list with one value a component; got {rho!r}.")
    return Mixture([Gaussian(value) for value in both], weights, dim=dim)
