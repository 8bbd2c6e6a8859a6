"""The catastrophe methods of the 2010 draft of Solvency II (QIS5). They are not the rules in force."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import spatial

from bayescop.capital.matrices import joined, label, matrix_of
from bayescop.data.observations import as_frame, numbers_in
from bayescop.margins.base import refuse
from bayescop.margins.losses import finite_number
from bayescop.positions.insurance import Line, Treaty, before_reinsurance
from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.runtime.types import Array

LINE_FACTORS = (1.75, 1.13, 1.20, 0.30, 1.75, 1.00, 0.40, 0.85, 1.39, 0.40, 2.50, 2.50, 2.50)
#: Lines that one event strikes together, so that they are added before squaring.
_TOGETHER = {12: 3, 10: 4}
FIRE_FACTORS = {"residential": 0.004e-2, "commercial": 0.010e-2, "industrial": 0.073e-2}
#: The two seasons, each of two storms, as shares of the scenario's loss.
_SEASONS = np.array([[0.8, 0.4], [1.0, 0.2]])


def _amount(name: str, value: Any) -> float:
    if finite_number(name, value) < 0:
        raise InputError(f"{name} must be 0 or more; got {value!r}.")
    return float(value)


def _columns(what: str, table: pd.DataFrame, names: Sequence[str], amounts: Sequence[str]) -> list[Array]:
    if table.empty:
        raise InputError(f"The table of {what} is empty.")
    for name in names:
        if name not in table:
            raise InputError(f"The table of {what} needs the columns {', '.join(names)}; it has no {name!r}.")
    columns = {name: numbers_in(table[name]) for name in names}
    for name in amounts:
        refuse(name, columns[name], columns[name] < 0, "negative", "It must be 0 or more.")
    return list(columns.values())


def factor_method(premiums: Mapping[Any, float] | Sequence[float]) -> float:
    """The root of the sum of squares of premium × factor, with line 3 added to 12, and 4 to 10.

    `premiums` has all 13 lines in order, or is a dict from a line's number to its premium.
    """
    lines = [str(line) for line in range(1, len(LINE_FACTORS) + 1)]
    if isinstance(premiums, Mapping | pd.Series):
        given = [(label(line), premium) for line, premium in premiums.items()]
    elif np.shape(premiums) == (len(lines),):
        given = list(zip(lines, premiums, strict=True))
    else:
        raise InputError(
            "premiums must be a list for all 13 lines, or a dict from a line's number to its premium."
        )
    losses = np.zeros(len(lines) + 1)
    for line, premium in given:
        if line not in lines:
            raise unknown("line", line, lines)
        loss = LINE_FACTORS[int(line) - 1] * _amount(f"The premium of line {line}", premium)
        losses[_TOGETHER.get(int(line), int(line))] += loss
    return math.hypot(*losses)


class Windstorm(NamedTuple):
    """`gross` is the scenario's loss, and `net` what the worse of two seasons leaves after reinsurance."""

    gross: float
    net: float


def windstorm(zones: Any, correlation: Any, q: float, treaty: Treaty | None = None) -> Windstorm:
    """One country's windstorm scenario: q √(wᵀAw), where w is each zone's insured value times its factor.

    Parameters
    ----------
    zones
        A table with the columns `insured` and `factor`. Zones are named by a column `zone`, or by the index.
    correlation
        The matrix A: a table labelled in the same way, rows in the zones' order, or one number.
    treaty
        The reinsurance, on one line of any name, such as `ExcessOfLoss("storm", 50, 200)`. A layer applies to
        each storm, with a free reinstatement, and a stop loss to the season. A season is storms of 0.8 and 0.4
        of the loss, or of 1.0 and 0.2, so without a treaty `net` is 1.2 times `gross`.
    """
    table = _by_zone(as_frame(zones))
    insured, factor = _columns("zones", table, *[["insured", "factor"]] * 2)
    names = [label(zone) for zone in table.index]
    if len(set(names)) < len(names):
        raise InputError(
            f"The zone {next(x for x in names if names.count(x) > 1)!r} is listed more than once."
        )
    given = _by_zone(correlation) if isinstance(correlation, pd.DataFrame) else correlation
    gross = _amount("q", q) * float(joined(insured * factor, matrix_of("the zones", names, given)))
    storms = list(gross * _SEASONS.T)
    if treaty is not None:
        lines = before_reinsurance(treaty) if isinstance(treaty, Treaty) else []
        if len(lines) != 1 or not isinstance(lines[0], Line) or lines[0].exposure != 1:
            raise InputError(
                f"treaty must cover one line, as ExcessOfLoss('storm', 50, 200) does; got {treaty!r}."
            )
        storms = treaty.net_losses(lambda _: list(gross * _SEASONS.T))
    return Windstorm(gross, float(np.sum(storms, axis=0).max()))


def _by_zone(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_index("zone") if "zone" in table else table


def fire(
    *, residential: float = 0.0, commercial: float = 0.0, industrial: float = 0.0, largest_risk: float
) -> float:
    """The larger of the largest single risk, and the sums insured times 0.004%, 0.010% and 0.073%."""
    sums = {"residential": residential, "commercial": commercial, "industrial": industrial}
    market = sum(FIRE_FACTORS[name] * _amount(name, value) for name, value in sums.items())
    return max(market, _amount("largest_risk", largest_risk))


def fire_accumulation(risks: Any, radius: float = 150.0) -> float:
    """The largest sum insured within any circle of this radius, wherever its centre is.

    `risks` is a table with the columns `x` and `y`, in metres on a plane, and `insured`.
    """
    x, y, insured = _columns("risks", as_frame(risks), ["x", "y", "insured"], ["insured"])
    reach = 2 * _amount("radius", radius) * (1 + 1e-9)  # the circle includes its edge
    places, owner = np.unique(np.column_stack([x, y]), axis=0, return_inverse=True)
    if len(places) > 1 and np.abs(places).max() <= 180 and np.ptp(places, axis=0).max() < radius / 5:
        warn("The places x and y look like degrees. They are read as metres, so one circle holds them all.")
    values, tree = np.bincount(owner.ravel(), insured), spatial.KDTree(places)
    bounds = np.array([values[tree.query_ball_point(place, reach)].sum() for place in places])
    best = 0.0
    # Some best circle has a risk on its edge, and holds only risks within a diameter of that one.
    for k in np.argsort(-bounds):
        if bounds[k] <= best:
            break
        near = np.setdiff1d(tree.query_ball_point(places[k], reach), k, assume_unique=True)
        best = max(best, values[k] + _best_turn(places[near] - places[k], values[near], reach))
    return float(best)


def _best_turn(offsets: Array, values: Array, diameter: float) -> float:
    """The most that a circle holds as it turns about a point on its edge. Each risk is inside for one arc."""
    half = np.arccos(np.minimum(np.hypot(*offsets.T) / diameter, 1.0))
    enters = (np.arctan2(offsets[:, 1], offsets[:, 0]) - half) % (2 * np.pi)
    leaves = enters + 2 * half
    wraps = leaves >= 2 * np.pi
    order = np.argsort(np.concatenate([enters, leaves - 2 * np.pi * wraps]), kind="stable")
    return float(values[wraps].sum() + np.cumsum(np.concatenate([values, -values])[order]).max(initial=0.0))
