"""The Gaussian copula."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.base import BOTH, PairTerms
from bayescop.copulas.correlation import CORRELATION
from bayescop.copulas.elliptical import Elliptical, uniforms
from bayescop.copulas.points import PathUniforms, place
from bayescop.core.family import family
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, t_logit_cdf, t_quantile


@family
class Gaussian(Elliptical):
    """The copula of a normal law with correlation matrix R. With x = Φ⁻¹(u),

        log c = −(log det R + xᵀR⁻¹x − xᵀx) / 2

    It has no tail dependence in the limit, though much at the levels that set capital.
    """

    parameters: ClassVar = {"rho": CORRELATION}

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        return self._logpdf_of_scores(t_quantile(v, NORMAL), d)

    def _uniform_logpdf(self, u: Array, d: int) -> Array:
        return self._logpdf_of_scores(special.ndtri(u), d)

    def _logpdf_of_scores(self, x: Tensor, d: int) -> Tensor:
        form, logdet = self.correlation_structure.quadratic_form(x, d)
        return -0.5 * (logdet + form - xp.square(x).sum(axis=0))

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        rho = self.correlation_structure.pair_correlation(0, 1)
        residual = t_quantile(b, NORMAL) - rho * t_quantile(a, NORMAL)
        return t_logit_cdf(residual / xp.sqrt((1 - rho) * (1 + rho)), NORMAL)

    def pair_terms(self, a: Tensor, b: Tensor, wanted: Sequence[bool] = BOTH) -> PairTerms:
        rho, x, y = (
            self.correlation_structure.pair_correlation(0, 1),
            t_quantile(a, NORMAL),
            t_quantile(b, NORMAL),
        )
        scale = xp.sqrt((1 - rho) * (1 + rho))
        z = (y - rho * x) / scale
        return (
            t_logit_cdf((x - rho * y) / scale, NORMAL) if wanted[0] else None,
            t_logit_cdf(z, NORMAL) if wanted[1] else None,
            (y - z) * (y + z) / 2 - xp.log(scale),
        )

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        rho = self.correlation_structure.pair_correlation(0, 1)
        score = rho * t_quantile(a, NORMAL) + np.sqrt((1 - rho) * (1 + rho)) * t_quantile(w, NORMAL)
        return t_logit_cdf(score, NORMAL)

    def _many_orthant(self, v: Array, matrix: Array) -> Array:
        from scipy import stats

        law = stats.multivariate_normal(cov=matrix, seed=0, abseps=1e-7, maxpts=100_000 * len(v))
        return law.cdf(t_quantile(v, NORMAL).T)

    def _logits_of(self, y: Array) -> Array:
        return t_logit_cdf(y, NORMAL)

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return uniforms(self._normals(size, d, rng), NORMAL)

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        column, x = self.standardised(axis, points)
        x += column * t_quantile(a, NORMAL)
        return place(t_logit_cdf(x, NORMAL), axis, a)

    def pair_spearman(self) -> Tensor:
        return np.arcsin(self.correlation_structure.pair_correlation(0, 1) / 2) * (6 / math.pi)

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 0.0
