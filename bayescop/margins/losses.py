"""What the laws of losses and of extremes share."""

import math
import numbers
from typing import Any, ClassVar

import numpy as np

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import Margin, refuse
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

# It puts 7% on xi ≥ 1. Real losses come near that, so the prior must not promise that ES exists.
SHAPE = Parameter(prior=lambda *_: Prior.unchecked("Normal", mu=0.25, sigma=0.5))
#: Below −1 the likelihood has no maximum, so a fit keeps xi above it.
LOWEST_SHAPE = -1.0
#: With fewer values, the posterior of a shape reaches the moving end of the support, and is far from normal.
FEW_VALUES = 150


@family
class Positive(Margin):
    """A law of losses, with no mass below 0."""

    for_losses: ClassVar = True
    #: False if the density at 0 is 0 or infinite.
    _allows_zero: ClassVar[bool] = True

    def lowest_value(self) -> float:
        return 0.0

    def check_data(self, name: str, x: Array) -> None:
        law = f"a {type(self).__name__} margin"
        refuse(name, x, x < 0, f"negative, which {law} cannot give", "Record losses as positive numbers.")
        if not self._allows_zero:
            refuse(name, x, x == 0, f"exactly 0, which {law} cannot give", "Fit the rows with a loss.")


def finite_number(label: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{label} must be a finite number; got {value!r}.")
    return float(value)


def is_placed(value: Any) -> bool:
    """Whether a parameter is fixed, or the sampler has already given it a value."""
    return not (value is None or isinstance(value, Prior))


def index_of(xi: Tensor) -> Tensor:
    """The tail index 1/xi; infinite where the tail is exponential or ends."""
    return xp.where(xi > 0, 1 / xp.where(xi > 0, xi, 1.0), np.inf)
