"""A starting study of a book on market prices, yields or returns."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayescop.core.scheduling import quietly
from bayescop.data import align, changes
from bayescop.data.wording import count
from bayescop.runtime.errors import InputError, warn
from bayescop.study import contents, drafting
from bayescop.study.drafting import Series, Source, comment, setting

#: A series with fewer values than this would cut all the others down to too few.
_FEWEST_VALUES = 30
_CRISIS_ROWS = 250
_HOLDING, _BOND_EXPOSURE = 100, -5

_MODEL = """
[model]
# Left out, the candidates are the eight standard copulas, rotated to suit the data.
# candidates = ["t", "gaussian", "gumbel180"]
margin = "skew_t"
use = "stacking"  # the average over the candidates; or "best", or a candidate's name
# That gives the risk of an average day of the sample. For tomorrow's, from daily data, put this line
# in place of margin and use. Volatility and correlation then follow the market.
# ensemble = "daily"

[risk]
var = 0.99
es = 0.975"""


def portfolio_study(sources: Sequence[Source]) -> list[str]:
    columns = [contents.market_columns(source.table, len(sources) == 1) for source in sources]
    for source, chosen in zip(sources, columns, strict=True):
        if not chosen:
            raise InputError(f"{source.file} has no column of prices, yields or returns that vary.")
    series = _long_enough(drafting.series_of(sources, columns))
    kinds = {each.name: _change(each) for each in series}
    lines = drafting.opening("portfolio", "Check each change, put in your own exposures", "Risk", sources)
    lines += drafting.file_lines(sources) + _date_range(series)
    for each in series:
        kind, reason = kinds[each.name]
        lines += [
            *drafting.factor_lines(each),
            setting("change", kind, f"{reason}; or log, diff, simple, none"),
        ]
    lines += drafting.unused_columns(sources, series)
    if any(change.kind == "log" for change in kinds.values()):
        lines += ["", comment('A short stock has a negative value. A stock also works on change = "simple".')]
    exposures = {each.name: _exposure(each, kinds[each.name].kind) for each in series}
    for each in series:
        lines += _position(each.name, kinds[each.name].kind, exposures[each.name])
    moves = _moves(series, {name: change.kind for name, change in kinds.items()})
    return [*lines, _MODEL, *_stresses(moves, pd.Series(exposures))]


def _change(series: Series) -> contents.Change:
    alone = len(series.source.table.columns) == 1
    name = f"{series.column} {Path(series.source.file).stem}" if alone else series.column
    return contents.likely_change(name, series.values)


def _long_enough(series: list[Series]) -> list[Series]:
    fewest = min(_FEWEST_VALUES, max(len(each.values) for each in series) // 2)
    for each in series:
        if len(each.values) < fewest:
            warn(f"{each.name!r} has only {count(len(each.values), 'value')}, so the study leaves it out.")
    return [each for each in series if len(each.values) >= fewest]


def _date_range(series: Sequence[Series]) -> list[str]:
    """The dates that every series covers: a setting where one of them cuts the others short, else a comment."""
    dates = {each.name: each.values.index for each in series}
    if not all(isinstance(index, pd.DatetimeIndex) for index in dates.values()):
        return []
    firsts = pd.Series({name: index[0].date() for name, index in dates.items()})
    lasts = pd.Series({name: index[-1].date() for name, index in dates.items()})
    span, lines = lasts.max() - firsts.min(), []
    for key, days, limit, verb in (
        ("from", firsts, firsts.max(), "starts"),
        ("to", lasts, lasts.min(), "ends"),
    ):
        if days.max() - days.min() <= span / 50:
            lines.append(comment(f"{key} = {limit}"))
            continue
        name = days.index[days == limit][0]
        remark = f"{name!r} {verb} on {limit}, so the study {verb} there too. Leave it out to use more rows."
        warn(remark)
        lines += [comment(remark), f"{key} = {limit}"]
    return lines


def _exposure(series: Series, kind: str) -> int:
    in_percent = kind == "none" and series.values.abs().median() > 0.15
    return _BOND_EXPOSURE if kind == "diff" else _HOLDING // 100 if in_percent else _HOLDING


def _position(name: str, kind: str, exposure: int) -> list[str]:
    head, factor = drafting.table_head("positions", name), setting("factor", name)
    if kind == "log":
        return [
            *head,
            'type = "stock"',
            factor,
            setting("value", exposure, "a placeholder: the holding's value"),
        ]
    meaning = "a holding worth 100" + ", if returns are in percent" * (exposure != _HOLDING)
    meaning = "a bond worth 100, of duration 5, if yields are in percent" if kind == "diff" else meaning
    linear = setting("type", "linear", "profit = exposure × change")
    return [*head, linear, factor, setting("exposure", exposure, f"a placeholder: {meaning}")]


def _moves(series: Sequence[Series], kinds: dict[str, str]) -> pd.DataFrame:
    columns = [each.source.table[each.column].rename(each.name) for each in series]
    several_files = len({each.source.file for each in series}) > 1
    with quietly():  # the run reports the rows that are left out
        return changes(align(*columns) if several_files else pd.concat(columns, axis=1), kinds)


def _stresses(moves: pd.DataFrame, exposures: pd.Series) -> list[str]:
    """Stresses that hurt this book: its losses coming together, and the wildest stretch of its own data."""
    profits, lines = moves * exposures, [""]
    if len(exposures) > 1:
        closest = np.nanmax(profits.corr().to_numpy()[np.triu_indices(len(exposures), 1)])
        rho = min(0.999, max(0.8, round((1 + closest) / 2, 3)))
        against = np.flatnonzero(exposures < 0).tolist()
        flip = f", flip = {against}" if 0 < len(against) < len(exposures) else ""
        lines += [
            comment(
                "If all positions lose together. `flip` lists, from 0, the factors whose rise is a loss."
            ),
            comment("[stress.together]"),
            comment(f'copula = {{ family = "t", rho = {rho:g}, nu = 4{flip} }}'),
        ]
    if isinstance(moves.index, pd.DatetimeIndex) and len(moves) >= 2 * _CRISIS_ROWS:
        last = int(np.nanargmax(profits.sum(axis=1).clip(upper=0).pow(2).rolling(_CRISIS_ROWS).mean()))
        first_day, last_day = moves.index[[last + 1 - _CRISIS_ROWS, last]].date
        lines += [
            comment(
                f"Under a model of the {_CRISIS_ROWS} rows in which these positions had their largest losses:"
            ),
            comment("[stress.crisis]"),
            comment(f"data = {{ from = {first_day}, to = {last_day} }}"),
            comment('swap = "both"' if len(exposures) > 1 else 'swap = "margins"'),
            *[comment('copula = "independence"')] * (len(exposures) == 1),
        ]
    return lines if len(lines) > 1 else []
