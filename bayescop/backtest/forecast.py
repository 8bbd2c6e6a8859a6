"""One window's work: a fit, and a forecast for each day until the next window."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayescop.comparison.ensemble import Ensemble
from bayescop.comparison.recency import recent_weights
from bayescop.core.summary import band_levels, quantiles
from bayescop.data.observations import Observations
from bayescop.law import Draws, Law
from bayescop.model.encoding import key_of
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.daily import mixed_days, simulated_days
from bayescop.risk.engine import Engine
from bayescop.risk.measures import Measure
from bayescop.risk.simulation import Simulation
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

if TYPE_CHECKING:
    from bayescop.backtest.learner import Stretch

#: The most days that are simulated at a time, from the same picks of the draws.
_DAYS = 32


@dataclasses.dataclass(frozen=True)
class WindowResult:
    """Plain values, which JSON keeps exactly.

    `figures` has shape (day, measure, 3): the predictive value and the ends of the band. `log_scores` and `shares`
    have each day's log predictive density and members' weights. `means` has each member's last posterior mean by
    path, from which the next window starts.
    """

    figures: list[Any]
    log_scores: list[float]
    shares: list[list[float]]
    means: dict[str, dict[str, Any]]
    problems: list[str]
    diagnostics: dict[str, float]


@dataclasses.dataclass(frozen=True)
class Task:
    """The first `fitted` rows of `data` are the window, and the others are forecast. A model is an ensemble of one."""

    model: Ensemble
    data: Observations
    fitted: int
    book: Portfolio
    measures: list[Measure]
    band: float
    seed: int
    method: str
    learn: bool
    settings: Mapping[str, Any]
    near: Mapping[str, Mapping[str, Any]] | None = None

    def key(self) -> str:
        """A digest of all that the result depends on. A function has no name, so the book is known by its losses."""
        data, ensemble = self.data, self.model
        sizes = (1, -1, 4, -4, 30, -30)
        losses = [self.book.position_losses(data.factors, data.x * size).tobytes() for size in sizes]
        members = {
            name: [model.margins, model.copula, model.floor] for name, model in ensemble.members.items()
        }
        inputs = [
            members,
            ensemble.learns_weights,
            ensemble.weights.tolist(),
            data.digest(),
            dict(data.changes),
        ]
        inputs += [self.fitted, repr(self.book), self.measures, self.band, self.seed, self.method, self.learn]
        inputs += [sorted(self.settings.items()), self.near]
        return hashlib.sha256(b"".join([key_of(inputs).encode(), *losses])).hexdigest()[:32]

    def _rows_of(self, name: str) -> Observations:
        return self.model.members[name].observations_for(self.data)

    def _stretch(self, name: str, first: int, earlier: "Stretch | None") -> "Stretch":
        from bayescop.backtest.learner import stretch_from
        from bayescop.inference.posterior import Request

        model, data, near = self.model.members[name], self._rows_of(name), None
        if earlier is not None:
            near = earlier.draws.mean()
        elif self.near is not None:
            law = Law(tuple(model.listed_margins(len(data.factors))), model.copula.for_factors(data.factors))
            near = law.with_values({path: np.array(x) for path, x in self.near[name].items()})
        request = Request(self.settings, self.seed + first - self.fitted, 1, brief=True)
        return stretch_from(
            model, data, first, self.method, self.learn, request, near, len(self.model.members) > 1
        )

    def _engine(self, draws: Draws) -> Engine:
        return Engine(draws, self.measures, self.seed, workers=1)

    def _exactly(self, draws: Draws) -> Array:
        figures = self._engine(draws).run(self.book)[0]
        lower, _, upper = quantiles(figures.draws[..., 0], band_levels(self.band))
        return np.column_stack([figures.predictive[:, 0], lower, upper])

    def _unweighted(self, name: str, stretch: "Stretch") -> list[Array] | None:
        """Every day's figures as `risk` gives them, for a lone model for which that is cheap: else None."""
        draws, days = stretch.draws, range(stretch.first, stretch.stop)
        if self.model.members.keys() != {name} or stretch.learns:
            return None
        if not draws.law.conditional():
            return [self._exactly(draws)] * len(days)
        if draws.size > 1:
            return None
        x = self._rows_of(name).x
        return [self._exactly(dataclasses.replace(draws, law=draws.law.after(x[:, :day]))) for day in days]

    def _simulation(self, stretch: "Stretch") -> Simulation:
        engine = self._engine(stretch.draws)
        return engine.simulation(engine.probe(self.book))

    def _shares(self, scores: Array, days: range) -> Array:
        if self.model.learns_weights and len(scores) > 1:
            return np.array([recent_weights(scores[:, :day]) for day in days])
        return np.tile(self.model.weights.to_numpy(), (len(days), 1))

    def _result(self) -> WindowResult:
        names, day, end = list(self.model.members), self.fitted, len(self.data.index)
        stretches: dict[str, Stretch] = {}
        simulations, fits, figures, shares = dict[str, Simulation](), [], list[Array](), list[Array]()
        scores = np.empty((len(names), end))
        while day < end:
            for k, name in enumerate(names):
                if name not in stretches or stretches[name].stop == day:
                    stretch = stretches[name] = self._stretch(name, day, stretches.get(name))
                    new = slice(0 if day == self.fitted else day, stretch.stop)
                    scores[k, new], simulations[name] = stretch.scores[new], self._simulation(stretch)
                    fits.append((name, stretch.diagnostics))
            exact = self._unweighted(names[0], stretches[names[0]])
            ends = (each.picks_last_until(day) for each in stretches.values())
            days = range(day, end if exact else min(day + _DAYS, *ends))
            shares += list(own := self._shares(scores, days))
            figures += exact or list(self._simulated(stretches, simulations, days, own))
            day = days.stop
        with np.errstate(all="ignore"):
            log_scores = special.logsumexp(scores[:, self.fitted :].T, b=np.array(shares), axis=1)
        means = {
            name: {
                leaf.path: each.draws.values[leaf.path].mean(axis=0).tolist()
                for leaf in each.draws.law.free()
            }
            for name, each in stretches.items()
        }
        problems, diagnostics = _worst(fits, named=len(names) > 1)
        return WindowResult(
            np.array(figures).tolist(),
            log_scores.tolist(),
            np.array(shares).tolist(),
            means,
            problems,
            diagnostics,
        )

    def _simulated(
        self,
        stretches: Mapping[str, "Stretch"],
        simulations: Mapping[str, Simulation],
        days: range,
        shares: Array,
    ) -> Array:
        members = []
        for name, stretch in stretches.items():
            log_weights = stretch.log_weights[days.start - stretch.first : days.stop - stretch.first]
            members.append(
                simulated_days(simulations[name], self._rows_of(name).x[:, : days.stop - 1], log_weights)
            )
        return mixed_days(members, shares, self.measures, self.band)

    def run(self) -> WindowResult:
        try:
            return self._result()
        except InputError as error:
            span = f"{self.data.where(0)} to {self.data.where(self.fitted - 1)}"
            raise InputError(f"In the window from {span}: {error}") from None


def _worst(fits: Sequence[tuple[str, Any]], named: bool) -> tuple[list[str], dict[str, float]]:
    """The problems of a window's fits, and their worst diagnostics."""
    runs = [run for _, run in fits if run is not None]
    problems = [
        f"{name}: " * named + problem for name, run in fits if run is not None for problem in run.problems
    ]
    if not runs:
        return [], {}
    return problems, {
        "fits": len(runs),
        "r_hat": float(max(run.table["r_hat"].max() for run in runs)),
        "ess_bulk": float(min(run.table["ess_bulk"].min() for run in runs)),
        "divergences": sum(run.divergences for run in runs),
    }
