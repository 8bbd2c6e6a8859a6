"""Kendall's tau as a function of a family's main parameter, where no formula inverts it."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from scipy import interpolate, optimize

from bayescop.copulas import numeric
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

#: The table's tau is this close to the truth.
_ROUGH = 0.005


@dataclasses.dataclass(frozen=True)
class TauTable:
    """Tau at the positions z, which stretch the parameter's range over the whole line."""

    lower: float
    upper: float
    z: Array
    taus: Array

    def value(self, z: Array) -> Array:
        if math.isinf(self.lower):
            return np.sinh(z) if math.isinf(self.upper) else self.upper - np.exp(z)
        return self.lower + (
            np.exp(z) if math.isinf(self.upper) else (self.upper - self.lower) * xp.sigmoid(z)
        )

    def position(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """The z of a value, and log |dz/dvalue|."""
        gaps = [xp.log(xp.abs(value - end)) for end in (self.lower, self.upper) if math.isfinite(end)]
        if len(gaps) == 2:
            return gaps[0] - gaps[1], math.log(self.upper - self.lower) - gaps[0] - gaps[1]
        if gaps:
            return gaps[0], -gaps[0]
        root = xp.sqrt(1 + xp.square(value))
        return xp.log(value + root), -xp.log(root)

    def at(self, z: Array) -> Array:
        return interpolate.PchipInterpolator(self.z, self.taus)(z)

    @property
    def ends(self) -> tuple[float, float]:
        low, high = (0.0 if abs(x) < _ROUGH else round(float(x), 3) for x in np.sort(self.taus[[0, -1]]))
        return low, high


def tau_table(copula: Any, d: int) -> TauTable:
    name = copula.main_parameter
    for leaf in copula.all_parameters():
        if leaf.path != name and (leaf.free or xp.is_symbolic(leaf.value)):
            raise InputError(
                f"Kendall's tau does not determine {type(copula).__name__}'s {name} while {leaf.name} is unknown. "
                f"Give {name} a Prior, here or in its Parameter, and leave the family's strength out."
            )
    return _tabulated(copula.with_fields(**{name: None, "dim": None}), *copula.parameter_range(name, d))


@functools.lru_cache(64)
def _tabulated(copula: Any, lower: float, upper: float) -> TauTable:
    finite = math.isfinite(lower) + math.isfinite(upper)
    z = np.arange((-5.0, -7.0, -7.0)[finite], (5.0, 4.5, 7.0)[finite] + 0.25, 0.5)
    table = TauTable(lower, upper, z, z)
    with np.errstate(all="ignore"), numeric.roughly():
        taus = np.array(
            [
                float(copula.with_fields(**{copula.main_parameter: float(x)}).pair_tau())
                for x in table.value(z)
            ]
        )
    z, taus = z[np.abs(taus) <= 1], taus[np.abs(taus) <= 1]
    sign = np.sign(taus[-1] - taus[0]) if z.size > 3 else 0.0
    steady = sign * np.maximum.accumulate(sign * taus)
    if not sign or np.abs(steady - taus).max() > 4 * _ROUGH:
        raise InputError(
            f"Kendall's tau of {type(copula).__name__} does not rise or fall with {copula.main_parameter}."
        )
    return TauTable(lower, upper, z, steady)


def strength_from_table(copula: Any, tau: float) -> float:
    table = tau_table(copula, copula.fixed_dim() or 2)
    if not table.ends[0] <= tau <= table.ends[1]:
        raise InputError(
            f"{type(copula).__name__} has a tau from {table.ends[0]:g} to {table.ends[1]:g}, not {tau:g}."
        )

    def excess(z: float) -> float:
        return float(
            copula.with_fields(**{copula.main_parameter: float(table.value(np.asarray(z)))}).pair_tau() - tau
        )

    k = int(np.argmin(np.abs(table.taus - tau)))
    low, high = table.z[max(k - 1, 0)], table.z[min(k + 1, table.z.size - 1)]
    found = optimize.brentq(excess, low, high, xtol=1e-9) if excess(low) * excess(high) < 0 else table.z[k]
    return float(table.value(np.asarray(found)))


def strength_of_same_sign(copula: Any, tau: float) -> float:
    """For a parameter that runs from 0 to infinity as tau does from 0 to 1, and likewise below 0."""
    sign = np.sign(tau)

    def excess(x: float) -> float:
        return float(
            sign * (copula.with_fields(**{copula.main_parameter: sign * np.exp(x)}).pair_tau() - tau)
        )

    return float(sign * np.exp(optimize.brentq(excess, -60.0, 60.0, xtol=1e-14))) if abs(tau) > 1e-20 else 0.0
