"""Trying the standard copulas on one table."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayescop.comparison import scores
from bayescop.copulas import Copula, from_name, name_of
from bayescop.core import scheduling
from bayescop.core.display import NOT_CONVERGED, of_parts
from bayescop.core.family import seed_of
from bayescop.data.gaps import pairwise_correlation, uniform_ranks
from bayescop.margins import SkewT
from bayescop.model.fit import Fit
from bayescop.model.model import FIT_METHODS, Model, sampler_settings
from bayescop.runtime.errors import ConvergenceWarning, InputError, announce, for_console, warn
from bayescop.runtime.progress import Progress
from bayescop.runtime.types import Array, Seed


class Candidates(Mapping[str, Fit]):
    """Fits by name, ready for `compare`. `failures` says why any other candidate has none."""

    def __init__(self, fits: Mapping[str, Fit], failures: Mapping[str, str]) -> None:
        self._fits, self.failures = dict(fits), dict(failures)

    def __getitem__(self, name: str) -> Fit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return for_console(f"Candidates(fitted={list(self._fits)}, failures={self.failures})")

    def _repr_html_(self) -> str:
        states = {name: "converged" if fit.converged else NOT_CONVERGED for name, fit in self.items()}
        states |= {name: f"failed: {why}" for name, why in self.failures.items()}
        return of_parts("Candidates", states, "fit").html()


def standard_copulas(x: Array) -> dict[str, Copula]:
    """Gaussian, t, Frank and the two-Gaussian mixture; Clayton and Gumbel both ways up, with the data's signs."""
    leading = np.linalg.eigh(pairwise_correlation(uniform_ranks(x)))[1][:, -1]
    against = np.flatnonzero(leading * leading[0] < 0).tolist()
    along = [axis for axis in range(len(x)) if axis not in against]
    chosen = [from_name(name) for name in ["gaussian_mixture"] * (len(x) <= 6) + ["t", "gaussian"]]
    chosen.append(from_name("frank").flip(*against) if against and len(x) > 2 else from_name("frank"))
    for family in (from_name("gumbel"), from_name("clayton")):
        chosen += [family.flip(*along), family.flip(*against)] if against else [family, family.flip()]
    return {name_of(copula): copula for copula in chosen}


def named_copulas(copulas: Any) -> dict[str, Copula]:
    given = [copulas] if isinstance(copulas, str | Copula) else copulas
    named: dict[str, Copula] = {}
    for key, item in given.items() if isinstance(given, Mapping) else ((None, item) for item in given):
        copula = item if isinstance(item, Copula) else from_name(item)
        name = name_of(copula) if key is None else str(key)
        if name in named:
            raise InputError(f"Two candidates are called {name!r}: give a dict with a name for each.")
        named[name] = copula
    if not named:
        raise InputError("There are no candidate copulas.")
    return named


def attempt(work: Callable[[Any], Any], candidate: Any) -> Any:
    """The work's result, or the reason as text if this candidate cannot be fitted."""
    try:
        return work(candidate)
    except InputError as error:
        return str(error)
    except (ArithmeticError, RuntimeError, ValueError, MemoryError) as error:
        return f"{type(error).__name__}: {error}"


def _fit(copula: Copula, *, margins: Any, floor: float | None, data: Any, **options: Any) -> Fit:
    fit = Model(margins, copula, floor=floor).fit(data, workers=1, progress=False, **options)
    scores.leave_one_out(fit)
    return fit


def fit_candidates(
    data: Any,
    margins: Any = None,
    copulas: Sequence[str | Copula] | Mapping[str, str | Copula] | None = None,
    *,
    seed: Seed = None,
    method: str = "joint",
    censored: Mapping[Any, Any] | None = None,
    missing: str | None = None,
    floor: float | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool = True,
    **settings: Any,
) -> Candidates:
    """Fit the same margins (skew-t by default) with each copula, side by side.

    Without `copulas`, these are the eight standard ones, rotated to suit the data. They run on `workers`
    local processes, or on a Dask `cluster`. `settings` are the sampler's, as in `Model.fit`.
    """
    margins = SkewT() if margins is None else margins
    _, observations, notes = Model(margins, floor=floor).prepared(
        data, censored, method, FIT_METHODS, missing
    )
    if len(observations.factors) < 2:
        raise InputError(
            f"A copula joins two or more columns, but the data has only {observations.factors[0]!r}."
        )
    named = standard_copulas(observations.x) if copulas is None else named_copulas(copulas)
    work = functools.partial(
        _fit,
        margins=margins,
        floor=floor,
        data=observations,
        seed=seed_of(seed),
        method=method,
        **sampler_settings(settings),
    )
    names, results = list(named), {}
    if progress:
        announce(f"fitting {', '.join(names)}")
    task = functools.partial(attempt, work)
    job = Progress("fits", len(names), progress)
    for k, result in scheduling.completed(task, list(named.values()), workers, cluster, lost=str):
        results[names[k]] = result
        job.finished(names[k])
    return collected({name: results[name] for name in names}, notes)


def collected(results: Mapping[str, Fit | str], told: Sequence[str]) -> Candidates:
    """Sorts fits from failures, and gives the warnings that the tasks held back."""
    fits = {name: result for name, result in results.items() if isinstance(result, Fit)}
    failures = {name: result for name, result in results.items() if isinstance(result, str)}
    if not fits:
        raise InputError(
            "No candidate could be fitted. " + " ".join(f"{k}: {why}" for k, why in failures.items())
        )
    for name, why in failures.items():
        warn(f"The candidate {name} could not be fitted: {why}")
    for note in dict.fromkeys(note for fit in fits.values() for note in fit.notes if note not in told):
        warn(note)
    for name, fit in fits.items():
        if fit.problems:
            warn(f"The fit of {name} did not converge. {' '.join(fit.problems)}", ConvergenceWarning)
    return Candidates(fits, failures)
