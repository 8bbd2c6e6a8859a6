"""Whether a margin or the copula makes a forecast miss its data, and what to try."""

import numpy as np

from bayescop.copulas import Vine
from bayescop.data.wording import first_few
from bayescop.risk.measures import Measure
from bayescop.risk.record import Record
from bayescop.risk.sample import historical
from bayescop.runtime.types import Array

#: A cause is named if it makes up this share of the gap.
_SHARE = 0.35
_CHOOSE = 'choose_margins picks one that suits the data (margin = "auto" in a study).'


def blame(record: Record, measure: Measure, forecast: float, side: int) -> str:
    """`side` is 1 if the forecast is too low, and −1 if it is too high.

    The rows' own ranks under the model's margins give a figure between the forecast and the data's. The way
    from the forecast to it is the copula's fault, and the rest of the way the margins'.
    """

    def figure(x: Array) -> float:
        return side * float(historical(np.nan_to_num(record.losses(x)), [measure])[0])

    axes, moved = record.tails.axes, record.remargined()
    between = figure(moved)
    by_margins, by_copula = max(figure(record.today) - between, 0.0), max(between - side * forecast, 0.0)
    if record.dependence_moves:
        return "Each row has its own dependence, so margins and copula cannot be told apart here: see their checks."
    if len(axes) == 1 and record.engine.horizon == 1:
        by_margins, by_copula = 1.0, 0.0
    found = []
    if by_margins >= _SHARE * (by_margins + by_copula):
        own = np.arange(len(moved))[:, None]
        gains = np.array([figure(np.where(own == axis, record.today, moved)) - between for axis in axes])
        worst = [axes[k] for k in np.argsort(-gains) if gains[k] >= min(gains.max() / 2, gains.max())]
        found.append(_of_margins(record, worst, side))
    if by_copula > _SHARE * (by_margins + by_copula):
        found.append(_of_dependence(record, side, also=bool(found)))
    return " ".join(found)


def _of_margins(record: Record, axes: list[int], side: int) -> str:
    names = first_few([repr(record.data.factors[axis]) for axis in axes])
    subject = f"The margins of {names} are" if axes[1:] else f"The margin of {names} is"
    margin = record.law.margins[axes[0]]
    if margin.conditional_on_past:
        remedy = "Try GJR with its skew and nu left free, or method 'ranks', which takes the residuals as they are."
    elif margin.for_losses:
        remedy = f"Try a body spliced to a GPD tail, or truncation at a reporting floor: {_CHOOSE}"
    else:
        remedy = f"Try a family with other tails, such as the skew-t, or a GARCH margin: {_CHOOSE}"
    return f"{subject} to blame, with too {'light' if side > 0 else 'heavy'} a tail there. {remedy}"


def _of_dependence(record: Record, side: int, also: bool) -> str:
    blamed = f"{'also ' * also}to blame"
    if record.engine.horizon > 1:
        copula = ", or the copula," * (len(record.tails.axes) > 1)
        return (
            f"Taking the rows as independent{copula} is {blamed}. Try a GARCH margin, or fit longer periods."
        )
    remedy = (
        "one with tail dependence, such as the t or the skew-t, a mixture" if side > 0 else "other families"
    )
    vine = record.law.copula
    if isinstance(vine, Vine) and vine.tree_count < len(vine.order) - 1:
        remedy = "more trees, as a vine with few leaves out some of what all the factors share"
    return (
        f"The copula is {blamed}: in the data, the moves that cost this book come together "
        f"{'more' if side > 0 else 'less'} often than it allows. Try {remedy}, and compare the fits."
    )
