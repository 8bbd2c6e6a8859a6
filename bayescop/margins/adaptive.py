"""Margins whose variance has no fixed level that could go stale."""

from typing import ClassVar

import numpy as np

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import LOCATION, Frame
from bayescop.margins.volatility import BETA, NU, REACTION, SKEW, State, Volatility, backcast, by_sign
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class EWMA(Volatility):
    """Exponential weights. With e = x − mu,   sigma²[t] = (1 − decay) e²[t − 1] + decay sigma²[t − 1].

    The variance is integrated: it returns to no level. The innovations are those of `GARCH`.
    """

    mu: Tensor = None
    decay: Tensor = None
    skew: Tensor = None
    nu: Tensor = None

    parameters: ClassVar = {
        "mu": LOCATION,
        "decay": Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=30.0, beta=2.0)),
        "skew": SKEW,
        "nu": NU,
    }
    omega = 0.0

    @property
    def beta(self) -> Tensor:
        return self.decay

    def _reaction(self, shock: Tensor) -> Tensor:
        return 1 - self.decay

    def _long_run_state(self) -> None:
        return None

    def starting_values(self, x: Array) -> dict[str, float]:
        return super().starting_values(x) | {"decay": 0.95}


@family
class AdaptiveGJR(Volatility):
    """`GJR` around a long-run level that moves, in place of its fixed omega. With e = x − mu,

        level[t]  = (1 − decay) e²[t − 1] + decay level[t − 1]
        sigma²[t] = pull level[t] + alpha e²[t − 1] + beta sigma²[t − 1]

    where alpha is `alpha_up` after a rise and `alpha_down` after a fall. The level is slow: it remembers about a year.
    """

    mu: Tensor = None
    pull: Tensor = None
    alpha_up: Tensor = None
    alpha_down: Tensor = None
    beta: Tensor = None
    decay: Tensor = None
    skew: Tensor = None
    nu: Tensor = None

    parameters: ClassVar = {
        "mu": LOCATION,
        "pull": Parameter(0.0, prior=lambda *_: Prior.unchecked("LogNormal", mu=np.log(0.05), sigma=1.0)),
        "alpha_up": REACTION,
        "alpha_down": REACTION,
        "beta": BETA,
        "decay": Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=800.0, beta=5.0)),
        "skew": SKEW,
        "nu": NU,
    }

    def _reaction(self, shock: Tensor) -> Tensor:
        return by_sign(shock, self.alpha_down, self.alpha_up)

    def _states(self, x: Array) -> State:
        from bayescop.special.recursion import recur

        first, shock = self._last_shocks(x)
        start = backcast(self._opening(x), 0.994, 500)
        level = recur(xp.where(first, start, (1 - self.decay) * xp.square(shock)), self.decay)
        return self._variances_over(self.pull * level, x), level

    def _following(self, state: State, shock: Array) -> State:
        variance, level = state
        level = (1 - self.decay) * shock**2 + self.decay * level
        return self.pull * level + self._reaction(shock) * shock**2 + self.beta * variance, level

    def _long_run_state(self) -> None:
        return None

    def starting_values(self, x: Array) -> dict[str, float]:
        return super().starting_values(x) | {"pull": 0.04, "decay": 0.994}

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        if name == "pull":
            return Frame(unit=0.1 * (1 - self.beta), straight=True)
        return super().sampler_frame(name, x, centre, spread)
