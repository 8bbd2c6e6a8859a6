"""What a report holds. The page, the CSV files, the JSON file and the terminal are all made from this."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.core.display import NOT_CONVERGED, REFUTED
from bayescop.report.words import model_words

#: The columns of a risk summary that a reader needs, with their headings.
RISK_COLUMNS = {"predictive": "predictive", "median": "median", "lower": "band from", "upper": "band to"}
_LEVELS_OF_MODELS = ("model", "rival", "fit", "margin", "candidate")


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table, saved whole as `name`.csv. The page shows its first `most` rows, and `columns` under new headings."""

    name: str
    table: pd.DataFrame
    caption: str = ""
    columns: Mapping[str, str] | None = None
    most: int = 40
    in_terminal: bool = False
    #: Decimal places for the columns that four significant digits do not suit.
    decimals: Mapping[str, int] = dataclasses.field(default_factory=dict)
    #: A line above the table in the terminal, which has no captions.
    title: str = ""
    #: For the page alone: plainer words for the rows' labels, and for the table's verdict.
    row_words: Mapping[str, str] = dataclasses.field(default_factory=dict)
    plain_verdict: str = ""

    def tidy(self) -> pd.DataFrame:
        """The table with its index as columns, and further ones for its marks and its period."""
        table = pd.DataFrame(self.table).copy()
        table.attrs = {}
        names = [
            (name or NOT_CONVERGED).replace(f" ({NOT_CONVERGED})", "")
            for name in map(_text, table.index.names)
        ]
        table = table.rename_axis(["name" if name == NOT_CONVERGED else name for name in names]).reset_index()
        for mark in ("converged", "refuted", "per"):
            if self.table.attrs.get(mark) is not None and mark not in table:
                table[mark] = self.table.attrs[mark]
        return table

    def _label(self, level: str, value: Any, plain: bool) -> str:
        text = str(value) if level == "year" else number(value)
        if not plain:
            return text
        return model_words(text) if level in _LEVELS_OF_MODELS else self.row_words.get(text, text)

    def shown(self, plain: bool = False) -> tuple[list[str], list[list[str]], list[bool]]:
        """Headings, rows of text, and which columns are words. `plain` spells out the names of models and rows."""
        table, levels = self.tidy(), self.table.index.nlevels
        wanted = dict(self.columns or {name: name for name in self.table.columns})
        if "converged" in table and not table["converged"].all():
            wanted["converged"] = "converged"
        if "refuted" in self.table and table["refuted"].any():
            wanted["refuted"] = "refuted by its data"
        kept = [*table.columns[:levels], *(name for name in wanted if name in table)]
        cells = table[kept].head(self.most).astype(object).to_numpy()
        rows = [
            [
                self._label(name, x, plain) if k < levels else number(x, self.decimals.get(name))
                for k, (name, x) in enumerate(zip(kept, row, strict=True))
            ]
            for row in cells
        ]
        for row, above in zip(rows[:0:-1], rows[-2::-1], strict=True):
            row[0] = "" if levels > 1 and row[0] == above[0] else row[0]
        words = [k < levels or table[name].dtype.kind not in "fiu" for k, name in enumerate(kept)]
        return [str(wanted.get(name, name)) for name in kept], rows, words

    def remarks(self) -> list[str]:
        hidden = len(self.table) - self.most
        more = [f"{hidden:,} more rows are in {self.name}.csv."] * (hidden > 0)
        return [*more, *self.table.attrs.get("notes", ())]

    @property
    def verdict(self) -> str:
        return self.table.attrs.get("verdict", "")


def _text(name: object) -> str:
    return "" if name is None else str(name)


@dataclasses.dataclass(frozen=True)
class Plot:
    """`draw` takes Matplotlib axes as `ax`. Neighbouring plots stand side by side where there is room."""

    draw: Callable[..., Any]
    caption: str
    height: float = 3.2


Block = str | Sheet | Plot


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading over paragraphs of plain text, tables and plots."""

    title: str
    blocks: Sequence[str | Sheet | Plot]


@dataclasses.dataclass(frozen=True)
class Brief:
    """What the first screen says beside the answer."""

    book: str
    as_of: str
    period: str
    data: str
    model: str
    trust: str


@dataclasses.dataclass(frozen=True)
class Report:
    """`answer` is the finding in a sentence or two, and `headline` the same as plain values for result.json.

    `converged` is false if any fit failed or did not converge. `refuted` is the answer's, as in `Risk`.
    """

    title: str
    answer: str
    brief: Brief
    sections: Sequence[Section]
    headline: Mapping[str, Any]
    converged: bool = True
    warnings: Sequence[str] = ()
    refuted: bool | None = None
    description: str = ""
    source: str = ""
    #: The names of the files that were read.
    files: Sequence[str] = ()

    def sheets(self) -> Iterator[Sheet]:
        return (block for section in self.sections for block in section.blocks if isinstance(block, Sheet))


def number(value: Any, decimals: int | None = None) -> str:
    """A value as a reader wants it: four significant digits, or whole units once there are more."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None:
        return "–"
    if isinstance(value, pd.Timestamp):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if not isinstance(value, numbers.Real):
        return str(value)
    x = float(value)
    if not math.isfinite(x):
        return "–" if math.isnan(x) else "-" * (x < 0) + "infinite"
    if decimals is not None:
        return f"{round(x, decimals) + 0.0:,.{decimals}f}"
    if x == int(x) and abs(x) < 1e15 and (isinstance(value, numbers.Integral) or x == 0 or abs(x) >= 1000):
        return f"{int(x):,}"
    if not 1e-4 <= abs(x) < 1e15:
        return f"{x:.2e}"
    return f"{x:,.{max(0, 3 - math.floor(math.log10(abs(x))))}f}"


def figure_in_words(
    label: str, row: Mapping[str, float], band: float, unit: str = "", value: float | None = None
) -> str:
    """Such as "VaR 99% is 27.41 million (90% band 24.74 to 30.32)", from a row of a risk summary."""
    finite = math.isfinite(row["predictive"])
    amount = f"{number(row['predictive'])} {unit * finite}".strip()
    asides = [f"{100 * row['predictive'] / value:.2f}% of the book's value"] if value and finite else []
    if row["lower"] != row["upper"]:
        asides.append(f"{100 * band:g}% band {number(row['lower'])} to {number(row['upper'])}")
    return f"{label} is {amount}" + f" ({'; '.join(asides)})" * bool(asides)


def with_cautions(sentence: str, converged: bool, refuted: bool | None = None) -> str:
    """The answer, behind the reason not to use it if there is one."""
    marks = [NOT_CONVERGED] * (not converged) + [REFUTED] * bool(refuted)
    return f"{' and '.join(marks)}, so do not use these figures: {sentence}" if marks else sentence
