"""What all margins share whose volatility follows the past. Their innovations are skew-t."""

import dataclasses
import functools
import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from bayescop.core.family import Parameter, family, numbers_of
from bayescop.core.priors import Prior
from bayescop.margins.base import LIGHT_TAILS, Frame, Margin, centre_and_spread
from bayescop.margins.empirical import Empirical
from bayescop.margins.skewt import SkewT
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_FEWEST_ROWS = 100
REACTION = Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=1.5, beta=10.0), closed=True)
OMEGA = Parameter(
    0.0, prior=lambda _, spread: Prior.unchecked("LogNormal", mu=np.log(spread**2 / 20), sigma=1.5)
)
BETA = Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=8.0, beta=2.0), closed=True)
SKEW = Parameter(prior=lambda *_: Prior.unchecked("Normal", mu=0.0, sigma=2.0))
NU = Parameter(2.0, prior=lambda *_: Prior.unchecked("LogNormal", mu=math.log(5), sigma=1.2, shift=2.0))
# A rule for ∫ z² f(z) dz over z > 0, in log z = 2 sinh t.
_T = np.arange(-3.0, 5.0, 0.04)
_SIZES, _LOG_WEIGHTS = np.exp(2 * np.sinh(_T)), 6 * np.sinh(_T) + np.log(np.cosh(_T))


#: What a recursion remembers: the variance, and then anything else.
State = tuple[Tensor, ...]


def backcast(x: Array, decay: float = 0.94, rows: int = 75) -> Array:
    """The variance before the first row: the first squared deviations, with weights that decay."""
    weights = decay ** np.arange(min(rows, x.shape[-1]))
    squares = np.square(x - x.mean(axis=-1, keepdims=True))[..., : weights.size]
    return (squares @ weights / weights.sum())[..., None]


def by_sign(shock: Tensor, after_fall: Tensor, after_rise: Tensor) -> Tensor:
    if isinstance(shock, float):
        return after_fall if shock < 0 else after_rise
    if type(shock) is np.ndarray and isinstance(after_fall, float) and isinstance(after_rise, float):
        return after_rise + (after_fall - after_rise) * (shock < 0)  # random signs make `where` slow
    return xp.where(shock < 0, after_fall, after_rise)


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
        for kept in {"_state", "_standard"} - fields.keys():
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

    def _opening(self, x: Array) -> Array:
        """The rows from which a recursion takes its start. Rows that were added to the history have no say in it."""
        known = 0 if self.history is None else self.history.size
        continued = 0 < known < x.shape[-1] and np.all(x[..., :known] == self.history)
        return x[..., :known] if continued else x

    def _last_shocks(self, x: Array) -> tuple[Array, Tensor]:
        """For each value and the one after them: whether it is the first, and else the shock before it."""
        return np.arange(x.shape[-1] + 1) == 0, np.concatenate([x[..., :1], x], axis=-1) - self.mu

    def _variances_over(self, floor: Tensor, x: Array) -> Tensor:
        from bayescop.special.recursion import recur

        first, shock = self._last_shocks(x)
        start = (self._mean_reaction() + self.beta) * backcast(self._opening(x))
        return recur(floor + xp.where(first, start, self._reaction(shock) * xp.square(shock)), self.beta)

    def _states(self, x: Array) -> State:
        """The state at each value on the last axis, and then at the one after them."""
        return (self._variances_over(self.omega, x),)

    def _following(self, state: State, shock: Array) -> State:
        return (self.omega + self._reaction(shock) * shock**2 + self.beta * state[0],)

    def _long_run_state(self) -> State | None:
        room = 1 - self._persistence()
        return (self.omega / room,) if xp.is_symbolic(room) or np.all(room > 0) else None

    def _variances(self, x: Array) -> Tensor:
        return self._states(x)[0]

    @functools.cached_property
    def _state(self) -> State:
        """That of the next row; without a history, the long-run one."""
        if self.history is not None:
            return tuple(each[..., -1:] if each.ndim > 1 else each[-1] for each in self._states(self.history))
        if (state := self._long_run_state()) is None:
            raise InputError(f"{self!r} has no long-run variance to start from: give it a history.")
        return state

    @property
    def _variance(self) -> Tensor:
        return self._state[0]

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

    def later_terms(self, x: Array, first: int) -> tuple[Tensor, Tensor]:
        return self._scaled_terms(x[first:], self._variances(x)[first:-1])

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        return self.mu + xp.sqrt(self._variance) * self._standard.quantile_at_logit(v)

    def _in_state(self, state: State) -> Margin:
        return self.with_fields(_state=state, _standard=self._standard)

    def along(self, x: Array) -> Margin:
        return self._in_state(self._states(x))

    def on_paths(self, rows: Array, each: int) -> Margin:
        return self._in_state(tuple(np.repeat(part[rows], each) for part in self._state))

    def after_row(self, x: Array) -> Margin:
        return self._in_state(self._following(self._state, x - self.mu))

    def series_at_logits(self, v: Array) -> Array:
        shocks, state = self._standard.quantile_at_logit(v), self._state
        if len(state) == 1:  # then each variance is omega plus a multiple of the last, which z alone decides
            growth, variances = self._reaction(shocks) * shocks**2 + self.beta, np.empty_like(shocks)
            variances[:1] = state[0]
            for t in range(1, len(shocks)):
                variances[t] = self.omega + growth[t - 1] * variances[t - 1]
            return self.mu + np.sqrt(variances) * shocks
        for t, z in enumerate(shocks):
            shocks[t] = np.sqrt(state[0]) * z
            state = self._following(state, shocks[t])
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
        reactions = {name: 0.08 for name, parameter in self.parameters.items() if parameter is REACTION}
        return {"mu": centre, "omega": 0.06 * spread**2, "beta": 0.88, "skew": 0.0, "nu": 7.0, **reactions}

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The data fix the variance's level, which is a sum of omega and the alphas, each over 1 − beta.
        if name == "omega":
            return Frame(unit=0.1 * spread**2 * (1 - self.beta), straight=True)
        if self.parameters[name] is REACTION:
            return Frame(unit=0.15 * (1 - self.beta), straight=True)
        return super().sampler_frame(name, x, centre, spread)

    def logpdf(self, x: Tensor) -> Tensor:
        """The log-density at x; an InputError with `residuals`, which have none."""
        return super().logpdf(x) if self.is_continuous else self._standard.logpdf(x)

    def volatility(self, x: Any) -> Array:
        """The standard deviation of each value of a series given those before it, and then of the next."""
        self.require_values(numbers_only=True)
        return np.sqrt(self._variances(self._series_of("x", x)))
