"""Tables that summarise draws, and the mark that they carry when their fit did not converge."""

import numbers
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescop.core.display import NOT_CONVERGED, as_html, paragraph
from bayescop.runtime.errors import ConvergenceWarning, InputError, for_console, warn
from bayescop.runtime.types import Array

UNTRUSTED = "These numbers come from a fit that did not converge. "


class Table(pd.DataFrame):
    """A DataFrame that shows its verdict, notes and convergence problems, from `attrs`, below itself.

    A notebook shows only its `main_columns`, if it has such and is still of its whole `width`.
    """

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _remarks(self) -> list[str]:
        problems = [f"{NOT_CONVERGED}: {problem}" for problem in self.attrs.get("problems", ())]
        return [*filter(None, [self.attrs.get("verdict")]), *self.attrs.get("notes", ()), *problems]

    def __repr__(self) -> str:
        return for_console("\n".join([super().__repr__(), *self._remarks()]))

    def _repr_html_(self) -> str | None:
        main = self.attrs.get("main_columns", ())
        hidden = (
            [name for name in self.columns if name not in main]
            if self.attrs.get("width") == self.shape[1]
            else []
        )
        page = pd.DataFrame._repr_html_(self.drop(columns=hidden) if hidden else self)
        further = [f"Further columns: {', '.join(hidden)}."] if hidden else []
        return page and as_html(page, *map(paragraph, [*self._remarks(), *further]))


def quantiles(draws: Array, levels: Sequence[float]) -> Array:
    """Quantiles over the first axis; one that touches an infinite draw is infinite."""
    with np.errstate(invalid="ignore"):
        linear = np.quantile(draws, levels, axis=0)
    return np.where(np.isnan(linear), np.quantile(draws, levels, axis=0, method="higher"), linear)


def band_levels(band: float) -> list[float]:
    if isinstance(band, bool) or not isinstance(band, numbers.Real) or not 0 < band < 1:
        raise InputError(f"band must be a probability strictly between 0 and 1, such as 0.9; got {band!r}.")
    return [(1 - band) / 2, 0.5, (1 + band) / 2]


def describe(draws: Array, index: Sequence[object] | pd.Index, band: float) -> pd.DataFrame:
    """The mean, sd and equal-tailed band of each column of draws."""
    lower, median, upper = quantiles(draws, band_levels(band))
    with np.errstate(invalid="ignore", over="ignore"):
        mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=min(1, len(draws) - 1))
    columns = {
        "mean": mean,
        "sd": np.where(np.isinf(mean), np.inf, sd),
        "lower": lower,
        "median": median,
        "upper": upper,
    }
    return pd.DataFrame(columns, index=index)


def marked(table: pd.DataFrame, problems: Sequence[str]) -> Table:
    """The table; if there are problems, with a warning now and a mark that shows wherever it is printed or saved."""
    attrs, table = table.attrs, Table(table)
    table.attrs |= attrs
    table.attrs["converged"] = not problems
    if problems:
        table.attrs["problems"] = list(problems)
        first = table.index.names[0]
        table.index = table.index.set_names(
            [f"{first} ({NOT_CONVERGED})" if first else NOT_CONVERGED, *table.index.names[1:]]
        )
        warn(UNTRUSTED + " ".join(problems), ConvergenceWarning)
    return table


def significant(p_values: pd.Series) -> list:
    """The labels of the tests that fail at 5% for all of them together, by Holm's rule, from the worst."""
    p = p_values.dropna().sort_values()
    return list(p.index[np.cumprod(p.to_numpy() * np.arange(len(p), 0, -1) <= 0.05) > 0])


def by_holders(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, under the names of those that have it unless all do."""
    holders: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            holders.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else f"{', '.join(names)}: {note}" for note, names in holders.items()
    ]
