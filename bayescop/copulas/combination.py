"""What a mixture and a switching copula share: each row comes from one of some components."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayescop.copulas.base import BOTH, Copula, PairTerms
from bayescop.copulas.flipped import unflipped
from bayescop.copulas.gaussian import Gaussian
from bayescop.copulas.held import Held
from bayescop.copulas.points import PathUniforms
from bayescop.copulas.vines.copula import Vine
from bayescop.core.family import family
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


def _mixed_logit(parts: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """The logit of a mixed probability, from each part's log weight and logit."""
    below = xp.logaddexp(*(log_w + xp.log_sigmoid(h) for log_w, h in parts))
    return below - xp.logaddexp(*(log_w + xp.log_sigmoid(-h) for log_w, h in parts))


@family
class Combination(Copula):
    """C = Σ w_k C_k. It has one parameter of its own, with an entry for each component."""

    components: Sequence[Copula]

    #: How far each end of the components starts from the data's dependence: towards none, and towards perfect.
    _apart: ClassVar[tuple[float, float]] = (-0.6, 0.3)

    def _keep_components(self) -> None:
        name = type(self).__name__
        components = tuple(self.components) if isinstance(self.components, list | tuple) else ()
        if len(components) < 2 or not all(isinstance(component, Copula) for component in components):
            raise InputError(
                f"{name}: components must be a list of two or more copulas; got {self.components!r}."
            )
        if any(component.conditional_on_past for component in components):
            raise InputError(
                f"{name}: a component cannot itself move over time. To average over such copulas, use an Ensemble."
            )
        if any(isinstance(unflipped(component), Vine) for component in components):
            raise InputError(
                f"{name}: a component cannot be a vine, most of whose pairs have no formula. Put a Mixture on the "
                "vine's edges, or average over fits."
            )
        object.__setattr__(self, "components", components)

    @abstractmethod
    def shares(self) -> list[Tensor]:
        """Each component's w."""

    @abstractmethod
    def _distinctions(self) -> Any:
        """For all components or for each, what the own parameter's prior or fixed value says of it."""

    def pair_directions(self, correlations: Array) -> Array:
        """For pairs with these correlations in the data: 1 where a higher tau counts as stronger, and else −1."""
        return np.ones_like(correlations)

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        return all(component.has_density for component in self.components)

    def _weighted(self) -> list[tuple[Tensor, Copula]]:
        return list(zip(self.shares(), self.components, strict=True))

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

    def pair_terms(self, a: Tensor, b: Tensor, wanted: Sequence[bool] = BOTH) -> PairTerms:
        parts = [(log_w, component.pair_terms(a, b, wanted)) for log_w, component in self._log_weighted()]
        first, second = (
            _mixed_logit([(log_w, terms[k]) for log_w, terms in parts]) if wanted[k] else None for k in (0, 1)
        )
        return first, second, xp.logaddexp(*(log_w + terms[2] for log_w, terms in parts))

    def orthant_probability(self, v: Array, signs: Array) -> Tensor:
        return sum(weight * component.orthant_probability(v, signs) for weight, component in self._weighted())

    def _chosen(self, selector: Array) -> tuple[Array, Array]:
        """The component that each uniform picks, and its uniform position within that component's share."""
        shares = self.shares()
        chosen, left, own = np.zeros(selector.size, int), np.zeros(1), shares[0]
        for k, edge in enumerate(itertools.accumulate(shares[:-1]), 1):
            beyond = selector >= edge
            chosen += beyond
            left, own = np.where(beyond, edge, left), np.where(beyond, shares[k], own)
        return chosen, (selector - left) / own

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        chosen, _ = self._chosen(rng.random(size))
        u = np.empty((d, size))
        for k, component in enumerate(self.components):
            u[:, chosen == k] = component.sample_uniforms(int(np.sum(chosen == k)), d, rng)
        return u

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        # Every component has uniform margins, so one factor's value says nothing about the component.
        chosen, within = self._chosen(points.selector)
        v = np.empty((points.d, a.size))
        for k in np.unique(chosen):
            paths = chosen == k
            part = points.part(paths, within[paths])
            v[:, paths] = self.components[k].logits_given(axis[paths], a[paths], part)
        return v

    def logits_under(self, held: Sequence[Held], points: PathUniforms) -> tuple[Array, Array]:
        chosen, within = self._chosen(points.selector)
        v, log_weight = np.empty((points.d, chosen.size)), np.empty(chosen.size)
        for k in np.unique(chosen):
            paths = chosen == k
            own, part = [each.on_paths(paths) for each in held], points.part(paths, within[paths])
            v[:, paths], log_weight[paths] = self.components[k].logits_under(own, part)
        return v, log_weight

    def marked_logpdf(self, v: Tensor, marks: Array) -> Tensor:
        return xp.logaddexp(*(log_w + part.marked_logpdf(v, marks) for log_w, part in self._log_weighted()))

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
        eye, guess = np.eye(len(matrix)), dict[str, Any]()
        signs = self.pair_directions(matrix[0])
        for k, share in enumerate(np.linspace(*self._apart, len(self.components))):
            moved = matrix + share * (matrix - eye if share < 0 else np.outer(signs, signs) - matrix)
            own = self.components[k].starting_values(moved)
            guess |= {f"components.{k}.{path}": value for path, value in own.items()}
        return guess

    def parameter_shape(self, name: str, d: int) -> tuple[int, ...]:
        return (len(self.components),)

    def like_components(self) -> list[list[int]]:
        """The groups of components that a posterior cannot tell apart: same family, same priors."""
        distinctions = np.broadcast_to(self._distinctions(), len(self.components))
        groups: dict[tuple[Copula, float], list[int]] = {}
        for k, component in enumerate(self.components):
            if any(leaf.free for leaf in component.all_parameters()):
                groups.setdefault((component, distinctions[k]), []).append(k)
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
