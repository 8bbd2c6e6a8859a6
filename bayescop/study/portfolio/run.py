"""Runs a portfolio study: every fit is a task that saves itself as it finishes."""

import dataclasses
import functools
from typing import Any, NamedTuple

import pandas as pd

from bayescop.comparison import scores
from bayescop.comparison.averaging import model_weights
from bayescop.comparison.candidates import attempt, collected
from bayescop.comparison.ensemble import EnsembleFit
from bayescop.comparison.mixed_risk import NEGLIGIBLE, AveragedRisk
from bayescop.comparison.stressing import split_change
from bayescop.comparison.table import compare
from bayescop.core import scheduling
from bayescop.data.observations import Observations
from bayescop.model.fit import Fit
from bayescop.model.model import Model
from bayescop.model.posterior import Drawn
from bayescop.positions.portfolio import Portfolio
from bayescop.report.briefs import value_of
from bayescop.report.content import Report
from bayescop.risk.book_risk import BookRisk
from bayescop.runtime.errors import InputError, announce, warn
from bayescop.runtime.progress import Progress
from bayescop.study.context import Context
from bayescop.study.portfolio import keys as portfolio
from bayescop.study.portfolio import sections as reporting
from bayescop.study.portfolio.findings import Findings
from bayescop.study.portfolio.keys import AVERAGES, PortfolioStudy
from bayescop.study.portfolio.margin_choice import chosen_margins
from bayescop.study.portfolio.scenarios import Replay
from bayescop.study.schema import Node

#: Fits to fewer values than this in all take turns on threads, since a worker process takes seconds to start.
_FEW_VALUES = 12_000


def _risk(study: PortfolioStudy, source: Drawn, **options: Any) -> BookRisk:
    settings = study.risk
    return source.risk(
        study.book, settings.var, settings.es, seed=study.sampler["seed"], **settings.options, **options
    )


class _Task(NamedTuple):
    stressed: bool
    name: str
    model: Model
    data: Observations


def _tasks_of(study: PortfolioStudy, context: Context) -> tuple[list[_Task], pd.DataFrame | None]:
    """Every fit, and the table of the choice of margins if there was one."""
    choice = chosen_margins(study, study.data, "margins", context) if study.to_choose else None
    margins = {**study.margins, **(choice or {})}
    models = {name: Model(margins, copula, floor=study.floor) for name, copula in study.candidates.items()}
    models |= study.ensemble.members if study.ensemble else {}
    tasks = [_Task(False, name, model, study.data) for name, model in models.items()]
    for name, stress in study.stresses.items():
        if stress.data is not None:
            own = chosen_margins(study, stress.data, f"margins of {name}", context) if choice else {}
            if stress.state and study.ensemble:  # with fixed margins, the states would be those of volatility
                own = next(iter(study.ensemble.members.values())).margins
            tasks.append(_Task(True, name, Model(margins | own, stress.copula), stress.data))
    return tasks, choice.table if choice else None


def _done(
    study: PortfolioStudy, context: Context, workers: int | None, task: _Task
) -> tuple[Fit, BookRisk | None]:
    options = {"method": study.method, "workers": workers, **study.sampler}
    fit = context.fitted("stress-" * task.stressed + task.name, task.model, task.data, **options)
    if task.stressed:
        return fit, None
    for score in (scores.leave_one_out, scores.evidence, scores.information_criteria, scores.distance):
        score(fit)
    if len(study.candidates) > 1:
        scores.tail_score(fit, study.book, study.risk.tail)
    return fit, _risk(study, fit, workers=workers)


