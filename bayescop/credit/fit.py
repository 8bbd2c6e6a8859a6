"""Default probabilities by rating and the dependence between loans, learnt from yearly counts."""

import functools
from typing import Any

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
from bayescop.copulas import Copula
from bayescop.credit.book import LoanBook
from bayescop.credit.history import history_of
from bayescop.credit.likelihood import DefaultModel
from bayescop.credit.result import LoanRisk
from bayescop.inference import nuts
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.laplace import Mode, find_mode
from bayescop.inference.posterior import Request, until_converged
from bayescop.model.model import sampler_settings
from bayescop.priors import Prior
from bayescop.risk.measures import Levels, measures_of
from bayescop.tape import Program

#: The root mean square error of the log-likelihood over the posterior, beyond which the rule is refined.
_TOLERANCE = 0.02
_FINENESS = (0.6, 1.0, 1.7, 3.0)


class DefaultFit:
    """What `fit_defaults` returns. `problems` says why it did not converge, if it did not."""

    def __init__(
        self, model: DefaultModel, program: Program, trace: nuts.Trace, diagnostics: Diagnostics, seed: int
    ) -> None:
        self._model, self._program, self._trace, self._diagnostics = model, program, trace, diagnostics
        self.copula, self.ratings, self.seed = model.copula, model.history.ratings, seed
        found = program.evaluate(["values", "pointwise"], trace.z.reshape(-1, model.size))
        self._values, self._log_likelihood = found["values"], found["pointwise"]
        checked = evenly(len(self._values), 40)
        self._error = _quadrature_error(model, self._values[checked], self._log_likelihood[checked])
        self.problems = diagnostics.problems
        if not self._error <= _TOLERANCE:
            self.problems += (
                f"The integral over the common factor is off by about {self._error:.2g} in the log-likelihood. "
                "The counts may not suit this copula, or may leave it undetermined: try another, or tighter priors.",
            )

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def data(self) -> pandas.DataFrame:
        """The counts that were fitted."""
        return self._model.history.frame()

    @property
    def priors(self) -> pandas.Series:
        """Each parameter's prior in words."""
        words = [block.describe() for block in self._model.blocks.values() for _ in range(block.size)]
        return pandas.Series(words, self._model.labels, name="prior")

    def _summary(self, band: float) -> pandas.DataFrame:
        return describe(self._values, self._model.labels, band).drop(columns="median").join(self._diagnostics.table)

    def summary(self, band: float = 0.9) -> pandas.DataFrame:
        """One row a parameter, such as `pd[BB]` and `copula_rho`, with its equal-tailed band."""
        return marked(self._summary(band), self.problems)

    def __repr__(self) -> str:
        warning = [f"{NOT_CONVERGED}: {' '.join(self.problems)}"] if self.problems else []
        return "\n".join([self._summary(0.9).to_string(float_format="{:.4g}".format, max_rows=40), *warning])

    @functools.cached_property
    def idata(self) -> Any:
        """The fit in the form that the installed ArviZ takes, with the log-likelihood of each year."""
        history, shape, count = self._model.history, self._trace.z.shape[:2], len(self.ratings)
        steps, values = ("chain", "draw"), self._values.reshape(*shape, -1)
        coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
        years, ratings = {"year": list(history.years)}, {"rating": list(self.ratings)}
        posterior: dict[str, Any] = {"pd": ((*steps, "rating"), values[..., :count])}
        posterior |= {name: (steps, values[..., k]) for k, name in enumerate(self._model.labels) if k >= count}
        attrs = {"warning": f"{NOT_CONVERGED}: {' '.join(self.problems)}"} if self.problems else {}
        by_year = {"defaults": ((*steps, "year"), self._log_likelihood.reshape(*shape, -1))}
        counts = {name: (("year", "rating"), getattr(history, name)) for name in ("obligors", "defaults")}
        groups = {
            "posterior": xr.Dataset(posterior, coords | ratings, attrs),
            "sample_stats": xr.Dataset({name: (steps, x) for name, x in self._trace.stats.items()}, coords),
            "log_likelihood": xr.Dataset(by_year, coords | years),
            "observed_data": xr.Dataset(counts, years | ratings),
        }
        return _compat.inference_data(groups)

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
        measures, (chains, length) = measures_of(var, es), self._trace.z.shape[:2]
        kept = evenly(length, min(length, max(2, -(-whole_number("draws", draws) // chains))))
        chosen = self._values.reshape(chains, length, -1)[:, kept].reshape(-1, self._model.size)
        probabilities, copulas = zip(*map(self._model.at, chosen), strict=True)
        exposed, used = book._exposed(book._positions(list(self.ratings)), False, False)
        return LoanRisk(
            exposed, np.array(probabilities)[:, used], copulas, measures, chains, self.problems, worker_count(workers)
        )


def _quadrature_error(model: DefaultModel, values: Array, by_year: Array) -> float:
    gaps = [model.exact(row).sum() - found.sum() for row, found in zip(values, by_year, strict=True)]
    return float(np.sqrt(np.mean(np.square(gaps))))


def _prepared(model: DefaultModel, fineness: float) -> tuple[Program, Mode]:
    """A program whose rule suits the bulk of the posterior, and the mode. Each is needed to find the other."""
    z, values = model.guess()
    around, years = values[None], len(model.history.years)
    for _ in range(2):
        program = model.program(model.nodes(around, fineness))
        mode = find_mode(program.gradient("log_posterior"), z, years)
        covariance = mode.root @ mode.root.T
        # Two standard deviations each way in each of the copula's parameters, with what moves along.
        reach = (2 * covariance / np.sqrt(np.diag(covariance))[:, None])[len(model.history.ratings) :]
        z, around = mode.point, mode.point + np.vstack([np.zeros(model.size), reach, -reach]).clip(-3, 3)
        around = program.evaluate(["values"], around)["values"]
    return model.program(model.nodes(around, fineness)), mode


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
    request = Request(sampler_settings(chosen | {"sampler": sampler}), seed_of(seed), worker_count(workers), progress)
    model = DefaultModel(history_of(counts), copula, pd)
    for fineness in _FINENESS:
        fit = _sampled(model, *_prepared(model, fineness), request)
        if fit._error <= _TOLERANCE:
            break
    if fit.problems:
        warn("The fit did not converge. " + " ".join(fit.problems), ConvergenceWarning)
    return fit


def _sampled(model: DefaultModel, program: Program, mode: Mode, request: Request) -> DefaultFit:
    def attempt(settings: nuts.Settings) -> tuple[nuts.Trace, Diagnostics]:
        gradient = functools.partial(program.gradient, "log_posterior")
        trace = nuts.sample(gradient, mode, settings, request.seed, request.workers, request.progress)
        values = program.evaluate(["values"], trace.z.reshape(-1, model.size))["values"]
        return trace, Diagnostics.of(values.reshape(trace.z.shape), model.labels, trace.stats["diverging"], settings)

    return DefaultFit(model, program, *until_converged(attempt, request, model.size), request.seed)
