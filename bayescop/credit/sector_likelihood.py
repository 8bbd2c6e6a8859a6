"""The posterior of default probabilities and of both levels of dependence, from counts by sector.

P(year) = ∫ ∏_sectors ∫ ∏_ratings Binomial(defaults | obligors, p(the sector's state)) dP(sector | economy) dP(economy)
"""

import math
from typing import Any

import numpy as np

from bayescop.copulas import Blocks, Copula
from bayescop.core.priors import Prior
from bayescop.credit.factor import upright
from bayescop.credit.history import History
from bayescop.credit.likelihood import DefaultModel, log_chances
from bayescop.credit.sector_factor import Sizes, sector_factor_of, sectors_of, with_sectors
from bayescop.credit.sector_states import sector_states
from bayescop.credit.states import EconomyStates
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_FIRST_SIZES, _GROWTH, _MOST_NODES = Sizes(14, 14), 1.2, 250


class SectorModel(DefaultModel):
    costly = True

    @staticmethod
    def _checked(copula: Copula, history: History) -> Copula:
        upright(copula)
        if not history.sectors:
            raise InputError(
                f"{copula!r} needs counts by sector: a column sector, with several sectors in a year."
            )
        copula = with_sectors(copula, history.sectors)
        part: Any = sectors_of(copula)
        for name in history.sectors:
            if name not in part.sector_names:
                raise unknown("sector in the counts:", name, part.sector_names)
        for name in set(part.sector_names) - set(history.sectors):
            raise InputError(f"The copula has the sector {name!r}, but the counts have no row of it.")
        given = getattr(part.sector_rho, "rho", part.sector_rho) if isinstance(part, Blocks) else None
        if isinstance(given, np.ndarray) or (isinstance(given, float) and given < 0):
            raise InputError(
                "Default counts are fitted with one sector_rho for every pair of sectors, from 0 to 1: leave it out, "
                "or give one such number. A book with known parameters takes any matrix."
            )
        return copula

    @property
    def sector_names(self) -> tuple[str, ...]:
        part: Any = sectors_of(self.copula)
        return part.sector_names

    def _pointwise(self, pd: Tensor, copula: Copula, nodes: Sizes) -> Tensor:
        factor, v, total = sector_factor_of(copula), xp.logit(pd), self.history.log_choices()
        outer, inner = factor.rule(nodes)
        by_economy = xp.log(outer)[None]
        for name, (n, k) in zip(self.history.sectors, np.moveaxis(self.history.by_sector, 2, 0), strict=True):
            sector, rated = self.sector_names.index(name), np.flatnonzero(n.any(axis=0))
            state, weights = inner[sector]
            logits = factor.logits(v[rated], sector, state)
            terms, best = log_chances(n[:, rated], k[:, rated], logits.reshape((rated.size, -1)))
            chances = xp.exp(terms).reshape((len(n), -1, logits.shape[-1])) * weights
            by_economy, total = by_economy + xp.log(chances.sum(axis=2) + 1e-300), total + best
        return total + xp.logsumexp(by_economy.T)

    def nodes(self, candidates: Array, fineness: float) -> Sizes:
        """The least sizes at which more nodes hardly move the log-likelihood at any of these rows of parameters."""
        sizes, tolerance = _FIRST_SIZES, 0.01 * (0.3 / fineness) ** 3

        def error(own: Sizes, level: str, values: Array) -> float:
            finer = own._replace(**{level: math.ceil(1.4 * getattr(own, level))})
            found = [self._pointwise(*self.at(values), each) for each in (own, finer)]
            return float(np.linalg.norm(found[0] - found[1]))

        for values in candidates[:: max(len(candidates) // 6, 1)]:
            for level in ("inner", "outer", "inner"):
                while getattr(sizes, level) < _MOST_NODES and error(sizes, level, values) > tolerance:
                    sizes = sizes._replace(**{level: math.ceil(_GROWTH * getattr(sizes, level))})
        return sizes

    def exact(self, values: Array, nodes: Any = None) -> Array:
        return self._pointwise(*self.at(values), Sizes(*(math.ceil(1.7 * size) for size in nodes)))

    def states(self, values: Array) -> EconomyStates:
        (pd, copula), obligors = self.at(values), self.history.by_sector[0].max(axis=0)
        sector = np.repeat([self.sector_names.index(name) for name in self.history.sectors], pd.size)
        return sector_states(
            copula, np.tile(pd, len(obligors)), sector, obligors.ravel(), 4096, 2048, (values.size, 0)
        )


def default_model(history: History, copula: Copula, prior: Prior | None) -> DefaultModel:
    return (SectorModel if sectors_of(copula) else DefaultModel)(history, copula, prior)
