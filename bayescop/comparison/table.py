"""Fits to the same data, side by side."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescop.comparison import scores
from bayescop.comparison.ensemble import EnsembleFit
from bayescop.core import psis
from bayescop.core.summary import Table, marked
from bayescop.data.wording import count
from bayescop.model.fit import Fit
from bayescop.positions.portfolio import as_portfolio
from bayescop.risk.measures import checked_level
from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.runtime.types import Array

CRITERIA = ("loo", "evidence", "aic", "distance")
_MAIN_COLUMNS = (
    "elpd_loo",
    "elpd_diff",
    "dse",
    "tail_diff",
    "tail_dse",
    "weight",
    "probability",
    "converged",
)
_CONDITIONAL = (
    "For a GARCH margin or a moving copula, leave-one-out scores each row's forecast given the rows before it, "
    "with parameters that have seen later rows, and with the row itself still driving later ones. It ranks "
    "models in sample; it is no test of forecasts. Use a backtest for that."
)


def members_of(fit: Fit | EnsembleFit) -> list[Fit]:
    return [fit] if isinstance(fit, Fit) else list(fit.members.values())


def comparable(fits: Any) -> dict[str, Fit | EnsembleFit]:
    """The fits by name, if their scores mean the same thing."""
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(x, Fit | EnsembleFit) for x in fits.values())
    ):
        raise InputError("Give a dict of one or more named fits, such as {'t': fit, 'gaussian': other}.")
    (first, ours), *others = ((name, member) for name, fit in fits.items() for member in members_of(fit))
    for name, theirs in others:
        if reason := _difference(ours, theirs):
            raise InputError(f"The fits {first!r} and {name!r} cannot be compared: {reason}.")
    return {str(name): fit for name, fit in fits.items()}


def _leave_one_out(fit: Fit | EnsembleFit) -> psis.LeaveOneOut:
    """An ensemble mixes its members' densities of each row, by the weights that the rows before it gave."""
    if isinstance(fit, Fit):
        return scores.leave_one_out(fit)
    *densities, k = np.stack([scores.leave_one_out(member) for member in members_of(fit)], axis=1)
    elpd, fitted, waic = special.logsumexp(densities, axis=1, b=fit.weights_by_row.to_numpy().T)
    return psis.LeaveOneOut(elpd, fitted, waic, k.max(axis=0))


def _difference(ours: Fit, theirs: Fit) -> str | None:
    if not (ours.has_margins and theirs.has_margins):
        mine, other = (fit.data.sort_values(list(fit.data), ignore_index=True) for fit in (ours, theirs))
        return None if mine.equals(other) else "their counts differ"
    a, b = ours.observations, theirs.observations
    if sorted(a.factors) != sorted(b.factors):
        return f"they are fits to different data, with the columns {list(a.factors)} and {list(b.factors)}"
    if a.x.shape != b.x.shape:
        return f"they are fits to different data, of {a.x.shape[1]} and {b.x.shape[1]} rows"
    axes = theirs.draws.axes(a.factors)
    b = b.columns(axes)
    for j, name in enumerate(a.factors):
        if ours.draws.law.margins[j].goes_by_ranks != theirs.draws.law.margins[axes[j]].goes_by_ranks:
            return (
                f"they are on different scales: one has a density for {name!r}, and the other uses its ranks"
            )
        if (differs := (a.x[j] != b.x[j]) & ~(np.isnan(a.x[j]) & np.isnan(b.x[j]))).any():
            same_gaps = np.array_equal(np.isnan(a.x[j]), np.isnan(b.x[j]))
            if same_gaps and np.corrcoef(a.by_factor[j], b.by_factor[j])[0, 1] > 1 - 1e-12:
                return f"they are on different scales: {name!r} is in other units, which shifts every density"
            return f"they are fits to different data: {name!r} differs at {a.where(int(differs.argmax()))}"
    if not np.array_equal(np.asarray(a.censored), np.asarray(b.censored)):
        return "they are on different scales: not the same values are censored"
    return None


def _gaps(pointwise: Array) -> tuple[Array, Array, Array]:
    """Each model's total, how far that is behind the best, and the standard error of the gap."""
    totals = pointwise.sum(axis=1)
    behind = pointwise[np.argmax(np.where(np.isnan(totals), -np.inf, totals))] - pointwise
    return totals, behind.sum(axis=1), behind.std(axis=1) * math.sqrt(pointwise.shape[1])


