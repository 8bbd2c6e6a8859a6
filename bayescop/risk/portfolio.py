"""A book of named positions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayescop.data.observations import Observations
from bayescop.risk.positions import Function, Moves, Position
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array


class Portfolio(Mapping[str, Position]):
    """Positions by name. A position may be any function that gives a profit for each simulated path:

    Portfolio({"stocks": Linear("index", 500), "put": lambda x: 300 * np.maximum(-0.02 - x["index"], 0)})
    """

    def __init__(self, positions: Mapping[str, Position | Callable[..., Any]]) -> None:
        if not isinstance(positions, Mapping) or not positions:
            raise InputError(f"A Portfolio takes a dict of one or more named positions; got {positions!r}.")
        for name, position in positions.items():
            if not callable(position) or isinstance(position, type):
                raise InputError(
                    f"Position {name!r} must be a position such as Linear(factor, exposure), or a function; "
                    f"got {position!r}."
                )
        self._positions = {
            str(name): p if isinstance(p, Position) else Function(p) for name, p in positions.items()
        }

    def __getitem__(self, name: str) -> Position:
        return self._positions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        return f"Portfolio({self._positions})"

    def for_changes(self, changes: Mapping[str, str]) -> "Portfolio":
        """The book on factors that are these kinds of change, such as "log" or "diff"."""
        positions = {}
        for name, position in self.items():
            try:
                positions[name] = position.for_changes(changes)
            except InputError as error:
                raise InputError(f"Position {name!r}: {error}") from None
        return self if positions == self._positions else Portfolio(positions)

    def losses_on_rows(self, data: Observations) -> Array:
        """Each position's loss on each row of the data."""
        losses = self.for_changes(data.changes).position_losses(data.factors, data.x)
        if not np.isfinite(losses).all():
            position, row = np.argwhere(~np.isfinite(losses))[0]
            raise InputError(f"Position {list(self)[position]!r} gives no number at {data.where(row)}.")
        return losses

    def position_losses(self, factors: Sequence[str], x: Array, read: set[str] | None = None) -> Array:
        """One row of losses a position, for moves with one row a factor. `read` gains the factors used."""
        moves, losses = Moves(dict(zip(factors, x, strict=True))), np.empty((len(self), x.shape[1]))
        for row, (name, position) in zip(losses, self.items(), strict=True):
            try:
                with np.errstate(all="ignore"):
                    profit = np.asarray(position(moves))
            except InputError as error:
                raise InputError(f"Position {name!r}: {error}") from None
            if profit.dtype.kind not in "biuf" or profit.shape not in ((), row.shape):
                raise InputError(
                    f"Position {name!r} must give one profit a path; it gave {profit.dtype} {profit.shape}."
                )
            np.subtract(0.0, profit, out=row)
        if read is not None:
            read |= moves.factors_read
        return losses


def as_portfolio(book: Any) -> Portfolio:
    """A Portfolio from one, from a dict of positions, or from a single position."""
    if isinstance(book, Portfolio):
        return book
    return Portfolio({"position": book} if callable(book) else book)
