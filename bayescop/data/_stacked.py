"""Tables one below another in a file or sheet."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from bayescop.data._dates import names_dates
from bayescop.data._grid import Grid, mask
from bayescop.data._layout import Kind, kind_of
from bayescop.data.wording import shorten

_VALUE = r"^[^\pL]*\d[^\pL]*$|^[-+]?[\d.]+[eE][-+]?\d+$"
#: With more rows of words than this, the file is no stack of tables of numbers.
_MOST_WORDY_ROWS = 20_000


@dataclass(frozen=True)
class Part:
    """One table with the titles above it. `repeats` are the rows, now left out, that repeat its header."""

    grid: Grid
    row: int
    title: str
    repeats: list[int]


def parts(grid: Grid, start: int) -> list[Part]:
    """The file's tables. The data of the first begin at the position `start`.

    A table begins at a header that follows data. One bad row must not pass for that, so a header needs an
    empty row or a title above it, or else a heading of dates.
    """
    filled = grid.filled
    first = int(filled.searchsorted(start))
    wordy = _without_values(grid, filled[first:])
    if len(wordy) > _MOST_WORDY_ROWS:
        return [Part(grid, start + 1, "", [])]
    above = grid.rows(filled[max(first - 10, 0) : first])
    is_wordy = np.isin(filled, wordy)
    after_break = np.r_[False, (np.diff(filled) > 1) | is_wordy[:-1]]
    # Headings may be numbers, such as maturities. Then the corner gives the header away.
    maybe = np.flatnonzero(after_break & ~is_wordy & (filled > start))
    corner = next(column for column in grid.columns if column.cell(start))
    cells = corner.take(filled[maybe]).written()
    cornered = [
        cell for cell in cells.unique().to_pylist() if not cell or (cell[0] > "9" and names_dates(cell))
    ]
    is_wordy[maybe[np.isin(cells.to_numpy(), cornered)]] = True

    edges = np.flatnonzero(np.diff(is_wordy, prepend=False, append=False)).reshape(-1, 2)
    cuts, titles, repeats = [0], [""], []
    for top, bottom in edges[edges[:, 1] < len(filled)]:
        *rows, data = grid.rows(filled[top : bottom + 1])
        headers = [i for i, row in enumerate(rows) if _heads(row, data)]
        set_apart = filled[bottom - 1] - filled[top - 1] > 1
        if not headers:
            continue
        if not set_apart and rows[0] in above:
            repeats.append(int(filled[top]))
        elif set_apart or names_dates(rows[0][0]) or (not rows[0][0] and above and not above[-1][0]):
            gaps = np.flatnonzero(np.diff(filled[top : top + max(headers[0], 1)]) > 1)
            title = (
                int(gaps[-1]) + 1 if len(gaps) else 0
            )  # Above the last gap are the notes of the table before.
            cuts.append(int(top) + title)
            titles.append(shorten(", ".join(filter(None, rows[title]))))
    spans = np.split(filled, cuts[1:])
    return [
        Part(
            replace(grid, only=np.setdiff1d(span, repeats)),
            int(span[0]) + 1,
            title,
            [position + 1 for position in repeats if span[0] <= position <= span[-1]],
        )
        for span, title in zip(spans, titles, strict=True)
    ]


def _without_values(grid: Grid, positions: np.ndarray) -> np.ndarray:
    """Those of the rows that hold neither a number nor a date."""
    for column in grid.columns:
        if len(positions):
            positions = positions[~mask(pc.match_substring_regex(column.take(positions).written(), _VALUE))]
    if len(positions) > _MOST_WORDY_ROWS or not len(positions):
        return positions
    return positions[[not {Kind.NUMBER, Kind.DATE} & set(map(kind_of, row)) for row in grid.rows(positions)]]


def _heads(row: tuple[str, ...], data: tuple[str, ...]) -> bool:
    """Whether the row has a name for each number of the row of data, bar the first."""
    names = [row[j] for j, cell in enumerate(data) if kind_of(cell) in (Kind.NUMBER, Kind.DATE)]
    names = names[1:] or names
    return bool(names) and all(kind_of(name) not in (Kind.EMPTY, Kind.MISSING) for name in names)