def compare(
    fits: Mapping[str, Fit | EnsembleFit],
    book: Any = None,
    *,
    tail: float = 0.9,
    criteria: Sequence[str] = CRITERIA,
) -> Table:
    """One row a fit, best first by leave-one-out score. `attrs["verdict"]` is the finding in a sentence.

    With a `book`, the columns `tail_…` score only the rows on which it lost more than its quantile at
    `tail`. `criteria` can leave out "evidence", "aic" and "distance", which take most of the time.
    docs/choosing-a-copula.md explains each column.
    """
    named, level = comparable(fits), checked_level("tail", tail)
    criteria = [criteria] if isinstance(criteria, str) else criteria
    for criterion in set(criteria) - set(CRITERIA):
        raise unknown("criterion", criterion, CRITERIA)
    each = list(named.values())
    single = [member for fit in each for member in members_of(fit)]

    def scored(score: Callable[[Fit], Any], none: Any) -> list[Any]:
        return [score(fit) if isinstance(fit, Fit) else none for fit in each]

    elpd, fitted, waic, k = np.stack([_leave_one_out(fit) for fit in each], axis=1)
    table = Table(index=pd.Index(named, name="model"))
    table["elpd_loo"], table["elpd_diff"], table["dse"] = _gaps(elpd)
    table["se"], table["p_loo"] = elpd.std(axis=1) * math.sqrt(elpd.shape[1]), (fitted - elpd).sum(axis=1)
    table["pareto_k"], table["weight"] = k.max(axis=1), psis.stacking_weights(elpd)
    table["elpd_waic"], notes = waic.sum(axis=1), []
    if "evidence" in criteria:
        table[["log_evidence", "evidence_se"]] = scored(scores.evidence, (np.nan, np.nan))
        table["probability"] = special.softmax(table["log_evidence"].to_numpy())
        if table["log_evidence"].isna().any():
            notes.append(
                "An ensemble has no probability, nor has a vine that the data chose, or a fit in two stages, with too "
                "few draws or under priors of your own PyMC model."
            )
        elif table["evidence_se"].max() > 0.5:
            notes.append("The marginal likelihoods are too uncertain for their probabilities to mean much.")
    if "aic" in criteria and single[0].has_margins:
        table[["aic", "bic"]] = scored(scores.information_criteria, (np.nan, np.nan))
    if "distance" in criteria and single[0].has_margins:
        table["distance"] = scored(scores.distance, np.nan)
    if book is not None:
        pointwise = np.array(
            scored(lambda fit: scores.tail_score(fit, as_portfolio(book), level), np.nan * elpd[0])
        )
        table["tail_loo"], table["tail_diff"], table["tail_dse"] = _gaps(pointwise)
        if np.isnan(pointwise).any():
            notes.append(
                "A tail score needs five rows in the tail, none censored or missing, and one model of independent rows."
            )
    table["converged"] = [fit.converged for fit in each]
    table["warning"] = table["pareto_k"] > psis.LARGEST_K
    for name, shapes in zip(named, k, strict=True):
        if shapes.max() > psis.LARGEST_K:
            rows = count(int(np.sum(shapes > psis.LARGEST_K)), "row")
            notes.append(
                f"The score of {name} is unreliable at {rows}, with much sway over that fit (Pareto k up to "
                f"{shapes.max():.2f}, at {single[0].row_name(int(shapes.argmax()))})."
            )
            warn(notes[-1])
    notes += [
        f"The data chose the pairs of {name!r}, which flatters it by {scores.optimism(fit).sum():.1f} in "
        "cross-validation. That is taken off its leave-one-out score and its WAIC, but not off AIC and BIC."
        for name, fit in named.items()
        if isinstance(fit, Fit) and scores.chose_its_vine(fit)
    ]
    if any(fit.has_margins and fit.draws.law.conditional() for fit in single):
        notes.append(_CONDITIONAL)
    notes += [f"{name} could not be fitted: {why}" for name, why in getattr(fits, "failures", {}).items()]
    table = table.sort_values("elpd_loo", ascending=False, kind="stable")
    table.attrs |= {"verdict": verdict(table), "notes": [*about_ties(table), *notes]}
    table.attrs |= {"main_columns": _MAIN_COLUMNS, "width": table.shape[1]}
    return marked(table, [f"{name}: {problem}" for name, fit in named.items() for problem in fit.problems])


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def tied_with_best(table: pd.DataFrame) -> list[str]:
    """A gap counts if it is above two of its standard errors, and above 4, where those errors can be trusted."""
    rest = table.iloc[1:]
    return list(rest.index[(rest["elpd_diff"] < 2 * rest["dse"]) | (rest["elpd_diff"] < 4)])


def about_ties(table: pd.DataFrame) -> list[str]:
    """Why the weights or the probabilities seem to decide what the verdict calls a tie, if they do."""
    tied = table.loc[[table.index[0], *tied_with_best(table)]].filter(["weight", "probability"])
    slighted = (tied < 0.05).any() & (len(tied) > 1)
    reasons = {
        "weight": "A stacking weight near 0 says only that a model adds nothing to the others, as when they are alike.",
        "probability": "A probability near 0 assumes that one of these models is exactly true, and ignores that "
        "another sample could reverse the order.",
    }
    found = [reasons[name] for name in slighted.index[slighted]]
    return [
        " ".join([*found, "So a tie stands even then: take each tied model's risk as plausible."])
    ] * bool(found)


def verdict(table: pd.DataFrame) -> str:
    best, rest, tied = table.index[0], table.iloc[1:], tied_with_best(table)
    if rest.empty:
        text = f"Only {best} was fitted, so nothing was compared"
    elif tied:
        text = f"{best} predicts best, but the data cannot separate it from {_listed(tied)}"
    else:
        gap, error = rest["elpd_diff"].iloc[0], rest["dse"].iloc[0]
        text = f"The data support {best}, which leads {rest.index[0]} by {gap:.1f} ± {error:.1f} in leave-one-out score"
    if (
        "tail_loo" in table
        and table["tail_loo"].notna().all()
        and (leader := table["tail_loo"].idxmax()) != best
    ):
        clear = table.loc[best, "tail_diff"] > max(2 * table.loc[best, "tail_dse"], 4)
        text += (
            f"; in the book's loss tail {leader} is {'clearly ahead' if clear else 'ahead, within the error'}"
        )
    if not table["converged"].all():
        text += f"; but {_listed(list(table.index[~table['converged']]))} did not converge"
    return text + "."
