"""A posterior that has also seen later rows: by reweighting its draws while that is sound, and else sampled afresh."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescop.data.observations import Observations
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.reweighting import Weights, thinned_by
from bayescop.inference.variables import Variables
from bayescop.law import Draws, Law
from bayescop.risk.figures import by_weight
from bayescop.runtime.types import Array

if TYPE_CHECKING:
    from bayescop.inference.posterior import Sampled


class Origin(NamedTuple):
    """The sampler's own draws for the first `rows` rows. Each update weighs these anew, so errors do not pile up."""

    values: Mapping[str, Array]
    stats: Mapping[str, Array]
    diagnostics: Diagnostics
    rows: int
    #: Of the weights that the rows since then give.
    pareto_k: float = math.nan

    def record(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "pareto_k": self.pareto_k,
            "diagnostics": self.diagnostics.table.to_dict("list"),
        }

    def group(self, variables: Variables) -> xr.Dataset:
        stats = {name: (("chain", "draw"), x) for name, x in self.stats.items()}
        return variables.dataset(self.values, len(self.stats["diverging"])).assign(stats)

    @classmethod
    def restored(
        cls, record: Mapping[str, Any], group: xr.Dataset, variables: Variables, later: Diagnostics
    ) -> "Origin":
        stats = {
            str(name): x.to_numpy() for name, x in group.data_vars.items() if name not in variables.elements
        }
        diagnostics = dataclasses.replace(later, table=pd.DataFrame(record["diagnostics"], later.table.index))
        return cls(variables.values(group), stats, diagnostics, record["rows"], record["pareto_k"])


def reweighted(
    origin: Origin, law: Law, data: Observations, priors: dict[str, str], workers: int | None
) -> "tuple[Sampled | None, float]":
    """The posterior given all the rows, or None if the weights are not good enough for it; and their Pareto k."""
    from bayescop.inference.posterior import Sampled
    from bayescop.inference.rows import row_terms, with_states

    draws = Draws(law, data.factors, origin.values, len(origin.stats["diverging"]))
    terms = row_terms(with_states(draws, data.rows(slice(origin.rows))), data, origin.rows, workers)
    weights = Weights.of(terms.log_likelihood.sum(axis=1)[None])
    diagnostics = thinned_by(origin.diagnostics, weights)
    if weights.worn_out.item() or (diagnostics.problems and not origin.diagnostics.problems):
        return None, weights.k.item()
    picked = by_weight(np.exp(weights.log[0]), draws.size)
    stats = {name: x.ravel()[picked].reshape(x.shape) for name, x in origin.stats.items()}
    stats["diverging"] = origin.stats["diverging"]  # a fault of the run, whichever draws are kept
    return Sampled(
        draws.with_more(terms.states).take(picked, draws.chains), stats, diagnostics, priors
    ), weights.k.item()
