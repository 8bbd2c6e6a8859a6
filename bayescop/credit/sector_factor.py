"""The two levels of a copula by sector, given which loans default independently: the economy, and each sector.

A sector's state is a tuple of arrays. States come from a quadrature rule, for the likelihood of default counts, or from
normal scores, for a book's loss.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Blocks, Copula, Flipped, Gaussian, Nested, StudentT
from bayescop.copulas.flipped import unflipped
from bayescop.credit.factor import frailty_logits, log_gamma_nodes, probit_logits, upright
from bayescop.credit.sector_frailties import Frailties, Quantiles, Rule
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, t_quantile

State = tuple[Tensor, ...]
_SCORE = 6.0
#: As in `Frailties`: for a likelihood, and for a book's loss.
_DEPTH_OF_COUNTS, _DEPTH_OF_LOSSES = 13.0, 18.0


class Sizes(NamedTuple):
    """How many nodes a rule has for the economy, and for each sector given that."""

    outer: int
    inner: int


def sectors_of(copula: Any) -> Blocks | Nested | None:
    """The part of a copula that has sectors, if it has one."""
    base = unflipped(copula)
    part = base.rho if isinstance(base, Gaussian | StudentT) else base
    return part if isinstance(part, Blocks | Nested) else None


def with_sectors(copula: Copula, names: Sequence[str]) -> Copula:
    """The copula with one column for each of its sectors, which are these unless it has its own."""
    if isinstance(copula, Flipped):
        return copula.with_fields(base=with_sectors(copula.base, names))
    part: Any = sectors_of(copula)
    resolved = part.with_sectors(names)
    return resolved if isinstance(copula, Nested) else copula.with_fields(rho=resolved)


class SectorFactor(ABC):
    #: How many normal scores make one state of the economy and of all the sectors.
    scores: int

    def __init__(self, copula: Any, sign: float) -> None:
        self.copula, self.sign = copula, sign

    @abstractmethod
    def _logits(self, v: Tensor, sector: int, state: State) -> Tensor: ...

    @abstractmethod
    def rule(self, sizes: Sizes) -> tuple[Tensor, list[tuple[State, Tensor]]]:
        """The economy's nodes' probabilities; and each sector's states and probabilities, with one row for each."""

    @abstractmethod
    def states(self, z: Array) -> list[State]:
        """Each sector's state for each column of independent normal scores."""

    def logits(self, v: Tensor, sector: int, state: State) -> Tensor:
        """The conditional default probabilities as logits, with a first axis for the logits v of the plain ones."""
        return self.sign * self._logits(
            self.sign * v[(slice(None), *[None] * xp.ndim(*state))], sector, state
        )


class _Elliptical(SectorFactor):
    """A state is the sector's normal factor, and the scale that all thresholds have under a t copula."""

    def __init__(self, copula: Any, sign: float) -> None:
        super().__init__(copula, sign)
        self.blocks, self.nu = copula.rho, getattr(copula, "nu", None)
        self.count = len(self.blocks.sector_names)
        self.scores = self.count + (self.nu is not None)

    def _logits(self, v: Tensor, sector: int, state: State) -> Tensor:
        threshold = t_quantile(v, NORMAL if self.nu is None else self.nu) * state[1]
        return probit_logits(threshold, self.blocks.within[sector], state[0])

    def rule(self, sizes: Sizes) -> tuple[Tensor, list[tuple[State, Tensor]]]:
        economy, own = (np.linspace(-_SCORE, _SCORE, size) for size in sizes)
        log_weights, scale = -np.square(economy) / 2, np.ones((1, 1))
        if self.nu is not None:
            grid = np.reshape(np.meshgrid(economy, economy), (2, -1))
            economy, x = grid[:, np.hypot(*grid) < _SCORE]
            log_square, of_scale = log_gamma_nodes(x, self.nu / 2)
            log_weights, scale = of_scale - np.square(economy) / 2, xp.exp(log_square / 2)[:, None]
        rho = self.blocks.sector_matrix()[0, 1]
        state = xp.sqrt(rho) * economy[:, None] + xp.sqrt(1 - rho) * own, scale
        inner = Rule.of(own, -np.square(own) / 2).weights
        return Rule.of(economy, log_weights).weights, [(state, inner)] * self.count

    def states(self, z: Array) -> list[State]:
        values, vectors = np.linalg.eigh(self.blocks.sector_matrix())
        factors, scale = (
            (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1] @ z[-self.count :],
            np.ones(z.shape[1]),
        )
        if self.nu is not None:
            grid = np.linspace(-8.0, 8.0, 257)
            lower, upper = (
                inverse(self.nu / 2, special.ndtr(-np.abs(grid)))
                for inverse in (xp.gammaincinv, xp.gammainccinv)
            )
            log_square = np.log(np.maximum(np.where(grid < 0, lower, upper), 1e-300) / (self.nu / 2))
            scale = np.exp(np.interp(z[0], grid, log_square) / 2)
        return [(factor, scale) for factor in factors]


class _Nested(SectorFactor):
    """A state is the logarithm of the sector's frailty."""

    def __init__(self, copula: Nested, sign: float, size: int) -> None:
        super().__init__(copula, sign)
        self.scores, self.size = 1 + len(copula.sector_names), size
        self.frailties = Frailties(copula, _DEPTH_OF_COUNTS)

    def _logits(self, v: Tensor, sector: int, state: State) -> Tensor:
        return frailty_logits(self.copula.pair_at(self.frailties.within[sector]), v, state[0])

    def rule(self, sizes: Sizes) -> tuple[Tensor, list[tuple[State, Tensor]]]:
        outer = self.frailties.outer(sizes.outer)
        inner = [self.frailties.inner(s, outer.log_v, sizes.inner) for s in range(self.scores - 1)]
        return outer.weights, [((log_v,), weights) for log_v, weights in inner]

    @functools.cached_property
    def _quantiles(self) -> Quantiles:
        return Quantiles(Frailties(self.copula, _DEPTH_OF_LOSSES), self.size)

    def states(self, z: Array) -> list[State]:
        return [(log_v,) for log_v in self._quantiles(z)]


def sector_factor_of(copula: Copula, table_size: int = 256) -> SectorFactor:
    """For a copula from `with_sectors`. A frailty's quantiles are read from `table_size` nodes."""
    base, sign = upright(copula)
    return _Nested(base, sign, table_size) if isinstance(base, Nested) else _Elliptical(base, sign)
