"""How many rows a year has, where a row is an event such as a claim."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from bayescop.core.family import Family, Parameter, family
from bayescop.runtime.types import Array, Tensor


@family
class Frequency(Family):
    """Negative binomial, with the variance mean + mean²/dispersion. An infinite dispersion is Poisson's law."""

    mean: Tensor = None
    dispersion: Tensor = None

    parameters: ClassVar = {"mean": Parameter(0.0), "dispersion": Parameter(0.0)}

    def generating(self, z: Array) -> tuple[Array, Array]:
        """E z^N, and its derivative."""
        if math.isinf(self.dispersion) or self.dispersion > 1e6 * (1 + self.mean):
            value = np.exp(self.mean * (z - 1))
            return value, self.mean * value
        base = 1 + self.mean / self.dispersion * (1 - z)
        log_base = np.log(np.abs(base)) + 1j * np.angle(base)  # many times faster than a complex logarithm
        value = np.exp(-self.dispersion * log_base)
        return value, self.mean * value / base

    def quantiles(self, u: Array) -> Array:
        deviation = math.sqrt(self.mean + self.mean**2 / self.dispersion)
        first = int(max(self.mean - 8 * deviation, 0))
        counts = np.arange(first, int(self.mean + 8 * deviation + 25 * (1 + self.mean / self.dispersion)))
        # Each count's probability over that of the one before.
        log_ratios = np.log(
            self.mean * (1 + counts / self.dispersion) / (1 + self.mean / self.dispersion) / (counts + 1)
        )
        cdf = np.cumsum(special.softmax(np.append(0.0, np.cumsum(log_ratios))))
        return first + np.searchsorted(cdf / cdf[-1], u)


class FrequencyDraws(NamedTuple):
    """Those of the next year's frequency, with why they cannot be trusted, and warnings that go with them."""

    mean: Array
    dispersion: Array
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
