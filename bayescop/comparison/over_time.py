"""How a fit's dependence moved over its rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayescop.comparison.pairs import Pairs, pair_axes
from bayescop.copulas import DCC, Copula, Mixture, Switching, name_of
from bayescop.core.summary import Table, describe, marked
from bayescop.data.gaps import seen_in
from bayescop.inference.labels import strength
from bayescop.law import Law, evenly
from bayescop.model.fit import Fit
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

_DRAWS, _ROWS = 200, 40
#: Beyond this many factors, the path shown by default is the mean over all pairs.
_MOST_FACTORS = 4
ALL_PAIRS = "mean of all pairs"


def moving_part(fit: Any) -> DCC | Switching | None:
    if not isinstance(fit, Fit):
        raise InputError(f"A path takes one fit, such as a member of an ensemble; got {type(fit).__name__}.")
    copula = fit.draws.law.copula
    return next((x for x in (copula, getattr(copula, "rho", None)) if isinstance(x, DCC | Switching)), None)


def _laws(fit: Fit, kind: type) -> Iterator[Law]:
    if not isinstance(moving_part(fit), kind):
        raise InputError(
            f"This path needs a copula with {kind.__name__}; the fit's is {name_of(fit.draws.law.copula)}."
        )
    draws = fit.draws.thinned(_DRAWS)
    return (draws.at(k) for k in range(draws.size))


def _by_row(fit: Fit, paths: Array, band: float) -> pd.DataFrame:
    table = describe(paths, fit.observations.index, band)
    return table.drop(columns="median").rename(columns={"mean": "value"})


def correlation_path(fit: Fit, *, pairs: Pairs = None, band: float = 0.9) -> Table:
    """The correlation that a `DCC` gave each row from the rows before it, with its band.

    Without `pairs`, every pair's; or for more than four factors, their mean.
    """
    laws, paths = _laws(fit, DCC), []
    chosen, averaged = pair_axes(fit.factors, pairs), pairs is None and len(fit.factors) > _MOST_FACTORS
    for law in laws:
        moving: Any = law.along(fit.observations.x).copula
        by_pair = moving.rho.pair_correlation(*np.transpose(chosen))[:-1]
        paths.append(by_pair.mean(axis=1, keepdims=True) if averaged else by_pair)
    names = [ALL_PAIRS] if averaged else [f"{fit.factors[i]}, {fit.factors[j]}" for i, j in chosen]
    tables = {
        name: _by_row(fit, own, band)
        for name, own in zip(names, np.moveaxis(np.array(paths), 2, 0), strict=True)
    }
    return marked(pd.concat(tables, names=["pair"]), fit.problems)


def crisis_probability(fit: Fit, *, band: float = 0.9) -> Table:
    """For a `Switching` copula, the probability that each row was in a crisis, given it and the rows before."""
    paths, rows = [], np.arange(len(fit.observations.index) if isinstance(fit, Fit) else 0)
    for law in _laws(fit, Switching):
        by_row: Any = law.along(fit.observations.x).copula.on_paths(rows, 1)
        paths.append(by_row.crisis_given(law.observed(fit.observations.x)[0], fit.observations.seen))
    table = _by_row(fit, np.array(paths), band)
    switching: Any = fit.draws.law.copula
    calm, crisis = (strength(switching, k, "copula.", fit.draws.values, fit.observations.x) for k in (0, 1))
    if (share := np.mean(crisis < calm)) > 0.05:
        table.attrs["notes"] = [
            f"In {share:.0%} of the draws the second component, which is called the crisis, has the weaker dependence."
        ]
    return marked(table, fit.problems)


def pair_over_the_rows(fit: Fit, pair: Any) -> Copula:
    """Two factors' copula on a fitted row that is picked at random, at the posterior mean."""
    law, x = fit.draws.mean(), fit.observations.x
    if not law.copula.conditional_on_past:
        return law.copula.of_factors(pair)
    v = law.observed(x)[0]
    states = (law.states(v[:, :row], row, seen_in(x[:, :row])) for row in 1 + evenly(x.shape[1] - 1, _ROWS))
    each = [law.with_values(state).copula for state in states]
    components = tuple(copula.of_factors(pair) for copula in each)
    return Mixture(Switching().components).with_fields(
        components=components, weights=np.full(_ROWS, 1 / _ROWS)
    )
