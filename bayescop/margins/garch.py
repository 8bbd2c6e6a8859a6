"""Margins whose volatility follows the past: GARCH(1,1) and GJR, with skew-t innovations."""

import dataclasses
import functools
import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from bayescop.core.family import Parameter, family, numbers_of
from bayescop.core.priors import Prior
from bayescop.margins.base import LIGHT_TAILS, LOCATION, Frame, Margin, centre_and_spread
from bayescop.margins.empirical import Empirical
from bayescop.margins.skewt import SkewT
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_FEWEST_ROWS = 100
_REACTION = Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=1.5, beta=10.0), closed=True)
_OMEGA = Parameter(
    0.0, prior=lambda _, spread: Prior.unchecked("LogNormal", mu=np.log(spread**2 / 20), sigma=1.5)
)
_BETA = Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=8.0, beta=2.0), closed=True)
_SKEW = Parameter(prior=lambda *_: Prior.unchecked("Normal", mu=0.0, sigma=2.0))
_NU = Parameter(2.0, prior=lambda *_: Prior.unchecked("LogNormal", mu=math.log(5), sigma=1.2, shift=2.0))
# A rule for ∫ z² f(z) dz over z > 0, in log z = 2 sinh t.
_T = np.arange(-3.0, 5.0, 0.04)
_SIZES, _LOG_WEIGHTS = np.exp(2 * np.sinh(_T)), 6 * np.sinh(_T) + np.log(np.cosh(_T))


def _backcast(x: Array) -> Array:
    """The variance before the first row: the first 75 squared deviations, with weights that fall by 0.94."""
    weights = 0.94 ** np.arange(min(75, x.shape[-1]))
    squares = np.square(x - x.mean(axis=-1, keepdims=True))[..., : weights.size]
    return (squares @ weights / weights.sum())[..., None]


