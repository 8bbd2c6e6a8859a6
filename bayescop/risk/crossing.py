"""The law of a monotone book's loss on one or two factors, for a block of draws.

The line loss₁ + loss₂ = x is cut where both losses are at the same quantile. Along each half, one
factor runs down to −∞ and the other follows, and P(L > x), its density and E[loss_j; L > x] are
integrals of the copula's conditional distribution. The step is halved until two rules agree.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Flipped
from bayescop.copulas.held import FAR
from bayescop.law import Draws
from bayescop.risk.distribution import Neighbourhood
from bayescop.risk.factor_loss import Exposure, FactorLoss, half_line
from bayescop.risk.measures import Measure
from bayescop.risk.tails import Tails
from bayescop.runtime.types import Array
from bayescop.special import xp

_CUTS = np.sinh(np.linspace(-4.2, 4.2, 85))
#: The coarser of two rules may be this far off; the finer one, which is used, is far closer.
_AGREEMENT = 1e-3
#: A search ends with one Newton step once the logit of the tail probability is this close.
_CLOSE = 0.02
_FINEST = 0.005


class NotAccurateError(Exception):
    """The integrals did not settle, so the figures must be simulated."""


class Integrals(NamedTuple):
    """Each draw's law around a loss by the fine and the coarse rule, with one part a leg; and how far they differ."""

    fine: Neighbourhood
    coarse: Neighbourhood
    error: Array


#: The rows of a leg's sums: P(L > x), the density f, E[its loss; L > x], and f E[its loss | L = x].
_MASS, _DENSITY, _ABOVE, _AT = range(4)


def _neighbourhood(x: Array, mass: Array, density: Array, above: Array, at: Array) -> Neighbourhood:
    excess = above.sum(axis=1, keepdims=True) - x * mass
    return Neighbourhood(
        mass.copy(), np.zeros_like(mass), density.copy(), excess, above, np.zeros_like(at), at
    )


def _from_sums(x: Array, sums: Array, main: int) -> Neighbourhood:
    """From one rule's sums by leg, of which the `main` one gives the probability and the density."""
    mass, density = sums[main, _MASS, :, None], sums[main, _DENSITY, :, None]
    return _neighbourhood(x, mass, density, sums[:, _ABOVE].T, sums[:, _AT].T)


def _disagreement(x: Array, fine: Array, coarse: Array, main: int, means: bool, least: float) -> Array:
    """How far each draw's sums differ between the two rules, relative to their size."""
    mass, density = fine[main, _MASS], fine[main, _DENSITY]
    smaller_side = np.maximum(np.minimum(mass, 1 - mass), least or -np.inf)
    of_mass = np.abs((mass - coarse[main, _MASS]) / smaller_side)
    if not means:
        return of_mass
    gap = np.abs(fine[:, _ABOVE] - coarse[:, _ABOVE]).sum(axis=0)
    # The mean above x may be near 0, but the mean excess is about mass / density.
    scale = np.abs(fine[:, _ABOVE].sum(axis=0)) + mass**2 / density
    scale = np.maximum(scale, least * np.abs(x[:, 0]))
    return np.maximum(of_mass, np.abs(np.where(np.isfinite(scale), gap / scale, 0.0)))


