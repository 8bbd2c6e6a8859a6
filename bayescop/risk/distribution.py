"""The one law of the loss.

Quadrature, closed forms, simulation and loan books each say what the loss's law is around a given loss x.
Those statements are linear in the law, so draws, scenarios and models mix by weighted sums. VaR, ES and
their Euler contributions are read off here, and nowhere else.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayescop.risk.measures import Measure
from bayescop.runtime.types import Array

#: A law comes with this many variants. Their root mean square distance from it is its numerical error.
VARIANTS = 16
#: Keeps 1 − 0.95 from falling short of 5 outcomes in 100.
ALLOWANCE = 1 + 1e-11
#: No figure is better than the margins' quantiles, which have about this relative error.
_LEAST_ERROR = 1e-10


class Neighbourhood(NamedTuple):
    """The law of the loss L around x. Each field has one row a law, and one column or one for each position j."""

    #: P(L > x), P(L = x), and the density f of the rest of the law.
    above: Array
    atom: Array
    density: Array
    #: E (L − x)⁺
    excess: Array
    #: E[L_j; L > x], E[L_j; L = x] and f E[L_j | L near x].
    parts_above: Array
    parts_atom: Array
    parts_near: Array

    @classmethod
    def of_var(cls, above: Array, excess: Array, parts_above: Array, parts_at: Array) -> "Neighbourhood":
        """For an x that is known to be the VaR, where the positions lose `parts_at` on average."""
        zero = np.zeros_like(excess)
        return cls(above + zero, 1 + zero, zero, excess, parts_above, parts_at, np.zeros_like(parts_at))

    def with_variant(self, rough: "Neighbourhood") -> "Neighbourhood":
        """One law with all its variants, if these are the result of a single coarser rule."""
        return Neighbourhood(*(np.vstack([x, *[y] * VARIANTS]) for x, y in zip(self, rough, strict=True)))

    def miss(self, tail: float) -> Array:
        """How far the logit of the tail probability at x is above that of `tail`; 0 within an atom."""
        nearest = np.clip(tail, self.above, self.above + self.atom)
        return special.logit(np.clip(nearest, 1e-300, 1 - 1e-16)) - special.logit(tail)

    def step(self, tail: float) -> Array:
        """Newton's step from x to the VaR; infinite in a gap of the law."""
        miss, nearest = self.miss(tail), np.clip(tail, self.above, self.above + self.atom)
        with np.errstate(all="ignore"):
            step = miss * nearest * (1 - nearest) / self.density
            return np.where(np.abs(miss) < 1e-9, 0.0, np.where(self.density > 0, step, miss * np.inf))


def weighted_sum(each: Sequence[Neighbourhood], weights: Sequence[float] | Array) -> Neighbourhood:
    with np.errstate(invalid="ignore", over="ignore"):
        return Neighbourhood(*(np.tensordot(weights, field, 1) for field in zip(*each, strict=True)))


def add_up(figures: Array) -> Array:
    """Spread what the contributions miss of the total among them, in proportion to their size."""
    total, parts = figures[..., :1], figures[..., 1:]
    with np.errstate(all="ignore"):
        size = np.abs(parts) + 1e-300
        share = size / size.sum(axis=-1, keepdims=True)
        return np.concatenate([total, parts + (total - parts.sum(axis=-1, keepdims=True)) * share], axis=-1)


def read(near: Neighbourhood, x: Any, measure: Measure, limits: Sequence[float] = (-np.inf, np.inf)) -> Array:
    """Each law's figure and then its contributions, from an x at or close to its VaR, which lies within `limits`.

    ES is the least value of x + E (L − x)⁺/tail, which holds with atoms too.
    """
    tail = measure.tail
    with np.errstate(all="ignore"):
        step = np.clip(near.step(tail), limits[0] - x, limits[1] - x)
        step = np.where(np.isfinite(step), step, 0.0)
        at_atom = (near.atom > 0) & ((step == 0) | ~(near.density > 0))
        parts_at = np.where(at_atom, near.parts_atom / near.atom, near.parts_near / near.density)
        parts_at = np.where(at_atom | (near.density > 0), parts_at, 0.0)
        if measure.kind == "VaR":
            return add_up(np.hstack([x + step, parts_at]))
        surplus = np.clip(tail, near.above, near.above + near.atom) - tail
        total = x + (np.maximum(near.excess, 0.0) - surplus * step / 2) / tail
        return add_up(np.hstack([total, (near.parts_above + (tail - near.above) * parts_at) / tail]))


