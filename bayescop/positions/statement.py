"""A position from named fields, as a study's table or a line of a positions file states them."""

import datetime
import functools
import inspect
import numbers
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from bayescop.core.outside import with_outside
from bayescop.positions.base import Position
from bayescop.positions.bond import FREQUENCIES, Bond, years_by_coupons
from bayescop.positions.foreign import Foreign
from bayescop.positions.insurance import ExcessOfLoss, Line, QuotaShare, StopLoss
from bayescop.positions.monotone import Linear, Stock, ZeroBond
from bayescop.positions.option import Option
from bayescop.runtime.errors import InputError, unknown

POSITIONS: dict[str, Callable[..., Position]] = {
    "linear": Linear,
    "stock": Stock,
    "zero_bond": ZeroBond,
    "bond": Bond,
    "option": Option,
    "call": functools.partial(Option, kind="call"),
    "put": functools.partial(Option, kind="put"),
    "line": Line,
    "quota_share": QuotaShare,
    "excess_of_loss": ExcessOfLoss,
    "stop_loss": StopLoss,
}
#: The fields that put a position in a group.
GROUPS = ("desk", "sector", "group")
_SIZES = ("value", "quantity", "weight")


class Market(NamedTuple):
    """What a statement may leave out or refer to, as far as it is known. `value` is the book's, for weights."""

    factors: Collection[str] | None = None
    levels: Mapping[str, float] = {}
    date: datetime.date | None = None
    value: float | None = None


class FieldError(InputError):
    """An error with the field that is to blame, if one is."""

    def __init__(self, message: object, field: str | None = None) -> None:
        super().__init__(str(message))
        self.field = field


def position_types() -> dict[str, Callable[..., Position]]:
    return with_outside(POSITIONS, Position)


def _size_field(make: Callable[..., Position]) -> str | None:
    return getattr(make, "func", make).size_field  # type: ignore[union-attr]


@functools.cache
def arguments_of(make: Callable[..., Position]) -> dict[str, inspect.Parameter]:
    fixed = {"elapsed", *getattr(make, "keywords", ())}
    return {name: x for name, x in inspect.signature(make).parameters.items() if name not in fixed}


def fields_of(make: Callable[..., Position]) -> list[str]:
    """All that a position of this type may be stated with."""
    sizes = {"value": [*_SIZES, "price"], "exposure": ["quantity", "price"], None: []}.get(
        _size_field(make), ["value", "weight"]
    )
    flat_curve = ["factor"] * (make is Bond)
    return list(dict.fromkeys([*arguments_of(make), *flat_curve, *sizes, "currency", "exchange_rate"]))


def stated(make: Callable[..., Position], fields: Mapping[str, Any], market: Market) -> Position:
    """The position, or a FieldError."""
    given = dict(fields)
    currency, rate = given.pop("currency", None), given.pop("exchange_rate", None)
    if currency is None and rate is not None:
        raise FieldError("An exchange_rate needs a currency: the factor that moves it.", "exchange_rate")
    if currency is not None:
        _check_factor(currency, "currency", market)
        rate = _amount(
            _level(currency, "exchange_rate", market) if rate is None else rate, "exchange_rate", True
        )
    _complete(make, given, market)
    size_field, worth = _size_field(make), None
    if size_field is not None:
        worth = _sized(size_field, given, market, rate or 1.0, priced=make is Stock)
    for name, parameter in arguments_of(make).items():
        if parameter.default is parameter.empty and name not in given:
            raise FieldError(f"The key {name!r} is missing.", name)
    try:
        position = make(**given)
    except InputError as error:
        blamed = (word for word in re.findall(r"\w+", str(error).partition(" ")[2]) if word in fields)
        raise FieldError(error, next(blamed, None)) from None
    if worth is not None:
        if not (each := position.present_value() or 0.0) > 1e-12:
            raise FieldError(f"This is worth next to nothing, so give its {size_field}.", size_field)
        position = position.resized(worth / each)
    if currency is None:
        return position
    return Foreign(position, currency, rate, value=0.0 if isinstance(position, Linear) else None)


def _check_factor(name: Any, field: str, market: Market) -> None:
    if market.factors is not None and (not isinstance(name, str) or name not in market.factors):
        raise FieldError(unknown("factor", name, market.factors), field)


def _level(factor: Any, field: str, market: Market) -> float:
    if str(factor) not in market.levels:
        raise FieldError(
            f"The key {field!r} is missing, and today's level of {factor!r} is not known.", field
        )
    return float(market.levels[str(factor)])


def _amount(value: Any, field: str, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or (positive and not float(value) > 0):
        raise FieldError(f"{field} must be a {'positive ' * positive}number; got {value!r}.", field)
    return float(value)


def _complete(make: Callable[..., Position], given: dict[str, Any], market: Market) -> None:
    """Check the factors, turn dates into years, and take today's levels from the market where none are given."""
    for field in ("factor", "volatility_factor"):
        if field in given:
            _check_factor(given[field], field, market)
    for field in ("expiry", "maturity"):
        if isinstance(day := given.get(field), datetime.date):
            if market.date is None:
                raise FieldError(
                    f"{field} is a date, but today's is not known. Give it in years, or set as_of.", field
                )
            if (days := day.toordinal() - market.date.toordinal()) <= 0:
                raise FieldError(f"The {field} is not after today's date, {market.date}.", field)
            frequency = given.get("frequency", Bond.frequency)
            by_coupons = make is Bond and frequency in FREQUENCIES
            given[field] = years_by_coupons(market.date, day, int(frequency)) if by_coupons else days / 365
    if getattr(make, "func", make) is Option and "factor" in given and "spot" not in given:
        given["spot"] = _level(given["factor"], "spot", market)
    if make is not Bond:
        return
    if "factor" in given and "curve" in given:
        raise FieldError("Give either a curve, or one factor for a flat curve.", "factor")
    if "factor" in given:
        given["curve"] = given.pop("factor")
    curve = given.get("curve", {})
    for name in curve.values() if isinstance(curve, Mapping) else [curve]:
        _check_factor(name, "curve", market)
    if curve and "yields" not in given:
        given["yields"] = (
            {tenor: _level(name, "yields", market) for tenor, name in curve.items()}
            if isinstance(curve, Mapping)
            else _level(curve, "yields", market)
        )


def _sized(own: str, given: dict[str, Any], market: Market, rate: float, priced: bool) -> float | None:
    """Put the size in its `own` field; or put 1 there, and return the value that the position is to have."""
    ways = [field for field in dict.fromkeys([own, *_SIZES]) if field in given]
    if ways[1:]:
        raise FieldError(f"The size is given twice, by {ways[0]} and by {ways[1]}. Keep one.", ways[1])
    if "price" in given and ways != ["quantity"]:
        raise FieldError("A price goes with a quantity, and there is none.", "price")
    if not ways:
        raise FieldError(f"The key {own!r} is missing.", own)
    if ways == [own]:
        return None
    amount = _amount(given.pop(ways[0]), ways[0])
    if ways == ["quantity"]:
        if not priced and "price" not in given:  # the factor's level may be a yield
            raise FieldError(f"The key 'price' is missing: the {own} is quantity × price.", "price")
        price = given.pop("price") if "price" in given else _level(given.get("factor"), "price", market)
        amount *= _amount(price, "price", positive=True)
    if ways == ["weight"]:
        if market.value is None:
            raise FieldError("A weight is a share of the book's value, and that is not set.", "weight")
        amount *= market.value / rate
    given[own] = amount if own in ("value", "exposure") else 1.0
    return None if own in ("value", "exposure") else amount
