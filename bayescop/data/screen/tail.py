"""A value or two on which the fitted tail would rest."""

import numpy as np

from bayescop.data.screen.findings import Column, Fault, Finding

LONE = Fault(
    "Much of the fitted tail rests on one value, or very few",
    "Check against the source. If that is right, keep it, and fit also without it to see how much it decides.",
)
#: October 1987 lies up to four times as far out as any other day of the years around it.
_RATIO = 5
_MOST = 3


def lone_values(column: Column, verb: str = "has") -> list[Finding]:
    """Values several times as far from the median as any other, and with much of the excess over the tail's start."""
    x = column.x
    if x.size < 20:
        return []
    distances = np.abs(x - np.median(x))
    size = int(np.clip(x.size // 20, 10, 50))
    rows = np.argpartition(distances, -size - 1)[-size - 1 :]
    rows = rows[np.argsort(-distances[rows])]
    top, excesses = distances[rows], distances[rows] - distances[rows[-1]]
    for k in range(_MOST, 0, -1):
        share = excesses[:k].sum() / max(excesses.sum(), 1e-300)
        if top[k - 1] > _RATIO * k**0.5 * top[k] and top[-1] > 0 and share > 1 / 3:
            values = " and ".join(f"{x[row]:.6g} at {column.where(row)}" for row in np.sort(rows[:k]))
            detail = (
                f"{column.name!r} {verb} {values}, {top[k - 1] / top[k]:,.0f} times as far out as any other"
            )
            return [Finding(LONE, detail, rows[:k])]
    return []
