"""Positions for insurance losses. A treaty wraps the business that it covers, and gives what is left of it.

Nesting states the order in which treaties apply. The retained loss is never found as the gross loss less a
recovery, which would cancel far out in a heavy tail.
"""

import dataclasses
import math
import numbers
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayescop.core.family import whole_number
from bayescop.positions.base import Position
from bayescop.positions.far_terms import FarTerms, Sides
from bayescop.positions.monotone import Monotone
from bayescop.positions.portfolio import Portfolio
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

Business = str | Position | Sequence[str | Position]


@dataclasses.dataclass(frozen=True)
class Line(Monotone):
    """A line of business whose factor is its loss: profit = −exposure × the factor."""

    exposure: float = 1.0

    def size_and_rate(self) -> tuple[float, float]:
        return -self.exposure, 0.0


@dataclasses.dataclass(frozen=True)
class Treaty(Position):
    """Business net of one reinsurance treaty. `business` is a factor's name, a position, or a list of them."""

    business: Business

    def __post_init__(self) -> None:
        given = self.business if isinstance(self.business, list | tuple) else [self.business]
        if not given or not all(isinstance(part, str | Position) for part in given):
            raise InputError(
                f"{type(self).__name__}: business must be a factor's name, a position such as Line(factor), or "
                f"a list of them; got {self.business!r}."
            )
        object.__setattr__(self, "business", tuple(Line(x) if isinstance(x, str) else x for x in given))

    def _check(self, name: str, allowed: str, holds: Any) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not holds(value):
            raise InputError(f"{type(self).__name__}: {name} must be {allowed}; got {value!r}.")
        object.__setattr__(self, name, float(value))

    @property
    def parts(self) -> Sequence[Position]:
        """The business, as positions."""
        return self.business  # type: ignore[return-value]

    @abstractmethod
    def _retained(self, losses: list[Array]) -> list[Array]:
        """What is left of these losses. They stay apart, unless the treaty covers their total."""

    def covered_losses(self, gross: Callable[[Position], list[Array]]) -> list[Array]:
        """The losses that reach this treaty, given those of each position that lies under all the treaties."""
        parts = (part.net_losses(gross) if isinstance(part, Treaty) else gross(part) for part in self.parts)
        return [loss for losses in parts for loss in losses]

    def net_losses(self, gross: Callable[[Position], list[Array]]) -> list[Array]:
        """What this treaty leaves, given the losses of each position that lies under all the treaties."""
        return self._retained(self.covered_losses(gross))

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        return -np.sum(self.net_losses(lambda line: [-line(moves)]), axis=0)

    def far_terms(self, sides: Sides, moves: Mapping[str, Array]) -> FarTerms | None:
        """What is left of losses that are linear in the factors is linear beyond the last edge of a layer."""
        if not all(isinstance(x, Monotone) and not x.size_and_rate()[1] for x in before_reinsurance(self)):
            return None
        terms = []
        for factor, side in sides.items():
            near, far = (self({**moves, factor: moves[factor] + side * x}) for x in (1e100, 2e100))
            flat = np.abs(far - near) <= 1e-13 * np.abs(far)
            terms.append(FarTerms.of(sides, factor, np.where(flat, 0.0, far - near) / 1e100, power=1.0))
            terms.append(FarTerms.constant(sides, np.where(flat, near, 0.0) / len(sides)))
        return terms[0].plus(*terms[1:])

    def stated_changes(self) -> list[tuple[str, str]]:
        return [each for part in self.parts for each in part.stated_changes()]

    def aged(self, years: float) -> Position:
        return dataclasses.replace(self, business=[part.aged(years) for part in self.parts])

    def for_changes(self, changes: Mapping[str, str]) -> Position:
        return dataclasses.replace(self, business=[part.for_changes(changes) for part in self.parts])

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        return next(filter(None, (part.unit_doubt(typical, changes) for part in self.parts)), None)


@dataclasses.dataclass(frozen=True)
class QuotaShare(Treaty):
    """The business net of a quota share: the reinsurer pays the fraction `ceded` of every loss."""

    ceded: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("ceded", "a fraction from 0 to 1", lambda x: 0 <= x <= 1)

    def _retained(self, losses: list[Array]) -> list[Array]:
        return [(1 - self.ceded) * loss if self.ceded < 1 else np.zeros_like(loss) for loss in losses]


@dataclasses.dataclass(frozen=True)
class Layer(Treaty):
    attachment: float
    limit: float = math.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("attachment", "a finite number, 0 or more", lambda x: 0 <= x < math.inf)
        self._check("limit", "a positive number", lambda x: x > 0)

    def outside(self, loss: Array) -> Array:
        """min(loss, attachment) + (loss − attachment − limit)⁺"""
        below = np.minimum(loss, self.attachment)
        if math.isinf(self.limit):
            return below
        return below + np.maximum(loss - (self.attachment + self.limit), 0.0)


