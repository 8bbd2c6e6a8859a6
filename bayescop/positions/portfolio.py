"""A book of named positions."""

import copy
import datetime
import functools
import math
import numbers
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.core.display import of_parts
from bayescop.data.kinds import remembered
from bayescop.data.labels import dates_in
from bayescop.data.observations import Observations, as_frame
from bayescop.positions.base import Moves, Position, as_position
from bayescop.positions.monotone import Stock
from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.runtime.types import Array

#: Rows without dates are taken for trading days.
TRADING_DAYS = 252.0
_NO_GROUP = "(none)"
#: After so many rows without one, a level is no longer today's.
_STALE = 7


class Netting(NamedTuple):
    """A book with like positions merged. Each original one is the given share of its owner, which is a place in it."""

    book: "Portfolio"
    owners: Array
    shares: Array

    def by_position(self, figures: Array) -> Array:
        """From figures with the merged positions on the last axis."""
        return figures[..., self.owners] * self.shares


class Portfolio(Mapping[str, Position]):
    """Positions by name. A position may be any function that gives a profit for each simulated path:

    Portfolio({"stocks": Linear("index", 500), "put": lambda x: 300 * np.maximum(-0.02 - x["index"], 0)})

    `groups` has, for each way to group such as "desk", each position's group. `rows_per_year` says how fast bonds
    and options age. Left out, it follows from the dates of the fitted rows, and is 252 where there are none.
    With `math.inf`, no time passes.
    """

    def __init__(
        self,
        positions: Mapping[str, Position | Callable[..., Any]],
        groups: Mapping[str, Mapping[str, Any]] | None = None,
        rows_per_year: float | None = None,
    ) -> None:
        if not isinstance(positions, Mapping) or not positions:
            raise InputError(f"A Portfolio takes a dict of one or more named positions; got {positions!r}.")
        self._positions = {str(name): as_position(x, f"Position {name!r}") for name, x in positions.items()}
        if len(self._positions) < len(positions):
            raise InputError("Two positions have the same name, once it is text.")
        if rows_per_year not in (None, math.inf) and not _number("rows_per_year", rows_per_year) > 0:
            raise InputError(f"rows_per_year must be positive; got {rows_per_year!r}.")
        self.rows_per_year, self.groups = rows_per_year, self._groups_of({} if groups is None else groups)

    def _groups_of(self, given: Any) -> dict[str, dict[str, str]]:
        if not hasattr(given, "items") or not all(hasattr(own, "items") for _, own in given.items()):
            raise InputError(f"groups must be like {{'desk': {{'a position': 'rates', …}}}}; got {given!r}.")
        groups = {}
        for way, own in given.items():
            labels = {str(name): str(label) for name, label in own.items() if not pd.isna(label)}
            for name in labels.keys() - self._positions.keys():
                raise unknown(f"position in the groups by {way}:", name, self)
            groups[str(way)] = {name: labels.get(name, _NO_GROUP) for name in self}
        return groups

    @classmethod
    def from_values(cls, values: Any, **options: Any) -> "Portfolio":
        """A `Stock` of each value, named after its factor. `options` are those of a Portfolio."""
        return cls(
            {name: Stock(name, value) for name, value in _amounts("values", values).items()}, **options
        )

    @classmethod
    def from_quantities(cls, quantities: Any, prices: Any, **options: Any) -> "Portfolio":
        """The same from numbers of shares, and their prices or a table of prices whose last row is today's."""
        held, today = _amounts("quantities", quantities), last_levels(prices)
        for name in held:
            if name not in today:
                raise unknown("name among those with a price today", name, today)
            if not _number(f"The price of {name!r}", today[name]) > 0:
                raise InputError(f"The price of {name!r} must be positive; got {today[name]:g}.")
        return cls.from_values({name: count * today[name] for name, count in held.items()}, **options)

    @classmethod
    def from_weights(cls, weights: Any, value: float = 1.0, **options: Any) -> "Portfolio":
        """The same from shares of the book's `value`. What they leave is cash."""
        shares, total = _amounts("weights", weights), _number("value", value)
        check_weights(list(shares.values()))
        return cls.from_values({name: share * total for name, share in shares.items()}, **options)

    def __getitem__(self, name: str) -> Position:
        return self._positions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        return f"Portfolio({self._positions})"

    def _repr_html_(self) -> str:
        return of_parts("Portfolio", {name: repr(x) for name, x in self.items()}, "position").html()

    def present_values(self) -> pd.Series:
        """Each position's value today; NaN for one that has none, such as a `Linear`."""
        values = [position.present_value() for position in self.values()]
        return pd.Series(values, pd.Index(self, name="position"), float, "value")

    def with_positions(self, positions: Mapping[str, Position]) -> "Portfolio":
        """Another book, which ages like this one."""
        same = positions.keys() == self.keys()
        return Portfolio(positions, self.groups if same else None, self.rows_per_year)

    def for_changes(self, changes: Mapping[str, str]) -> "Portfolio":
        """The book on factors that are these kinds of change, such as "log" or "diff"."""
        positions = {}
        for name, position in self.items():
            try:
                positions[name] = position.for_changes(changes)
            except InputError as error:
                raise InputError(f"Position {name!r}: {error}") from None
        return self if positions == self._positions else self.with_positions(positions)

    def stated_changes(self) -> dict[str, str]:
        """The kinds of change that its positions were told."""
        return dict(each for position in self.values() for each in position.stated_changes())

    def paced(self, rows_per_year: float | None) -> "Portfolio":
        """The book with the data's rows a year, unless it has its own."""
        if self.rows_per_year or not rows_per_year:
            return self
        paced = copy.copy(self)
        paced.rows_per_year = rows_per_year
        return paced

    def aged(self, rows: int) -> "Portfolio":
        """The book with its profit counted over this many rows."""
        years = rows / (self.rows_per_year or TRADING_DAYS)
        positions = {name: position.aged(years) for name, position in self.items()}
        return self if positions == self._positions else self.with_positions(positions)

    def for_rows(self, data: Observations) -> "Portfolio":
        """The book over one row of these data."""
        return self.for_changes(data.changes).paced(data.rows_per_year).aged(1)

    @functools.cached_property
    def netting(self) -> Netting:
        """Longs that differ only in their size are merged, and so are shorts."""
        members: dict[Hashable, list[int]] = {}
        names, sizes = list(self), np.array([position.held_size() or 0.0 for position in self.values()])
        for k, (name, size) in enumerate(zip(names, sizes, strict=True)):
            members.setdefault(self[name].resized(math.copysign(1.0, size)) if size else name, []).append(k)
        merged, owners, shares = {}, np.zeros(len(self), int), np.ones(len(self))
        for place, own in enumerate(members.values()):
            name, total, owners[own] = names[own[0]], float(sizes[own].sum()), place
            merged[name] = self[name].resized(total) if own[1:] else self[name]
            shares[own] = sizes[own] / total if own[1:] else 1.0
        return Netting(Portfolio(merged), owners, shares)

    def netted(self) -> "Portfolio":
        return self.netting.book.paced(self.rows_per_year)

    def factors_read(self, factors: Sequence[str], x: Array) -> dict[str, set[str]]:
        """Those that each position reads when it is valued at these moves."""
        found: dict[str, set[str]] = {}
        by_name = dict(zip(factors, x, strict=True))
        for name in self:
            self._profit(name, moves := Moves(by_name), x.shape[1:])
            found[name] = moves.factors_read
        return found

    def losses_on_rows(self, data: Observations) -> Array:
        """Each position's loss on each row of the data."""
        losses = self.for_rows(data).position_losses(data.factors, data.x)
        if not np.isfinite(losses).all():
            position, row = np.argwhere(~np.isfinite(losses))[0]
            raise InputError(f"Position {list(self)[position]!r} gives no number at {data.where(row)}.")
        return losses

    def _profit(self, name: str, moves: Moves, shape: tuple[int, ...]) -> Array:
        try:
            with np.errstate(all="ignore"):
                profit = np.asarray(self[name](moves))
        except InputError as error:
            raise InputError(f"Position {name!r}: {error}") from None
        if profit.dtype.kind not in "biuf" or profit.shape not in ((), shape):
            raise InputError(
                f"Position {name!r} must give one profit a path; it gave {profit.dtype} {profit.shape}."
            )
        return profit

    def position_losses(self, factors: Sequence[str], x: Array) -> Array:
        """One row of losses a position, for moves with one row a factor."""
        moves, losses = Moves(dict(zip(factors, x, strict=True))), np.empty((len(self), x.shape[1]))
        for row, name in zip(losses, self, strict=True):
            np.subtract(0.0, self._profit(name, moves, row.shape), out=row)
        return losses


