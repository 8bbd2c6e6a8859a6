"""Choosing each column's margin by its leave-one-out score. docs/families.md has the method."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.comparison import scores
from bayescop.comparison.candidates import attempt
from bayescop.core import scheduling
from bayescop.core.family import seed_of
from bayescop.core.summary import Table
from bayescop.data.observations import Observations, observations_of
from bayescop.margins import Margin, Spliced, Truncated, ZeroInflated, from_name, name_of
from bayescop.model.fit import Fit
from bayescop.model.model import Model
from bayescop.positions.monotone import Linear
from bayescop.positions.portfolio import as_portfolio
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.engine import Engine
from bayescop.risk.measures import measures_of
from bayescop.risk.record import Evidence
from bayescop.runtime.errors import InputError, announce, warn
from bayescop.runtime.progress import Progress
from bayescop.runtime.types import Array, Seed

FOR_MOVES = ("skew_t", "t", "laplace", "normal")
FOR_LOSSES = ("lognormal", "gamma", "gpd", "truncated", "spliced")
#: These candidates are built on the others, with a number that is read off the data; each needs so many rows.
BUILT = {"truncated": 50, "spliced": 100}
_THRESHOLD_LEVELS, _FEWEST_EXCESSES = (0.8, 0.9, 0.95), 20
#: Leaving a row out does not undo its part in placing a floor or a threshold, so each costs this much score.
_PLACING_COST = 2.0
_UNCONVERGED, _REFUTED, _CHOSEN_BUT = "did not converge", "is refuted by its data", "chosen, but "


class Candidate(NamedTuple):
    margin: Margin
    cost: float = 0.0


class Scored(NamedTuple):
    """`fault` says why the candidate is chosen only if all have one. `elpd` has one value a row."""

    candidate: Candidate
    elpd: Array
    fault: str

    @property
    def score(self) -> float:
        return float(self.elpd.sum()) - self.candidate.cost


class Choice(dict[str, Margin]):
    """A margin for each column, ready for `Model`. `table` has every candidate's score and verdict."""

    def __init__(self, margins: Mapping[str, Margin], table: pd.DataFrame) -> None:
        super().__init__(margins)
        self.table = Table(table)
        for (column, name), verdict in table["verdict"].items():
            if verdict.startswith(_CHOSEN_BUT):
                warn(
                    f"No candidate margin suits {column!r}: the best, {name}, {verdict.removeprefix(_CHOSEN_BUT)}."
                )


def listed_candidates(candidates: Any) -> list[Margin | str]:
    """Margins, and the names of those that are built on them."""
    if isinstance(candidates, str | Margin | Mapping) or not isinstance(candidates, Iterable):
        raise InputError(f"candidates must be a list of margins or of their names; got {candidates!r}.")
    given = [x if isinstance(x, Margin) or x in tuple(BUILT) else from_name(x) for x in candidates]
    margins = [x for x in given if isinstance(x, Margin)]
    if not margins:
        raise InputError('The candidates need a family such as "lognormal", also to truncate or splice.')
    for margin in (x for x in margins if x.goes_by_ranks):
        raise InputError(f"{margin!r} has no density, so it has no score by which to be chosen.")
    return given


def _floor(x: Array) -> float:
    """One typical gap between the smallest values below the least of them, which is where a sharp edge lies."""
    x = np.sort(x)
    k = min(max(10, int(np.sum(x == x[0]))), x.size - 1)
    return float(x[0] - (x[k] - x[0]) / k)


def _truncated(margins: Sequence[Margin], x: Array) -> list[Candidate]:
    floor = _floor(x)
    bases = [m for m in margins if m.for_losses and not isinstance(m, Spliced | Truncated)]
    # A floor in the first hundredth of the way to the median is no reporting floor.
    wanted = [base for base in bases if floor - base.lowest_value() > 0.01 * (np.median(x) - floor)]
    return [Candidate(Truncated(base, floor), _PLACING_COST) for base in wanted]


def _spliced(found: Sequence[Scored], x: Array) -> list[Candidate]:
    """The body is the candidate that does best on the rows below each threshold."""
    bodies = [s for s in found if not isinstance(s.candidate.margin, Spliced) and s.fault != _UNCONVERGED]
    bodies, built = [s for s in bodies if not s.candidate.margin.conditional_on_past], []
    for threshold in np.unique(np.quantile(x, _THRESHOLD_LEVELS, method="lower")) if bodies else ():
        if np.sum(x > threshold) >= _FEWEST_EXCESSES:
            below = [s.elpd[x <= threshold].sum() - s.candidate.cost for s in bodies]
            body, cost = bodies[int(np.argmax(below))].candidate
            built.append(Candidate(Spliced(body, float(threshold)), cost + _PLACING_COST))
    return built


def _fault(fit: Fit) -> str:
    if not fit.converged:
        return _UNCONVERGED
    exposures = (-1,) if fit.observations.x.min() >= 0 else (-1, 1)
    engine = Engine(fit.draws.thinned(100), measures_of(0.995, 0.99), 0, workers=1)
    books = (as_portfolio(Linear(fit.factors[0], exposure)) for exposure in exposures)
    risks = (BookRisk(engine, book, (), Evidence(fit.observations)) for book in books)
    return _REFUTED if any(risk.refuted for risk in risks) else ""


