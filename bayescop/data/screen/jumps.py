"""Prices that jump by a change of unit, as from pounds to pence, or by a split's ratio."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescop.data.screen.findings import Column, Fault, Finding, usual_size
from bayescop.data.wording import first_few
from bayescop.runtime.types import Array

UNIT = Fault(
    "Prices seem to be in mixed units, such as pounds and pence",
    "Bring those prices to one unit before taking changes.",
)
SPLIT = Fault(
    "A price jumps by the ratio of a split",
    "Unless that move was real, use adjusted prices, or scale those before it by the ratio.",
)
SPIKE = Fault(
    "A price leaps and comes straight back", "Mend that price, or leave its row out before taking changes."
)
_UNITS = [100, 1000, 10_000, 1_000_000]
_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, *_UNITS])
_SMALLEST = 0.35
_NEIGHBOURS = 30


class _Jump(NamedTuple):
    row: int
    ratio: float
    up: bool


def jumps_among_changes(column: Column, kind: str | None) -> list[Finding]:
    """Unless `kind` says so, the changes may be log or simple ones. Either may be in percent, or negated."""
    x = column.x
    if kind == "diff" or np.abs(x).max() < 0.3:
        return []
    readings = []
    for scaled in (x, x / 100):
        if kind != "simple":
            readings.append(scaled)
        if kind != "log":
            readings += [np.log1p(each) for each in (scaled, -scaled) if each.min() > -1]
    # Differences of yields can look like returns, but are mostly whole basis points.
    steps = np.diff(np.unique(np.round(x / usual_size(x), 6)))
    splits = kind is not None or steps.min(initial=1) < 0.05
    found = [_jumps(logs, kind is not None, splits) for logs in readings]
    best = max(found, key=_merit)
    return _findings(
        column, best, [jump for other in found if _merit(other) == _merit(best) for jump in other]
    )


def jumps_among_levels(column: Column, splits: bool) -> list[Finding]:
    """The findings' rows are those of the column's moves."""
    if column.x.min() <= 0:
        return []
    moves = column.moves(np.log(column.x))
    return _findings(moves, _jumps(moves.x, True, splits))


def _merit(jumps: list[_Jump]) -> int:
    return sum(2 if jump.ratio in _UNITS else 1 for jump in jumps)


def _jumps(logs: Array, known: bool, splits: bool) -> list[_Jump]:
    """The log changes that are such a ratio, give or take a day's move. `known` says that they are of prices.

    They must tower over the moves around them, and nearly all moves of their size must be such ratios.
    """
    sizes = np.abs(logs)
    large = np.flatnonzero(sizes > _SMALLEST)
    if not 0 < large.size < sizes.size / 2:
        return []
    misses = np.abs(sizes[large, None] - np.log(_RATIOS))
    overall, found = usual_size(logs[sizes <= _SMALLEST]), []
    near = misses.min(axis=1) < 0.5
    for row, ratio, miss in zip(
        large[near], _RATIOS[misses.argmin(axis=1)][near], misses.min(axis=1)[near], strict=True
    ):
        if sizes[row] < 8 * overall:
            continue
        around = logs[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS + 1]
        sd = usual_size(around[np.abs(around) < 0.9 * sizes[row]])
        if ratio in _UNITS:
            fits = miss < np.clip(5 * sd, 0.1, 0.4) and sd < (0.3 if known else 0.08)
        elif known:
            fits = (
                splits and miss < np.clip(3 * sd, 0.02, 0.15) and sizes[row] > (8 if ratio >= 2 else 15) * sd
            )
        else:
            fits = splits and miss < np.clip(3 * sd, 0.02, 0.08) and sizes[row] > 15 * sd and sd < 0.035
        if fits:
            found.append(_Jump(int(row), float(ratio), bool(logs[row] > 0)))
    unexplained = np.sort(np.delete(sizes, [jump.row for jump in found]))[::-1]
    if np.mean(unexplained > _SMALLEST) > 0.05:
        return []
    rival = unexplained[1 if known and unexplained.size > 1 else 0]
    # A heavy tail makes a real move of a third now and then, but seldom far beyond all others.
    return [jump for jump in found if sizes[jump.row] > (1.5 if jump.ratio >= 2 else 4) * rival]


def _findings(column: Column, jumps: list[_Jump], rivals: Sequence[_Jump] = ()) -> list[Finding]:
    """A jump that a later one undoes marks the rows between them, and is told once.

    `rivals` are other readings of the same rows: +0.5 is a rise by half, or the loss from a halving.
    """
    places: dict[float, list[str]] = {}
    k = 0
    while k < len(jumps):
        jump, k = jumps[k], k + 1
        found = places.setdefault(jump.ratio, [])
        back = jumps[k].row if k < len(jumps) and jumps[k][1:] == (jump.ratio, not jump.up) else None
        k += back is not None
        ending = (
            "" if back is None else " alone" if back == jump.row + 1 else f" and back at {column.where(back)}"
        )
        found.append(column.where(jump.row) + ending if len(found) < 10 else "")
    findings = []
    for ratio, found in places.items():
        rows = [jump.row for jump in jumps if jump.ratio == ratio]
        ratios = sorted({ratio, *(rival.ratio for rival in rivals if rival.row == rows[0])})
        factor = " or ".join(f"{each:,.10g}" for each in ratios)
        detail = f"{column.name!r} moves by a factor of {factor} at {first_few(found, 10)}"
        fault = UNIT if ratio in _UNITS else SPIKE if found[0].endswith(" alone") else SPLIT
        findings.append(Finding(fault, detail, np.array(rows)))
    return findings
