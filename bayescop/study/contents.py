"""What a user's table holds, as far as its names and values tell: prices, claims, a gauge's readings or loans."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescop.data.headings import is_label, is_term, is_volume, words

_RATE = re.compile(r"yield|rate|spread|bond|jgb|ust|dgs|\d+\s*(y\b|yr|年)|_\d+y|金利|利回|rendite|zins", re.I)
#: The fields of a download that give the day's price, the best first.
_CLOSES = tuple(
    re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])", re.I)
    for pattern in (
        r"adj(?:usted|\.)?[ _.]?close|close[ _.]?adj(?:usted)?|adjusted|調整後終値",
        r"close(?:/last)?|closing(?: price)?|schluss(?:kurs)?|clôture|cierre|終値|收盘价?|收盤價?|종가",
        r"px_last|last|settle(?:ment)?|price|prc|prccd|zuletzt|dernier|último",
    )
)
_OTHER_QUOTES = re.compile(
    r"(?<![a-z])(?:open|high|low|prev(?:ious)?|bid|ask|change|chg|eröffnung|erster|hoch|tief)(?![a-z])"
    r"|始値|高値|安値|开盘|開盤|最高|最低",
    re.I,
)
_LOSS = re.compile(
    r"\b(?:loss(?:es)?|claims?|paid|incurred|ultimate|indemnity|a?lae|severity|damages?|payouts?|sinistres?)\b"
    r"|schaden|siniestro|損害|保険金|赔款|賠款"
)
_WHOLE_LOSS = re.compile(r"\b(?:total|ultimate|incurred|gross|gesamt)\b|合計")
_EXPENSE = re.compile(r"\b(?:a?lae|expenses?)\b")
_NOT_A_LOSS = re.compile(
    r"\b(?:recover\w*|salvage|subrogation|reserves?|outstanding|count|net|ceded|delay|lag)\b"
)
_CENSORING = re.compile(r"\b(?:censored|capped|at limit)\b")
_LOAN_COLUMNS = {
    "pd": r"pd|prob\w* (?:of )?default|default prob\w*",
    "exposure": r"exposure|ead|balance|outstanding|principal|notional",
    "lgd": r"lgd|loss given default",
    "rating": r"rating|grade",
    "group": r"group|sector|segment|industry",
}
_MOST_FROM_A_FILE = 6


class Change(NamedTuple):
    kind: str
    reason: str


def named(names: Iterable[str], pattern: str | re.Pattern[str]) -> list[str]:
    """The names that hold these words."""
    return [name for name in names if re.search(pattern, words(name))]


def measurements(table: pd.DataFrame) -> list[str]:
    """The columns of numbers that vary, and that neither label the rows nor give a contract's terms."""
    varying = [name for name in table.select_dtypes("number") if table[name].nunique() > 2]
    return [name for name in varying if not (is_label(name) or is_term(name) or _counts(table[name]))]


def _counts(values: pd.Series) -> bool:
    return bool(values.diff().iloc[1:].eq(1).all())


def _persists(values: pd.Series) -> bool:
    """Whether each value is near the one before, as levels are."""
    values = values.dropna()
    return len(values) <= 10 or values.rank().autocorr() > 0.7


def _is_one_sided(values: pd.Series) -> bool:
    return min((values < 0).sum(), (values > 0).sum()) <= 0.05 * values.count()


def likely_change(name: str, values: pd.Series) -> Change:
    if not _persists(values):
        return Change("none", "these look like changes already")
    if values.min() <= 0 or (values.max() < 30 and (_RATE.search(name) or values.max() > 4 * values.min())):
        return Change("diff", "these look like yields or spreads")
    return Change("log", "these look like prices")


def is_market_price(name: str, levels: pd.Series) -> bool:
    """Whether positive levels wander like a price, and do not return to a usual level like a river's flow."""
    return any(field.search(name) for field in _CLOSES) or levels.rank().autocorr(10) > 0.85


