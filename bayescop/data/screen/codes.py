"""Numbers that stand for a missing value, such as −99.99."""

import numpy as np

from bayescop.data.screen.findings import Column, Fault, Finding, usual_size
from bayescop.data.wording import count
from bayescop.runtime.types import Array

CODE = Fault(
    "A code for missing values seems to be taken as a number",
    "If so, list it in the option missing when reading the file, or replace it by NaN, and leave those rows out.",
)
_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 11) for decimals in range(5)]
#: Those of returns in percent, once divided by 100; of surveys and well logs; and of binary formats.
_OTHERS = [9.99, 9.999, 0.9999, 888, 8888, 7777, 999.25, 32767, 32768, 65535, 2**31 - 1, 2**31]
_SIZES = np.array([*_NINES, *_OTHERS])
_CODES = np.sort(np.r_[_SIZES, -_SIZES, -66, -77, -88])
#: Fill values such as 1e20 and 9.97e36 lie beyond any measurement.
_HUGE = 0.999e20


def is_code(x: Array) -> Array:
    """Whether each value has the digits of a code, also after a trip through single precision."""
    above = _CODES[np.minimum(np.searchsorted(_CODES, x - 1e-7 * np.abs(x)), _CODES.size - 1)]
    return (np.abs(x - above) <= 1e-7 * np.abs(x)) | (np.abs(x) >= _HUGE)


def codes_among_values(column: Column) -> list[Finding]:
    """A claim may well be 999, so a code must also lie apart from all other values."""
    x = column.x
    suspect = is_code(x)
    if not suspect.any() or (~suspect).sum() < 5:
        return []
    others = x[~suspect]
    low, centre, high = np.quantile(others, [0, 0.5, 1])
    spread, found = usual_size(others - centre), []
    for code in np.unique(x[suspect & ((x < low) | (x > high))]):
        rows, gap = np.flatnonzero(x == code), max(low - code, code - high)
        # Among whole basis points, one −77 is as likely as any other move.
        margin = 1.0 if abs(code) < 100 and rows.size == 1 and np.allclose(others, others.round()) else 0.25
        far = gap > margin * (high - low) and (abs(code - centre) > 6 * spread or rows.size >= 3)
        piled_up = rows.size >= 3 and abs(code - centre) > 6 * spread
        if far or piled_up or (code < 0 <= low and -code > low / 100):
            found.append(_finding(column, rows))
    return found


def codes_among_levels(column: Column) -> list[Finding]:
    """A price may well pass through 99.99 or a yield through 0, so a code must be a leap from its neighbours."""
    x = column.x
    suspect = is_code(x) | (x == 0)
    real = np.flatnonzero(~suspect)
    if not suspect.any() or real.size < 5:
        return []
    rows, steps = np.flatnonzero(suspect), np.diff(x[real])
    after = np.searchsorted(real, rows)
    neighbours = x[real[np.clip([after - 1, after], 0, real.size - 1)]]
    leap = np.abs(neighbours - x[rows]).min(axis=0)
    leaps = leap > max(10 * usual_size(steps), 2 * np.quantile(np.abs(steps), 0.99))
    return [_finding(column, rows[leaps & (x[rows] == code)]) for code in np.unique(x[rows[leaps]])]


def _finding(column: Column, rows: Array) -> Finding:
    value = column.x[rows[0]]
    code = f"{value:.0f}" if 1e7 <= abs(value) < _HUGE else f"{value:.7g}"
    return Finding(
        CODE, f"{column.name!r} has {code} in {count(rows.size, 'row')} ({column.listed(rows)})", rows
    )