def _scored(seed: int, task: tuple[Observations, Candidate]) -> Scored:
    fit = Model(task[1].margin).fit(task[0], seed=seed, workers=1, progress=False)
    return Scored(task[1], scores.leave_one_out(fit).elpd, _fault(fit))


def _ranking(found: Sequence[Scored], failures: Mapping[str, str]) -> tuple[Margin, pd.DataFrame]:
    ranked = sorted(found, key=lambda s: -s.score)
    best = min(ranked, key=lambda s: ("", _REFUTED, _UNCONVERGED).index(s.fault))
    rows: dict[str, dict[str, Any]] = {}
    for each in [best, *(s for s in ranked if s is not best)]:
        behind, error = best.score - each.score, float(np.std(best.elpd - each.elpd) * best.elpd.size**0.5)
        verdict = each.fault or ("worse" if behind > max(4, 2 * error) else "as good")
        if each is best:
            verdict = _CHOSEN_BUT + each.fault if each.fault else "chosen"
        name = name_of(each.candidate.margin)
        name = repr(each.candidate.margin) if name in rows else name
        rows[name] = {"elpd_loo": each.score, "elpd_diff": behind, "dse": error, "verdict": verdict}
    rows |= {name: {"verdict": f"cannot be fitted: {why}"} for name, why in failures.items()}
    return best.candidate.margin, pd.DataFrame.from_dict(rows, orient="index")


def _needs_a_mass_at_zero(candidates: Sequence[Margin | str], x: Array) -> bool:
    """A column with any zero does, if all its candidates are laws of losses without one."""
    margins = [each for each in listed_candidates(candidates or FOR_LOSSES) if isinstance(each, Margin)]
    return x.min() == 0 and not any(each.lowest_value() < 0 or each.has_mass_at_zero for each in margins)


def choose_for(
    data: Observations,
    candidates: Mapping[str, Sequence[Margin | str]],
    seed: int,
    workers: int | None,
    cluster: Any,
) -> Choice:
    """For the columns that `candidates` names. An empty list stands for those that suit the column."""
    columns = {name: data.columns([data.factors.index(name)]).complete() for name in candidates}
    with_zeros = {name for name, own in columns.items() if _needs_a_mass_at_zero(candidates[name], own.x[0])}
    columns |= {name: columns[name].rows(np.flatnonzero(columns[name].x[0])) for name in with_zeros}
    lists = {
        name: listed_candidates(given or (FOR_LOSSES if columns[name].x.min() >= 0 else FOR_MOVES))
        for name, given in candidates.items()
    }
    found: dict[str, list[Scored]] = {name: [] for name in columns}
    failures: dict[str, dict[str, str]] = {name: {} for name in columns}

    def builds(name: str, kind: str) -> bool:
        return (
            kind in lists[name]
            and len(columns[name].index) >= BUILT[kind]
            and (kind != "spliced" or data.seen is None)
        )

    def score(tasks: list[tuple[str, Candidate]]) -> None:
        work = functools.partial(attempt, functools.partial(_scored, seed))
        results = scheduling.completed(work, [(columns[n], c) for n, c in tasks], workers, cluster, lost=str)
        done = dict(Progress("trying margins", len(tasks)).over(results))
        for k, (name, candidate) in enumerate(tasks):
            if isinstance(result := done[k], str):
                failures[name][name_of(candidate.margin)] = result
            else:
                found[name].append(result)

    plain = {name: [x for x in given if isinstance(x, Margin)] for name, given in lists.items()}
    first = [(name, Candidate(margin)) for name in columns for margin in plain[name]]
    for name in (name for name in columns if builds(name, "truncated")):
        first += [(name, each) for each in _truncated(plain[name], columns[name].x[0])]
    score(first)
    score(
        [(n, each) for n in columns if builds(n, "spliced") for each in _spliced(found[n], columns[n].x[0])]
    )
    for name in (name for name in columns if not found[name]):
        reasons = " ".join(dict.fromkeys(failures[name].values()))
        raise InputError(f"No candidate margin could be fitted to {name!r}. {reasons}")
    margins, tables = zip(*(_ranking(found[name], failures[name]) for name in columns), strict=True)
    table = pd.concat(tables, keys=list(columns), names=["column", "margin"])
    chosen = {
        name: ZeroInflated(x) if name in with_zeros else x for name, x in zip(columns, margins, strict=True)
    }
    return Choice(chosen, table)


def choose_margins(
    x: Any,
    candidates: Sequence[Margin | str] | None = None,
    *,
    seed: Seed = 0,
    censored: Mapping[Any, Any] | None = None,
    missing: str | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool = True,
) -> Choice:
    """For each column, the margin with the best leave-one-out score among those that its data do not refute.

    `candidates` are margins or their names. "truncated" adds the listed laws of losses above a floor, and "spliced"
    the best body with a GPD tail; the floor and the threshold are read off the data. By default a column with no
    negative value tries "lognormal", "gamma", "gpd" and those two, and any other "skew_t", "t", "laplace" and
    "normal". A column of losses with a mass at zero gets the best for its losses, as `ZeroInflated`.
    The other arguments are those of `fit_candidates`.
    """
    data = observations_of(x, None, censored, missing)
    given = [] if candidates is None else listed_candidates(candidates)
    if progress:
        announce(f"choosing the margin of {len(data.factors)} column{'s' * (len(data.factors) > 1)}")
    return choose_for(data, dict.fromkeys(data.factors, given), seed_of(seed), workers, cluster)
