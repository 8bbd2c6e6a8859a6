"""Truncated Taylor series, with which a formula gives its own derivatives of any order.

Their coefficients may be arrays or PyTensor expressions, and `xp` hands a series to its method of the same name.
"""

from collections.abc import Callable, Sequence
from typing import Any

from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Tensor
from bayescop.special import xp

_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow")


class Series:
    """Σ c[k] εᵏ"""

    __array_ufunc__ = None
    __array_priority__ = 1000

    def __init__(self, c: Sequence[Tensor]) -> None:
        self.c = list(c)

    def _like(self, other: Any) -> "Series":
        return other if isinstance(other, Series) else Series([other, *[0.0] * (len(self.c) - 1)])

    def __add__(self, other: Any) -> "Series":
        if isinstance(other, Coefficient):
            return self + other.value
        if not isinstance(other, Series):
            return Series([self.c[0] + other, *self.c[1:]])
        return Series([a + b for a, b in zip(self.c, other.c, strict=True)])

    def __mul__(self, other: Any) -> "Series":
        if isinstance(other, Coefficient):
            return self * other.value
        if not isinstance(other, Series):
            return Series([a * other for a in self.c])
        return Series([sum(self.c[j] * other.c[k - j] for j in range(k + 1)) for k in range(len(self.c))])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Series":
        return self * -1.0

    def __sub__(self, other: Any) -> "Series":
        return self + -other

    def __rsub__(self, other: Any) -> "Series":
        return -self + other

    def __truediv__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return self * (1 / other)
        c: list[Tensor] = []
        for k, own in enumerate(self.c):
            c.append((own - sum(c[j] * other.c[k - j] for j in range(k))) / other.c[0])
        return Series(c)

    def __rtruediv__(self, other: Any) -> "Series":
        return self._like(other) / self

    def __pow__(self, power: Any) -> "Series":
        if isinstance(power, int) and power > 0:
            return self if power == 1 else self * self ** (power - 1)
        return (self.log() * power).exp()

    def __rpow__(self, base: Any) -> "Series":
        return (self * xp.log(base)).exp()

    def _integral(self, value: Tensor, slope: "Series") -> "Series":
        """f(self), from f at the first coefficient and the series of f′(self)."""
        terms = (
            sum(float(j) * self.c[j] * slope.c[k - j] for j in range(1, k + 1)) for k in range(1, len(self.c))
        )
        return Series([value, *(term / float(k) for k, term in enumerate(terms, 1))])

    def logarithm(self, value: Tensor, first: Tensor) -> "Series":
        """log(self + a constant), from its value and that sum's first coefficient."""
        ratios = Series([1.0, *(each / first for each in self.c[1:])])
        return ratios._integral(value, 1.0 / ratios)

    def exp(self) -> "Series":
        c = [xp.exp(self.c[0])]
        for k in range(1, len(self.c)):
            c.append(sum(float(j) * self.c[j] * c[k - j] for j in range(1, k + 1)) / float(k))
        return Series(c)

    def expm1(self) -> "Series":
        return Series([xp.expm1(self.c[0]), *self.exp().c[1:]])

    def log(self) -> "Series":
        return self.logarithm(xp.log(self.c[0]), self.c[0])

    def log1p(self) -> "Series":
        return self.logarithm(xp.log1p(self.c[0]), 1 + self.c[0])

    def log1mexp(self) -> "Series":
        return (-self.exp()).logarithm(xp.log1mexp(self.c[0]), -xp.expm1(self.c[0]))

    def sqrt(self) -> "Series":
        return self**0.5

    def sqr(self) -> "Series":
        return self * self

    def taylor_function(self, name: str) -> Callable[[], "Series"]:
        if name not in ("exp", "expm1", "log", "log1p", "log1mexp", "sqrt", "sqr"):
            raise InputError(
                f"A generator may use arithmetic, exp, expm1, log, log1p, log1mexp and sqrt, not {name}."
            )
        return getattr(self, name)


def _deferring(name: str) -> Callable[["Coefficient", Any], Any]:
    def method(self: "Coefficient", other: Any) -> Any:
        if isinstance(other, Series):
            mirrored = name[1:] if name.startswith("r") else f"r{name}"
            return getattr(other, f"__{mirrored}__")(self.value)
        plain = other.value if isinstance(other, Coefficient) else other
        return Coefficient(getattr(self.value, f"__{name}__")(plain))

    return method


class Coefficient:
    """A PyTensor expression that may be divided by a series, or raised to one. By itself it refuses to be."""

    __array_ufunc__ = None

    def __init__(self, value: Tensor) -> None:
        self.value = value

    __add__, __sub__, __mul__, __truediv__, __pow__ = map(_deferring, _ARITHMETIC)
    __radd__, __rsub__, __rmul__, __rtruediv__, __rpow__ = map(
        _deferring, (f"r{name}" for name in _ARITHMETIC)
    )

    def __neg__(self) -> "Coefficient":
        return Coefficient(-self.value)

    def taylor_function(self, name: str) -> Callable[[], "Coefficient"]:
        return lambda: Coefficient(getattr(xp, "square" if name == "sqr" else name)(self.value))


def scaled_derivatives(function: Callable[[Any], Any], t: Tensor, order: int) -> list[Tensor]:
    """tᵏ f⁽ᵏ⁾(t)/k! for k up to `order`. The powers of t keep them in range near a singularity at 0."""
    return function(Series([t, t, *[0.0] * (order - 1)])).c if order else [function(t)]
