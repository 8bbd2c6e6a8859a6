"""A starting study for a listing of claims."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from bayescop.runtime.errors import InputError, warn
from bayescop.study import contents, drafting
from bayescop.study.drafting import Series, Source, comment, setting

_INSURANCE_MODEL = """
[model]
use = "stacking"  # the average over the candidate copulas; or "best", or a candidate's name

[risk]
# These are of one row's loss: of one claim, if a row is a claim.
var = 0.995
es = 0.99"""


def insurance_study(sources: Sequence[Source]) -> list[str]:
    series = drafting.series_of(sources, (contents.loss_columns(source.table) for source in sources))
    if not series:
        raise InputError(
            f"{sources[0].file} has no column of losses: amounts that vary, and that all have one sign."
        )
    lines = drafting.opening("insurance", "Check that each factor is a loss", "Losses", sources)
    with_zeros = [each for each in series if (each.values == 0).any()]
    series, remarks = _without_zeros(series, with_zeros) if with_zeros else (series, [])
    for remark in remarks:
        warn(remark)
    lines += drafting.file_lines([_with_zeros_missing(x) for x in sources] if with_zeros else sources)
    lines += map(comment, remarks)
    for each in series:
        lines += loss_factor(each, censored=each is series[0] and not with_zeros)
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
    return [*lines, _INSURANCE_MODEL]


def _without_zeros(series: list[Series], with_zeros: list[Series]) -> tuple[list[Series], list[str]]:
    """The series to study once zeros count as missing, and what the user must know of that."""
    names = ", ".join(repr(each.name) for each in with_zeros)
    remarks = [
        f"Some rows of {names} are 0, which no law of a loss's size can fit. The study says missing = [0], "
        "which leaves those rows out: its figures are for a row with a payment in every factor."
    ]
    paid = [each.values[each.values != 0] for each in series]
    if len(series) > 1 and math.prod(len(x) / len(series[0].source.table) for x in paid) < 0.5:
        series = [max(series, key=lambda each: each.values.abs().sum())]
        remarks.append(
            f"Too few rows have a payment in every column, so the study is of {series[0].name!r} alone. For "
            "the whole cost of a claim, give the file a column of totals."
        )
    if flags := contents.censoring_column(series[0].source.table):
        remarks.append(f"The flags in {flags!r} are not used. To use them, take the zeros out of the file.")
    return series, remarks


def _with_zeros_missing(source: Source) -> Source:
    return dataclasses.replace(
        source, options={**source.options, "missing": [*source.options.get("missing", ()), 0]}
    )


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
