"""What the Gaussian and t copulas share: scores x = T⁻¹(u) that have a correlation matrix."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bayescop.copulas import intervals, numeric
from bayescop.copulas.base import Copula
from bayescop.copulas.correlation import Correlation, as_correlation, check_correlation_matrix
from bayescop.copulas.dcc import DCC
from bayescop.copulas.held import FAR, Held
from bayescop.copulas.held_scores import HeldScores
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import Parameter, family
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, quantile_and_logpdf, simulating, t_logit_cdf


def uniforms(scores: Array, nu: float) -> Array:
    """The t CDF of simulated scores. For many of them it has seven digits in either tail, at a tenth of the cost."""
    with simulating():
        return xp.sigmoid(t_logit_cdf(scores, nu))


@family
class Correlated(Copula):
    """A copula with a parameter `rho`: a number for every pair, a matrix, or a correlation structure."""

    rho: Any = None

    draws_exactly_given_values: ClassVar = True

    def _checked(self, name: str, parameter: Parameter, value: Any) -> Any:
        checked = super()._checked(name, parameter, value)
        if name == "rho" and np.ndim(checked):
            check_correlation_matrix(f"{type(self).__name__}: rho", checked)
        return checked

    @property
    def correlation_structure(self) -> Correlation:
        """`rho` as a structure, whatever form it was given in."""
        return as_correlation(self.rho)

    def standardised(self, axis: Array, points: PathUniforms) -> tuple[Array, Array]:
        """Each path's column of R, and correlated normals less their regression on the path's given factor."""
        normal = self.correlation_structure.correlate(points.normal, points.d)
        column = self.correlation_structure.columns(axis, points.d)
        normal -= column * normal.take(axis * axis.size + np.arange(axis.size))
        return column, normal

    def _normals(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return self.correlation_structure.correlate(rng.standard_normal((d + self.extra_normals(), size)), d)

    def _shift_and_scale(self, size: int, rng: np.random.Generator) -> tuple[Any, Any]:
        """Draws of what makes the scores (W + shift) × scale out of the correlated normals W."""
        return 0.0, 1.0

    @abstractmethod
    def _logits_of(self, y: Array) -> Array:
        """Those of such scores."""

    def _nu_and_skews(self, d: int) -> tuple[float, Array | None]:
        """The scores' degrees of freedom; and each one's loading on a one-sided shock, if they share one."""
        return getattr(self, "nu", NORMAL), None

    def logits_under(self, held: Sequence[Held], points: PathUniforms) -> tuple[Array, Array]:
        if len(held) == 1:
            return super().logits_under(held, points)
        d, size, structure = points.d, points.selector.size, self.correlation_structure
        nu, skews = self._nu_and_skews(d)
        # The shock is one more score, which is held above 0.
        loadings = np.append(np.zeros(d) if skews is None else skews, 1.0)[:, None]
        shock = Held(d, 1, np.zeros(size), xp.logit(points.spare))
        scores = HeldScores(np.vstack([structure.correlate(points.normal, d), np.zeros(size)]), nu)
        order = [x for x in held if not x.side] + [shock] * (skews is not None) + [x for x in held if x.side]
        for each in order:
            skew = float(loadings[each.axis, 0])
            if each is shock:
                scores.hold(shock, shock.edge, loadings)
                scores.log_weight += math.log(2)
                continue
            column = structure.columns(np.full(size if self.conditional_on_past else 1, each.axis), d)
            x, logpdf = quantile_and_logpdf(each.edge, skew, nu)
            scores.hold(each, x * math.hypot(1, skew), np.pad(column, ((0, 1), (0, 0))) + skew * loadings)
            if not each.side:
                scores.log_weight -= logpdf - math.log(math.hypot(1, skew))
        v = np.clip(self._logits_of(scores.drawn(points)[:d]), -FAR, FAR)
        for each in (x for x in held if not x.side):
            v[each.axis] = each.edge
        return v, scores.log_weight

    def why_no_gaps(self, d: int) -> str | None:
        return (
            "DCC needs every factor of a row to move its correlations" if self.conditional_on_past else None
        )

    @property
    def conditional_on_past(self) -> bool:
        return isinstance(self.rho, DCC)

    def stretched_parameter(self) -> str | None:
        return "rho.rho" if self.conditional_on_past and not xp.is_symbolic(self.rho.a, self.rho.b) else None

    def sampler_stretch(self) -> Tensor:
        """The long-run matrix shows only through its share in each row's, and in the first few rows."""
        share = 1 - self.rho.a / (1 - self.rho.b)
        return 1 / xp.sqrt(xp.square(share) + 0.02)

    def history_logpdf(self, v: Tensor, d: int) -> Tensor:
        over_rows = self.with_fields(rho=self.rho.over(v, d)) if self.conditional_on_past else self
        return over_rows.logpdf_at_logits(v, d)

    def state_after(self, v: Tensor, d: int, n: int) -> dict[str, Tensor]:
        return {"rho.state": self.rho.state_after(v, d, n)} if self.conditional_on_past else {}

    def resumed(self) -> Copula:
        return self.with_fields(rho=self.rho.resumed()) if self.conditional_on_past else self

    def along(self, v: Array) -> Copula:
        return self.with_fields(rho=self.rho.along(v)) if self.conditional_on_past else self

    def on_paths(self, rows: Array, each: int) -> Copula:
        return self.with_values({"rho.state": self.rho.state[rows]}) if self.conditional_on_past else self

    def after_row(self, v: Array) -> Copula:
        return self.with_fields(rho=self.rho.after_row(v)) if self.conditional_on_past else self

    def series_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        if not self.conditional_on_past:
            return self.sample_uniforms(size, d, rng)
        normal = rng.standard_normal((d, size))
        return xp.sigmoid(self.rho.series(normal, *self._shift_and_scale(size, rng), self._logits_of))

    def tau_range(self, d: int) -> tuple[float, float]:
        return -1.0, 1.0

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        if isinstance(self.rho, Correlation):
            return {f"rho.{name}": value for name, value in self.rho.starting_values(matrix).items()} | {
                "nu": 8.0
            }
        return {"rho": matrix[0, 1] if len(matrix) == 2 else matrix, "nu": 8.0}

    def of_factors(self, axes: Sequence[int]) -> Copula:
        return self.with_fields(rho=self.correlation_structure.of_factors(axes), dim=len(axes))

    def fixed_dim(self) -> int | None:
        return self.correlation_structure.fixed_dim() or self.dim

    def check_dim(self, d: int) -> None:
        super().check_dim(d)
        self.correlation_structure.check_dim(d)

    def extra_normals(self) -> int:
        return self.correlation_structure.extra_normals()