class Crossing:
    """The integrals along the line where the loss is x, for some draws. A leg is the loss on one factor."""

    def __init__(
        self, draws: Draws, part: Any, exposures: list[Exposure], tails: Tails, step: float = 0.25
    ) -> None:
        """`part` is a slice of the draws, or an array of their positions."""
        law, rows = draws.at(part), np.arange(draws.size)[part]
        self.size, self.step = rows.size, step
        self._some = lambda chosen, finer: Crossing(draws, rows[chosen], exposures, tails, finer)
        self.legs = [
            FactorLoss(law.margins[e.axis], e, tails.growth[rows, e.axis, int(e.size < 0), None])
            for e in exposures
        ]
        if len(exposures) == 2:
            flips = tuple(k for k, leg in enumerate(self.legs) if leg.sign < 0)
            self.copula = Flipped(law.copula.of_factors([e.axis for e in exposures]), flips)
            self.at_cuts = np.array([self._rows(leg.loss(_CUTS)) for leg in self.legs])
            growth = tails.growth[rows][~tails.take(rows).infinite()]
            self.reach = min(16 / (1 - growth.max(initial=0.0)), FAR)

    def _rows(self, values: Any) -> Array:
        return np.broadcast_to(values, (self.size, values.shape[-1]))

    def sum_of_quantiles(self, level: float) -> Array:
        return self._rows(sum(leg.loss(special.logit(np.array([level]))) for leg in self.legs))

    def _cut(self, x: Array) -> list[Array]:
        """Two losses that add up to x at nearly the same quantile."""
        total, rows = self.at_cuts.sum(axis=0), np.arange(self.size)[:, None]
        k = np.clip((total <= x).sum(axis=1, keepdims=True) - 1, 0, _CUTS.size - 2)
        share = np.nan_to_num(
            (x - total[rows, k]) / (total[rows, k + 1] - total[rows, k]), posinf=0.0, neginf=0.0
        )
        return [at[rows, k] + share * (at[rows, k + 1] - at[rows, k]) for at in self.at_cuts]

    def _halves(self, x: Array, means: bool) -> tuple[Array, Array]:
        """The integrals by the fine and the coarse rule: for each leg, mass, density, above and at."""
        tops = [leg.logit_and_log_density(cut)[0] for leg, cut in zip(self.legs, self._cut(x), strict=True)]
        r, rules = half_line(self.step, self.reach + max(0.0, *(np.minimum(top, 40.0).max() for top in tops)))
        sums = np.zeros((2, 4, self.size, 2))
        for own, other in ((0, 1), (1, 0)):
            y = np.maximum(tops[own] - r, -FAR)
            loss, log_density = self.legs[own].loss_and_log_density(y)
            y_other, log_density_other = self.legs[other].logit_and_log_density(x - loss)
            d_own = np.where((y > -FAR) & (y_other < FAR), xp.sigmoid(y) * xp.sigmoid(-y), 0.0)
            log_crossing = np.where(d_own > 0, np.log(d_own) + log_density_other, -np.inf)
            d_other = np.where(np.isfinite(log_density), np.exp(log_crossing - log_density), 0.0)
            *given, log_copula = self.copula.pair_terms(*((y, y_other) if own == 0 else (y_other, y)))
            beyond, within = d_own * xp.sigmoid(-given[other]), d_other * xp.sigmoid(given[own])
            density = np.where(log_crossing > -300, np.exp(log_copula + log_crossing), 0.0)
            density = np.where(np.isfinite(density), density, 0.0)
            loss = np.where(np.isfinite(loss), loss, 0.0)
            sums[own] += np.stack([beyond, density, beyond * loss, density * loss]) @ rules
            sums[other] += np.stack([-within, density, within * (loss - x), density * (x - loss)]) @ rules
            sums[own, _MASS] += self.legs[own].mass_above(tops[own])
            if means:
                sums[own, _ABOVE] += self.legs[own].mean_above(tops[own])
        return sums[..., 0], sums[..., 1]

    def _of_one_leg(self, x: Array, means: bool) -> Integrals:
        (leg,) = self.legs
        y, log_density = leg.logit_and_log_density(x)
        mass, density = xp.sigmoid(-y), np.exp(log_density)
        above_by_rule = leg.mean_above(y) if means else np.zeros((self.size, 2))
        fine, coarse = (
            _neighbourhood(x, mass, density, above[:, None], density * x) for above in above_by_rule.T.copy()
        )
        return Integrals(fine, coarse, np.zeros(self.size))

    def at_loss(self, x: Array, means: bool, rough: bool = False, least: float = 0.0) -> Integrals:
        """Errors are relative to the probability, or `least` if more: x may be past a draw's largest loss."""
        x = self._rows(x)
        if len(self.legs) == 1:
            return self._of_one_leg(x, means)
        # Either leg gives the probability; the one with the larger losses gives it more accurately.
        main = int(np.argmax(np.ptp(self.at_cuts[:, 0, 30:55], axis=1)))
        while True:
            fine, coarse = self._halves(x, means)
            error = _disagreement(x, fine, coarse, main, means, least)
            found = Integrals(_from_sums(x, fine, main), _from_sums(x, coarse, main), error)
            unsettled = ~(found.error < _AGREEMENT)
            if rough or not unsettled.any() or self.step < _FINEST:
                return found
            if unsettled.mean() < 0.25:  # a few hard draws need not slow the rest
                finer = self._some(unsettled, self.step / 2).at_loss(x[unsettled], means, least=least)
                ours, theirs = ([*each.fine, *each.coarse, each.error] for each in (found, finer))
                for field, better in zip(ours, theirs, strict=True):
                    field[unsettled] = better
                return found
            self.step /= np.sqrt(2)

    def settled(self, x: Array, means: bool, least: float = 0.0) -> Neighbourhood:
        """The fine rule's result, if the two rules can be made to agree."""
        found = self.at_loss(x, means, least=least)
        if not np.all(found.error < _AGREEMENT):
            raise NotAccurateError
        return found.fine

    def solve(self, measure: Measure, ratio: float) -> tuple[Array, Neighbourhood]:
        """A loss within a small step of each draw's VaR, starting at `ratio` times the stand-alone sum."""
        x, means = self.sum_of_quantiles(measure.level), measure.kind == "ES"
        if len(self.legs) == 1:
            near = self.settled(x, means)
            exact = Neighbourhood.of_var(np.array(measure.tail), near.excess, near.parts_above, x)
            return x, exact._replace(density=near.density)
        low, high = self.sum_of_quantiles(measure.level / 2), self.sum_of_quantiles(1 - measure.tail / 2)
        x, close = np.clip(ratio * x, low, high), False
        for attempt in range(60):
            if close:
                near, reliable = self.settled(x, means), True
            else:
                near, _, error = self.at_loss(x, means=False, rough=True)
                reliable = bool(np.all(error < 0.1))
            miss, following = near.miss(measure.tail), x + near.step(measure.tail)
            if close and np.all(np.abs(miss) < _CLOSE):
                return x, near
            close = close or bool(np.all(np.abs(miss) < 0.5)) or attempt > 12
            if reliable:  # only such an integral may narrow the bracket for good
                low, high = np.where(miss > 0.2, x, low), np.where(miss < -0.2, x, high)
            else:
                self.step = max(self.step / np.sqrt(2), 0.02)
            x = np.where((following > low) & (following < high), following, (low + high) / 2)
        raise NotAccurateError
