"""Starting studies in which large values are the bad ones: a listing of claims, and extremes."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescop._errors import InputError, warn
from bayescop.data._wording import count
from bayescop.data.headings import is_volume, words
from bayescop.margins.spliced import FEWEST_EXCESSES
from bayescop.study import contents, drafting
from bayescop.study.drafting import Series, Source, comment, setting

_INSURANCE_MODEL = """
[model]
use = "stacking"  # the average over the candidate copulas; or "best", or a candidate's name

[risk]
# These are of one row's loss: of one claim, if a row is a claim.
var = 0.995
es = 0.99"""

_EXTREMES_RISK = """
[risk]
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
        lines += _loss_factor(each, censored=each is series[0] and not with_zeros)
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
        comment(setting("attachment", _rounded(layer[0]))),
        comment(setting("limit", _rounded(layer[1]))),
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


def _loss_factor(series: Series, censored: bool) -> list[str]:
    lines = drafting.factor_lines(series)
    if series.values.sum() < 0:
        lines.append(setting("scale", -1, "the file gives losses as negative amounts"))
    flags = contents.censoring_column(series.source.table)
    if censored and flags:
        lines.append(setting("censored", flags, "1 where the real loss is at least the one recorded"))
    return lines


def _rounded(value: float, digits: int = 2) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded


def extremes_study(sources: Sequence[Source]) -> list[str]:
    if len(sources) > 1:
        raise InputError("A starting study of extremes is of one file.")
    (source,), table = sources, sources[0].table
    kind = contents.likely_kind(table)
    columns = contents.loss_columns(table) if kind == "insurance" else contents.market_columns(table, True)
    columns = columns or [name for name in contents.measurements(table) if not is_volume(name)]
    if not columns:
        raise InputError(f"{source.file} has no column of varying numbers.")
    series = Series(source, columns[0])
    lines = drafting.opening("extremes", "Check that large values are the bad ones", "Extremes", sources)
    factor, values = _falls(series) if kind == "portfolio" else (_loss_factor(series, True), series.values)
    lines += [*drafting.file_lines(sources), *factor]
    lines += drafting.unused_columns(sources, [series])
    values = -values if kind != "portfolio" and values.sum() < 0 else values
    return [*lines, "", "[model]", *_method(table, values), _EXTREMES_RISK]


def _falls(series: Series) -> tuple[list[str], pd.Series]:
    """The factor of a series that may be a market's, whose bad values are its falls; and its values."""
    lines, values = drafting.factor_lines(series), series.values
    kind = contents.likely_change(series.column, values).kind
    falls = setting("scale", -1, "so that a fall is a large value")
    if kind == "log" and contents.is_market_price(series.column, values):
        return [*lines, setting("change", "log", "these look like prices"), falls], -np.log(values).diff()[1:]
    if kind == "none" and 0.3 < (values < 0).mean() < 0.7 and not contents.named([series.column], "loss"):
        return [*lines, falls], -values
    return [
        *lines,
        comment('For prices or yields, add change = "log" or "diff"; for falls, scale = -1.'),
    ], values


def _method(table: pd.DataFrame, values: pd.Series) -> list[str]:
    dated = isinstance(values.index, pd.DatetimeIndex)
    counters = {words(name): table[name] for name in table.select_dtypes("number")}
    yearly = len(values) < 1.3 * values.index.year.nunique() + 2 if dated else False
    if dated and yearly:
        start = comment("year_start = 10  # the first month, if these are of water years or seasons")
        return [setting("method", "maxima", "the file has about one value a year"), start]
    if "year" in counters and counters["year"].is_unique:
        return [setting("method", "maxima", "the file has one value a year"), setting("per_year", 1)]
    if len(values) < 3 * FEWEST_EXCESSES:
        raise InputError(f"There are too few values for a tail: {count(len(values), 'row')}.")
    excesses = int(np.clip(len(values) // 20, 1.5 * FEWEST_EXCESSES, 200))
    level = np.sort(values)[-excesses - 1]
    roundest = (_rounded(level, digits) for digits in range(1, 18))
    threshold = next(x for x in roundest if abs((values > x).sum() - (values > level).sum()) <= excesses / 5)
    above = count(int((values > threshold).sum()), "row")
    lines = [
        setting("method", "peaks"),
        setting("threshold", threshold, f"{above} above; see the report's plots"),
    ]
    lines.append(comment("decluster = 3  # if one event makes several rows high"))
    if not dated:
        lines.append(comment("per_year = 365  # the rows in a year, for return periods in years"))
    return lines