class LossLaw(ABC):
    """The law of a book's loss, mixed over draws."""

    #: The losses that have a probability of their own, rising.
    atoms: Array = np.zeros(0)
    #: A search for VaR ends with one Newton step once its `miss` is this small.
    tolerance = 1e-10
    has_mean = True

    @abstractmethod
    def around(self, x: float, level: float) -> Neighbourhood:
        """The law and then its variants at x, as accurately as the measures at this level need them."""

    @abstractmethod
    def bracket(self, level: float) -> tuple[float, float, float]:
        """A lower bound on the VaR, a guess at it, and an upper bound."""

    @functools.cached_property
    def _located(self) -> dict[float, tuple[float, Neighbourhood]]:
        return {}

    def locate(self, level: float) -> tuple[float, Neighbourhood]:
        """A loss at the VaR or within a small step of it, and the law there."""
        if level not in self._located:
            self._located[level] = self._search(level)
        return self._located[level]

    def _search(self, level: float) -> tuple[float, Neighbourhood]:
        """Bisection among the atoms, and Newton's method between two of them."""
        (low, x, high), tail = self.bracket(level), 1 - level
        untried = self.atoms[(self.atoms >= low) & (self.atoms <= high)]
        for _ in range(300):
            near = self.around(x, level)
            above, atom, density = near.above[0, 0], near.atom[0, 0], near.density[0, 0]
            miss, step = abs(near.miss(tail)[0, 0]), near.step(tail)[0, 0]
            close = miss < self.tolerance or (miss < 20 * self.tolerance and abs(step) < 0.01 * abs(x))
            if above <= tail * ALLOWANCE < above + atom:
                break
            if above > tail * ALLOWANCE:
                low, untried = x, untried[untried > x]
            else:
                high, untried = x, untried[untried < x]
            if untried.size:
                x = float(untried[untried.size // 2])
            elif (close and density > 0) or not low < (low + high) / 2 < high:
                break
            else:
                x = x + step if low < x + step < high else (low + high) / 2
        return x, near

    def figures(self, measure: Measure) -> tuple[Array, Array]:
        """The figure and its contributions; and their numerical errors."""
        x, near = self.locate(measure.level)
        limits = (
            self.atoms[self.atoms < x].max(initial=-np.inf),
            self.atoms[self.atoms > x].min(initial=np.inf),
        )
        found = read(near, x, measure, limits)
        if measure.kind == "ES" and not self.has_mean:
            nothing = np.full(found.shape[1], np.nan)
            return np.append(np.inf, nothing[1:]), nothing
        with np.errstate(all="ignore"):
            of_rule = np.sqrt(np.mean(np.square(found[1:] - found[0]), axis=0))
            of_step = np.abs(
                near.miss(measure.tail)[0] * (read(near, x, measure._replace(kind="VaR"), limits)[0, 0] - x)
            )
        return found[0], of_rule + of_step / 4 + _LEAST_ERROR * np.abs(found[0]).max()

    def var(self, level: float) -> float:
        return float(self.figures(Measure("VaR", level))[0][0])


class Mixed(LossLaw):
    """Each of some laws with its probability."""

    def __init__(self, laws: Sequence[LossLaw], weights: Array) -> None:
        self.laws, self.weights = laws, weights
        self.atoms = np.unique(np.concatenate([law.atoms for law in laws]))
        self.tolerance = max(law.tolerance for law in laws)
        self.has_mean = all(law.has_mean for law in laws)

    def around(self, x: float, level: float) -> Neighbourhood:
        def of(law: LossLaw) -> Neighbourhood:
            own, near = law.locate(level)
            return near if own == x else law.around(x, level)

        return weighted_sum([of(law) for law in self.laws], self.weights)

    def bracket(self, level: float) -> tuple[float, float, float]:
        located = np.array([law.locate(level)[0] for law in self.laws])
        exact = np.array([law.var(level) for law in self.laws])
        guess = located[0] if np.ptp(located) == 0 else self.weights @ exact
        return float(min(*exact, guess)), float(guess), float(max(*exact, guess))
