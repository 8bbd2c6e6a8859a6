"""What the screen looks at, what it finds, and how that is told."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescop.data.wording import first_few, row_labels
from bayescop.runtime.errors import printable
from bayescop.runtime.types import Array

#: The standard deviation of a normal law, over the median size of its values.
MEDIAN_TO_SD = 1.4826


@dataclass(frozen=True)
class Column:
    """Values with no NaN, and the labels of their rows."""

    name: str
    x: Array
    index: pd.Index

    def without(self, findings: Iterable["Finding"]) -> "Column":
        """The column without the rows at fault, so that no row is reported twice."""
        rows = [row for finding in findings for row in finding.rows]
        return Column(self.name, np.delete(self.x, rows), self.index.delete(rows)) if rows else self

    def moves(self, x: Array) -> "Column":
        """A column of the steps of `x`, each labelled by its later row."""
        return Column(self.name, np.diff(x), self.index[1:])

    def where(self, row: int) -> str:
        return where(self.index, row)

    def listed(self, rows: Array) -> str:
        """'2020-01-02, 2020-01-03 and 4 more', or the span if the rows follow one another."""
        if len(rows) > 2 and rows[-1] - rows[0] + 1 == len(rows):
            return f"{self.where(rows[0])} to {self.where(rows[-1])}"
        more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
        return first_few([self.where(row) for row in rows[:8]], 8) + more


def where(index: pd.Index, row: int) -> str:
    """A row as the user knows it. A date at midnight has no time."""
    return row_labels(index[row : row + 1])[0]


class Fault(NamedTuple):
    what: str
    remedy: str


class Finding(NamedTuple):
    fault: Fault
    detail: str
    rows: Array


def told(findings: Iterable[Finding]) -> list[str]:
    """One message for each kind of fault, however many columns have it."""
    details: dict[Fault, list[str]] = {}
    for finding in findings:
        details.setdefault(finding.fault, []).append(finding.detail)
    messages = []
    for fault, found in details.items():
        more = f"; and {len(found) - 10:,} more" if len(found) > 10 else ""
        messages.append(printable(f"{fault.what}: {'; '.join(found[:10])}{more}. {fault.remedy}"))
    return messages


def usual_size(x: Array) -> float:
    """A standard deviation about 0 that neither outliers nor many zeros can move."""
    sizes = np.abs(x[x != 0])
    return MEDIAN_TO_SD * float(np.median(sizes)) if sizes.size else 0.0


def runs(flags: Array) -> Array:
    """The start and the end of each run of true flags, one row a run."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
