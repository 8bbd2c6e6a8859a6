"""Priors on single numbers, as log-densities and as draws."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescop.copulas import Copula
from bayescop.copulas.strength import tau_table
from bayescop.core import compat
from bayescop.core.family import Leaf
from bayescop.core.outside import is_outside
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


class Density(ABC):
    """A normalised prior on (lower, upper), applied to each element of a vector."""

    lower: float
    upper: float

    @abstractmethod
    def logp(self, value: Tensor) -> Tensor: ...

    @abstractmethod
    def log_mass_above(self, value: Tensor) -> Tensor: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array: ...

    @abstractmethod
    def describe(self, element: int) -> str: ...


class Flat(Density):
    """No prior: the range alone, for maximum likelihood."""

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper

    def logp(self, value: Tensor) -> Tensor:
        return np.zeros(1)

    def log_mass_above(self, value: Tensor) -> Tensor:
        return 0.0

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        raise InputError("A flat prior has no draws.")

    def describe(self, element: int) -> str:
        return "flat"


class FromPyMC(Density):
    """A PyMC distribution, shifted, and truncated to the parameter's range."""

    def __init__(self, prior: Prior, label: str, lower: float, upper: float) -> None:
        self.prior, self.params, self.shift = prior, dict(prior.params), prior.shift
        if prior.name == "Wald":  # its alpha is a shift, which PyMC's transform leaves out of the support
            self.shift += self.params.pop("alpha", 0.0)
        self.law = compat.shared_distribution(prior.name, self.params)
        low, high = (end + self.shift for end in compat.support(prior.name, self.law))
        self.lower, self.upper = max(low, lower), min(high, upper)
        self.truncated = (self.lower, self.upper) != (low, high)
        self.mass = 1.0
        if self.truncated and self.lower < self.upper:
            self.mass = (self._cdf(upper) if upper < high else 1.0) - (
                self._cdf(lower) if lower > low else 0.0
            )
        if not (self.lower < self.upper and self.mass > 1e-4):
            raise InputError(
                f"{prior!r} has next to no mass in the range of {label}, {lower:g} to {upper:g}."
            )

    def _cdf(self, x: float) -> float:
        try:
            return compat.cdf(self.prior.name, self.params, x - self.shift)
        except NotImplementedError:
            raise InputError(
                f"{self.prior!r} cannot be truncated at {x:g}: choose a prior within the range."
            ) from None

    def logp(self, value: Tensor) -> Tensor:
        shifted = value - self.shift if self.shift else value
        logp = compat.log_density(self.law, pt.as_tensor(shifted))
        return logp - math.log(self.mass) if self.truncated else logp

    def log_mass_above(self, value: Tensor) -> Tensor:
        """For a parameter whose range has no upper end."""
        try:
            below = compat.pymc().logcdf(self.law, pt.as_tensor(xp.maximum(value, self.lower) - self.shift))
        except NotImplementedError:
            raise InputError(
                f"{self.prior!r} has no CDF, so it cannot be truncated: choose another."
            ) from None
        return xp.log1p(-xp.exp(below)) - math.log(self.mass)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        values = np.full(shape, np.nan)
        while (missing := np.isnan(values)).any():
            tries = math.ceil(min(1 / self.mass, 1e6 / values.size))
            law = compat.distribution(self.prior.name, self.params, size=(tries, *shape))
            for fresh in compat.draw(law, rng) + self.shift:
                values = np.where(missing & (fresh > self.lower) & (fresh < self.upper), fresh, values)
        return values

    def describe(self, element: int) -> str:
        own = self.prior.name == "Interpolated"
        params = {k: v if own or np.ndim(v) == 0 else v[element] for k, v in self.prior.params.items()}
        text = repr(Prior.unchecked(self.prior.name, self.prior.shift, **params))
        return text + f", truncated to ({self.lower:g}, {self.upper:g})" * self.truncated


