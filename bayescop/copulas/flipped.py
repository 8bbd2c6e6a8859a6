"""The wrapper that reflects a copula on some of its axes."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from bayescop.copulas.base import BOTH, Copula, PairTerms
from bayescop.copulas.gaps import ABSENT
from bayescop.copulas.held import Held
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import family
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Flipped(Copula):
    """A copula reflected on some axes, or on all if `axes` is None. Its parameters are those of `base`."""

    base: Copula
    axes: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if (d := self.fixed_dim()) is not None:
            self.check_dim(d)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "base":
            raise AttributeError(name)
        return getattr(self.base, name)

    def __repr__(self) -> str:
        return f"{self.base!r}.flip({', '.join(map(str, self.axes or ()))})"

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        return self.base.has_density

    @property
    def costly(self) -> bool:  # type: ignore[override]
        return self.base.costly

    def axis_signs(self, d: int) -> Array:
        """−1 for each of d axes that is flipped, and 1 for the others."""
        return np.array([-1.0 if self.axes is None or k in self.axes else 1.0 for k in range(d)])

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        return self.base.logpdf_at_logits(v * xp.lead(self.axis_signs(d), v.ndim - 1), d)

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        sign_a, sign_b = np.roll(self.axis_signs(2), given)
        return self.base.conditional_logit(a * sign_a, b * sign_b, given) * sign_b

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        sign_a, sign_b = np.roll(self.axis_signs(2), given)
        return self.base.conditional_quantile_logit(a * sign_a, w * sign_b, given) * sign_b

    def pair_terms(self, a: Tensor, b: Tensor, wanted: Sequence[bool] = BOTH) -> PairTerms:
        def flipped(*logits: Tensor) -> list[Tensor]:
            return [
                x if x is None or sign > 0 else -x for x, sign in zip(logits, self.axis_signs(2), strict=True)
            ]

        *given, logpdf = self.base.pair_terms(*flipped(a, b), wanted)  # type: ignore[call-arg]
        first, second = flipped(*given)
        return first, second, logpdf

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        return self.base.orthant_probability(v, signs * self.axis_signs(len(v)))

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        u = self.base.sample_uniforms(size, d, rng)
        for k in np.flatnonzero(self.axis_signs(d) < 0):
            np.subtract(1.0, u[k], out=u[k])
        return u

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        signs = self.axis_signs(points.d)
        return signs[:, None] * self.base.logits_given(axis, signs[axis] * a, points)

    def logits_under(self, held: Sequence[Held], points: PathUniforms) -> tuple[Array, Array]:
        signs = self.axis_signs(points.d)
        turned = [x._replace(side=x.side * int(signs[x.axis]), edge=x.edge * signs[x.axis]) for x in held]
        v, log_weight = self.base.logits_under(turned, points)
        return signs[:, None] * v, log_weight

    def marked_logpdf(self, v: Tensor, marks: Array) -> Tensor:
        signs = self.axis_signs(len(marks))[:, None]
        return self.base.marked_logpdf(
            v * signs, np.where(marks == ABSENT, ABSENT, marks * signs.astype(int))
        )

    def why_no_gaps(self, d: int) -> str | None:
        return self.base.why_no_gaps(d)

    def pair_tau(self) -> Tensor:
        return self.base.pair_tau() * self.axis_signs(2).prod()

    def pair_spearman(self) -> Tensor:
        return self.base.pair_spearman() * self.axis_signs(2).prod()

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        flipped = self.axis_signs(2) < 0
        return self.base.tail_limit((upper[0] != flipped[0], upper[1] != flipped[1]))

    def tau_range(self, d: int) -> tuple[float, float]:
        low, high = self.base.tau_range(d)
        return (
            (low, high) if len(set(self.axis_signs(d))) == 1 else ((-high, -low) if d == 2 else (-1.0, 1.0))
        )

    def with_tau(self, tau: Any) -> Self:
        sign = self.axis_signs(2).prod()
        if np.ndim(tau) == 0 and tau * sign < 0 and not self.base.allows_negative_tau():
            raise InputError(f"{self!r} cannot have a tau of this sign, {tau:g}; another rotation can.")
        return self.with_fields(base=self.base.with_tau(tau * sign))

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        signs = self.axis_signs(len(matrix))
        return {
            f"base.{path}": value
            for path, value in self.base.starting_values(matrix * np.outer(signs, signs)).items()
        }

    def of_factors(self, axes: Sequence[int]) -> Copula:
        kept = tuple(k for k, axis in enumerate(axes) if self.axes is None or axis in self.axes)
        return self.with_fields(base=self.base.of_factors(axes), axes=kept)

    def check_dim(self, d: int) -> None:
        self.base.check_dim(d)
        if self.axes and max(self.axes) >= d:
            raise InputError(
                f"Axis {max(self.axes)} cannot be flipped: the axes of {d} factors are 0 to {d - 1}."
            )

    def fixed_dim(self) -> int | None:
        return self.base.fixed_dim()

    def extra_normals(self) -> int:
        return self.base.extra_normals()


def unflipped(copula: Copula) -> Copula:
    return unflipped(copula.base) if isinstance(copula, Flipped) else copula
