"""Risk averaged over models, so that its band includes the doubt about the family."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, interpolate

from bayescop._errors import InputError, unknown, warn
from bayescop._family import seed_of
from bayescop._law import Draws, evenly
from bayescop._summary import Table, marked
from bayescop._tasks import quietly
from bayescop._types import Array, Seed
from bayescop.comparison.table import comparable, compare
from bayescop.model.fit import Fit
from bayescop.risk.measures import Figures, Levels, Measure, add_up
from bayescop.risk.result import Risk, RiskFigures

_WEIGHTS = {"stacking": "weight", "probability": "probability"}
_FEW_DRAWS = 200
#: A model with less weight than this would get no draw of 2,000.
NEGLIGIBLE = 2.5e-4


class AveragedRisk(RiskFigures):
    """Each model gives draws in proportion to its weight. `weights` has those, and `risks` each model's own risk."""

    def __init__(self, risks: Mapping[str, Risk], weights: pd.Series) -> None:
        self.weights, self.risks = weights, dict(risks)
        each = list(risks.values())
        self._shares = weights[list(risks)].to_numpy() / weights[list(risks)].sum()
        size = max(len(risk._figures.draws) for risk in each)
        counts = np.diff(np.round(size * np.cumsum([0.0, *self._shares]))).astype(int)
        draws = np.concatenate(
            [r._figures.draws[evenly(len(r._figures.draws), n)] for r, n in zip(each, counts, strict=True)]
        )
        predictive, error = (
            np.tensordot(self._shares, [getattr(risk._figures, field) for risk in each], axes=1)
            for field in ("predictive", "error")
        )
        for k, measure in enumerate(each[0]._measures):
            if len(each) > 1 and np.isfinite(predictive[k, 0]):
                predictive[k, 0] = _mixed(each, self._shares, measure, k)
                predictive[k] = add_up(predictive[k])
        notes = [f"{name}: {note}" for name, risk in risks.items() for note in risk.notes]
        problems = [f"{name}: {problem}" for name, risk in risks.items() for problem in risk.problems]
        figures = Figures(draws, predictive, error, "/".join(dict.fromkeys(risk.method for risk in each)))
        super().__init__(figures, each[0]._measures, each[0]._parts, 1, notes, problems)

    def sources(self) -> Table:
        """The shares of each measure's posterior variance that come from margins, copula parameters and family.

        The family's is the variance between the models' means. The rest is split in proportion to the
        variances that remain when the copula's parameters, or the margins', are held at their means.
        """
        means, within = [], np.zeros((2, len(self._measures)))
        with np.errstate(all="ignore"):
            for share, risk in zip(self._shares, self.risks.values(), strict=True):
                totals = risk._figures.draws[..., 0]
                parts = np.array([_variance_from(risk, side) for side in ("margins", "copula")])
                within += share * totals.var(axis=0) * parts / parts.sum(axis=0)
                means.append(totals.mean(axis=0))
            variances = np.vstack([within, self._shares @ (means - self._shares @ means) ** 2])
            table = Table(
                (variances / variances.sum(axis=0)).T, self._labels, ["margins", "copula", "family"]
            )
            table["sd"] = np.sqrt(variances.sum(axis=0))
        return marked(table, self.problems)


def _variance_from(risk: Risk, side: str) -> Array:
    draws = risk._engine.draws
    moving = {path: x for path, x in draws.thinned(_FEW_DRAWS).values.items() if path.startswith(side)}
    if not moving:
        return np.zeros(len(risk._measures))
    held = Draws(draws.mean()._bind(dict.fromkeys(moving)), draws.factors, moving)
    return dataclasses.replace(risk._engine, draws=held).run(risk.book)[0].draws[..., 0].var(axis=0)


def _mixed(risks: Sequence[Risk], shares: Array, measure: Measure, k: int) -> float:
    """The predictive figure of the mixture, from each model's own and from its tail probabilities near by.

    With S the mixture's tail, VaR solves S(x) = p, and ES is VaR + E(L − VaR)⁺/p.
    """
    own = np.array([risk._figures.predictive[k, 0] for risk in risks])
    var, at_level = own, [Measure("VaR", measure.level)]
    engines = [
        dataclasses.replace(r._engine, draws=r._engine.draws.thinned(_FEW_DRAWS), measures=at_level)
        for r in risks
    ]
    if measure.kind == "ES":  # an error in this VaR reaches the ES only in the second order
        var = np.array([e.run(risk.book)[0].predictive[0, 0] for e, risk in zip(engines, risks, strict=True)])
    if np.ptp(var) <= 1e-9 * np.abs(var).max():
        return float(shares @ own)
    knots, grid, tails = np.linspace(var.min(), var.max(), 5), np.linspace(var.min(), var.max(), 2001), []
    for risk, engine, at in zip(risks, engines, var, strict=True):
        logs = np.log(np.maximum(engine.exceedance(risk.book, knots).mean(axis=0), 1e-300))
        curve = interpolate.PchipInterpolator(knots, logs)
        tails.append(np.exp(curve(grid) - curve(at)))  # in units of p, and exact at the model's own VaR
    x = float(np.interp(-1.0, -(shares @ tails), grid))
    if measure.kind == "VaR":
        return x
    areas = integrate.cumulative_trapezoid(tails, grid, initial=0)
    between = [
        np.interp(x, grid, area) - np.interp(at, grid, area) for area, at in zip(areas, var, strict=True)
    ]
    return x + float(shares @ (own - var - between))


def model_weights(fits: Mapping[str, Fit], weights: str | Mapping[str, float]) -> pd.Series:
    if isinstance(weights, str):
        if weights not in _WEIGHTS:
            raise unknown("kind of weights", weights, _WEIGHTS)
        with quietly():
            chosen = compare(fits, criteria=["evidence"] * (weights == "probability"))[_WEIGHTS[weights]]
        if chosen.isna().any():
            raise InputError("A two-stage fit has no posterior probability: use weights='stacking'.")
        return pd.Series(chosen.to_numpy(), list(chosen.index), name="weight")
    chosen = pd.Series(dict(weights), name="weight")
    for name in chosen.index.difference(list(fits)):
        raise unknown("model", name, fits)
    if chosen.dtype.kind not in "fiu" or not ((chosen >= 0).all() and abs(chosen.sum() - 1) < 1e-6):
        raise InputError(f"The weights must be 0 or more and add up to 1; got {dict(weights)}.")
    return chosen.astype(float)


def average_risk(
    fits: Mapping[str, Fit],
    book: Any,
    var: Levels = None,
    es: Levels = None,
    *,
    weights: str | Mapping[str, float] = "stacking",
    seed: Seed = None,
    **options: Any,
) -> AveragedRisk:
    """The book's risk over all the fits, weighted by "stacking", by posterior "probability", or as given.

    `options` are those of `Fit.risk`.
    """
    named, seed = comparable(fits), seed_of(seed)
    chosen = model_weights(named, weights)
    with quietly():
        risks = {
            name: named[name].risk(book, var, es, seed=seed, **options)
            for name in chosen.index[chosen > NEGLIGIBLE]
        }
    averaged = AveragedRisk(risks, chosen)
    next(iter(risks.values()))._engine.check_units(next(iter(risks.values())).book)
    for note in averaged.notes:
        warn(note)
    return averaged
