"""Default probabilities by rating and the dependence between loans, learnt from yearly counts."""

import dataclasses
import functools
import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas
import xarray as xr

from bayescop import _compat
from bayescop._errors import ConvergenceWarning, InputError, warn
from bayescop._family import seed_of, whole_number
from bayescop._law import evenly
from bayescop._parallel import worker_count
from bayescop._summary import NOT_CONVERGED, describe, marked
from bayescop._types import Array, Seed
from bayescop._version import __version__
from bayescop.copulas import Copula
from bayescop.credit.book import LoanBook
from bayescop.credit.history import History, history_of
from bayescop.credit.likelihood import DefaultModel
from bayescop.credit.replicas import check_table, replicas
from bayescop.credit.result import LoanRisk
from bayescop.credit.sampling import Sampled, sample_defaults
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.nuts import Settings
from bayescop.inference.posterior import Request
from bayescop.model import storage
from bayescop.model.encoding import decode, encode
from bayescop.model.model import sampler_settings
from bayescop.priors import Prior
from bayescop.risk.measures import Levels, measures_of


class DefaultFit:
    """What `fit_defaults` returns. `problems` says why it did not converge, if it did not."""

    _kind: ClassVar[str] = "credit.defaults"

    def __init__(
        self,
        model: DefaultModel,
        sampled: Sampled,
        seed: int,
        versions: Mapping[str, str] | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        self._model, self._sampled, self._diagnostics = model, sampled, sampled.diagnostics
        self.copula, self.ratings, self.seed = model.copula, model.history.ratings, seed
        self.problems, self._extra = sampled.problems, dict(extra or {})
        self.versions = dict(versions or {"bayescop": __version__} | _compat.versions())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "idata"}

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def divergences(self) -> int:
        return self._diagnostics.divergences

    @property
    def data(self) -> pandas.DataFrame:
        """The counts that were fitted."""
        return self._model.history.frame()

    @property
    def priors(self) -> pandas.Series:
        """Each parameter's prior in words."""
        words = [block.describe() for block in self._model.blocks.values() for _ in range(block.size)]
        return pandas.Series(words, self._model.labels, name="prior")

    @property
    def _log_likelihood(self) -> Array:
        """One row a draw, and one column a year."""
        return np.concatenate(self._sampled.log_likelihood)

    def _summary(self, band: float) -> pandas.DataFrame:
        table = describe(np.concatenate(self._sampled.values), self._model.labels, band)
        return table.drop(columns="median").join(self._diagnostics.table)

    def summary(self, band: float = 0.9) -> pandas.DataFrame:
        """One row a parameter, such as `pd[BB]` and `copula_rho`, with its equal-tailed band."""
        return marked(self._summary(band), self.problems)

    def __repr__(self) -> str:
        warning = [f"{NOT_CONVERGED}: {' '.join(self.problems)}"] if self.problems else []
        return "\n".join([self._summary(0.9).to_string(float_format="{:.4g}".format, max_rows=40), *warning])

    @functools.cached_property
    def _replicas(self) -> Array:
        values = np.concatenate(self._sampled.values)
        return replicas(self._model, values[evenly(len(values), 200)], np.random.default_rng(self.seed))

    def checks(self, band: float = 0.9) -> pandas.DataFrame:
        """Each rating's default rate, over all years and in its worst, among those of simulated histories."""
        return marked(check_table(self._model.history, self._replicas, band), self.problems)

    def _groups(self) -> dict[str, xr.Dataset]:
        history, values, count = self._model.history, self._sampled.values, len(self.ratings)
        steps = ("chain", "draw")
        coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
        years, ratings = {"year": list(history.years)}, {"rating": list(self.ratings)}
        posterior: dict[str, Any] = {"pd": ((*steps, "rating"), values[..., :count])}
        posterior |= {
            name: (steps, values[..., k]) for k, name in enumerate(self._model.labels) if k >= count
        }
        attrs = {"warning": f"{NOT_CONVERGED}: {' '.join(self.problems)}"} if self.problems else {}
        by_year = {"defaults": ((*steps, "year"), self._sampled.log_likelihood)}
        counts = {name: (("year", "rating"), getattr(history, name)) for name in ("obligors", "defaults")}
        return {
            "posterior": xr.Dataset(posterior, coords | ratings, attrs),
            "sample_stats": xr.Dataset({name: (steps, x) for name, x in self._sampled.stats.items()}, coords),
            "log_likelihood": xr.Dataset(by_year, coords | years),
            "observed_data": xr.Dataset(counts, years | ratings),
        }

    @functools.cached_property
    def idata(self) -> Any:
        """The fit in the form that the installed ArviZ takes, with the log-likelihood of each year."""
        return _compat.inference_data(self._groups())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ can open. An existing file is replaced whole or not at all."""
        record = {
            "kind": self._kind,
            "copula": encode(self.copula),
            "prior": encode(self._model.prior),
            "seed": self.seed,
            "settings": dataclasses.asdict(self._diagnostics.settings),
            "diagnostics": self._diagnostics.table.to_dict("list"),
            "quadrature_error": self._sampled.quadrature_error,
            "evidence": self._sampled.evidence,
            "versions": self.versions,
            "extra": encode(self._extra),
        }
        storage.write(path, record, self._groups())

    @classmethod
    def _restored(cls, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Self:
        counts, posterior = groups["observed_data"], groups["posterior"]
        years, ratings = (tuple(map(str, counts[name].to_numpy())) for name in ("year", "rating"))
        history = History(years, ratings, counts["obligors"].to_numpy(), counts["defaults"].to_numpy())
        model = DefaultModel(history, decode(record["copula"]), decode(record["prior"]))
        values = np.dstack([posterior[name].to_numpy() for name in ["pd", *model.labels[len(ratings) :]]])
        stats = {str(name): value.to_numpy() for name, value in groups["sample_stats"].data_vars.items()}
        table = pandas.DataFrame(record["diagnostics"], model.labels)
        sampled = Sampled(
            values,
            groups["log_likelihood"]["defaults"].to_numpy(),
            stats,
            Diagnostics(table, int(stats["diverging"].sum()), Settings(**record["settings"])),
            record["quadrature_error"],
            tuple(record["evidence"]),
        )
        return cls(model, sampled, record["seed"], record["versions"], decode(record["extra"]))

    def risk(
        self,
        book: LoanBook,
        var: Levels = None,
        es: Levels = None,
        *,
        draws: int = 1000,
        seed: Seed = None,
        workers: int | None = None,
    ) -> LoanRisk:
        """The book's VaR and ES for each of about `draws` posterior draws, and their predictive values.

        Each loan has the default probability of its rating in that draw; the book's own `pd` is not used.
        Nothing is simulated, so `seed` has no effect.
        """
        if not isinstance(book, LoanBook):
            raise InputError(f"book must be a LoanBook; got {type(book).__name__}.")
        measures, (chains, length) = measures_of(var, es), self._sampled.values.shape[:2]
        kept = evenly(length, min(length, max(2, -(-whole_number("draws", draws) // chains))))
        chosen = np.concatenate(self._sampled.values[:, kept])
        probabilities, copulas = zip(*map(self._model.at, chosen), strict=True)
        exposed, used = book._exposed(book._positions(list(self.ratings)), False, False)
        return LoanRisk(
            exposed,
            np.array(probabilities)[:, used],
            copulas,
            measures,
            chains,
            self.problems,
            worker_count(workers),
        )


def fit_defaults(
    counts: Any,
    copula: Copula,
    *,
    pd: Prior | None = None,
    seed: Seed = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    sampler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> DefaultFit:
    """Sample the posterior of each rating's default probability and of the copula's parameters.

    Parameters
    ----------
    counts
        A table with the columns year, rating, obligors (at the start of the year) and defaults (during it).
    copula
        Joins every pair of obligors, whatever their ratings. A parameter may be left out, a `Prior` or a number.
    pd
        The prior of each default probability; by default Jeffreys' Beta(1/2, 1/2).
    draws, tune, chains, target_accept, sampler
        As for `Model.fit`.
    """
    chosen = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    request = Request(
        sampler_settings(chosen | {"sampler": sampler}), seed_of(seed), worker_count(workers), progress
    )
    model = DefaultModel(history_of(counts), copula, pd)
    fit = DefaultFit(model, sample_defaults(model, request), request.seed)
    if fit.problems:
        warn("The fit did not converge. " + " ".join(fit.problems), ConvergenceWarning)
    return fit
