"""A book over a year of claims: some amounts that each claim adds to, and each position's loss from their totals.

An outer treaty takes an inner layer to have paid in full, as in a tower. What that layer's yearly terms leave unpaid
falls back to the insurer, and only a quota share or a stop loss above it shares in that. Reinstatement premiums are
the insurer's alone.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayescop.positions.base import Position
from bayescop.positions.insurance import ExcessOfLoss, QuotaShare, StopLoss, Treaty, before_reinsurance
from bayescop.positions.portfolio import Portfolio
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array


@dataclasses.dataclass(frozen=True)
class _Claimed(Position):
    """What one claim asks of a layer, as a loss."""

    layer: ExcessOfLoss

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        covered = self.layer.covered_losses(lambda line: [-line(moves)])
        return -np.sum([np.clip(x - self.layer.attachment, 0.0, self.layer.limit) for x in covered], axis=0)


@dataclasses.dataclass(frozen=True)
class Ceded(Position):
    """What a position's reinsurers pay, less their reinstatement premiums. It has a meaning only over a year."""

    position: Position

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        raise InputError("What is ceded is worked out over a year.")


def per_claim(position: Position) -> Position | None:
    """What it loses on each claim before any yearly terms; None for a stop loss, which has only those."""
    if not isinstance(position, Treaty):
        return position
    parts = [per_claim(part) for part in position.parts]
    if isinstance(position, ExcessOfLoss) and any(map(_has_stop_loss, position.parts)):
        raise InputError("A cover for each claim cannot lie over a stop loss, which covers the year's total.")
    if isinstance(position, StopLoss) or not (business := [part for part in parts if part is not None]):
        return None
    if isinstance(position, ExcessOfLoss):
        return position.per_claim(business)
    return dataclasses.replace(position, business=business)


def _has_stop_loss(position: Position) -> bool:
    return isinstance(position, Treaty) and (
        isinstance(position, StopLoss) or any(map(_has_stop_loss, position.parts))
    )


def has_yearly_terms(position: Position) -> bool:
    if not isinstance(position, Treaty):
        return isinstance(position, Ceded)
    own = isinstance(position, StopLoss) or (isinstance(position, ExcessOfLoss) and position.has_yearly_terms)
    return own or any(map(has_yearly_terms, position.parts))


class _Later(NamedTuple):
    """What the year's end adds to the losses on its claims, and the premiums."""

    loss: Array | float
    premium: Array | float


class YearBook:
    """`amounts` are the positions whose losses are added up over a year's claims."""

    def __init__(self, book: Portfolio) -> None:
        self.book = book
        self._amounts: list[Position] = []
        self._of: dict[tuple[int, str], int | None] = {}
        self.losses(None)
        self.amounts = Portfolio({f"amount {k + 1}": x for k, x in enumerate(self._amounts)})

    def _total(self, position: Position, what: str, totals: Array | None) -> Array:
        """That of an amount of this position. Without `totals`, the amount is noted as one that is needed."""
        if (key := (id(position), what)) not in self._of:
            amount = per_claim(position) if what == "kept" else _Claimed(per_claim(position))  # type: ignore[arg-type]
            if amount is not None and amount not in self._amounts:
                self._amounts.append(amount)
            self._of[key] = None if amount is None else self._amounts.index(amount)
        row = self._of[key]
        return np.zeros(1) if totals is None or row is None else totals[row]

    def _later(self, position: Position, totals: Array | None) -> _Later:
        if not isinstance(position, Treaty):
            return _Later(0.0, 0.0)
        each = [self._later(part, totals) for part in position.parts]
        loss, premium = sum(part.loss for part in each), sum(part.premium for part in each)
        if isinstance(position, StopLoss):
            covered = sum((self._total(part, "kept", totals) for part in position.parts), loss)
            return _Later(position.outside(np.asarray(covered)), premium)
        if isinstance(position, QuotaShare):
            return _Later((1 - position.ceded) * loss, premium)
        if isinstance(position, ExcessOfLoss) and position.has_yearly_terms:
            unpaid, own = position.unpaid_and_premium(self._total(position, "claimed", totals))
            return _Later(loss + unpaid, premium + own)
        return _Later(loss, premium)

    def _loss(self, position: Position, totals: Array | None) -> Array:
        if isinstance(position, Ceded):
            gross = sum(self._total(line, "kept", totals) for line in before_reinsurance(position.position))
            ceded = gross - self._loss(position.position, totals)
            return np.where(np.abs(ceded) > 1e-12 * np.abs(gross), ceded, 0.0)
        return self._total(position, "kept", totals) + sum(self._later(position, totals))

    def losses(self, totals: Array | None) -> Array:
        """Each position's loss, from the totals with one row an amount."""
        size = 1 if totals is None else totals.shape[1]
        return np.array([np.broadcast_to(self._loss(x, totals), size) for x in self.book.values()])

    def __getstate__(self) -> Portfolio:
        return self.book

    def __setstate__(self, book: Portfolio) -> None:
        vars(self).update(vars(YearBook(book)))

    def with_one_claim(self) -> Portfolio:
        """The book for a year of a single claim, whose tails are those of any year."""
        if not any(map(has_yearly_terms, self.book.values())):
            return self.book
        each = (YearBook(Portfolio({name: position})) for name, position in self.book.items())
        return Portfolio(
            {name: functools.partial(_of_one_claim, own) for name, own in zip(self.book, each, strict=True)}
        )


def _of_one_claim(year: YearBook, moves: Mapping[str, Array]) -> Array:
    return -year.losses(-np.array(np.broadcast_arrays(*(amount(moves) for amount in year.amounts.values()))))[
        0
    ]


def without_yearly_terms(book: Portfolio) -> Portfolio:
    """The book for one claim. A stop loss gives way to what it covers."""

    def plain(position: Position) -> Position:
        if not has_yearly_terms(position) or not isinstance(position, Treaty):
            return position
        parts = [plain(part) for part in position.parts]
        if isinstance(position, ExcessOfLoss):
            return position.per_claim(parts)
        return QuotaShare(parts, position.ceded if isinstance(position, QuotaShare) else 0.0)

    return book.with_positions({name: plain(position) for name, position in book.items()})
