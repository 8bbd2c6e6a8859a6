"""Archimedean copulas, C(u) = ψ(Σ ψ⁻¹(u_j)), from nothing but the generator ψ.

Derivatives of ψ come from its Taylor series, and its inverse from bisection and Newton's method. Both are written
with `xp`, so the density is a PyTensor expression with an exact gradient.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayescop.copulas import intervals
from bayescop.copulas.base import Copula
from bayescop.copulas.points import PathUniforms, place
from bayescop.core.family import family
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.quadrature import unit_integral
from bayescop.special.taylor import Coefficient, scaled_derivatives

#: log t stays within the first, so that t is a number; or within the second, for a family that has only its logarithm.
_REACH, _REACH_IN_LOGS = 690.0, 1e7
#: Below this, a difference from 1 is taken from a derivative instead.
_SMALL = 1e-7
_TINY = 1e-305
_MOST_STEPS = 80


def _bracketed(too_small: Callable[[Tensor], Tensor]) -> Tensor:
    """The log t at which a condition stops holding, by bisection in asinh log t."""
    middle: Tensor = np.float64(0.0)
    for k in range(1, 15):
        middle = middle + xp.where(too_small(_sinh(middle)), 1.0, -1.0) * (math.asinh(_REACH) / 2**k)
    return _sinh(middle)


def _sinh(x: Tensor) -> Tensor:
    grown = xp.exp(x)
    return (grown - 1 / grown) / 2


def _within(x: Tensor, reach: float) -> Tensor:
    return xp.minimum(xp.maximum(x, -reach), reach)


def _log_size(x: Tensor) -> Tensor:
    return xp.log(xp.maximum(xp.abs(x), _TINY))


@family
class Archimedean(Copula):
    """A family defines `generator`. With the three methods in logarithms too, it is faster, and has no limits."""

    @abstractmethod
    def generator(self, t: Any) -> Any:
        """ψ(t), which falls from 1 at t = 0 towards 0 and never reaches it. Write it with `xp`."""

    def log_inverse_generator(self, v: Tensor) -> Tensor:
        """log ψ⁻¹(u), for v = logit u."""
        rough = xp.sigmoid(xp.minimum(v, 30.0))
        with np.errstate(all="ignore"):
            log_t = _bracketed(lambda middle: self.generator(xp.exp(middle)) > rough)
            for _ in range(3):
                log_minus_log, slope = self._log_minus_log(log_t)
                log_t = _within(log_t + (xp.log_softplus(-v) - log_minus_log) / slope, _REACH)
        return log_t

    def _derivatives(self, log_t: Tensor, order: int) -> list[Tensor]:
        try:
            return scaled_derivatives(self.generator, xp.exp(log_t), order)
        except NotImplementedError:  # PyTensor's way to say that a parameter met a series on its right
            symbolic = {
                x.path: Coefficient(x.value) for x in self.all_parameters() if xp.is_symbolic(x.value)
            }
            return scaled_derivatives(self.with_values(symbolic).generator, xp.exp(log_t), order)

    def _log_minus_log(self, log_t: Tensor) -> tuple[Tensor, Tensor]:
        """log(−log ψ(t)), and its slope in log t. Where ψ rounds to 1, 1 − ψ is a power of t."""
        value, first, second = self._derivatives(log_t, 2)
        first = xp.minimum(first, -_TINY)
        near_one, value = value > 1 - _SMALL, xp.maximum(value, _TINY)
        power = xp.where(near_one, 1 + 2 * second / first, 1.0)
        minus_log = xp.where(near_one, -first / power, -xp.log(xp.minimum(value, 1 - _SMALL)))
        return xp.log(minus_log), -first / (value * minus_log)

    def logit_generator(self, log_t: Array) -> Array:
        """logit ψ(t)"""
        with np.errstate(all="ignore"):
            return xp.logit_from_loglog(self._log_minus_log(_within(log_t, _REACH))[0])

    def log_derivative(self, log_t: Tensor, order: int) -> Tensor:
        """log |ψ⁽ᵒʳᵈᵉʳ⁾(t)|, from order 0 up."""
        log_t = _within(log_t, _REACH)
        scaled = self._derivatives(log_t, order)[order]
        return (
            xp.log(xp.maximum(scaled * (-1.0) ** order, _TINY))
            + math.lgamma(order + 1)
            - float(order) * log_t
        )

    def log_frailty_given(self, a: Array, points: PathUniforms) -> Array:
        """If ψ is the Laplace transform of V: draws of log V, given that one factor's logit is a.

        That is V's law tilted by V exp(−V ψ⁻¹(u)). With it, many factors are drawn at once, not each given the rest.
        """
        raise NotImplementedError

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Archimedean, method)

    def _decay(self, log_t: Tensor, order: int) -> Tensor:
        """log of the rate at which that derivative's logarithm falls with t."""
        return self.log_derivative(log_t, order + 1) - self.log_derivative(log_t, order)

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        log_t = self.log_inverse_generator(v)
        return self.log_derivative(xp.logsumexp(log_t), d) - self.log_derivative(log_t, 1).sum(axis=0)

    def log_partly_beyond(self, v: Tensor, sides: Sequence[int]) -> Tensor:
        """A pair may have a parameter that no more factors can, and a negative dependence with it."""
        if len(sides) == 2:
            return super().log_partly_beyond(v, sides)
        return intervals.of_archimedean(self, v, sides)

    def cdf_at_logits(self, v: Array) -> Array:
        return special.expit(self.logit_generator(xp.logsumexp(self.log_inverse_generator(v))))

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        first, second = self.log_inverse_generator(a), self.log_inverse_generator(b)
        exact = self.log_derivative(first, 1) - self.log_derivative(xp.logaddexp(first, second), 1)
        slight = second + self._decay(first, 1)
        return xp.logit_from_loglog(xp.where(slight < math.log(_SMALL), slight, _log_size(exact)))

    def _next(self, log_sum: Array, count: int, log_exponential: Array) -> Array:
        """log t of one more factor, given `count` factors' sum of t, at the conditional probability e^−exponential."""
        start, fall = self.log_derivative(log_sum, count), np.exp(log_exponential)
        slight = log_exponential + start - self.log_derivative(log_sum, count + 1)

        reach = _REACH_IN_LOGS if self._defines("log_derivative") else _REACH
        log_t = _within(np.nan_to_num(slight), reach)
        low, high = np.full(log_t.shape, -reach), np.full(log_t.shape, reach)
        for _ in range(_MOST_STEPS):  # Newton's method, or else bisection
            total = xp.logaddexp(log_sum, log_t)
            here = self.log_derivative(total, count)
            so_far = np.maximum(start - here, _TINY)
            low, high = np.where(so_far < fall, log_t, low), np.where(so_far < fall, high, log_t)
            slope = np.exp(log_t + self.log_derivative(total, count + 1) - here) / so_far
            step = (log_exponential - np.log(so_far)) / slope
            settled = (np.abs(step) < 1e-5) | (high - low < 1e-9) | ~(fall >= _SMALL)
            inside = (log_t + step > low) & (log_t + step < high)
            middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
            log_t = np.where(inside, log_t + step, np.where(settled, log_t, middle))
            if settled.all():
                break
        return np.where(fall < _SMALL, slight, log_t)

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        with np.errstate(all="ignore"):
            return self.logit_generator(self._next(self.log_inverse_generator(a), 1, xp.log_softplus(-w)))

    def _others(self, a: Array, log_exponentials: Array) -> Array:
        """The logits of further factors, each drawn given the first at a and those before it."""
        log_sum, found = self.log_inverse_generator(a), []
        with np.errstate(all="ignore"):
            for count, log_exponential in enumerate(log_exponentials, 1):
                found.append(self._next(log_sum, count, log_exponential))
                log_sum = np.logaddexp(log_sum, found[-1])
        return self.logit_generator(np.array(found))

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        first = rng.logistic(size=size)
        if d > 2 and self._defines("log_frailty_given"):
            points = PathUniforms(rng.random((PathUniforms.SHARED + d, size)), d)
            return special.expit(self.logits_given(np.zeros(size, int), first, points))
        return special.expit([first, *self._others(first, np.log(rng.standard_exponential((d - 1, size))))])

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        if points.d == 2:
            return super().logits_given(axis, a, points)
        if self._defines("log_frailty_given"):
            log_t = points.log_exponential - self.log_frailty_given(a, points)
            return place(self.logit_generator(log_t), axis, a)
        drawn = np.vstack([a, self._others(a, points.log_exponential[:-1])])
        return np.take_along_axis(drawn, (np.arange(points.d)[:, None] - axis) % points.d, axis=0)

    def pair_tau(self) -> Tensor:
        """τ = 1 − 4 ∫ t |ψ′(t)| du, at t = ψ⁻¹(u)."""
        axes = xp.ndim(*(leaf.value for leaf in self.all_parameters()))

        def integrand(v: Array) -> Array:
            log_t = self.log_inverse_generator(xp.lead(_within(v, 25.0), axes))
            return np.exp(log_t + self.log_derivative(log_t, 1))

        with np.errstate(all="ignore"):
            return 1 - 4 * unit_integral(integrand, 1e-6)

    def check_dim(self, d: int) -> None:
        """A generator serves d factors if its derivatives up to that order alternate in sign."""
        super().check_dim(d)
        known = all(isinstance(leaf.value, float) for leaf in self.all_parameters())
        if d > 2 and known and not self._defines("log_derivative"):
            with np.errstate(all="ignore"):
                found = np.array(
                    scaled_derivatives(
                        self.generator, np.exp(self.log_inverse_generator(np.arange(-6.0, 6.0))), d
                    )
                )
            if (found.T * (-1.0) ** np.arange(d + 1) < -1e-12).any():
                raise InputError(f"The generator of {self!r} does not give a copula of {d} factors.")