def market_columns(table: pd.DataFrame, alone: bool) -> list[str]:
    """Of each security's quotes the close; and of a whole yield curve that is not `alone`, one maturity."""
    names = [name for name in measurements(table) if not is_volume(name)]
    closes = _closes(table, names)
    if closes:
        return closes
    if any(_persists(table[name]) for name in names):  # beside prices, erratic whole numbers are volumes
        erratic = [name for name in names if not _persists(table[name]) and table[name].min() >= 0]
        names = [name for name in names if name not in erratic or (table[name].dropna() % 1).any()]
    is_curve = len(names) > _MOST_FROM_A_FILE and all(_RATE.search(name) for name in names)
    if not is_curve:
        return names
    whole = [name for name in names if table[name].count() >= 0.9 * table[names].count().max()]
    return whole if alone else [whole[len(whole) // 2]]


def _closes(table: pd.DataFrame, names: list[str]) -> list[str]:
    """The closing prices, if the table has several fields for each security."""
    plain = [name for name in names if not _OTHER_QUOTES.search(name)]
    by_field = [[name for name in plain if field.search(name)] for field in _CLOSES]
    quoted = {name for found in by_field for name in found}
    best = next(filter(None, by_field), [])
    if best and (len(plain) < len(names) or len(quoted) > len(best)):
        return best + [name for name in plain if name not in quoted and _is_own_series(table, name, best)]
    if len(names) >= 4:  # with no names: open, high, low and close, in that order
        quotes = table[names[:4]].dropna()
        if quotes.max(axis=1).equals(quotes[names[1]]) and quotes.min(axis=1).equals(quotes[names[2]]):
            return [names[3]]
    return []


def _is_own_series(table: pd.DataFrame, name: str, closes: list[str]) -> bool:
    """Whether a column is a level of its own, such as a yield, and not one more field of a security."""
    return _persists(table[name]) and not (table[closes].corrwith(table[name]).abs() > 0.98).any()


def loss_columns(table: pd.DataFrame) -> list[str]:
    """The amounts that add up to a claim's cost, with nothing counted twice."""
    amounts = [name for name in measurements(table) if _is_one_sided(table[name])]
    amounts = [name for name in amounts if name not in named(amounts, _NOT_A_LOSS)] or amounts
    for name in amounts:
        parts = table[[other for other in amounts if other != name]]
        if parts.shape[1] > 1 and np.isclose(parts.sum(axis=1), table[name], rtol=0.01).mean() > 0.9:
            return (
                list(parts)
                if (parts.fillna(0) != 0).sum().min() >= 10 and parts.notna().all(axis=None)
                else [name]
            )
    expenses = named(amounts, _EXPENSE)
    wholes = [name for name in named(amounts, _WHOLE_LOSS) if name not in expenses]
    if wholes:
        whole = max(wholes, key=lambda name: table[name].abs().sum())
        return [whole] if named([whole], "total") else [whole, *expenses]
    losses = named(amounts, _LOSS)
    return [name for name in amounts if name in losses or name in expenses] if losses else amounts


def censoring_column(table: pd.DataFrame) -> str | None:
    flags = [name for name in named(table, _CENSORING) if table[name].isin([0, 1]).all()]
    return flags[0] if flags else None


def loan_columns(table: pd.DataFrame) -> dict[str, str]:
    """The column for each key of a study's `[book]` that the table has."""
    found = {key: named(table, rf"\b(?:{pattern})\b") for key, pattern in _LOAN_COLUMNS.items()}
    for key in ("pd", "exposure", "lgd"):
        found[key] = [name for name in found[key] if table[name].dtype.kind == "f"]
    return {key: names[0] for key, names in found.items() if names}


def has_default_counts(table: pd.DataFrame) -> bool:
    return {"obligors", "defaults"} <= {name.casefold() for name in table}


def likely_kind(table: pd.DataFrame) -> str:
    """The kind of study that suits the table."""
    loans = loan_columns(table)
    if has_default_counts(table) or ("exposure" in loans and loans.keys() & {"pd", "rating"}):
        return "loans"
    # Overlapping downloads must not make a series look like a list of events.
    table = table[
        ~table.set_axis(range(table.shape[1]), axis=1).assign(row=table.index).duplicated().to_numpy()
    ]
    names = [name for name in measurements(table) if not is_volume(name)]
    amounts = [name for name in names if _is_one_sided(table[name])]
    if amounts and (named(amounts, _LOSS) or named(table.columns.difference(names), _LOSS)):
        return "insurance"
    is_series = table.index.is_unique and any(_persists(table[name]) for name in names)
    if is_series or not amounts or (len(amounts) < len(names) and table.index.is_unique):
        return "portfolio"
    steps = pd.Series(table.index).diff().dropna()
    evenly_dated = isinstance(table.index, pd.DatetimeIndex) and (steps <= 1.1 * steps.min()).mean() > 0.7
    counted = any(
        _counts(table[name]) and re.fullmatch("year|day", words(name))
        for name in table.select_dtypes("number")
    )
    is_gauge = len(amounts) == 1 and (evenly_dated or counted or named(amounts, r"\b(?:peak|max\w*)\b"))
    return "extremes" if is_gauge else "insurance"