def findings(study: PortfolioStudy, context: Context) -> tuple[Findings, bool]:
    """What the study found, and whether every candidate could be fitted."""
    tasks, margin_choice = _tasks_of(study, context)
    portable = dataclasses.replace(context, cluster=None)
    in_turn = len(tasks) == 1 or (context.cluster is None and len(tasks) * study.data.x.size < _FEW_VALUES)
    work = functools.partial(_done, study, portable, context.workers if in_turn else 1)
    announce(f"fitting {len(tasks)} model{'s' * (len(tasks) > 1)} to {len(study.data.index):,} rows")
    done: dict[tuple[bool, str], Any] = {}
    job = Progress("fits", len(tasks))
    for k, result in scheduling.completed(
        functools.partial(attempt, work), tasks, 1 if in_turn else context.workers, context.cluster
    ):
        done[tasks[k].stressed, tasks[k].name] = result
        job.finished("stress " * tasks[k].stressed + tasks[k].name)
    results = {name: done[False, name] for name in study.candidates}
    fits = collected({name: x if isinstance(x, str) else x[0] for name, x in results.items()}, ())
    risks = {name: results[name][1] for name in fits}
    stress_fits = {}
    for stressed, name, *_ in tasks:
        result = done[stressed, name]
        if isinstance(result, str) and (stressed or name == study.use or study.ensemble):
            raise InputError(f"{name} could not be fitted: {result}")
        if stressed:
            stress_fits[name] = result[0]
    announce("comparing the fits and writing the report")
    table = compare(fits, study.book if len(study.candidates) > 1 else None, tail=study.risk.tail)
    chosen = study.use if study.use in fits else next(iter(table.index[table["converged"]]), table.index[0])
    fit, averaged, stresses, splits = fits[chosen], None, {}, {}
    risk = functools.partial(_risk, study, workers=context.workers)
    for each in risks.values():
        each.engine = each.engine.running_on(workers=context.workers)
    if len(fits) > 1:
        if study.ensemble is not None:
            weights = EnsembleFit(study.ensemble, fits).weights
        else:
            weights = model_weights(fits, study.use if study.use in AVERAGES else AVERAGES[0])
        averaged = AveragedRisk({name: risks[name] for name in weights.index[weights > NEGLIGIBLE]}, weights)
    for name, stress in study.stresses.items():
        source: Any = stress_fits.get(name, stress.copula)
        source = getattr(source, stress.state)() if stress.state else source
        if stress.swap == "both":
            cases = [
                fit.with_copula(source),
                fit.with_margins(source),
                fit.with_margins(source).with_copula(source),
            ]
            four = [risks[chosen], *map(risk, cases)]
            stresses[name], splits[name] = four[-1], split_change(four, study.risk.band)
        else:
            stresses[name] = risk(getattr(fit, f"with_{stress.swap}")(source))
        if (
            stress.state == "crisis"
            and (stresses[name].figures.predictive < risks[chosen].figures.predictive)[:, 0].all()
        ):
            warn(
                f"The stress {name} lowers the risk: in the data's crises these positions offset each other. "
                'For this book, try state = "calm".'
            )
    scenarios, outcomes, band = {}, {}, study.risk.band
    for name, given in study.scenarios.items():
        announce(f"working out the scenario {name}")
        try:
            if isinstance(given, Replay):
                options = {"data": given.changes, "band": band, "seed": study.sampler["seed"]}
                outcomes[name] = fit.replay(study.book, given.start, given.end, **options)
            else:
                scenarios[name] = risk(fit, given=given)
                outcomes[name] = scenarios[name].scenario(band)
        except InputError as error:
            raise InputError(f"In the scenario {name}: {error}") from None
    found = Findings(
        fits,
        risks,
        table,
        chosen,
        averaged,
        study.use in AVERAGES or study.ensemble is not None,
        stresses,
        splits,
        scenarios,
        stress_fits,
        study.risk.band,
        study.unit,
        margin_choice,
        ensemble=study.ensemble is not None,
        outcomes=outcomes,
        trades=study.trades,
        definitions={name: stress.definition() for name, stress in study.stresses.items()},
        as_of=study.as_of,
        value=value_of(study.book, study.value),
    )
    if found.date_doubt:
        warn(found.date_doubt)
    return found, not fits.failures


def for_book(study: PortfolioStudy, found: Findings, book: Portfolio, workers: int | None) -> Findings:
    """The same answer, and the chosen fit's risk, for another book."""
    other, average = dataclasses.replace(study, book=book), found.averaged if found.averaged_answer else None
    names = dict.fromkeys([found.chosen, *(average.risks if average else ())])
    risks = {name: _risk(other, found.fits[name], workers=workers) for name in names}
    averaged = average and AveragedRisk({name: risks[name] for name in average.risks}, average.weights)
    return dataclasses.replace(found, risks=risks, averaged=averaged)


def run(node: Node, context: Context) -> Report:
    study = portfolio.read(node, context)
    found, whole = findings(study, context)
    report = reporting.report(study.title, found)
    return dataclasses.replace(report, converged=report.converged and whole)
