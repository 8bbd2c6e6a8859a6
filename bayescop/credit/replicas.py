"""Histories simulated from a fit, and how the real one stands among them."""

import numpy as np
import pandas as pd

from bayescop.core.summary import describe, significant
from bayescop.credit.history import History
from bayescop.credit.likelihood import DefaultModel
from bayescop.credit.states import states_of
from bayescop.data.wording import first_few
from bayescop.runtime.types import Array

_EACH = 10


def replicas(model: DefaultModel, values: Array, rng: np.random.Generator) -> Array:
    """Defaults among the real obligors by history, year and rating: a few histories for each row of parameters."""
    obligors, found = model.history.obligors, []
    for probabilities, copula in map(model.at, values):
        states = states_of(copula, probabilities, obligors.max(axis=0), 0.5)
        years = rng.choice(
            states.weights.size, (_EACH, len(obligors)), p=states.weights / states.weights.sum()
        )
        found.append(rng.binomial(obligors.astype(int), states.p[years]))
    return np.concatenate(found)


def check_table(history: History, simulated: Array, band: float) -> pd.DataFrame:
    def statistics(defaults: Array) -> Array:
        rates = defaults / np.maximum(history.obligors, 1)
        pooled = defaults.sum(axis=-2) / history.obligors.sum(axis=0)
        return np.stack([pooled, rates.max(axis=-2)], axis=-1).reshape(*defaults.shape[:-2], -1)

    index = pd.MultiIndex.from_product(
        [history.ratings, ["all years", "worst year"]], names=["rating", "default rate"]
    )
    observed, others = statistics(history.defaults), statistics(simulated)
    table = describe(others, index, band)[["lower", "median", "upper"]]
    table.insert(0, "observed", observed)
    table["p_value"] = np.minimum(
        2 * np.minimum((others >= observed).mean(axis=0), (others <= observed).mean(axis=0)), 1
    )
    failed = [
        f"{'high' if table.loc[row, 'observed'] > table.loc[row, 'median'] else 'low'} for {row[0]} ({row[1]})"
        for row in significant(table["p_value"])
    ]
    table.attrs["verdict"] = (
        f"The data contradict the model: their default rate is too {first_few(failed)}."
        if failed
        else "The default rates do not contradict the model."
    )
    return table
