"""Default probabilities by rating and the dependence between loans, learnt from yearly counts."""

import functools
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np
import pandas
import xarray as xr

from bayescop.comparison.table import compare as compare
from bayescop.copulas import Copula
from bayescop.core.display import NOT_CONVERGED
from bayescop.core.family import seed_of, whole_number
from bayescop.core.parallel import worker_count
from bayescop.core.priors import Prior
from bayescop.core.summary import describe, marked
from bayescop.credit.book import LoanBook
from bayescop.credit.history import History, history_of
from bayescop.credit.likelihood import DefaultModel
from bayescop.credit.replicas import check_table, replicas
from bayescop.credit.result import LoanRisk
from bayescop.credit.sampling import Sampled, sample_defaults
from bayescop.credit.sector_likelihood import SectorModel, default_model
from bayescop.inference.posterior import Request
from bayescop.law import evenly
from bayescop.model.encoding import decode, encode
from bayescop.model.fit import Fit
from bayescop.model.model import sampler_settings
from bayescop.risk.measures import Levels, measures_of
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed


class DefaultFit(Fit):
    """What `fit_defaults` returns: a `Fit` whose rows are years, and that has no margins."""

    saved_kind, has_margins = "credit.defaults", False

    def __init__(
        self,
        model: DefaultModel,
        sampled: Sampled,
        seed: int,
        versions: Mapping[str, str] | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        self.default_model, self._sampled, self.problems = model, sampled, sampled.problems
        self.copula, self.ratings = model.copula, model.history.ratings
        self._keep_run(sampled.stats, sampled.diagnostics, seed, (), versions, extra)
        self.kept_scores["evidence"] = sampled.evidence

    @property
    def draws(self) -> NoReturn:  # type: ignore[override]
        raise InputError(
            "A fit of default counts has no margins and no rows of moves. It gives a loan book's risk, has its own "
            "checks, and can be compared with other such fits."
        )

    observations = draws

    def row_name(self, row: int) -> str:
        return f"the year {self.default_model.history.years[row]}"

    @property
    def data(self) -> pandas.DataFrame:
        """The counts that were fitted."""
        return self.default_model.history.frame()

    @property
    def priors(self) -> pandas.Series:
        """Each parameter's prior in words."""
        words = [block.describe() for block in self.default_model.blocks.values() for _ in range(block.size)]
        return pandas.Series(words, self.default_model.labels, name="prior")

    @property
    def log_likelihood(self) -> Array:
        """One row a draw, and one column a year."""
        return np.concatenate(self._sampled.log_likelihood)

    def unmarked_summary(self, band: float) -> pandas.DataFrame:
        table = describe(np.concatenate(self._sampled.values), self.default_model.labels, band)
        return table.drop(columns="median").join(self.diagnostics.table)

    @functools.cached_property
    def _replicas_by_sector(self) -> Array:
        values = np.concatenate(self._sampled.values)
        return replicas(
            self.default_model, values[evenly(len(values), 200)], np.random.default_rng(self.seed)
        )

    @property
    def replicas(self) -> Array:
        """Simulated default counts, with shape (history, year, rating)."""
        return self._replicas_by_sector.sum(axis=2)

    def checks(self, band: float = 0.9) -> pandas.DataFrame:
        """Each rating's and sector's default rate, over all years and in its worst, among simulated histories'."""
        return marked(check_table(self.default_model.history, self._replicas_by_sector, band), self.problems)

    def _counts(self, counts: Array, *first: str) -> xr.DataArray:
        history = self.default_model.history
        labels = {"year": history.years, "sector": history.sectors, "rating": history.ratings}
        coords = {name: list(own) for name, own in labels.items() if own}
        return xr.DataArray(counts if history.sectors else counts[..., 0, :], coords, (*first, *coords))

    def _groups(self) -> dict[str, xr.Dataset]:
        model, values, steps = self.default_model, self._sampled.values, ("chain", "draw")
        coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
        each = zip(model.variables.items(), model.split(values), strict=True)
        posterior = {name: ((*steps, axis[0]) if axis else steps, x) for (name, axis), x in each}
        attrs = {"warning": f"{NOT_CONVERGED}: {' '.join(self.problems)}"} if self.problems else {}
        by_year = {"defaults": ((*steps, "year"), self._sampled.log_likelihood)}
        counts = dict(zip(("obligors", "defaults"), map(self._counts, model.history.by_sector), strict=True))
        return {
            "posterior": xr.Dataset(posterior, coords | dict(filter(None, model.variables.values())), attrs),
            "sample_stats": xr.Dataset({name: (steps, x) for name, x in self._sampled.stats.items()}, coords),
            "log_likelihood": xr.Dataset(by_year, coords | {"year": list(model.history.years)}),
            "observed_data": xr.Dataset(counts),
        }

    def _predictive_groups(self) -> dict[str, xr.Dataset]:
        again = self._counts(self._replicas_by_sector[None, evenly(len(self.replicas), 200)], "chain", "draw")
        return {"posterior_predictive": xr.Dataset({"defaults": again}, {"chain": [0], "draw": range(200)})}

    def _record(self) -> dict[str, Any]:
        return {
            "copula": encode(self.copula),
            "prior": encode(self.default_model.prior),
            "quadrature_error": self._sampled.quadrature_error,
            "evidence": self._sampled.evidence,
        }

    @classmethod
    def restored(cls, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset], model_of: Any) -> Self:
        counts, posterior = groups["observed_data"], groups["posterior"]
        years, ratings, sectors = (
            tuple(map(str, counts[name].to_numpy())) if name in counts.dims else ()
            for name in ("year", "rating", "sector")
        )
        both = np.reshape([counts["obligors"], counts["defaults"]], (2, len(years), -1, len(ratings)))
        model = default_model(
            History(years, ratings, sectors, both), decode(record["copula"]), decode(record["prior"])
        )
        values = np.dstack([posterior[name].to_numpy() for name in model.variables])
        sampled = Sampled(
            values,
            groups["log_likelihood"]["defaults"].to_numpy(),
            *cls._saved_run(record, groups, model.labels),
            record["quadrature_error"],
            tuple(record["evidence"]),
        )
        return cls(model, sampled, record["seed"], record["versions"], decode(record["extra"]))

    def risk(  # type: ignore[override]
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
        The result is the same every time, so `seed` has no effect.
        """
        if not isinstance(book, LoanBook):
            raise InputError(f"book must be a LoanBook; got {type(book).__name__}.")
        measures, (chains, length) = measures_of(var, es), self._sampled.values.shape[:2]
        kept = evenly(length, min(length, max(2, -(-whole_number("draws", draws) // chains))))
        chosen = np.concatenate(self._sampled.values[:, kept])
        probabilities, copulas = zip(*map(self.default_model.at, chosen), strict=True)
        exposed, used = book.exposed(*positions_in(self.default_model, book), False, False)
        return LoanRisk(
            exposed,
            np.array(probabilities)[:, used],
            copulas,
            measures,
            chains,
            self.problems,
            worker_count(workers),
        )


def positions_in(model: DefaultModel, book: LoanBook) -> tuple[Array, Array | None]:
    """Where each loan's rating stands among the model's; and its sector, if the model has sectors."""
    ratings = book.rating_positions(list(model.history.ratings))
    if not isinstance(model, SectorModel):
        return ratings, None
    return ratings, book.sector_positions(model.sector_names, book.own_sectors())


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
        A table with the columns year, rating, obligors (at the start of the year) and defaults (during it),
        and perhaps sector. With sectors and no ratings, each sector has a default probability.
    copula
        Joins the obligors, whatever their ratings: all alike, or by `Nested` or `Blocks`.
        A parameter may be left out, a `Prior` or a number.
    pd
        The prior of each default probability; by default Jeffreys' Beta(1/2, 1/2).
    draws, tune, chains, target_accept, sampler
        As for `Model.fit`.
    """
    chosen = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    request = Request(
        sampler_settings(chosen | {"sampler": sampler}), seed_of(seed), worker_count(workers), progress
    )
    model = default_model(history_of(counts), copula, pd)
    return DefaultFit(model, sample_defaults(model, request), request.seed).announced()