@dataclasses.dataclass(frozen=True)
class ExcessOfLoss(Layer):
    """The business net of the layer "`limit` in excess of `attachment`", which applies to each line by itself.

    It applies to a factor's value in one row, so it is a cover per claim only if a row is one claim. The other terms
    are of a year of such rows, and of all its lines together.

    Parameters
    ----------
    reinstatements, premium
        How often the limit is restored, and the price of restoring all of it once, which is paid pro rata.
    aggregate_deductible, aggregate_limit
        What the insurer keeps of the year's claims on the layer, and the most that the layer then pays.
    """

    reinstatements: int | None = None
    premium: float = 0.0
    aggregate_deductible: float = 0.0
    aggregate_limit: float = math.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("premium", "aggregate_deductible"):
            self._check(name, "a finite number, 0 or more", lambda x: 0 <= x < math.inf)
        self._check("aggregate_limit", "a positive number", lambda x: x > 0)
        if self.reinstatements is not None:
            object.__setattr__(self, "reinstatements", whole_number("reinstatements", self.reinstatements, 0))
        if math.isinf(self.limit) and (self.reinstatements is not None or self.premium):
            raise InputError("ExcessOfLoss: reinstatements and their premium need a limit to reinstate.")

    @property
    def has_yearly_terms(self) -> bool:
        return bool(self.premium or self.aggregate_deductible or math.isfinite(self.most_a_year))

    @property
    def most_a_year(self) -> float:
        times = math.inf if self.reinstatements is None else 1 + self.reinstatements
        return min(self.aggregate_limit, times * self.limit)

    def per_claim(self, business: Sequence[Position]) -> "ExcessOfLoss":
        """The layer alone, on this business."""
        return ExcessOfLoss(business, self.attachment, self.limit)

    def unpaid_and_premium(self, claimed: Array) -> tuple[Array, Array]:
        """Of a year's claims on the layer, what falls back to the insurer; and its reinstatement premium."""
        beyond = np.maximum(claimed - self.aggregate_deductible, 0.0)
        unpaid = np.minimum(claimed, self.aggregate_deductible) + np.maximum(beyond - self.most_a_year, 0.0)
        if not self.premium:
            return unpaid, np.zeros_like(claimed)
        return unpaid, self.premium / self.limit * np.clip(
            beyond, 0.0, max(self.most_a_year - self.limit, 0.0)
        )

    def _retained(self, losses: list[Array]) -> list[Array]:
        if self.has_yearly_terms:
            raise InputError(
                "Reinstatements and aggregate terms are of a year's claims: give risk the events, or leave them out."
            )
        return [self.outside(loss) for loss in losses]


class StopLoss(Layer):
    """The business net of a cover that pays its total loss above `attachment`, up to `limit`.

    The total is that of a row; or with events, that of the year.
    """

    def _retained(self, losses: list[Array]) -> list[Array]:
        return [self.outside(np.sum(losses, axis=0))]


def before_reinsurance(position: Position) -> list[Position]:
    """The positions that lie under all of a position's treaties."""
    if not isinstance(position, Treaty):
        return [position]
    return [line for part in position.parts for line in before_reinsurance(part)]


def kinks(position: Position, factor: str) -> Array:
    """0, and the factor's values at which a treaty starts or stops paying, for lines that rise with it."""
    parts = position.parts if isinstance(position, Treaty) else ()
    known = np.unique(np.concatenate([[0.0], *(kinks(part, factor) for part in parts)]))
    if not isinstance(position, Layer):
        return known
    grid = np.append(known, 1e100)
    covered = position.covered_losses(lambda line: [-line({factor: grid})])
    edges = np.array([position.attachment, position.attachment + position.limit])
    losses = [np.sum(covered, axis=0)] if isinstance(position, StopLoss) else covered
    return np.unique(np.concatenate([known, *(np.interp(edges[edges < x[-1]], x, grid) for x in losses)]))


def gross_of(book: Portfolio) -> Portfolio | None:
    """The book without its treaties, one position a line; None if it has no treaty."""
    if not any(isinstance(position, Treaty) for position in book.values()):
        return None
    gross: dict[str, Position] = {}
    for name, position in book.items():
        lines = before_reinsurance(position)
        for line in lines:
            label = name if len(lines) == 1 else f"{name}: {getattr(line, 'factor', 'line')}"
            while label in gross:
                label += "′"
            gross[label] = line
    return Portfolio(gross, rows_per_year=book.rows_per_year)
