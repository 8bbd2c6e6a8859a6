"""The posterior of a law of counts."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayescop._version import __version__
from bayescop.core import compat
from bayescop.core.display import Display, Displayed
from bayescop.core.family import Family, Parameter, family
from bayescop.core.priors import Prior
from bayescop.core.summary import describe, marked
from bayescop.counts.families import Poisson
from bayescop.counts.history import History
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.nuts import Settings
from bayescop.law.frequency import FrequencyDraws
from bayescop.model import storage
from bayescop.model.encoding import decode, encode
from bayescop.runtime.errors import InputError, warn_about_fit
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_FEWEST_YEARS = 3


@family
class Trended(Family):
    """A law of counts whose rate grows by e^trend a year."""

    base: Poisson
    trend: Tensor = None

    parameters: ClassVar = {"trend": Parameter(prior=Prior.unchecked("Normal", mu=0.0, sigma=0.15))}

    def expected(self, history: History) -> Tensor:
        years_ahead = history.years - history.years[-1] - 1.0
        return self.base.mean * (history.exposures * history.shares) * xp.exp(self.trend * years_ahead)


class CountFit(Displayed):
    """What `fit` of a law of counts returns. It goes into `risk` as `events`."""

    saved_kind: ClassVar[str] = "counts.fit"

    def __init__(
        self,
        model: Trended,
        history: History,
        values: Mapping[str, Array],
        diagnostics: Diagnostics,
        seed: int,
    ) -> None:
        """`values` are by path, with one row a chain."""
        self.model, self.history, self.values, self.diagnostics, self.seed = (
            model,
            history,
            values,
            diagnostics,
            seed,
        )
        self._law = model.with_values({path: x.reshape(-1, 1) for path, x in values.items()})
        self.problems, self.notes = diagnostics.problems, (*history.notes, *self._doubts())

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def _size(self) -> int:
        return next(iter(self.values.values())).size

    @property
    def _dispersion(self) -> Array:
        return np.broadcast_to(getattr(self._law.base, "dispersion", math.inf), (self._size, 1))

    def _doubts(self) -> list[str]:
        """Whether the years differ more than the law allows, and whether they drift."""
        counts, expected = (
            self.history.counts,
            np.median(np.atleast_2d(self._law.expected(self.history)), axis=0),
        )
        residuals = (counts - expected) / np.sqrt(expected + expected**2 / np.median(self._dispersion))
        notes, free = [], counts.size - len(self.values)
        if free > 0 and expected.min() > 2 and stats.chi2.sf(residuals @ residuals, free) < 0.01:
            notes.append(
                f"The years' counts vary {residuals @ residuals / free:.1f} times as much as this law allows, so the "
                "year's figures are too low. Fit NegativeBinomial(), with its dispersion left free."
            )
        if "trend" not in self.values and counts.size > 4 and np.ptp(residuals):
            line = stats.linregress(self.history.years, residuals)
            if line.pvalue < 0.01:
                notes.append(
                    f"The counts {'rise' if line.slope > 0 else 'fall'} over the years, but the next year is given "
                    "their average. Give an exposure, or fit a trend."
                )
        return notes

    def next_year(self) -> FrequencyDraws:
        mean = np.broadcast_to(self._law.base.mean, (self._size, 1))
        return FrequencyDraws(mean[:, 0], self._dispersion[:, 0], self.problems, self.notes)

    def _summary(self, band: float) -> pd.DataFrame:
        draws = np.column_stack([x.ravel() for x in self.values.values()])
        return (
            describe(draws, self.diagnostics.table.index, band)
            .drop(columns="median")
            .join(self.diagnostics.table)
        )

    def summary(self, band: float = 0.9) -> pd.DataFrame:
        """One row a parameter. The `mean` is the next year's."""
        return marked(self._summary(band), self.problems)

    def check(self, band: float = 0.9) -> pd.DataFrame:
        """Each year's count, beside the band that the fit predicts for it."""
        rng, expected = np.random.default_rng(self.seed), self._law.expected(self.history)
        size = np.broadcast_to(np.minimum(self._dispersion, 1e12), (self._size, self.history.years.size))
        predicted = describe(rng.poisson(rng.gamma(size, expected / size)), self.history.table().index, band)
        table = self.history.table().join(predicted[["lower", "median", "upper"]])
        table.attrs["notes"] = list(self.notes)
        return marked(table, self.problems)

    def _display(self) -> Display:
        return Display("Events a year", self._summary(0.9), self.notes, self.problems)

    def announced(self) -> Self:
        """This fit, after its warnings."""
        warn_about_fit(self.problems, self.notes)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` can open."""
        record = {
            "kind": self.saved_kind,
            "model": encode(self.model),
            "seed": self.seed,
            "settings": dataclasses.asdict(self.diagnostics.settings),
            "diagnostics": self.diagnostics.table.to_dict("list"),
            "divergences": self.diagnostics.divergences,
            "notes": self.history.notes,
            "versions": {"bayescop": __version__} | compat.versions(),
        }
        posterior = xr.Dataset({_label(name): (("chain", "draw"), x) for name, x in self.values.items()})
        storage.write(
            path, record, {"posterior": posterior, "observed_data": self.history.table().to_xarray()}
        )

    @classmethod
    def restored(cls, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset], model_of: Any) -> Self:
        """The fit that `save` wrote so."""
        model, seen = decode(record["model"]), groups["observed_data"]
        paths = [leaf.path for leaf in model.all_parameters() if leaf.free]
        values = {path: groups["posterior"][_label(path)].to_numpy() for path in paths}
        columns = (seen[name].to_numpy() for name in ("year", "count", "exposure", "observed"))
        table = pd.DataFrame(record["diagnostics"], list(map(_label, paths)))
        diagnostics = Diagnostics(table, record["divergences"], Settings(**record["settings"]))
        return cls(
            model, History._make([*columns, tuple(record["notes"])]), values, diagnostics, record["seed"]
        )


def _label(path: str) -> str:
    return path.removeprefix("base.")


def sample_counts(law: Poisson, trend: bool | Prior, history: History, request: Any) -> CountFit:
    import pytensor.tensor as pt

    from bayescop.inference import nuts
    from bayescop.inference.densities import density_of
    from bayescop.inference.laplace import find_mode
    from bayescop.inference.parameter_maps import constrain
    from bayescop.inference.posterior import until_converged
    from bayescop.margins.base import Frame
    from bayescop.runtime.library_lock import library_lock
    from bayescop.tape import build_program

    model = Trended(law, trend if isinstance(trend, Prior) else None if trend else 0.0)
    if law.is_symbolic() or not (leaves := [leaf for leaf in model.all_parameters() if leaf.free]):
        raise InputError(
            "A fit of counts needs a parameter that is left out or a Prior, and takes no PyMC variables."
        )
    if trend and history.years.size < _FEWEST_YEARS:
        raise InputError(f"A trend needs {_FEWEST_YEARS} years, and there are {history.years.size}.")
    rate = history.counts.sum() / (history.exposures @ history.shares)
    with library_lock:
        z, values = pt.vector("z", shape=(len(leaves),), dtype="float64"), {}
        log_posterior = np.float64(0.0)
        for k, leaf in enumerate(leaves):
            density, unit = (
                density_of(leaf, 1, False, rate),
                {"mean": rate, "dispersion": 30.0, "trend": 0.1}[leaf.name],
            )
            values[leaf.path], log_jacobian = constrain(z[k : k + 1], density, Frame(unit=unit))
            log_posterior = log_posterior + (density.logp(values[leaf.path]) + log_jacobian).sum()
        at = model.with_values(values)
        log_posterior = log_posterior + at.base.log_chances(history.counts, at.expected(history)).sum()
    program = build_program(z, len(leaves), {"log_posterior": log_posterior} | values)
    mode = find_mode(program.gradient("log_posterior"), np.zeros(len(leaves)), history.years.size)

    def attempt(settings: Settings) -> tuple[dict[str, Array], Diagnostics]:
        trace = nuts.sample(
            lambda: program.gradient("log_posterior"),
            mode,
            settings,
            request.seed,
            request.workers,
            request.progress,
        )
        found = program.evaluate(list(values), trace.z.reshape(-1, len(leaves)))
        draws = {path: found[path].reshape(trace.z.shape[:2]) for path in values}
        labels = list(map(_label, draws))
        return draws, Diagnostics.of(
            np.dstack(list(draws.values())), labels, trace.stats["diverging"], settings
        )

    return CountFit(model, history, *until_converged(attempt, request, len(leaves), 0.95), request.seed)
