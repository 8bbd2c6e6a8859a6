"""GARCH(1,1) and GJR, whose variance returns to a fixed long-run level."""

from typing import ClassVar

from bayescop.core.family import family
from bayescop.margins.base import LOCATION
from bayescop.margins.volatility import BETA, NU, OMEGA, REACTION, SKEW, Volatility, by_sign
from bayescop.runtime.types import Tensor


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
        "omega": OMEGA,
        "alpha": REACTION,
        "beta": BETA,
        "skew": SKEW,
        "nu": NU,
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
        "omega": OMEGA,
        "alpha_up": REACTION,
        "alpha_down": REACTION,
        "beta": BETA,
        "skew": SKEW,
        "nu": NU,
    }

    def _reaction(self, shock: Tensor) -> Tensor:
        return by_sign(shock, self.alpha_down, self.alpha_up)
