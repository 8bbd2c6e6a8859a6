"""Student's t copula."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.base import BOTH, PairTerms
from bayescop.copulas.correlation import CORRELATION
from bayescop.copulas.elliptical import Elliptical, uniforms
from bayescop.copulas.points import PathUniforms, place
from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import logit_cdf_and_logpdf, quantile_and_logpdf, t_logit_cdf, t_quantile

DEGREES_OF_FREEDOM = Parameter(0.0, prior=lambda *_: Prior.unchecked("Gamma", alpha=2.0, beta=0.1, shift=2.0))


def multivariate_t_logpdf(form: Tensor, logdet: Tensor, nu: Tensor, d: int) -> Tensor:
    """The log-density of d standard t variables, from xᵀR⁻¹x and log det R."""
    constant = xp.log_gamma_ratio(nu / 2, d / 2) - 0.5 * (d * math.log(2 * math.pi) + logdet)
    return constant - (nu + float(d)) / 2 * xp.log1p(form * (1 / nu))


@family
class StudentT(Elliptical):
    """The copula of a t law with correlation matrix R and `nu` degrees of freedom. With x = T_nu⁻¹(u),

        c = t_{nu,R}(x) / ∏ t_nu(x_j)

    The smaller `nu`, the more often extremes come together, in all four corners.
    """

    nu: Tensor = None

    parameters: ClassVar = {"rho": CORRELATION, "nu": DEGREES_OF_FREEDOM}

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        x, margins = quantile_and_logpdf(v, 0.0, self.nu)
        return multivariate_t_logpdf(
            *self.correlation_structure.quadratic_form(x, d), self.nu, d
        ) - margins.sum(axis=0)

    def _given_score(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Given one score x, another is t with nu + 1 degrees of freedom; return its centre and scale."""
        rho = self.correlation_structure.pair_correlation(0, 1)
        return rho * x, xp.hypot(x, xp.sqrt(self.nu)) * xp.sqrt((1 - rho) * (1 + rho) / (self.nu + 1))

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        centre, scale = self._given_score(t_quantile(a, self.nu))
        return t_logit_cdf((t_quantile(b, self.nu) - centre) / scale, self.nu + 1)

    def pair_terms(self, a: Tensor, b: Tensor, wanted: Sequence[bool] = BOTH) -> PairTerms:
        if not any(wanted):
            return super().pair_terms(a, b, wanted)
        x, margins = quantile_and_logpdf(xp.stack([a, b]), 0.0, self.nu)
        given: list[Tensor] = [None, None]
        for own in np.flatnonzero(wanted).tolist():
            centre, scale = self._given_score(x[1 - own])
            given[own], logpdf = logit_cdf_and_logpdf((x[own] - centre) / scale, 0.0, self.nu + 1)
        return given[0], given[1], logpdf - xp.log(scale) - margins[own]

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        centre, scale = self._given_score(t_quantile(a, self.nu))
        return t_logit_cdf(centre + scale * t_quantile(w, self.nu + 1), self.nu)

    def _many_orthant(self, v: Array, matrix: Array) -> Array:
        from scipy import stats

        x = np.clip(t_quantile(v, self.nu).T, -1e100, 1e100)
        return stats.multivariate_t(shape=matrix, df=self.nu, seed=0).cdf(x, maxpts=50_000 * len(v))

    def _shift_and_scale(self, size: int, rng: np.random.Generator) -> tuple[float, Array]:
        return 0.0, np.sqrt(self.nu / rng.chisquare(self.nu, size))

    def _logits_of(self, y: Array) -> Array:
        return t_logit_cdf(y, self.nu)

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        x = self._normals(size, d, rng)
        x *= self._shift_and_scale(size, rng)[1]
        return uniforms(x, self.nu)

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        from bayescop.special.score_kernels import t_scores_given

        structure, nu = self.correlation_structure, float(self.nu)
        x = np.array(structure.correlate(points.normal, points.d), order="C")
        column = np.require(structure.columns(axis, points.d), float, ["C", "W"])
        given = np.require(axis, np.int64, ["C", "W"])
        t_scores_given(x, column, given, t_quantile(a, nu), nu, points.log_gamma((nu + 1) / 2))
        return place(t_logit_cdf(x, self.nu), axis, a)

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        rho = self.correlation_structure.pair_correlation(0, 1) * (1 if upper[0] == upper[1] else -1)
        return 2 * special.stdtr(self.nu + 1, -np.sqrt((self.nu + 1) * (1 - rho) / (1 + rho)))
