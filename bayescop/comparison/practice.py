"""The methods that are in common use, to set beside the Bayesian figures."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescop.comparison.ensemble import EnsembleFit, Pool
from bayescop.comparison.mixed_risk import AveragedRisk
from bayescop.core.summary import Table, marked
from bayescop.data.observations import FEWEST_ROWS, Observations, observations_of
from bayescop.model.fit import Fit
from bayescop.model.posterior import drawn
from bayescop.positions.portfolio import Portfolio, as_portfolio
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.measures import Levels, Measure, measures_of
from bayescop.risk.sample import historical
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed


def normal_multiples(measures: list[Measure]) -> Array:
    """Each measure of the standard normal law."""
    z = special.ndtri([measure.level for measure in measures])
    beyond = stats.norm.pdf(z) / [measure.tail for measure in measures]
    return np.where([measure.kind == "VaR" for measure in measures], z, beyond)


def variance_covariance(losses: Array, measures: list[Measure]) -> Array:
    """Each measure of a normal law with mean 0 and the losses' standard deviation."""
    return losses.std() * normal_multiples(measures)


def conventional(
    data: Any, book: Any, var: Levels = None, es: Levels = None, *, model: Any = None, seed: Seed = None
) -> Table:
    """One row a method and one column a measure.

    `data` is a fit, or a table of changes. A table alone gives the two methods that need no model; for
    the others, pass as `model` a fit, an estimate or a fixed model of those factors.
    """
    book, measures = as_portfolio(book), measures_of(var, es)
    model = data if model is None and isinstance(data, Fit | EnsembleFit) else model
    if not isinstance(model, Pool | None):
        model = drawn(model, "model must be a fit, an estimate or a fixed model")
    first = next(iter(model.members.values())) if isinstance(model, Pool) else model
    factors = None if first is None else first.draws.factors
    observations = observations_of(
        data.whole_rows() if isinstance(data, Fit | EnsembleFit) else data, factors
    )
    book = book.for_rows(observations)
    risk = None if model is None else model.risk(book, var, es, seed=seed)
    return conventional_table(observations, book if risk is None else risk.book, measures, risk)


def conventional_table(
    data: Observations, book: Portfolio, measures: list[Measure], risk: BookRisk | AveragedRisk | None
) -> Table:
    every_row, data = len(data.index), data.complete()
    if len(data.index) < FEWEST_ROWS:
        raise InputError(f"The methods in common use need complete rows, and there are {len(data.index)}.")
    losses = book.losses_on_rows(data)
    rows = {
        "variance-covariance": variance_covariance(losses.sum(axis=0), measures),
        "historical": historical(losses.sum(axis=0), measures),
    }
    if risk is not None:
        alone, moving = risk.standalone_figures.predictive[:, :-1], np.ptp(losses, axis=1) > 0
        correlation = np.eye(len(losses))
        correlation[np.ix_(moving, moving)] = np.corrcoef(losses[moving])
        main = risk.risks[risk.weights.idxmax()] if isinstance(risk, AveragedRisk) else risk
        law, own = (
            main.engine.draws.mean(),
            data.columns([data.factors.index(x) for x in main.engine.draws.factors]),
        )
        residuals = [margin.standardised(x)[1] for margin, x in zip(law.margins, own.x, strict=True)]
        x = law.rows_at(special.logit(stats.rankdata(residuals, axis=1) / (data.x.shape[1] + 1)))
        with np.errstate(invalid="ignore"):
            joined = np.sqrt(np.einsum("mi,ij,mj->m", alone, correlation, alone))
        rows = {
            "Bayesian predictive" if main.engine.draws.values else "model": risk.figures.predictive[:, 0]
        } | {
            "simple sum": alone.sum(axis=1),
            **rows,
            "stand-alone by correlation": np.where(np.isinf(alone).any(axis=1), np.inf, joined),
            "empirical copula": historical(book.position_losses(own.factors, x).sum(axis=0), measures),
        }
    table = Table(list(rows.values()), pd.Index(rows, name="method"), [measure.label for measure in measures])
    table.attrs["notes"] = [
        f"{len(data.index)} rows are too few for a historical {measure.label}: it is the worst loss seen."
        for measure in measures
        if measure.tail * len(data.index) < 1
    ] + ["The historical methods take censored values as recorded."] * (data.censored is not None)
    if len(data.index) < every_row:
        table.attrs["notes"].append(
            f"The other methods have only the {len(data.index):,} rows without a gap."
        )
    table.attrs["notes"][:0] = risk.refutation if risk else ()
    return marked(table, risk.problems if risk else ())
