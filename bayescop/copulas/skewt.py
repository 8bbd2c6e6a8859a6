"""The copula of Azzalini and Capitanio's skew-t law."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescop.copulas import numeric
from bayescop.copulas.base import Copula
from bayescop.copulas.correlation import CORRELATION
from bayescop.copulas.elliptical import Correlated
from bayescop.copulas.points import PathUniforms, place
from bayescop.copulas.student import DEGREES_OF_FREEDOM, multivariate_t_logpdf
from bayescop.core.family import Parameter, family
from bayescop.core.parallel import slices
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import logit_cdf, quantile, quantile_and_logpdf, t_logit_cdf, t_quantile

_SKEW = Parameter(prior=lambda *_: Prior.unchecked("Normal", mu=0.0, sigma=1.0), kind="vector")


def _unit_rule(step: float) -> tuple[Array, Array]:
    """The tanh-sinh rule on (0, 1), as the logarithms of its nodes and weights."""
    x = step * np.arange(-math.ceil(3 / step), math.ceil(3 / step) + 1)
    v = np.pi * np.sinh(x)
    return xp.log_sigmoid(v), special.log_softmax(np.log(np.cosh(x)) + xp.log_sigmoid(v) + xp.log_sigmoid(-v))


def _t_above(edge: Tensor, log_share: Tensor, nu: Tensor) -> Tensor:
    """The t value beyond which lies this share of the mass above the edge."""
    log_tail = xp.minimum(xp.log_sigmoid(t_logit_cdf(-edge, nu)) + log_share, -1e-300)
    return t_quantile(xp.log1mexp(log_tail) - log_tail, nu)


@family
class SkewT(Correlated):
    """A t copula with a one-sided shock that all factors share. It is the copula of

        x_j = (alpha_j |Z| + W_j) / √((1 + alpha_j²) G)

    for a standard normal Z, normals W with the correlation matrix `rho`, and G = χ²_nu / nu. Each x_j has the
    law `margins.SkewT(0, 1, alpha_j, nu)`. With a negative `alpha`, factors crash together more than they rally.

    `alpha` is one number for all factors, or a list with one each; `per_factor=True` fits one each.
    """

    alpha: Any = None
    nu: Tensor = None
    per_factor: bool = dataclasses.field(default=False, kw_only=True)

    parameters: ClassVar = {"rho": CORRELATION, "alpha": _SKEW, "nu": DEGREES_OF_FREEDOM}

    def __post_init__(self) -> None:
        if not isinstance(self.per_factor, bool):
            raise InputError(f"SkewT: per_factor must be true or false; got {self.per_factor!r}.")
        if not (self.alpha is None or isinstance(self.alpha, Prior)):
            self.__dict__["per_factor"] = (
                self.alpha.ndim if xp.is_symbolic(self.alpha) else np.ndim(self.alpha)
            ) > 0
        super().__post_init__()
        if (d := self.fixed_dim()) is not None:
            self.check_dim(d)

    def _alpha(self, j: Any) -> Tensor:
        return self.alpha[..., j][()] if self.per_factor else self.alpha

    def _alphas(self, ndim: int = 2) -> Tensor:
        """alpha, to broadcast against an array of this many axes with the factors on its first."""
        if not self.per_factor:
            return self.alpha
        first = self.alpha if self.alpha.ndim == 1 else np.moveaxis(self.alpha, -1, 0)
        return first[(slice(None), *[None] * (ndim - first.ndim))]

    def _score(self, v: Tensor, j: int) -> Tensor:
        return quantile(v, self._alpha(j), self.nu)

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        alpha, nu, quadratic = self._alphas(v.ndim), self.nu, self.correlation_structure.quadratic_form
        x, margins = quantile_and_logpdf(v, alpha, nu)
        y, shock = x * xp.sqrt(1 + xp.square(alpha)), alpha * np.ones((d, *[1] * (v.ndim - 1)))
        (form, logdet), strength = quadratic(y, d), quadratic(shock, d)[0]
        # alphaᵀR⁻¹y from three quadratic forms. The shock is scaled to the size of y, so that nothing cancels.
        size = xp.sqrt(1 + form)
        cross = (quadratic(y + shock * size, d)[0] - form - strength * (1 + form)) / (2 * size)
        slant = cross / xp.sqrt(1 + strength)
        form = form - xp.square(slant)
        logdet = logdet + xp.log1p(strength) - xp.log1p(xp.square(shock)).sum(axis=0)
        tilt = xp.log_sigmoid(t_logit_cdf(slant * xp.sqrt((nu + float(d)) / (nu + form)), nu + float(d)))
        return multivariate_t_logpdf(form, logdet, nu, d) + tilt + math.log(2) - margins.sum(axis=0)

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        """Given one score, the shock is a truncated t, which is integrated; given both, the other is a t."""
        rho, own, other, nu = (
            self.correlation_structure.pair_correlation(0, 1),
            self._alpha(given),
            self._alpha(1 - given),
            self.nu,
        )
        x, stretch, apart = self._score(a, given), xp.sqrt(1 + xp.square(own)), xp.sqrt((1 - rho) * (1 + rho))
        scale, slope = xp.hypot(x, xp.sqrt(nu)) / xp.sqrt(nu + 1), (other - rho * own) / (stretch * apart)
        target = self._score(b, 1 - given) * xp.sqrt(1 + xp.square(other))
        gap = ((target - rho * stretch * x) / apart - slope * own * x) / scale
        symbolic = xp.is_symbolic(gap)
        log_nodes, log_weights = _unit_rule(
            1 / 12 if symbolic else 1 / max(5, math.ceil(2.5 * np.abs(slope).max()))
        )
        below, above, ndim = list[Tensor](), list[Tensor](), xp.ndim(gap)
        for part in slices(
            log_nodes.size, log_nodes.size if symbolic else max(1, (1 << 17) // max(np.size(gap), 1))
        ):
            shock = _t_above(-own * x / scale, xp.lead(log_nodes[part], ndim), nu + 1)
            v = t_logit_cdf(
                (gap - slope * shock) * (xp.sqrt(nu + 2) / xp.hypot(shock, xp.sqrt(nu + 1))), nu + 2
            )
            terms = xp.log_sigmoid(v) + xp.lead(log_weights[part], ndim)
            below = [xp.logaddexp(*below, xp.logsumexp(terms))]
            above = [xp.logaddexp(*above, xp.logsumexp(terms - v))]
        return below[0] - above[0]

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        if len(v) == 2:
            return numeric.bivariate_orthant(self, v, signs)
        from scipy import stats

        # Twice the chance that a t vector is in the orthant while its shock is positive.
        alpha, matrix = np.append(-1.0, signs * self.alpha), np.zeros((len(v) + 1,) * 2)
        matrix[1:, 1:] = self.correlation_structure.full_matrix(len(v)) * np.outer(signs, signs)
        y = quantile(v, alpha[1:, None], self.nu) * np.hypot(1, alpha[1:, None])
        limits = np.column_stack([np.zeros(v.shape[1]), np.clip(y.T, -1e100, 1e100)])
        law = stats.multivariate_t(shape=matrix + np.outer(alpha, alpha), df=self.nu, seed=0)
        return 2 * np.atleast_1d(law.cdf(limits, maxpts=50_000 * len(v)))

    def _logits_of(self, y: Array) -> Array:
        alpha = self._alphas()
        return logit_cdf(y / np.hypot(1, alpha), alpha, self.nu)

    def _nu_and_skews(self, d: int) -> tuple[float, Array]:
        return self.nu, self.alpha * np.ones(d)

    def _shift_and_scale(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        shift = self._alphas() * np.abs(rng.standard_normal(size))
        return shift, np.sqrt(self.nu / rng.chisquare(self.nu, size))

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        normal = self._normals(size, d, rng)
        shift, scale = self._shift_and_scale(size, rng)
        return special.expit(self._logits_of((normal + shift) * scale))

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        own, nu, x = self._alpha(axis), self.nu, np.empty_like(a)
        for j in np.unique(axis) if self.per_factor else [0]:
            paths = axis == j if self.per_factor else slice(None)
            x[paths] = self._score(a[paths], j)
        stretch, scale = np.hypot(1, own), xp.hypot(x, math.sqrt(nu)) / math.sqrt(nu + 1)
        shock = (own * x + scale * _t_above(-own * x / scale, np.log(points.spare), nu + 1)) / stretch
        rest = stretch * x - own * shock
        column, y = self.standardised(axis, points)
        y *= xp.hypot(np.hypot(shock, rest), math.sqrt(nu)) * np.exp(
            -0.5 * (math.log(2) + points.log_gamma(nu / 2 + 1))
        )
        return place(self._logits_of(y + column * rest + self._alphas() * shock), axis, a)

    def pair_tau(self) -> Tensor:
        """Given two angles, for the shocks and the scales of two rows, their difference is a t pair with nu = 2."""
        rho, first, second = self.correlation_structure.pair_correlation(0, 1), self._alpha(0), self._alpha(1)
        ndim, apart = xp.ndim(rho, first, self.nu), np.sqrt((1 - rho) * (1 + rho))
        log_nodes, log_weights = _unit_rule(1 / 8)
        scales = np.arcsin(
            np.sqrt(special.betaincinv(self.nu / 2, self.nu / 2, xp.lead(np.exp(log_nodes), ndim)))
        )
        total = np.arcsin(rho)
        for node, weight in zip(*np.polynomial.legendre.leggauss(64), strict=True):
            h, k = (alpha * np.cos(scales + np.pi / 4 * (1 + node)) for alpha in (first, second))
            for p, q in ((h, k), (k, h)):
                terms = p / np.hypot(1, p) * np.arctan((q - rho * p) / (apart * np.hypot(1, p)))
                total = total + weight / 2 * np.tensordot(np.exp(log_weights), terms, axes=1)
        return total * (2 / np.pi)

    def pair_spearman(self) -> Tensor:
        return numeric.spearman_by_density(self)

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        """By l'Hôpital's rule it is a sum of conditional probabilities, which have settled this far out."""
        signs, far = np.where(upper, -1.0, 1.0), -np.minimum(30.0 * self.nu + 10.0, 300.0)
        sides = (signs[1 - k] * self.conditional_logit(signs[k] * far, signs[1 - k] * far, k) for k in (0, 1))
        return sum(special.expit(side) for side in sides)

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        return super().starting_values(matrix) | {
            "alpha": np.zeros(self.parameter_shape("alpha", len(matrix)))
        }

    def of_factors(self, axes: Sequence[int]) -> Copula:
        return super().of_factors(axes).with_fields(alpha=self._alpha(list(axes)))

    def _alpha_count(self) -> int | None:
        if xp.is_symbolic(self.alpha):
            return self.alpha.type.shape[-1] if self.per_factor else None
        return self.alpha.shape[-1] if self.per_factor and isinstance(self.alpha, np.ndarray) else None

    def fixed_dim(self) -> int | None:
        return super().fixed_dim() or self._alpha_count()

    def check_dim(self, d: int) -> None:
        super().check_dim(d)
        if self._alpha_count() not in (None, d) or d < 2:
            raise InputError(
                f"SkewT: alpha must be one number, or one for each of two or more factors; got {self.alpha}."
            )

    def parameter_shape(self, name: str, d: int) -> tuple[int, ...]:
        return (d,) if name == "alpha" and self.per_factor else super().parameter_shape(name, d)

    def parameter_axis(self, name: str, factors: Sequence[str]) -> tuple[str, list[str]]:
        return ("factor", list(factors)) if name == "alpha" else super().parameter_axis(name, factors)
