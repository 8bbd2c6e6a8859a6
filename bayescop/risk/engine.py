"""Chooses how a book's risk is computed, and marks the figures that do not exist."""

import contextlib
import dataclasses
import functools
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import special

from bayescop.core.scheduling import Spread, connected
from bayescop.law import Draws
from bayescop.positions.insurance import gross_of
from bayescop.positions.monotone import Linear
from bayescop.positions.portfolio import Portfolio
from bayescop.risk import chances, factor_loss, layers, tails
from bayescop.risk.conditioned import Conditioned
from bayescop.risk.crossing import NotAccurateError
from bayescop.risk.distribution import LossLaw
from bayescop.risk.factor_tail import tail_of
from bayescop.risk.figures import Figures, by_weight
from bayescop.risk.horizon import Horizon
from bayescop.risk.measures import Measure
from bayescop.risk.paths import Design
from bayescop.risk.quadrature import Integrated
from bayescop.risk.scenarios import Condition, refuse_impossible
from bayescop.risk.simulation import Simulation
from bayescop.risk.tails import Tails
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

METHODS = ("auto", "simulation")
#: A figure with a larger relative error gets a warning.
_LARGE_ERROR = 0.05
#: Draws for the quantile of a total over a horizon, and for a scenario over one, which takes more paths.
_FOR_A_QUANTILE, _FOR_A_LONG_SCENARIO = 200, 400


