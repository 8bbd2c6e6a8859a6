"""A bond with fixed coupons."""

import calendar
import dataclasses
import datetime
import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescop.positions.base import Position
from bayescop.positions.far_terms import FarTerms, Sides
from bayescop.positions.monotone import require_differences, yield_doubt
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

FREQUENCIES = (1, 2, 3, 4, 6, 12)
_LONGEST = 150.0
#: A payment that is due within this many years counts as made.
_MOMENT = 1e-9


class Payments(NamedTuple):
    """Those still to come: each one's present value, and how its logarithm falls with each factor."""

    values: Array
    factors: list[str]
    durations: Array


def years_by_coupons(today: datetime.date, maturity: datetime.date, frequency: int) -> float:
    """Whole coupon periods, and what is left of the current one. Days over 365 would bring back a paid coupon."""
    at_month_end = maturity.day == calendar.monthrange(maturity.year, maturity.month)[1]

    def days_to_coupon(before_maturity: int) -> int:
        year, month = divmod(12 * maturity.year + maturity.month - 1 - before_maturity * 12 // frequency, 12)
        last = calendar.monthrange(year, month + 1)[1]
        day = datetime.date(year, month + 1, last if at_month_end else min(maturity.day, last))
        return day.toordinal() - today.toordinal()

    whole = 0
    while days_to_coupon(whole + 1) > 0:
        whole += 1
    coming, paid = days_to_coupon(whole), days_to_coupon(whole + 1)
    return (whole + coming / (coming - paid)) / frequency


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _by_tenor(name: str, given: Any, example: str) -> dict[float, Any]:
    """From a mapping, whose tenors may be text as in a study file."""
    try:
        pairs = [(float(tenor), value) for tenor, value in dict(given).items()]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or len(dict(pairs)) < len(pairs) or not all(0 <= tenor <= _LONGEST for tenor, _ in pairs):
        raise InputError(
            f"Bond: {name} must map tenors in years, each once, such as {example}; got {given!r}."
        )
    return dict(sorted(pairs))


@dataclasses.dataclass(frozen=True)
class Bond(Position):
    """Each payment is discounted by e^(−y t), where y is linear in t between the curve's tenors and flat beyond them.

    Parameters
    ----------
    curve, yields
        For each tenor in years, the factor that moves its zero rate, and that rate today. One factor and one
        number make a flat curve.
    face, maturity, frequency
        Negative for a short; the years to the last payment; and the coupons a year, counted back from that.
    coupon, unit
        The coupon a year, the yields and the factors' moves are all in `unit`: 1 for fractions, 0.01 for percent.
    """

    curve: Any
    yields: Any
    face: float
    coupon: float
    maturity: float
    frequency: float = 2
    unit: float = 1.0
    elapsed: float = dataclasses.field(default=0.0, kw_only=True, repr=False)

    size_field: ClassVar = "face"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("maturity", "unit")
        if self.maturity > _LONGEST:
            raise InputError(f"Bond: maturity is in years from today; got {self.maturity:g}.")
        if self.frequency not in FREQUENCIES:
            raise InputError(
                f"Bond: frequency must be 1, 2, 3, 4, 6 or 12 coupons a year; got {self.frequency:g}."
            )
        if self.coupon < 0:
            raise InputError(
                f"Bond: coupon must be 0 or more; got {self.coupon:g}. A short has a negative face."
            )
        flat = {self.maturity: self.curve} if isinstance(self.curve, str) else self.curve
        curve = _by_tenor("curve", flat, "{2: 'y2', 10: 'y10'}")
        level = dict.fromkeys(curve, self.yields) if isinstance(self.yields, numbers.Real) else self.yields
        yields = _by_tenor("yields", level, "{2: 4.2, 10: 4.5}")
        if yields.keys() != curve.keys() or not all(map(_is_number, yields.values())):
            tenors = ", ".join(f"{tenor:g}" for tenor in curve)
            raise InputError(
                f"Bond: yields must have a number for each tenor, {tenors}; got {self.yields!r}."
            )
        for name, largest in (("yields", max(map(abs, yields.values()))), ("coupon", self.coupon)):
            if largest * self.unit >= 1:
                raise InputError(
                    f"Bond: {name} of {largest:g} would be {largest * self.unit:.0%}. For percent, give unit=0.01."
                )
        object.__setattr__(self, "curve", tuple((tenor, str(name)) for tenor, name in curve.items()))
        object.__setattr__(self, "yields", tuple((tenor, float(y)) for tenor, y in yields.items()))

    @functools.cached_property
    def _schedule(self) -> tuple[Array, Array]:
        """The times and the amounts of the payments from today."""
        count = max(math.ceil((self.maturity - _MOMENT) * self.frequency), 1) if self.coupon else 1
        amounts = np.full(count, self.face * self.coupon * self.unit / self.frequency)
        amounts[0] += self.face
        return self.maturity - np.arange(count) / self.frequency, amounts

    def _payments_after(self, years: float) -> tuple[Payments, float]:
        """Those that are left then, on today's curve; and the sum of those that have been made."""
        times, amounts = self._schedule
        due = times > years + _MOMENT
        left, (tenors, rates) = times[due] - years, np.transpose(self.yields)
        durations: dict[str, Array] = {}
        for (_, factor), hat in zip(self.curve, np.eye(len(tenors)), strict=True):
            durations[factor] = durations.get(factor, 0.0) + np.interp(left, tenors, hat) * left * self.unit
        values = amounts[due] * np.exp(-np.interp(left, tenors, rates) * self.unit * left)
        factors = [factor for factor, each in durations.items() if each.any()]
        by_factor = np.reshape([durations[factor] for factor in factors], (len(factors), left.size)).T.copy()
        return Payments(values, factors, by_factor), float(amounts[~due].sum())

    @functools.cached_property
    def value(self) -> float:
        """Today's, with accrued interest."""
        return float(self._payments_after(0.0)[0].values.sum())

    @functools.cached_property
    def _later(self) -> tuple[Payments, float]:
        """The payments left once the time has passed, and the profit if the curve stays as it is."""
        payments, paid = self._payments_after(self.elapsed)
        return payments, float(payments.values.sum()) + paid - self.value

    def _moves(self, moves: Mapping[str, Array]) -> Array:
        return np.array(np.broadcast_arrays(*(moves[factor] for factor in self._later[0].factors)), float)

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        from bayescop.special.pricing_kernels import discounted

        payments, carry = self._later
        if not payments.factors or not self.face:
            return np.full(np.shape(moves[self.curve[0][1]]), carry)
        x = self._moves(moves)
        return (
            discounted(payments.values, payments.durations, x.reshape(len(x), -1)).reshape(x.shape[1:])
            + carry
        )

    def far_terms(self, sides: Sides, moves: Mapping[str, Array]) -> FarTerms:
        payments, carry = self._later
        if not sides.keys() & set(payments.factors):
            return FarTerms.constant(sides, self(moves))
        growth = np.zeros((payments.values.size, len(sides), 2))
        for k, (factor, side) in enumerate(sides.items()):
            if factor in payments.factors:
                growth[:, k, 0] = -side * payments.durations[:, payments.factors.index(factor)]
        terms = FarTerms(growth, payments.values[:, None] * np.exp(-payments.durations @ self._moves(moves)))
        return terms.plus(FarTerms.constant(sides, carry - payments.values.sum()))

    def aged(self, years: float) -> Position:
        return self if years == self.elapsed else dataclasses.replace(self, elapsed=years)

    def for_changes(self, changes: Mapping[str, str]) -> Position:
        for _, factor in self.curve:
            require_differences("Bond", factor, changes)
        return self

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        coupon, highest = self.coupon * self.unit, max(y for _, y in self.yields) * self.unit
        if self.unit < 1 and (0 < coupon < 0.001 < highest / 20 or 0 < highest < 0.001 < coupon / 20):
            return (
                f"A Bond has a coupon of {coupon:.3%} and yields up to {highest:.3%}. Both are read in its unit, "
                f"{self.unit:g}: is one of them a fraction?"
            )
        doubts = (yield_doubt("Bond", factor, self.unit, typical) for _, factor in self.curve)
        return next(filter(None, doubts), None)
