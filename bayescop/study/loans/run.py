"""A study of a loan book: under copulas with numbers, or under copulas learnt from yearly default counts."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescop import copulas, credit
from bayescop.comparison.candidates import attempt
from bayescop.copulas import Copula
from bayescop.core import scheduling
from bayescop.core.family import whole_number
from bayescop.core.priors import Prior
from bayescop.credit.fit import positions_in
from bayescop.credit.history import history_of
from bayescop.credit.result import tranche_points
from bayescop.credit.sector_likelihood import default_model
from bayescop.data import READ_OPTIONS, read_table
from bayescop.report.content import Report
from bayescop.runtime.errors import ConvergenceWarning, InputError, announce, warn
from bayescop.runtime.progress import Progress
from bayescop.study import sources
from bayescop.study.book import RiskSettings, risk_settings
from bayescop.study.context import COMMON_KEYS, Context, file_name, sampler_of
from bayescop.study.families import candidates_of, prior_of
from bayescop.study.loans import sections as reporting
from bayescop.study.schema import NUMBER, REQUIRED, Node

KEYS = (*COMMON_KEYS, "data", "book", "loans", "model", "risk")
_STANDARD = ("gaussian", "t", "clayton", "gumbel180", "gumbel", "frank")
_AMOUNTS, _LABELS = ("pd", "exposure", "lgd"), ("rating", "group", "sector")


@dataclasses.dataclass(frozen=True)
class LoanStudy:
    """Without `counts`, the book has its own default probabilities and the candidates have numbers."""

    book: credit.LoanBook
    counts: pd.DataFrame | None
    candidates: Mapping[str, Copula]
    prior: Prior | None
    use: str
    risk: RiskSettings
    draws: int
    tranches: list[float] | None
    sampler: Mapping[str, Any]


def _listed_book(study: Node) -> credit.LoanBook:
    """Each table `[loans.name]` is a number of equal loans, and a group of that name."""
    parts = []
    for name, node in study.tables("loans").items():
        node.only(["count", *_AMOUNTS, "rating", "sector", "lgd_sd"])
        given = {key: node.get(key, NUMBER, None if key == "pd" else REQUIRED) for key in _AMOUNTS}
        given |= {"rating": node.get("rating", (str, int)), "lgd_sd": node.get("lgd_sd", NUMBER, 0.0)}
        given["sector"] = node.get("sector", (str, int))
        with node.at():
            credit.LoanBook(**given)
            parts.append((given | {"group": name}, whole_number("count", node.get("count", int, 1))))
    table = pd.DataFrame([row for row, _ in parts])
    for key in ("pd", "rating", "sector"):
        if table[key].isna().any() and table[key].notna().any():
            lacking = table["group"][table[key].isna()].iloc[0]
            raise study.table("loans").error(f"Give {key} here too, or for none of the loans.", lacking)
    table = table.dropna(axis=1).loc[np.repeat(table.index, [count for _, count in parts])]
    with study.table("model").at("lgd_correlation"):
        return credit.LoanBook.from_table(table, group="group", lgd_sd="lgd_sd", **_downturn(study))


def _downturn(study: Node) -> dict[str, Any]:
    return {"lgd_correlation": study.table("model").get("lgd_correlation", NUMBER, 0.0)}


def _book(study: Node, context: Context) -> credit.LoanBook:
    if ("book" in study) == bool(study.tables("loans")):
        raise study.error("Give the loans once: as a file under [book], or as tables such as [loans.retail].")
    if "book" not in study:
        if "data" not in study and any(path.is_file() for path in context.data):
            raise study.error("This study reads no file, so --data has nothing to replace.")
        return _listed_book(study)
    study = study.with_defaults("book", date_column="none")  # A loan's dates do not order the book.
    node = study.table("book").only(["file", *_AMOUNTS, "lgd_sd", *_LABELS, *READ_OPTIONS])
    if "data" in study:  # the command line's file is then the counts
        with node.at("file"):
            path = context.locate(node.get("file", str, REQUIRED))
        table = read_table(path, **{key: value for key, value in node.values.items() if key in READ_OPTIONS})
        context.record(path)
    else:
        (table,) = sources.read_files(node, context).values()
    columns = {
        key: node.get(key, (str, *NUMBER, dict) if key == "pd" else (str, *NUMBER), key) for key in _AMOUNTS
    }
    columns |= {"lgd_sd": node.get("lgd_sd", (str, *NUMBER))} | _downturn(study)
    with node.at():
        return credit.LoanBook.from_table(table, **columns, **{key: node.get(key, str) for key in _LABELS})


def _standard(by_sector: bool) -> dict[str, Copula]:
    chosen = {name: copulas.from_name(name) for name in _STANDARD}
    if by_sector:
        chosen |= {
            "gaussian by sector": copulas.Gaussian(copulas.Blocks()),
            "nested_clayton": copulas.Nested("clayton"),
        }
    return chosen


def read(study: Node, context: Context) -> LoanStudy:
    """Check everything that can be checked without a fit."""
    model, risk = (
        study.only(KEYS).table("model").only(["candidates", "pd", "use", "lgd_correlation"]),
        study.table("risk"),
    )
    settings = risk_settings(study, ("var", "es", "band", "tranches", "draws"))
    with risk.at("draws"):
        draws = whole_number("draws", risk.get("draws", int, 1000))
    if (tranches := risk.get("tranches", list)) is not None:
        with risk.at("tranches"):
            tranche_points(tranches)
    book, candidates, prior = _book(study, context), candidates_of(model, "candidates"), prior_of(model, "pd")
    counts = None
    if "data" in study:
        data = study.table("data").only(["file", *READ_OPTIONS])
        (table,) = sources.read_files(data, context).values()
        with data.at():
            history = history_of(table)
        counts, candidates = (
            history.frame(),
            candidates or _standard(by_sector=bool(history.sectors) and book.sector is not None),
        )
        with model.at():
            models = [default_model(history, copula, prior) for copula in candidates.values()]
        with study.at("book" if "book" in study else "loans"):
            for each in models:
                positions_in(each, book)
        if book.pd is not None:
            warn(
                "The book's own pd is not used: each loan has the default probability learnt for its rating."
            )
    elif not candidates or prior is not None:
        raise model.error("Without default counts under [data], give candidates with numbers, and no prior.")
    use = model.choice("use", ["best", *candidates], "best")
    return LoanStudy(book, counts, candidates, prior, use, settings, draws, tranches, sampler_of(study))


def _fitted(study: LoanStudy, context: Context, name: str) -> tuple[credit.DefaultFit, credit.LoanRisk]:
    assert study.counts is not None
    options = {"pd": study.prior, **dict(sorted(study.sampler.items()))}
    copula, counts, workers = study.candidates[name], study.counts, context.workers
    fit = context.saved(
        name,
        [copula, counts.to_csv(), options],
        lambda: credit.fit_defaults(counts, copula, workers=workers, progress=False, **options),
    )
    return fit, fit.risk(study.book, study.risk.var, study.risk.es, draws=study.draws, workers=workers)


def _learnt(study: LoanStudy, context: Context) -> dict[str, tuple[credit.DefaultFit, credit.LoanRisk]]:
    """The fit and the risk of each candidate that can be fitted."""
    names, done = list(study.candidates), {}
    portable = dataclasses.replace(context, cluster=None, workers=context.workers if len(names) == 1 else 1)
    announce(f"fitting {', '.join(names)}")
    job = Progress("fits", len(names))
    work = functools.partial(attempt, functools.partial(_fitted, study, portable))
    for k, result in scheduling.completed(work, names, context.workers, context.cluster):
        done[names[k]] = result
        job.finished(file_name(names[k]))
    found = {name: done[name] for name in names if not isinstance(done[name], str)}
    for name in names:
        if name not in found:
            if name == study.use or not found:
                raise InputError(f"{name} could not be fitted: {done[name]}")
            warn(f"The candidate {name} could not be fitted: {done[name]}")
        elif problems := found[name][0].problems:
            warn(f"The fit of {name} did not converge. {' '.join(problems)}", ConvergenceWarning)
    return found


def run(node: Node, context: Context) -> Report:
    study, fits, table = read(node, context), {}, None
    if study.counts is None:
        with node.table("model").at("candidates"):
            risks = {
                name: study.book.risk(x, study.risk.var, study.risk.es)
                for name, x in study.candidates.items()
            }
        best = next(iter(risks))
    else:
        learnt = _learnt(study, context)
        fits = {name: fit for name, (fit, _) in learnt.items()}
        table = credit.compare(fits)
        risks = {name: learnt[name][1] for name in table.index}
        best = next(iter(table.index[table["converged"]]), table.index[0])
    chosen, unit = study.use if study.use in risks else best, node.get("unit", str, "")
    found = reporting.Findings(study.book, risks, chosen, fits, table, study.tranches, study.risk.band, unit)
    report = reporting.report(node.get("title", str, node.file), found)
    return dataclasses.replace(report, converged=report.converged and len(risks) == len(study.candidates))