@dataclasses.dataclass(frozen=True)
class Engine:
    """Everything but the book that a set of risk figures depends on."""

    draws: Draws
    measures: list[Measure]
    seed: int
    paths: int | None = None
    method: str = "auto"
    workers: int | None = None
    conditions: tuple[Condition, ...] = ()
    horizon: int = 1
    cluster: Any = None
    #: True if the draws were picked by how likely they make the scenario, and so are equally likely now.
    resampled: bool = False

    def under(self, conditions: tuple[Condition, ...]) -> "Engine":
        """With this scenario, if it is possible. Over a horizon, a quantile becomes that of the predictive total."""
        if self.draws.law.floor is not None and (conditions or self.horizon > 1):
            raise InputError(
                "This is the law of a listing's rows, those above a floor, which takes no scenario and no horizon. For "
                "the total of many rows, give events."
            )
        if self.horizon > 1:
            conditions = tuple(x._replace(value=self.level_of(x), quantile=None) for x in conditions)
        refuse_impossible(conditions, self.draws, self.horizon)
        draws = self.draws.thinned(_FOR_A_LONG_SCENARIO) if conditions and self.horizon > 1 else self.draws
        return dataclasses.replace(self, draws=draws, conditions=conditions)

    def level_of(self, condition: Condition) -> float:
        """A condition's value; or its quantile of the factor's predictive move, with no scenario."""
        if condition.quantile is None:
            return float(condition.value or 0.0)
        sign, level = (
            (1.0, condition.quantile) if condition.quantile > 0.5 else (-1.0, 1 - condition.quantile)
        )
        alone = dataclasses.replace(self, conditions=(), measures=[Measure("VaR", level)]).thinned(
            _FOR_A_QUANTILE
        )
        book = Portfolio({"move": Linear(self.draws.factors[condition.axis], -sign)})
        return sign * float(alone.run(book)[0].predictive[0, 0])

    @functools.cached_property
    def log_chances(self) -> Array:
        """How likely each draw makes the scenario."""
        if not self.conditions or self.resampled:
            return np.zeros(self.draws.size)
        return chances.log_chances(
            self.draws, self.conditions, self.horizon, self.seed, Spread(self.workers)
        )[0]

    def running_on(self, **where: Any) -> "Engine":
        """With other `workers` or another `cluster`, and without working out the draws' chances again."""
        moved = dataclasses.replace(self, **where)
        moved.__dict__["log_chances"] = self.log_chances
        return moved

    @property
    def weights(self) -> Array:
        """Each draw's probability, given the scenario."""
        return special.softmax(self.log_chances)

    def thinned(self, most: int) -> "Engine":
        """With at most this many draws, picked by their weights, and so equally likely."""
        if self.draws.size <= most and not np.ptp(self.weights):
            return self
        return dataclasses.replace(self, draws=self.draws.take(by_weight(self.weights, most)), resampled=True)

    def of_one_row(self, book: Portfolio) -> tuple["Engine", Tails] | None:
        """What the rows can be held against in place of these figures, if they have no cases of those at all."""
        return None

    def held(self, book: Portfolio) -> Portfolio:
        """The book over the horizon, with its positions reading each factor as the kind of change that it is."""
        return book.for_changes(self.draws.changes).aged(self.horizon)

    def probe(self, book: Portfolio, also: Collection[str] = ()) -> Tails:
        """The tails of the factors that the book reads or the scenario holds, and `also` of these.

        Its valuation has like positions merged.
        """
        book, law = self.held(book).netted(), self.draws.at(self.draws.size // 2)
        x = np.array([margin.quantile_at_logit(np.array([-1.1, 1.1, -7.0, 7.0])) for margin in law.margins])
        read = set(also).union(*book.factors_read(self.draws.factors, x).values())
        read |= {self.draws.factors[condition.axis] for condition in self.conditions}
        read |= set(self.draws.factors if law.floor is not None else ())
        axes = [axis for axis, name in enumerate(self.draws.factors) if name in read] or [0]
        return tails.probe(self.draws, book, axes, self.conditions)

    def run(self, book: Portfolio, found: Tails | None = None) -> tuple[Figures, list[str]]:
        """The figures, and notes on any that are infinite or imprecise. `found` is what `probe` gave.

        The contributions are those of the positions of `book.netting`.
        """
        found, weights = found or self.probe(book), self.weights
        possible = np.flatnonzero(weights)
        if possible.size < weights.size:
            rest = dataclasses.replace(self, draws=self.draws.take(possible))
            rest.__dict__["log_chances"] = self.log_chances[possible]
            figures, notes = rest.run(book, found.take(possible))
            by_draw = np.full((weights.size, *figures.predictive.shape), np.nan)
            by_draw[possible] = figures.by_draw
            return dataclasses.replace(figures, by_draw=by_draw, weights=weights), notes
        infinite, is_es = found.infinite(), np.array([measure.kind == "ES" for measure in self.measures])
        with connected(self.cluster) as client:
            by_draw, law, method = self._laws(found, Spread(self.workers, client))
            law.has_mean = not infinite.any()
            figures = Figures.of(by_draw, law, self.measures, method, weights if np.ptp(weights) else None)
        if hasattr(law, "spread") and isinstance(law.spread, Spread):
            law.spread = Spread(self.workers)  # the cluster may have gone by the time that the law is mixed
        figures.by_draw[infinite[:, None] & is_es] = [np.inf] + [np.nan] * found.valuation.part_count
        notes = imprecise(figures, self.measures)
        if infinite.any() and is_es.any():
            share = f" in {infinite.sum()} of {infinite.size} draws, and so is the predictive ES" * (
                not infinite.all()
            )
            notes.insert(0, f"ES is infinite{share}: {'; '.join(found.reasons)}.")
        return figures, notes

    def _laws(self, found: Tails, spread: Spread) -> tuple[Array, LossLaw, str]:
        """Each draw's figures, the mixed law, and the name of the way to them."""
        if (layered := self._layered(found.valuation.book)) is not None:
            return layered.by_draw(self.measures), layered, layered.tail.method
        if (integrated := self._integrated(found, spread)) is not None:
            with contextlib.suppress(NotAccurateError):
                return integrated.by_draw(), integrated, "quadrature"
        return *self.simulation(found).run(self.paths, spread), "simulation"

    def exceedance(self, book: Portfolio, losses: Array) -> Array:
        """P(loss > x) for each draw, and each of the given losses x."""
        found, spread = self.probe(book), Spread(self.workers)
        if (integrated := self._integrated(found, spread)) is not None:
            with contextlib.suppress(NotAccurateError):
                return integrated.exceedance(losses)
        return self.simulation(found).exceedance(losses, spread)

    def simulation(self, found: Tails) -> Simulation:
        design = Design.plan(self.draws.at(0), found)
        if self.conditions:
            typical = self.draws.at(int(by_weight(self.weights, 1)[0]))
            design = Conditioned.of(design, self.conditions, self.horizon, typical, self.draws.factors)
        elif self.horizon > 1:
            design = Horizon(**vars(design), steps=self.horizon)
        return Simulation(self.draws, self.weights, found, design, self.measures, self.seed)

    def needs_no_paths(self, book: Portfolio) -> bool:
        found = self.probe(book)
        return bool(self._layered(found.valuation.book) or self._integrated(found, Spread()))

    def _exact(self) -> bool:
        return (
            self.method != "simulation"
            and not self.conditions
            and self.horizon == 1
            and self.draws.law.floor is None
        )

    def _layered(self, book: Portfolio) -> layers.Layered | None:
        """The law of a book of treaties, or of lines of losses, if it lies on one factor."""
        if not self._exact() or (pieces := layers.pieces_of(book)) is None:
            return None
        margin = self.draws.margin_at(self.draws.factors.index(pieces.factor), slice(None))
        if (tail := tail_of(margin)) is None or not (margin.for_losses or gross_of(book)):
            return None
        return layers.Layered(tail, self.draws.size, pieces)

    def _integrated(self, found: Tails, spread: Spread) -> Integrated | None:
        """The law of a monotone book on one factor, or on two that have a density."""
        exposures = factor_loss.exposures(self.draws, found.valuation.book) or []
        if not self._exact() or not 1 <= len(exposures) <= 2:
            return None
        if exposures[1:] and not self.draws.at(0).copula.of_factors([x.axis for x in exposures]).has_density:
            return None
        return Integrated(self.draws, exposures, found, self.measures, spread)


def imprecise(figures: Figures, measures: list[Measure]) -> list[str]:
    return [
        f"The {figures.method} of {measure.label} has an error of {error:.2g} in {value:.3g}. Raise paths"
        + ("; if the error stays, this ES may not exist." if measure.kind == "ES" else ".")
        for measure, value, error in zip(measures, figures.predictive[:, 0], figures.error[:, 0], strict=True)
        if measure.level >= 0.9
        and error > _LARGE_ERROR * abs(value)
        and error > 1e-6 * np.abs(figures.predictive).max()
    ]