class OnTau(Density):
    """The prior that all one-parameter copulas share: sin(πτ/2) is uniform over the family's range of τ.

    That is the prior on τ which LKJ(1) gives two Gaussian or t factors.
    """

    def __init__(self, copula: Copula, d: int, lower: float, upper: float) -> None:
        """`lower` and `upper` are those of the family's main parameter, or closer together."""
        self.copula, self.name, (low, high) = copula, str(copula.main_parameter), copula.tau_range(d)
        own_lower, own_upper = copula.parameter_range(self.name, d)
        own_lower = copula.main_parameter_at(0.0) if low == 0 else own_lower
        self.lower, self.upper = max(lower, own_lower), upper
        self.taus = (
            float(self._tau(lower)) if lower > own_lower else low,
            float(self._tau(upper)) if upper < own_upper else high,
        )

    def _tau(self, value: Tensor) -> Tensor:
        return self.copula.with_fields(**{self.name: value}).pair_tau()

    def log_mass_above(self, value: Tensor) -> Tensor:
        low, high = np.sin(np.pi / 2 * np.array(self.taus))
        return xp.log((high - xp.cos((1 - self._tau(value)) * (np.pi / 2))) / (high - low))

    def logp(self, value: Tensor) -> Tensor:
        step = 1e-4 * (value - self.lower if self.lower > -math.inf else xp.sqrt(1 + xp.square(value)))
        tau = self._tau(value + step * np.array([[-1.0], [0.0], [1.0]]))
        low, high = np.sin(np.pi / 2 * np.array(self.taus))
        return xp.log(xp.cos(tau[1] * (np.pi / 2)) * (tau[2] - tau[0]) / step * (np.pi / 4 / (high - low)))

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        low, high = np.sin(np.pi / 2 * np.array(self.taus))
        taus = np.arcsin(rng.uniform(low, high, shape)) * 2 / np.pi
        return np.vectorize(self.copula.main_parameter_at)(taus)

    def describe(self, element: int) -> str:
        return f"sin(pi tau/2) uniform, for Kendall's tau from {self.taus[0]:g} to {self.taus[1]:g}"


class OnTabulatedTau(OnTau):
    """That prior for any family, to about 1%: a mixture of narrow logistic laws along the table of its tau."""

    _STEP, _WIDTH = 0.125, 0.08

    def __init__(self, copula: Copula, d: int) -> None:
        self.table = tau_table(copula, d)
        self.taus, self.lower, self.upper = self.table.ends, self.table.lower, self.table.upper
        edges = np.arange(self.table.z[0], self.table.z[-1] + self._STEP / 2, self._STEP)
        masses = np.abs(np.diff(np.sin(np.pi / 2 * self.table.at(edges)))) + 1e-12
        self.centres, self.weights = edges[1:] - self._STEP / 2, masses / masses.sum()

    def logp(self, value: Tensor) -> Tensor:
        z, log_slope = self.table.position(value)
        distance = (z - self.centres[:, None]) * (1 / self._WIDTH)
        terms = np.log(self.weights / self._WIDTH)[:, None] - xp.softplus(distance) - xp.softplus(-distance)
        return xp.logsumexp(terms) + log_slope

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        return self.table.value(rng.logistic(rng.choice(self.centres, shape, p=self.weights), self._WIDTH))


def density_of(
    leaf: Leaf, d: int, flat: bool, centre: Any = 0.0, spread: Any = 1.0, most: float = math.inf
) -> Density:
    """The prior of a free parameter: the user's, or the default for data with this centre and spread."""
    lower, upper = leaf.range(d)
    upper = min(upper, most)
    if flat:
        return Flat(lower, upper)
    label = f"{type(leaf.owner).__name__}'s {leaf.name}"
    prior = leaf.value if isinstance(leaf.value, Prior) else leaf.parameter.default_prior(centre, spread)
    if prior is None and isinstance(leaf.owner, Copula) and (of_tau := leaf.owner.family_of_tau(leaf.name)):
        d = leaf.dim(d) if of_tau is leaf.owner else max(d, 3)
        return OnTabulatedTau(of_tau, d) if is_outside(type(of_tau)) else OnTau(of_tau, d, lower, upper)
    if prior is None and math.isinf(upper - lower):
        raise InputError(f"{label} has no default prior: give it a Prior, here or in its Parameter.")
    return FromPyMC(prior or Prior.unchecked("Uniform", lower=lower, upper=upper), label, lower, upper)