def as_portfolio(book: Any) -> Portfolio:
    """A Portfolio from one, from a dict of positions, or from a single position."""
    if isinstance(book, Portfolio):
        return book
    return Portfolio({"position": book} if callable(book) else book)


def _number(what: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number; got {value!r}.")
    return float(value)


def _amounts(what: str, given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"The {what} must be a dict or a Series, by factor; got {type(given).__name__}.")
    amounts = {str(name): _number(f"In the {what}, {name!r}", value) for name, value in given.items()}
    if len(amounts) < len(given):
        raise InputError(f"The {what} name a factor twice. Add up each factor's first.")
    return amounts


def last_levels(levels: Any, day: datetime.date | None = None) -> dict[str, float]:
    """Today's levels by name: from a dict or a Series of them; or from a table, each column's last up to `day`.

    A column that has had none for a while has no level today.
    """
    if isinstance(levels, pd.DataFrame):
        table = as_frame(levels).select_dtypes("number")
        if remembered(levels, {name: table[name].to_numpy() for name in table}):
            raise InputError("These are changes. Give the levels from which they were taken.")
        if (dates := dates_in(table.index)) is not None:
            table = table.set_axis(dates.tz_localize(None)).sort_index()
            table = table if day is None else table[table.index.normalize() <= pd.Timestamp(day)]
        levels = (
            table.dropna(how="all").ffill(limit=_STALE).iloc[-1].dropna()
            if table.notna().any(axis=None)
            else {}
        )
    if not isinstance(levels, Mapping | pd.Series):
        raise InputError(
            f"Prices must be a dict, a Series or a table of levels; got {type(levels).__name__}."
        )
    return {str(name): level for name, level in levels.items()}


def check_weights(weights: Sequence[float]) -> None:
    total, gross = sum(weights), sum(map(abs, weights))
    if gross > 20:
        raise InputError(
            f"The weights' sizes add up to {gross:g}. They are fractions of the book: 40% is 0.4."
        )
    if total > 1.005:
        warn(f"The weights add up to {total:g}, so the book is taken to have borrowed the excess.")
