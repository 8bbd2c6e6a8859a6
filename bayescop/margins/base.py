"""What every margin can do, from the one method that a family must define."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from bayescop.core.family import (
    Family,
    Parameter,
    family,
    generator,
    numbers_of,
    plain,
    probabilities_of,
    whole_number,
)
from bayescop.core.priors import Prior
from bayescop.margins import numeric
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed, Tensor
from bayescop.special import xp

LOCATION = Parameter(
    prior=lambda centre, spread: Prior.unchecked("Normal", mu=centre, sigma=2 * spread), kind="location"
)
SCALE = Parameter(
    0.0, prior=lambda _, spread: Prior.unchecked("LogNormal", mu=np.log(spread), sigma=1.0), kind="scale"
)
# The density vanishes at 1, or the predictive ES would be infinite. A prior that favours light tails, such as
# 1 + Gamma(2, 0.1), makes the bands from a year of data too low: see docs/validation.md.
TAIL_INDEX = Parameter(
    0.0, prior=lambda *_: Prior.unchecked("LogNormal", mu=math.log(4), sigma=1.2, shift=1.0)
)
#: The tail indices of a law whose tails are lighter than any power.
LIGHT_TAILS = math.inf, math.inf


class Frame(NamedTuple):
    """How a sampler should move a parameter: within which limits, about which origin, and in what unit.

    Above a lower limit it moves the logarithm; or if `straight`, the value itself once that is beyond one unit.
    """

    lower: Tensor = -math.inf
    upper: Tensor = math.inf
    origin: Tensor = 0.0
    unit: Tensor = 1.0
    straight: bool = False


@family
class Margin(Family, ABC):
    """The law of one factor. With PyTensor parameters or arguments, the methods give PyTensor expressions."""

    #: False for a law with jumps, whose risk figures must be simulated.
    is_continuous: ClassVar[bool] = True
    #: True for a law of losses or extremes, whose rows need not be in order of time.
    for_losses: ClassVar[bool] = False
    #: True if a value's law depends on the values before it.
    conditional_on_past: ClassVar[bool] = False
    #: True if a value of exactly 0 has a probability, which is then what `logit_cdf_and_logpdf` gives for its density.
    has_mass_at_zero: ClassVar[bool] = False

    @property
    def goes_by_ranks(self) -> bool:
        """Whether some of its values count by their ranks, and have no likelihood."""
        return not self.is_continuous

    @abstractmethod
    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return logit F(x) and log f(x)."""

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        """Return the x with logit F(x) = v."""
        return numeric.quantile(self, v)

    def logit_below(self, x: Array, inclusive: bool) -> Array:
        """logit P(X < x), or logit P(X ≤ x). Unlike `logit_cdf_and_logpdf`, it is exact for a law with jumps."""
        return self.logit_cdf_and_logpdf(x)[0]

    def values_in_tail(self, side: int) -> int | None:
        """If the left (0) or right (1) tail ends with the data, how many values it was taken from."""
        return None

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        """The powers at which the left and the right tail fall; infinite for a tail lighter than any power."""
        return numeric.tail_indices(self)

    def starting_values(self, x: Array) -> dict[str, float]:
        """Rough values of the parameters for these data, from which a fit starts."""
        return {}

    def telling_values(self, x: Array) -> Array:
        """Those of the data from which its priors take their scale."""
        return x

    def lowest_value(self) -> float:
        """The lower end of the support, if the parameters do not move it."""
        return -math.inf

    def frame_order(self) -> list[str]:
        """The parameters' paths in the order in which a sampler places them; by default, the last first."""
        return [leaf.path for leaf in self.all_parameters()][::-1]

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        """The frame of a parameter, for data with one row a column. It may use those placed before it."""
        kind = self.parameters[name].kind
        return Frame(
            origin=centre if kind == "location" else 0.0,
            unit=spread if kind in ("location", "scale") else 1.0,
        )

    def needs_small_steps(self, x: Array) -> bool:
        """Whether the posterior for these data bends too sharply for the sampler's usual steps."""
        return False

    def check_data(self, name: str, x: Array) -> None:
        """Raise an InputError that names the column, if this law cannot have given its values."""
        refuse(
            name,
            x,
            x < self.lowest_value(),
            f"below the lowest that {type(self).__name__} can give",
            "Choose another.",
        )

    def history_terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """`logit_cdf_and_logpdf` for a history whose last axis is time: each value under its law given those before."""
        return self.logit_cdf_and_logpdf(x)

    def later_terms(self, x: Array, first: int) -> tuple[Tensor, Tensor]:
        """`history_terms` for the values from `first` on alone."""
        if not self.conditional_on_past:
            return self.history_terms(x[first:])
        v, logpdf = self.history_terms(x)
        return v[first:], logpdf[first:]

    def along(self, x: Array) -> "Margin":
        """The law of each row of a history and then of the next, as if those rows were paths."""
        return self

    def on_paths(self, rows: Array, each: int) -> "Margin":
        """From what `along` gave, the law of a run of `each` paths for every one of these rows."""
        return self

    def after_row(self, x: Array) -> "Margin":
        """The law of the following row on each of some paths, where this row's values were x."""
        return self

    def series_at_logits(self, v: Array) -> Array:
        """Values that follow each other in time, each at the logit v of its law given those before."""
        return self.quantile_at_logit(v)

    def innovation_law(self, free: bool = False) -> "Margin":
        """The law that the residuals share. With `free`, what estimation amounts to for them is left out."""
        return self

    def standardised(self, x: Array) -> tuple["Margin", Array]:
        """A history as independent draws from one law, and that law."""
        return self, x

    def relative_spreads(self, x: Array) -> tuple[float, Array]:
        """A centre, and the spread about it of each row of a history as a multiple of the next row's."""
        return 0.0, np.ones(x.size)

    def given_data(self, x: Array) -> "Margin":
        """This margin with whatever it takes from the data themselves, rather than through parameters."""
        return self

    def _checked_terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        self.require_values()
        return self.logit_cdf_and_logpdf(numbers_of("x", x))

    def logpdf(self, x: Tensor) -> Tensor:
        """The log-density at x."""
        return plain(self._checked_terms(x)[1])

    def pdf(self, x: Tensor) -> Tensor:
        """The density at x."""
        return plain(xp.exp(self.logpdf(x)))

    def cdf(self, x: Tensor) -> Tensor:
        """P(X ≤ x)."""
        return plain(xp.sigmoid(self._checked_terms(x)[0]))

    def logcdf(self, x: Tensor) -> Tensor:
        """log P(X ≤ x), accurate in both tails."""
        return plain(xp.log_sigmoid(self._checked_terms(x)[0]))

    def logsf(self, x: Tensor) -> Tensor:
        """log P(X > x), accurate in both tails."""
        return plain(xp.log_sigmoid(-self._checked_terms(x)[0]))

    def ppf(self, q: Tensor) -> Tensor:
        """The lower quantile at probability q."""
        self.require_values()
        return plain(self.quantile_at_logit(xp.logit(probabilities_of("q", q))))

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Independent draws."""
        self.require_values(numbers_only=True)
        return self.quantile_at_logit(generator(seed).logistic(size=whole_number("size", size, 0)))


@family
class LocationScale(Margin):
    """X = mu + sigma Z, for a standard law of Z."""

    mu: Tensor = None
    sigma: Tensor = None

    parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE}

    @abstractmethod
    def standard_logit_cdf_and_logpdf(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """logit F(z) and log f(z) of Z."""

    def standard_quantile_at_logit(self, v: Tensor) -> Tensor:
        """The z with logit F(z) = v."""
        return numeric.quantile(self.with_fields(mu=0.0, sigma=1.0), v)

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        v, logpdf = self.standard_logit_cdf_and_logpdf((x - self.mu) * (1 / self.sigma))
        return v, logpdf - xp.log(self.sigma)

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        return self.mu + self.sigma * self.standard_quantile_at_logit(v)

    def starting_values(self, x: Array) -> dict[str, float]:
        centre, spread = centre_and_spread(x)
        return {"mu": centre, "sigma": spread, "alpha": 0.0, "nu": 5.0}


def centre_and_spread(x: Array) -> tuple[float, float]:
    """The median, and the interquartile range scaled to a normal law's standard deviation."""
    low, centre, high = np.quantile(x, [0.25, 0.5, 0.75])
    return float(centre), float((high - low) / 1.349 or np.std(x))


def refuse(name: str, x: Array, wrong: Array, what: str, advice: str) -> None:
    """Raise an InputError that names the column and the first wrong value, if there is one."""
    if wrong.any():
        first, count = int(wrong.argmax()), int(wrong.sum())
        how_many = "1 value that is" if count == 1 else f"{count:,} values that are"
        raise InputError(
            f"Column {name!r} has {how_many} {what}: the first is {x[first]:g}, in row {first + 1} "
            f"counting from 1. {advice}"
        )
