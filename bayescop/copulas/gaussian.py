"""The Gaussian copula."""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from bayescop._family import family
from bayescop._types import Array, Tensor
from bayescop.copulas.correlation import CORRELATION
from bayescop.copulas.elliptical import Elliptical, uniforms
from bayescop.copulas.points import Points, place
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, t_logit_cdf, t_quantile


@family
class Gaussian(Elliptical):
    """The copula of a normal law with correlation matrix R. With x = Φ⁻¹(u),

        log c = −(log det R + xᵀR⁻¹x − xᵀx) / 2

    It has no tail dependence in the limit, though much at the levels that set capital.
    """

    _parameters: ClassVar = {"rho": CORRELATION}

    def _logpdf(self, v: Tensor, d: int) -> Tensor:
        return self._logpdf_of_scores(t_quantile(v, NORMAL), d)

    def _uniform_logpdf(self, u: Array, d: int) -> Array:
        return self._logpdf_of_scores(special.ndtri(u), d)

    def _logpdf_of_scores(self, x: Tensor, d: int) -> Tensor:
        form, logdet = self._correlation._quadratic(x, d)
        return -0.5 * (logdet + form - xp.square(x).sum(axis=0))

    def _conditional(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        rho = self._correlation._entry(0, 1)
        residual = t_quantile(b, NORMAL) - rho * t_quantile(a, NORMAL)
        return t_logit_cdf(residual / xp.sqrt((1 - rho) * (1 + rho)), NORMAL)

    def _slopes(self, v: Array) -> tuple[Array, Array, Array]:
        rho, x = self._correlation._entry(0, 1), t_quantile(v, NORMAL)
        scale = np.sqrt((1 - rho) * (1 + rho))
        z = (x[::-1] - rho * x) / scale
        second, first = t_logit_cdf(z, NORMAL)
        return second, first, (x[1] - z[0]) * (x[1] + z[0]) / 2 - np.log(scale)

    def _conditional_quantile(self, a: Array, w: Array, given: int = 0) -> Array:
        rho = self._correlation._entry(0, 1)
        score = rho * t_quantile(a, NORMAL) + np.sqrt((1 - rho) * (1 + rho)) * t_quantile(w, NORMAL)
        return t_logit_cdf(score, NORMAL)

    def _many_orthant(self, v: Array, matrix: Array) -> Array:
        from scipy import stats

        law = stats.multivariate_normal(cov=matrix, seed=0, abseps=1e-7, maxpts=100_000 * len(v))
        return law.cdf(t_quantile(v, NORMAL).T)

    def _sample(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return uniforms(self._normals(size, d, rng), NORMAL)

    def _sample_given(self, axis: Array, a: Array, points: Points) -> Array:
        column, x = self._residuals(axis, points)
        x += column * t_quantile(a, NORMAL)
        return place(t_logit_cdf(x, NORMAL), axis, a)

    def _spearman(self) -> Tensor:
        return np.arcsin(self._correlation._entry(0, 1) / 2) * (6 / math.pi)

    def _tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 0.0