@family
class Volatility(Margin):
    """x[t] = mu + sigma[t] z[t], where z is a skew-t with mean 0 and variance 1.

    As a distribution, this is the law of the row after `history`, which a fit takes from its data. With
    `residuals`, as in a fit to the ranks, z is one of those values instead.
    """

    history: Any = dataclasses.field(default=None, kw_only=True)
    residuals: Any = dataclasses.field(default=None, kw_only=True)

    conditional_on_past: ClassVar[bool] = True

    if TYPE_CHECKING:  # each family declares these, in the order of its own arguments
        mu = omega = beta = skew = nu = cast(Tensor, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.history is not None:
            object.__setattr__(self, "history", self._series_of("history", self.history))
        if self.residuals is not None:
            object.__setattr__(self, "residuals", Empirical(self.residuals).values)

    @property
    def is_continuous(self) -> bool:  # type: ignore[override]
        return self.residuals is None

    @staticmethod
    def _series_of(name: str, values: Any) -> Array:
        x = np.array(numbers_of(name, values))
        if x.ndim != 1 or x.size == 0 or np.isinf(x).any():
            raise InputError(f"{name} must be one column of finite moves, oldest first.")
        return x

    @abstractmethod
    def _reaction(self, shock: Tensor) -> Tensor:
        """The share of a squared shock that passes to the next variance."""

    def with_fields(self, **fields: Any) -> Self:
        other = super().with_fields(**fields)
        for kept in {"_variance", "_standard"} - fields.keys():
            other.__dict__.pop(kept, None)
        return other

    def _mean_reaction(self) -> Tensor:
        return (self._reaction(1.0) + self._reaction(-1.0)) / 2

    def _persistence(self) -> Tensor:
        """E[reaction(z) z²] + beta. Under a skew, the falls do not carry half of the variance."""
        up, down = self._reaction(1.0), self._reaction(-1.0)
        if up is down:
            return up + self.beta
        if self.residuals is not None:
            rises, falls = (np.mean(np.maximum(sign * self.residuals, 0.0) ** 2) for sign in (1, -1))
            return up * rises + down * falls + self.beta
        terms = (
            xp.exp(self._standard.logit_cdf_and_logpdf(sign * _SIZES)[1] + _LOG_WEIGHTS) for sign in (1, -1)
        )
        rises, falls = (each.sum(axis=-1, keepdims=each.ndim > 1) for each in terms)
        return (up * rises + down * falls) / (rises + falls) + self.beta

    def _variances(self, x: Array) -> Tensor:
        """The variance of each value on the last axis, and then of the one after them."""
        from bayescop.special.recursion import recur

        mu, omega, beta = self.mu, self.omega, self.beta
        first = np.arange(x.shape[-1] + 1) == 0
        shock = np.concatenate([x[..., :1], x], axis=-1) - mu
        news = xp.where(
            first, (self._mean_reaction() + beta) * _backcast(x), self._reaction(shock) * xp.square(shock)
        )
        return recur(omega + news, beta)

    @functools.cached_property
    def _variance(self) -> Tensor:
        """The next row's variance; without a history, the long-run one."""
        if self.history is not None:
            variances = self._variances(self.history)
            return variances[..., -1:] if variances.ndim > 1 else variances[-1]
        room = 1 - self._persistence()
        if not xp.is_symbolic(room) and np.any(room <= 0):
            raise InputError(f"{self!r} has no long-run variance to start from: give it a history.")
        return self.omega / room

    @functools.cached_property
    def _standard(self) -> Margin:
        if self.residuals is not None:
            return Empirical(self.residuals)
        skew, nu = self.skew, self.nu
        size = xp.exp(xp.log_gamma_ratio(nu / 2, -0.5)) * math.sqrt(2 / math.pi)
        mean = skew / xp.sqrt(1 + xp.square(skew)) * size
        sigma = 1 / xp.sqrt(nu / (nu - 2) - xp.square(mean))
        return SkewT().with_fields(mu=-mean * sigma, sigma=sigma, alpha=skew, nu=nu)

    def _scaled_terms(self, x: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        scale = 1 / xp.sqrt(variance)
        v, logpdf = self._standard.logit_cdf_and_logpdf((x - self.mu) * scale)
        return v, logpdf + xp.log(scale) if self.is_continuous else logpdf

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._scaled_terms(x, self._variance)

    def logit_below(self, x: Array, inclusive: bool) -> Array:
        return self._standard.logit_below((x - self.mu) / np.sqrt(self._variance), inclusive)

    def values_in_tail(self, side: int) -> int | None:
        return None if self.residuals is None else self.residuals.size

    def history_terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._scaled_terms(x, self._variances(x)[..., :-1])

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        return self.mu + xp.sqrt(self._variance) * self._standard.quantile_at_logit(v)

    def _following(self, variance: Array, shock: Array) -> Array:
        return self.omega + self._reaction(shock) * shock**2 + self.beta * variance

    def after_row(self, x: Array) -> Margin:
        variance = self._following(self._variance, x - self.mu)
        return self.with_fields(_variance=variance, _standard=self._standard)

    def series_at_logits(self, v: Array) -> Array:
        shocks, variance = self._standard.quantile_at_logit(v), self._variance
        for t, z in enumerate(shocks):
            shocks[t] = np.sqrt(variance) * z
            variance = self._following(variance, shocks[t])
        return self.mu + shocks

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return (self.nu, self.nu) if self.is_continuous else LIGHT_TAILS

    def innovation_law(self, free: bool = False) -> Margin:
        if not free:
            return self._standard
        return SkewT().with_fields(alpha=self.skew, nu=self.nu)

    def standardised(self, x: Array) -> tuple[Margin, Array]:
        return self._standard, (x - self.mu) * (1 / np.sqrt(self._variances(x)[..., :-1]))

    def relative_spreads(self, x: Array) -> tuple[float, Array]:
        return self.mu, np.sqrt(self._variances(x)[:-1] / self._variance)

    def given_data(self, x: Array) -> Margin:
        return self.with_fields(history=np.array(x))

    def check_data(self, name: str, x: Array) -> None:
        if x.size < _FEWEST_ROWS and any(leaf.free for leaf in self.all_parameters()):
            raise InputError(
                f"Too few rows: a {type(self).__name__} margin for {name!r} needs {_FEWEST_ROWS}, and has {x.size}."
            )

    def starting_values(self, x: Array) -> dict[str, float]:
        centre, spread = centre_and_spread(x)
        reactions = {name: 0.08 for name, parameter in self.parameters.items() if parameter is _REACTION}
        return {"mu": centre, "omega": 0.06 * spread**2, "beta": 0.88, "skew": 0.0, "nu": 7.0, **reactions}

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The data fix the variance's level, which is a sum of omega and the alphas, each over 1 − beta.
        if name == "omega":
            return Frame(unit=0.1 * spread**2 * (1 - self.beta), straight=True)
        if self.parameters[name] is _REACTION:
            return Frame(unit=0.15 * (1 - self.beta), straight=True)
        return super().sampler_frame(name, x, centre, spread)

    def logpdf(self, x: Tensor) -> Tensor:
        """The log-density at x; an InputError with `residuals`, which have none."""
        return super().logpdf(x) if self.is_continuous else self._standard.logpdf(x)

    def volatility(self, x: Any) -> Array:
        """The standard deviation of each value of a series given those before it, and then of the next."""
        self.require_values(numbers_only=True)
        return np.sqrt(self._variances(self._series_of("x", x)))


@family
class GARCH(Volatility):
    """GARCH(1,1). With e = x − mu,   sigma²[t] = omega + alpha e²[t − 1] + beta sigma²[t − 1].

    The innovations are skew-t with shape `skew` and `nu`, scaled to variance 1; `skew=0` gives Student's t.
    """

    mu: Tensor = None
    omega: Tensor = None
    alpha: Tensor = None
    beta: Tensor = None
    skew: Tensor = None
    nu: Tensor = None

    parameters: ClassVar = {
        "mu": LOCATION,
        "omega": _OMEGA,
        "alpha": _REACTION,
        "beta": _BETA,
        "skew": _SKEW,
        "nu": _NU,
    }

    def _reaction(self, shock: Tensor) -> Tensor:
        return self.alpha


@family
class GJR(Volatility):
    """Like `GARCH`, with one alpha for rises and another for falls.

    The usual gamma of Glosten, Jagannathan and Runkle is `alpha_down` − `alpha_up`.
    """

    mu: Tensor = None
    omega: Tensor = None
    alpha_up: Tensor = None
    alpha_down: Tensor = None
    beta: Tensor = None
    skew: Tensor = None
    nu: Tensor = None

    parameters: ClassVar = {
        "mu": LOCATION,
        "omega": _OMEGA,
        "alpha_up": _REACTION,
        "alpha_down": _REACTION,
        "beta": _BETA,
        "skew": _SKEW,
        "nu": _NU,
    }

    def _reaction(self, shock: Tensor) -> Tensor:
        if isinstance(shock, float):
            return self.alpha_down if shock < 0 else self.alpha_up
        return xp.where(shock < 0, self.alpha_down, self.alpha_up)
