"""Chooses how a book's risk is computed, and marks the figures that do not exist."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from bayescop._errors import warn
from bayescop._law import Draws
from bayescop._tasks import Spread, connected
from bayescop._types import Array
from bayescop.risk import layers, legs, quadrature, tails
from bayescop.risk.crossing import NotAccurateError
from bayescop.risk.horizon import Horizon
from bayescop.risk.insurance import gross_of
from bayescop.risk.measures import Condition, Figures, Measure
from bayescop.risk.paths import Design
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.simulation import Simulation

METHODS = ("auto", "simulation")
#: A simulated figure with a larger relative error gets a warning.
_LARGE_ERROR = 0.05


@dataclasses.dataclass(frozen=True)
class Engine:
    """Everything but the book that a set of risk figures depends on."""

    draws: Draws
    measures: list[Measure]
    seed: int
    paths: int | None = None
    method: str = "auto"
    workers: int | None = None
    condition: Condition | None = None
    horizon: int = 1
    cluster: Any = None

    def axes_of(self, book: Portfolio) -> list[int]:
        """The factors that the book reads, found by valuing it on a few typical moves."""
        law, read = self.draws.at(self.draws.size // 2), set[str]()
        x = np.array([margin._quantile(np.array([-1.1, 1.1, -7.0, 7.0])) for margin in law.margins])
        book._losses(self.draws.factors, x, read)
        if self.condition is not None:
            read.add(self.draws.factors[self.condition.axis])
        return [axis for axis, name in enumerate(self.draws.factors) if name in read] or [0]

    def check_units(self, book: Portfolio) -> None:
        law = self.draws.at(self.draws.size // 2)
        spreads = (np.ptp(margin._quantile(np.array([-1.1, 1.1]))) / 1.35 for margin in law.margins)
        typical = dict(zip(self.draws.factors, spreads, strict=True))
        for doubt in filter(None, (position._doubt(typical) for position in book.values())):
            warn(doubt)

    def run(self, book: Portfolio) -> tuple[Figures, list[str]]:
        """The figures, and notes on any that are infinite or imprecise."""
        axes = self.axes_of(book)
        found = tails.probe(self.draws, book, axes, self.condition)
        figures = self._layered(book)
        with connected(self.cluster) as client:
            spread = Spread(self.workers, client)
            if figures is None and (exposures := self._integrable(book)):
                with contextlib.suppress(NotAccurateError):
                    figures = quadrature.integrate(self.draws, exposures, found, self.measures, spread)
            if figures is None:
                figures = self._simulation(book, axes, found).run(self.paths, spread)
        infinite, is_es = found.infinite(), np.array([measure.kind == "ES" for measure in self.measures])
        if not (infinite.any() and is_es.any()):
            return figures, self._imprecise(figures)
        nothing = np.array([np.inf] + [np.nan] * len(book))
        figures.draws[infinite[:, None] & is_es] = figures.predictive[is_es] = nothing
        figures.error[is_es] = np.nan
        share = (
            ""
            if infinite.all()
            else f" in {infinite.sum()} of {infinite.size} draws, and so is the predictive ES"
        )
        return figures, [f"ES is infinite{share}: {'; '.join(found.reasons)}.", *self._imprecise(figures)]

    def _imprecise(self, figures: Figures) -> list[str]:
        return [
            f"The simulation of {measure.label} has an error of {error:.2g} in {value:.3g}. Raise paths"
            + ("; if the error stays, this ES may not exist." if measure.kind == "ES" else ".")
            for measure, value, error in zip(
                self.measures, figures.predictive[:, 0], figures.error[:, 0], strict=True
            )
            if figures.method == "simulation" and measure.level >= 0.9 and error > _LARGE_ERROR * abs(value)
        ]

    def exceedance(self, book: Portfolio, losses: Array) -> Array:
        """P(loss > x) for each draw, and each of the given losses x."""
        axes = self.axes_of(book)
        found = tails.probe(self.draws, book, axes, self.condition)
        if exposures := self._integrable(book):
            with contextlib.suppress(NotAccurateError):
                return quadrature.exceedance(self.draws, exposures, found, losses, Spread(self.workers))
        return self._simulation(book, axes, found).exceedance(losses, Spread(self.workers))

    def _simulation(self, book: Portfolio, axes: list[int], found: tails.Tails) -> Simulation:
        design = Design.plan(self.draws.law, axes, found, self.condition)
        if self.horizon > 1:
            design = Horizon(**vars(design), steps=self.horizon)
        return Simulation(self.draws, book, design, self.measures, self.seed)

    def _exact(self) -> bool:
        return self.method != "simulation" and self.condition is None and self.horizon == 1

    def _layered(self, book: Portfolio) -> Figures | None:
        """The figures of a book of treaties, or of lines of losses, if it lies on one factor."""
        if not self._exact() or (pieces := layers.pieces_of(book)) is None:
            return None
        margin = self.draws.margin_at(self.draws.factors.index(pieces.factor), slice(None))
        if not margin._continuous or not (margin._for_losses or gross_of(book)):
            return None
        with np.errstate(all="ignore"):
            return layers.figures_of(
                layers.Tail(margin), self.draws.size, pieces, self.measures, "quadrature"
            )

    def _integrable(self, book: Portfolio) -> list[legs.Exposure]:
        """The book's exposures if quadrature applies to it, and otherwise none."""
        exposures = legs.exposures(self.draws, book) or []
        if not self._exact() or len(exposures) > 2:
            return []
        return exposures if len(exposures) == 1 or self.draws.law.copula._has_density else []
