"""How much of a change in risk is due to the margins, and how much to the dependence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.comparison.ensemble import Pool
from bayescop.core.family import seed_of
from bayescop.core.summary import Table, describe, marked
from bayescop.law import evenly
from bayescop.model.posterior import Drawn
from bayescop.risk.measures import Levels
from bayescop.risk.result import Risk
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Seed

# Each row as a combination of: before, the copula swapped, the margins swapped, both.
_ROWS: dict[str, list[float]] = {
    "before": [1, 0, 0, 0],
    "copula swapped": [0, 1, 0, 0],
    "margins swapped": [0, 0, 1, 0],
    "after": [0, 0, 0, 1],
    "change": [-1, 0, 0, 1],
    "due to copula": [-0.5, 0.5, -0.5, 0.5],
    "due to margins": [-0.5, -0.5, 0.5, 0.5],
}


def stress(
    fit: Drawn | Pool,
    book: Any,
    var: Levels = None,
    es: Levels = None,
    *,
    copula: Any = None,
    margins: Any = None,
    factors: Mapping[str, str] | None = None,
    band: float = 0.9,
    seed: Seed = None,
    **options: Any,
) -> Table:
    """The book's risk before and after swapping in another copula, other margins or both, and the change split.

    `copula`, `margins` and `factors` are as for `with_copula` and `with_margins`, and `options` as for
    `risk`. Each part is the mean of its effect when swapped first and when swapped last, so they add up.
    """
    if copula is None and margins is None:
        raise InputError("A stress needs a copula, margins or both to swap in.")

    def swapped(start: Drawn | Pool, method: str, source: Any) -> Drawn | Pool:
        named = isinstance(source, Drawn | Pool) or hasattr(source, "model")
        return start if source is None else getattr(start, method)(source, factors if named else None)

    with_copula, with_margins = swapped(fit, "with_copula", copula), swapped(fit, "with_margins", margins)
    both = with_copula if margins is None else swapped(with_margins, "with_copula", copula)
    cases, seed = [fit, with_copula, with_margins, both], seed_of(seed)
    done = {id(case): case for case in cases}
    risks = {key: case.risk(book, var, es, seed=seed, **options) for key, case in done.items()}
    return split_change([risks[id(case)] for case in cases], band)


def split_change(risks: Sequence[Risk], band: float) -> Table:
    figures = [risk.figures for risk in risks]
    size = max(len(each.draws) for each in figures)
    draws = [each.draws[evenly(len(each.draws), size), :, 0] for each in figures]

    def rows(four: list[Any]) -> Any:
        with np.errstate(invalid="ignore"):
            return np.stack(
                [sum(w * x for w, x in zip(row, four, strict=True) if w) for row in _ROWS.values()], axis=-1
            )

    index = pd.MultiIndex.from_product([risks[0].measure_labels, list(_ROWS)], names=["measure", "figure"])
    table = describe(rows(draws).reshape(size, -1), index, band)
    table["predictive"] = rows([each.predictive[:, 0] for each in figures]).ravel()
    errors = np.array([each.error[:, 0] for each in figures])
    table["mc_error"] = np.sqrt(np.square(list(_ROWS.values())) @ errors**2).T.ravel()
    table.attrs["notes"] = list(dict.fromkeys(note for risk in risks for note in risk.notes))
    return marked(table, list(dict.fromkeys(problem for risk in risks for problem in risk.problems)))
