"""The laws of a year's number of events."""

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayescop.core.family import Family, Parameter, family, seed_of
from bayescop.core.parallel import worker_count
from bayescop.core.priors import Prior
from bayescop.counts.history import history_of
from bayescop.law.frequency import FrequencyDraws
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed, Tensor
from bayescop.special import xp

if TYPE_CHECKING:
    from bayescop.counts.fit import CountFit

MEAN = Parameter(0.0, prior=lambda centre, _: Prior.unchecked("LogNormal", mu=np.log(centre), sigma=2.0))


@family
class Poisson(Family):
    """Events that come independently, at a `mean` a year."""

    mean: Tensor = None

    parameters: ClassVar = {"mean": MEAN}

    def log_chances(self, counts: Array, expected: Tensor) -> Tensor:
        """Those of these counts, where so many were expected."""
        return counts * xp.log(expected) - expected - xp.gammaln(counts + 1)

    def next_year(self) -> FrequencyDraws:
        self.require_values(numbers_only=True)
        return FrequencyDraws(np.array([self.mean]), np.array([getattr(self, "dispersion", math.inf)]))

    def fit(
        self,
        data: Any,
        exposure: Any = None,
        *,
        trend: bool | Prior = False,
        start: Any = None,
        end: Any = None,
        seed: Seed = None,
        workers: int | None = None,
        progress: bool = False,
        **settings: Any,
    ) -> "CountFit":
        """Sample the posterior. Its `mean` is that of the year after the last.

        Parameters
        ----------
        data
            The events' dates, a table of events with dates, or counts by year.
        exposure
            By year, what the count is in proportion to. The next year's is the last one's, unless it is given too.
        trend
            Whether the rate grows by a factor e^trend each year; or the prior of that trend.
        start, end
            The record's first and last day, or year. They make part years, and with dates, quiet years at its ends.
        settings
            The sampler's, as in `Model.fit`.
        """
        from bayescop.counts.fit import sample_counts
        from bayescop.inference.posterior import Request
        from bayescop.model.model import sampler_settings

        if not isinstance(trend, bool | Prior):
            raise InputError(f"trend must be true, false or a Prior; got {trend!r}.")
        request = Request(sampler_settings(settings), seed_of(seed), worker_count(workers), progress)
        return sample_counts(self, trend, history_of(data, exposure, start, end), request).announced()


@family
class NegativeBinomial(Poisson):
    """Poisson events, whose rate is that of a good or a bad year. The variance is mean + mean²/dispersion.

    So the rate varies by 1/√dispersion of itself, and a large `dispersion` gives Poisson's law.
    """

    dispersion: Tensor = None

    parameters: ClassVar = {
        "mean": MEAN,
        "dispersion": Parameter(0.0, prior=Prior.unchecked("LogNormal", mu=math.log(30), sigma=2.0)),
    }

    def log_chances(self, counts: Array, expected: Tensor) -> Tensor:
        size = self.dispersion
        kernel = counts * xp.log(expected) - (size + counts) * xp.log1p(expected / size)
        return xp.log_gamma_ratio(size, counts) + kernel - xp.gammaln(counts + 1)
