"""Risk mixed over models, so that its band includes the doubt about the family."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescop.core.family import seed_of
from bayescop.core.scheduling import quietly
from bayescop.core.summary import Table, by_holders, marked
from bayescop.law import Draws
from bayescop.model.posterior import Drawn, Posterior
from bayescop.positions.monotone import Linear
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.check import Check
from bayescop.risk.engine import Engine
from bayescop.risk.measures import Levels
from bayescop.risk.portfolio_risk import PortfolioRisk
from bayescop.risk.scenarios import Scenario
from bayescop.risk.year.result import OfAYear
from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.runtime.types import Array, Seed

_FEW_DRAWS = 200
#: A model with less weight than this would get no draw of 2,000.
NEGLIGIBLE = 2.5e-4


class AveragedRisk(PortfolioRisk):
    """The loss mixed over models. `weights` has theirs, and `risks` each model's own risk.

    Under a scenario, a model's weight is multiplied by how likely it makes the scenario.
    """

    def __init__(self, risks: Mapping[str, BookRisk], weights: pd.Series) -> None:
        self.weights, self.risks = weights, dict(risks)
        each, given = list(risks.values()), weights[list(risks)].to_numpy()
        chances = [special.logsumexp(risk.engine.log_chances, b=1 / risk.engine.draws.size) for risk in each]
        self._shares = special.softmax(np.log(given) + chances)
        self._weights, measures = given / given.sum(), each[0].measures
        figures = self._mixed([risk.figures for risk in each], measures)
        records, check = [risk.data_check.record for risk in each if risk.data_check], None
        if len(records) == len(each):
            check = Check.of(records, self._shares if records[0].direct else self._weights, figures.law)
        problems = [f"{name}: {problem}" for name, risk in risks.items() for problem in risk.problems]
        doubts = by_holders({name: risk.own_notes for name, risk in risks.items()})
        super().__init__(figures, measures, each[0].parts, 1, doubts, problems, check)
        self.book, self.factor_names, self.notes_on_parts = (
            each[0].book,
            each[0].factor_names,
            each[0].notes_on_parts,
        )

    @property
    def engines(self) -> list[Engine]:
        return [risk.engine for risk in self.risks.values()]

    def sources(self) -> Table:
        """The shares of each measure's posterior variance that come from margins, copula parameters and family.

        The family's is the variance between the models' means. The rest is split in proportion to the
        variances that remain when the copula's parameters, or the margins', are held at their means.
        """
        if self.period:
            raise InputError("A year's figures have uncertain counts too: see their variance().")
        means, within = [], np.zeros((2, len(self.measures)))
        with np.errstate(all="ignore"):
            for share, risk in zip(self._shares, self.risks.values(), strict=True):
                totals = risk.figures.draws[..., 0]
                parts = np.array([_variance_from(risk, side) for side in ("margins", "copula")])
                within += share * totals.var(axis=0) * parts / parts.sum(axis=0)
                means.append(totals.mean(axis=0))
            variances = np.vstack([within, self._shares @ (means - self._shares @ means) ** 2])
            table = Table(
                (variances / variances.sum(axis=0)).T, self.measure_labels, ["margins", "copula", "family"]
            )
            table["sd"] = np.sqrt(variances.sum(axis=0))
        return marked(table, self.problems)


class AveragedYearRisk(OfAYear, AveragedRisk):
    """A year's total, mixed over models."""


def averaged_over(risks: Mapping[str, BookRisk], weights: pd.Series) -> AveragedRisk:
    return (AveragedYearRisk if next(iter(risks.values())).period else AveragedRisk)(risks, weights)


def _variance_from(risk: BookRisk, side: str) -> Array:
    engine = risk.engine.thinned(_FEW_DRAWS)
    moving = {path: x for path, x in engine.draws.values.items() if path.startswith(side)}
    if not moving:
        return np.zeros(len(risk.measures))
    held = Draws(engine.draws.mean().with_values(dict.fromkeys(moving)), engine.draws.factors, moving)
    return dataclasses.replace(engine, draws=held).run(risk.book)[0].by_draw[..., 0].var(axis=0)


def given_weights(weights: Mapping[str, float], names: Collection[str]) -> pd.Series:
    if not isinstance(weights, Mapping | pd.Series):
        raise InputError(f"The weights must be a dict from a model's name to its weight; got {weights!r}.")
    chosen = pd.Series(dict(weights), name="weight")
    for name in chosen.index.difference(list(names)):
        raise unknown("model", name, names)
    if chosen.dtype.kind not in "fiu" or not ((chosen >= 0).all() and abs(chosen.sum() - 1) < 1e-6):
        raise InputError(f"The weights must be 0 or more and add up to 1; got {dict(weights)}.")
    return chosen / chosen.sum()


def _with_common_levels(
    members: Mapping[str, Drawn], weights: pd.Series, seed: int, options: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Over a horizon, a scenario's quantile is that of the total mixed over the models."""
    given, horizon = options.get("given"), options.get("horizon", 1)
    listed: Any = given if isinstance(given, list | tuple) else [given]
    if horizon == 1 or not all(isinstance(each, Scenario) for each in listed):
        return options

    def with_value(each: Scenario) -> Scenario:
        if each.quantile is None:
            return each
        sign, level = (1.0, each.quantile) if each.quantile > 0.5 else (-1.0, 1 - each.quantile)
        laws = {name: Posterior(member.row_draws.thinned(_FEW_DRAWS), ()) for name, member in members.items()}
        mixed = risk_over(laws, weights, Linear(each.factor, -sign), level, None, seed, {"horizon": horizon})
        return type(each)(each.factor, sign * float(mixed.figures.predictive[0, 0]))

    return {**options, "given": [with_value(each) for each in listed]}


def risk_over(
    members: Mapping[str, Drawn],
    weights: pd.Series,
    book: Any,
    var: Levels,
    es: Levels,
    seed: Seed,
    options: Mapping[str, Any],
) -> AveragedRisk:
    seed = seed_of(seed)
    with quietly():
        options = _with_common_levels(members, weights, seed, options)
        risks = {
            name: members[name].risk(book, var, es, seed=seed, **options)
            for name in weights.index[weights > NEGLIGIBLE]
        }
    averaged = averaged_over(risks, weights)
    for note in averaged.notes:
        warn(note)
    return averaged
