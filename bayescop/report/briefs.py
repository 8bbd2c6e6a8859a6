"""The phrases of a report's first screen."""

import datetime
import math
from collections.abc import Mapping

from bayescop.data.labels import dates_in
from bayescop.data.observations import Observations
from bayescop.data.wording import count, first_few
from bayescop.positions.portfolio import Portfolio
from bayescop.report.content import number
from bayescop.report.words import model_words
from bayescop.risk.result import Risk

UNDATED = "Not stated, and the data have no dates"
_LONG_WEEKEND = 4
_CALENDARS = (
    (200, 400, "day"),
    (48, 56, "week"),
    (11, 13, "month"),
    (3.5, 4.5, "quarter"),
    (0.9, 1.1, "year"),
)


def value_of(book: Portfolio, stated: float | None = None) -> float | None:
    """The value that was stated; or the positions' sum, if each has one and that is positive."""
    total = book.present_values().sum(skipna=False)
    return stated or (float(total) if total > 0 else None)


def book(held: Portfolio, value: float | None = None, unit: str = "") -> str:
    worth = f", worth {number(value)} {unit}".rstrip() if value else ""
    return f"{count(len(held), 'position')}{worth}: {first_few(list(held))}"


def last_date(data: Observations) -> str:
    return data.last_date() or UNDATED


def as_of(day: datetime.date | None, data: Observations) -> str:
    """The positions' day if one was stated, and the data's last if that is another."""
    end = data.last_date()
    if day is None or end is None:
        return str(day or last_date(data))
    return end if end.startswith(str(day)) else f"{day} for the positions; the data end on {end}"


def date_doubt(day: datetime.date | None, data: Observations, follows_past: bool) -> str:
    """What is amiss if the data do not end on the positions' day; nothing if that does no harm."""
    if day is None or (dates := dates_in(data.index)) is None:
        return ""
    end = dates.max().date()
    forecast = f" So the figures are for the market as it stood on {end}." * follows_past
    if end > day:
        return (
            f"The fit has seen rows after as_of, {day}.{forecast} To stop there, set to = {day} under [data]."
        )
    if follows_past and (day - end).days > max(_LONG_WEEKEND, 365 / (data.rows_per_year or 365)):
        return f"The data end {(day - end).days:,} days before as_of, {day}.{forecast}"
    return ""


def period(data: Observations, rows: int = 1) -> str:
    """So many rows, as days or months if the dates keep to such a calendar."""
    pace = data.rows_per_year or 0.0
    if noun := next((noun for low, high, noun in _CALENDARS if low < pace < high), None):
        return count(rows, "trading day" if noun == "day" and pace < 300 else noun)
    return f"{count(rows, 'row')} of the data"


def data(rows: Observations, noun: str = "row") -> str:
    return f"{first_few(list(rows.factors))}: {rows.span(noun)}"


def spread_among(risks: Mapping[str, Risk], which: str) -> str:
    """How far the first measure depends on the choice among these models; nothing if it does not."""
    values = {name: risk.figures.predictive[0, 0] for name, risk in risks.items()}
    if len({number(value) for value in values.values()}) < 2 or any(map(math.isnan, values.values())):
        return ""
    low, high = (
        f"{number(values[x])} ({model_words(x)})"
        for x in (min(values, key=values.__getitem__), max(values, key=values.__getitem__))
    )
    return f"Among the {which}, {next(iter(risks.values())).measure_labels[0]} runs from {low} to {high}."


def trust(converged: bool, refuted: bool | None, *more: str, fitted: bool = True) -> str:
    """Whether the figures may be used, and on what grounds."""
    if not converged:
        return "Do not use these figures: the fit did not converge."
    if refuted:
        return "Do not use these figures: the data that they come from contradict them."
    if not fitted:
        verdict = "The figures follow from the inputs that were given, and are only as good as those."
    elif refuted is None:
        verdict = "The fit converged, but these figures could not be held against data."
    else:
        verdict = "The fit converged, and its own data do not contradict the figures."
    return " ".join(filter(None, [verdict, *more]))
