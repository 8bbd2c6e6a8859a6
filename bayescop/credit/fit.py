"""Default probabilities by rating and the dependence between loans, learnt from yearly counts."""

import functools
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np
import pandas
import xarray as xr

from bayescop.comparison.table import compare as compare
from bayescop.copulas import Copula
from bayescop.core.family import seed_of, whole_number
from bayescop.core.parallel import worker_count
from bayescop.core.priors import Prior
from bayescop.core.summary import NOT_CONVERGED, describe, marked
from bayescop.credit.book import LoanBook
from bayescop.credit.history import History, history_of
from bayescop.credit.likelihood import DefaultModel
from bayescop.credit.replicas import check_table, replicas
from bayescop.credit.result import LoanRisk
from bayescop.credit.sampling import Sampled, sample_defaults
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
    def replicas(self) -> Array:
        """Simulated default counts, with shape (history, year, rating)."""
        values = np.concatenate(self._sampled.values)
        return replicas(
            self.default_model, values[evenly(len(values), 200)], np.random.default_rng(self.seed)
        )

    def checks(self, band: float = 0.9) -> pandas.DataFrame:
        """Each rating's default rate, over all years and in its worst, among those of simulated histories."""
        return marked(check_table(self.default_model.history, self.replicas, band), self.problems)

    def _groups(self) -> dict[str, xr.Dataset]:
        history, values, count = self.default_model.history, self._sampled.values, len(self.ratings)
        steps = ("chain", "draw")
        coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
        years, ratings = {"year": list(history.years)}, {"rating": list(self.ratings)}
        posterior: dict[str, Any] = {"pd": ((*steps, "rating"), values[..., :count])}
        posterior |= {
            name: (steps, values[..., k]) for k, name in enumerate(self.default_model.labels) if k >= count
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

    def _predictive_groups(self) -> dict[str, xr.Dataset]:
        history, again = self.default_model.history, self.replicas[None, evenly(len(self.replicas), 200)]
        coords = {"chain": [0], "draw": range(200), "year": list(history.years), "rating": list(self.ratings)}
        return {"posterior_predictive": xr.Dataset({"defaults": (tuple(coords), again)}, coords)}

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
        years, ratings = (tuple(map(str, counts[name].to_numpy())) for name in ("year", "rating"))
        history = History(years, ratings, counts["obligors"].to_numpy(), counts["defaults"].to_numpy())
        model = DefaultModel(history, decode(record["copula"]), decode(record["prior"]))
        values = np.dstack([posterior[name].to_numpy() for name in ["pd", *model.labels[len(ratings) :]]])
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
        Nothing is simulated, so `seed` has no effect.
        """
        if not isinstance(book, LoanBook):
            raise InputError(f"book must be a LoanBook; got {type(book).__name__}.")
        measures, (chains, length) = measures_of(var, es), self._sampled.values.shape[:2]
        kept = evenly(length, min(length, max(2, -(-whole_number("draws", draws) // chains))))
        chosen = np.concatenate(self._sampled.values[:, kept])
        probabilities, copulas = zip(*map(self.default_model.at, chosen), strict=True)
        exposed, used = book.exposed(book.rating_positions(list(self.ratings)), False, False)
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
    return DefaultFit(model, sample_defaults(model, request), request.seed).announced()