@family
class Elliptical(Correlated):
    main_parameter: ClassVar = "rho"

    @abstractmethod
    def _many_orthant(self, v: Array, matrix: Array) -> Array:
        """The CDF of three or more factors with this correlation matrix, for each column of v."""

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        if len(v) == 2:
            return numeric.bivariate_orthant(self, v, signs)
        return np.atleast_1d(
            self._many_orthant(v, self.correlation_structure.full_matrix(len(v)) * np.outer(signs, signs))
        )

    def log_partly_beyond(self, v: Tensor, sides: Sequence[int]) -> Tensor:
        if len(sides) == 2:
            return super().log_partly_beyond(v, sides)
        matrix = self.correlation_structure.full_matrix(len(sides))
        return intervals.of_elliptical(matrix, getattr(self, "nu", NORMAL), v, sides)

    def pair_tau(self) -> Tensor:
        return xp.arcsin(self.correlation_structure.pair_correlation(0, 1)) * (2 / math.pi)

    def main_parameter_at(self, tau: float) -> float:
        return math.sin(math.pi / 2 * tau)

    def with_tau(self, tau: Any) -> Self:
        if np.ndim(tau) == 2:
            return dataclasses.replace(self, rho=np.sin(np.multiply(tau, np.pi / 2)))
        return super().with_tau(tau)
