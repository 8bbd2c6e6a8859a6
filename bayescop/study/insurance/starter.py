"""A starting study for a listing of claims."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescop.runtime.errors import InputError
from bayescop.study import contents, drafting
from bayescop.study.drafting import Series, Source, comment, setting

_OF_A_ROW = """
[risk]
# These are of one row's loss: of one claim, if a row is a claim. For a year's total, add [events].
var = 0.995
es = 0.99"""
_OF_A_YEAR = """
[events]  # a row is a claim, and the figures are of a year's total; without this table, they are of one claim
counts = "negative_binomial"  # or "poisson"; fitted to the claims' dates
# trend = true

[risk]
var = 0.995"""
#: With fewer a year, the rows may well be periods.
_FEWEST_A_YEAR = 5


def insurance_study(sources: Sequence[Source]) -> list[str]:
    series = drafting.series_of(sources, (contents.loss_columns(source.table) for source in sources))
    if not series:
        raise InputError(
            f"{sources[0].file} has no column of losses: amounts that vary, and that all have one sign."
        )
    lines = drafting.opening("insurance", "Check that each factor is a loss", "Losses", sources)
    lines += drafting.file_lines(sources)
    for each in series:
        lines += loss_factor(each, censored=each is series[0])
        if (each.values * each.values.sum() < 0).any():
            lines.append(
                setting("margin", "auto", "some amounts have the other sign, which laws of losses refuse")
            )
    lines += drafting.unused_columns(sources, series)
    layer = np.quantile(series[0].values.abs(), [0.95, 0.995])
    lines += [
        "",
        comment(
            "With no [positions], the loss is the sum of the factors. For figures net of reinsurance, give"
        ),
        comment('each factor a position: type = "line", or a treaty such as this.'),
        comment("[positions.net]"),
        comment('type = "excess_of_loss"'),
        comment(setting("business", series[0].name)),
        comment(setting("attachment", rounded(layer[0]))),
        comment(setting("limit", rounded(layer[1]))),
    ]
    average = 'the average over the candidate copulas; or "best", or a candidate\'s name'
    lines += ["", "[model]", setting("use", "stacking", average), *_floor(series)]
    return [*lines, _OF_A_YEAR if len(sources) == 1 and _lists_events(sources[0].table.index) else _OF_A_ROW]


def _lists_events(rows: pd.Index) -> bool:
    """Whether the rows have dates over two years or more, and do not come by the calendar."""
    if not isinstance(rows, pd.DatetimeIndex) or (years := (rows.max() - rows.min()).days / 365) < 1.9:
        return False
    steps = np.diff(rows.sort_values()) / np.timedelta64(1, "D")
    return (
        len(rows) >= _FEWEST_A_YEAR * years
        and np.mean(np.abs(steps - np.median(steps)) < 0.2 * np.median(steps)) < 0.7
    )


def _floor(series: Sequence[Series]) -> list[str]:
    """One column's own floor is left to the choice of its margin."""
    if len(series) < 2 or len({len(each.values) for each in series}) > 1:
        return []
    totals = np.sort(np.sum([each.values.abs().to_numpy() for each in series], axis=0))
    if not (totals.size >= 100 and totals[0] > 0 and totals[totals.size // 20] <= 1.1 * totals[0]):
        return []
    smallest = totals[0] * 1.00001  # the parts are rounded
    unit = 10.0 ** (math.floor(math.log10(smallest)) - 1)
    reason = "the totals start sharply here, so smaller claims seem not to be listed"
    return [setting("floor", rounded(math.floor(smallest / unit) * unit), reason)]


def loss_factor(series: Series, censored: bool) -> list[str]:
    lines = drafting.factor_lines(series)
    if series.values.sum() < 0:
        lines.append(setting("scale", -1, "the file gives losses as negative amounts"))
    flags = contents.censoring_column(series.source.table)
    if censored and flags:
        lines.append(setting("censored", flags, "1 where the real loss is at least the one recorded"))
    return lines


def rounded(value: float, digits: int = 2) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded
