"""A starting study of extremes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescop.data.headings import is_volume, words
from bayescop.data.wording import count
from bayescop.margins.spliced import FEWEST_EXCESSES
from bayescop.runtime.errors import InputError
from bayescop.study import contents, drafting
from bayescop.study.drafting import Series, Source, comment, setting
from bayescop.study.insurance.starter import loss_factor, rounded

_EXTREMES_RISK = """
[risk]
var = 0.995
es = 0.99"""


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
    factor, values = _falls(series) if kind == "portfolio" else (loss_factor(series, True), series.values)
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
    roundest = (rounded(level, digits) for digits in range(1, 18))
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
