"""A European call or put."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bayescop.positions.base import Position
from bayescop.positions.far_terms import FarTerms, Sides
from bayescop.positions.monotone import Stock
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array

_SIGNS = {"call": 1.0, "put": -1.0}
_CHANGES = (None, "log", "simple", "diff")
_LONGEST, _DAY = 50.0, 1 / 250


def black(sign: float, asset: Any, strike: float, deviation: Any) -> Array:
    """The value of (sign (S − K))⁺, from the present values of S and K and the standard deviation of log S."""
    from bayescop.special import pricing_kernels

    asset, deviation = np.broadcast_arrays(asset, deviation)
    assets, deviations = (np.array(each, float).ravel() for each in (asset, deviation))
    return pricing_kernels.black(sign, assets, strike, deviations).reshape(asset.shape)


def _moved(level: float, x: Array, change: str | None, unit: float = 1.0) -> Array:
    """A level that cannot fall below 0, after a move."""
    if change in (None, "log"):
        return level * np.exp(np.minimum(x, 690.0))
    return np.clip(level + x * (level if change == "simple" else unit), 0.0, 1e300)


@dataclasses.dataclass(frozen=True)
class Option(Position):
    """`quantity` calls or puts, each on one unit of the factor's price, revalued by Black, Scholes and Merton.

    Parameters
    ----------
    kind, spot, strike, expiry
        "call" or "put"; today's price; and the years to expiry.
    volatility, rate, dividend
        Fractions a year. The last two are continuously compounded; for a currency, `dividend` is its interest rate.
    volatility_factor
        A factor that moves the implied volatility: in proportion; or if it holds differences, by `volatility_unit`
        times those, which is 0.01 for points.
    change, volatility_change
        The two factors' kinds of change. Left out, they are those of the fitted data, or else "log".
    """

    factor: str
    kind: str
    spot: float
    strike: float
    expiry: float
    volatility: float
    quantity: float = 1.0
    rate: float = 0.0
    volatility_factor: str | None = None
    _: dataclasses.KW_ONLY
    dividend: float = 0.0
    volatility_unit: float = 1.0
    change: str | None = None
    volatility_change: str | None = None
    elapsed: float = dataclasses.field(default=0.0, repr=False)

    size_field: ClassVar = "quantity"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.kind, str) or self.kind.lower() not in _SIGNS:
            raise unknown("kind of Option", self.kind, _SIGNS)
        object.__setattr__(self, "kind", self.kind.lower())
        if self.volatility_factor is not None:
            object.__setattr__(self, "volatility_factor", str(self.volatility_factor))
        self._require_positive("spot", "strike", "expiry", "volatility", "volatility_unit")
        if self.expiry > _LONGEST:
            raise InputError(f"Option: expiry is in years from today; got {self.expiry:g}.")
        for name, most in (("volatility", 5.0), ("rate", 1.0), ("dividend", 1.0)):
            if abs(value := getattr(self, name)) >= most:
                raise InputError(f"Option: {name} is a fraction, and {value:g} would be {value:.0%}.")
        for name in ("change", "volatility_change"):
            if getattr(self, name) not in _CHANGES:
                raise unknown(f"{name} of an Option", getattr(self, name), _CHANGES[1:])

    @property
    def _left(self) -> float:
        return max(self.expiry - self.elapsed, 0.0)

    def _present_values(self, left: float) -> tuple[float, float]:
        """Those of the asset and of the strike, with so many years left."""
        return self.spot * math.exp(-self.dividend * left), self.strike * math.exp(-self.rate * left)

    @functools.cached_property
    def price(self) -> float:
        """Today's, of one option."""
        deviation = self.volatility * math.sqrt(self.expiry)
        return float(black(_SIGNS[self.kind], *self._present_values(self.expiry), deviation))

    @property
    def value(self) -> float:
        return self.quantity * self.price

    def _profit(self, x: Array, moves: Mapping[str, Array]) -> Array:
        (asset, strike), volatility = self._present_values(self._left), np.float64(self.volatility)
        if self.volatility_factor is not None:
            move = moves[self.volatility_factor]
            volatility = _moved(self.volatility, move, self.volatility_change, self.volatility_unit)  # type: ignore[assignment]
        moved = _moved(asset, x, self.change, asset / self.spot)
        return self.quantity * (
            black(_SIGNS[self.kind], moved, strike, volatility * math.sqrt(self._left)) - self.price
        )

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        return self._profit(moves[self.factor], moves)

    def far_terms(self, sides: Sides, moves: Mapping[str, Array]) -> FarTerms:
        if self.factor not in sides:
            far = {name: np.float64(side * 1e9) for name, side in sides.items()}
            return FarTerms.constant(sides, self._profit(moves[self.factor], {**moves, **far}))  # type: ignore[dict-item]
        side, (asset, strike) = sides[self.factor], self._present_values(self._left)
        exercised = self.quantity * side * (side == _SIGNS[self.kind])
        terms = FarTerms.constant(sides, -exercised * strike - self.value)
        if self.change in (None, "log"):
            return terms.plus(FarTerms.of(sides, self.factor, exercised * asset, rate=side))
        slope = exercised * (side > 0) * (asset if self.change == "simple" else asset / self.spot)
        return terms.plus(FarTerms.of(sides, self.factor, slope, power=1.0))

    def stated_changes(self) -> list[tuple[str, str]]:
        own = self.volatility_factor, self.volatility_change
        return super().stated_changes() + ([(own[0], own[1])] if own[0] and own[1] else [])

    def aged(self, years: float) -> Position:
        return self if years == self.elapsed else dataclasses.replace(self, elapsed=years)

    def for_changes(self, changes: Mapping[str, str]) -> Position:
        found = {}
        for name, factor in (("change", self.factor), ("volatility_change", self.volatility_factor)):
            own, kind = getattr(self, name), changes.get(factor or "")
            if kind and own not in (None, kind):
                raise InputError(f"This Option takes {own} changes, but {factor!r} holds {kind} changes.")
            if kind and own is None:
                found[name] = kind
        return dataclasses.replace(self, **found) if found else self  # type: ignore[arg-type]

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        if self.elapsed > self.expiry + _DAY:
            return (
                f"An Option on {self.factor!r} expires in {self.expiry:.3g} years, before the horizon of "
                f"{self.elapsed:.3g} ends. It is settled at the horizon's last price, as if it ran until then: a hedge "
                "is thus taken to last. For its true life, ask for a shorter horizon."
            )
        if self.volatility_factor is not None:
            per_move = self.volatility_unit / self.volatility if self.volatility_change == "diff" else 1.0
            if (share := typical[self.volatility_factor] * per_move) > 0.6:
                return (
                    f"An Option reads the typical move of {self.volatility_factor!r} as {share:.0%} of its volatility. "
                    "For differences in points, give volatility_change='diff' and volatility_unit=0.01."
                )
        if self.change == "diff":
            return None
        doubt = Stock(self.factor, 1.0, change=self.change).unit_doubt(typical, changes)
        return doubt and doubt.replace("A Stock", "An Option")
