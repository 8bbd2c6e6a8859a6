"""One window's work: a fit, and its forecast for each day until the next fit."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescop.core.summary import band_levels, quantiles
from bayescop.data.observations import Observations, observations_of
from bayescop.law import Draws
from bayescop.model.encoding import key_of
from bayescop.model.model import Model
from bayescop.risk.engine import Engine
from bayescop.risk.measures import Measure
from bayescop.risk.portfolio import Portfolio
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

#: A conditional model's figures are computed afresh every day, so from this many of its draws.
_DAILY_DRAWS = 100
_DAILY_PATHS = 2048


@dataclasses.dataclass(frozen=True)
class WindowResult:
    """Plain values, which JSON keeps exactly.

    `figures` has shape (day, measure, 3): the predictive value and the ends of the band. `mean` is the
    posterior mean by path, from which the next window starts.
    """

    figures: list[Any]
    mean: dict[str, Any]
    problems: list[str]
    diagnostics: dict[str, float]


@dataclasses.dataclass(frozen=True)
class Task:
    """`past` ends the day before the last forecast. Its first `fitted` rows are the window."""

    model: Model
    past: Observations
    fitted: int
    book: Portfolio
    measures: list[Measure]
    band: float
    seed: int
    method: str
    settings: Mapping[str, Any]
    near: Mapping[str, Any] | None

    def key(self) -> str:
        """A digest of all that the outcome depends on. A function has no name, so the book is known by its losses."""
        data = self.past
        losses = [
            self.book.position_losses(data.factors, data.x * size).tobytes()
            for size in (1, -1, 4, -4, 30, -30)
        ]
        inputs: list[Any] = [
            self.model.margins,
            self.model.copula,
            data.digest(),
            self.fitted,
            repr(self.book),
            self.measures,
        ]
        inputs += [
            self.band,
            self.seed,
            self.method,
            sorted(self.settings.items()),
            self.near,
            dict(data.changes),
        ]
        return hashlib.sha256(b"".join([key_of(inputs).encode(), *losses])).hexdigest()[:32]

    def _figures(self, draws: Draws, paths: int | None = None) -> Array:
        figures = Engine(draws, self.measures, self.seed, paths, workers=1).run(self.book)[0]
        lower, _, upper = quantiles(figures.draws[..., 0], band_levels(self.band))
        return np.column_stack([figures.predictive[:, 0], lower, upper])

    def _daily(self, draws: Draws) -> list[Array]:
        x = self.past.x
        if not draws.law.conditional():
            return [self._figures(draws)] * (x.shape[1] + 1 - self.fitted)
        few, days = draws.thinned(_DAILY_DRAWS), []
        for today in range(self.fitted, x.shape[1] + 1):
            margins = tuple(
                margin.given_data(row[:today]) if margin.conditional_on_past else margin
                for margin, row in zip(few.law.margins, x, strict=True)
            )
            moved = dataclasses.replace(few, law=few.law.with_fields(margins=margins))
            days.append(self._figures(moved, _DAILY_PATHS if few.size > 1 else None))
        return days

    def _outcome(self) -> WindowResult:
        from bayescop.inference.posterior import Request, sample_posterior

        data = observations_of(self.past.rows(slice(self.fitted)).frame())
        law = self.model.law_for(data, ranks=self.method == "ranks")
        if not law.free():
            return WindowResult(np.array(self._daily(Draws(law, data.factors, {}))).tolist(), {}, [], {})
        near = (
            None
            if self.near is None
            else law.with_values({path: np.array(x) for path, x in self.near.items()})
        )
        request = Request(self.settings, self.seed, 1)
        draws, _, diagnostics, _ = sample_posterior(law, data, request, self.method == "two-stage", near)
        worst = {"r_hat": diagnostics.table["r_hat"].max(), "ess_bulk": diagnostics.table["ess_bulk"].min()}
        return WindowResult(
            np.array(self._daily(draws)).tolist(),
            {path: values.mean(axis=0).tolist() for path, values in draws.values.items()},
            list(diagnostics.problems),
            {name: float(value) for name, value in worst.items()} | {"divergences": diagnostics.divergences},
        )

    def run(self) -> WindowResult:
        try:
            return self._outcome()
        except InputError as error:
            span = f"{self.past.where(0)} to {self.past.where(self.fitted - 1)}"
            raise InputError(f"In the window from {span}: {error}") from None
