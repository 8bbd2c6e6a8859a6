"""Histories simulated from a fit, and how the real one stands among them."""

import numpy as np
import pandas as pd

from bayescop.core.summary import describe, significant
from bayescop.credit.history import History
from bayescop.credit.likelihood import DefaultModel
from bayescop.data.wording import first_few
from bayescop.runtime.types import Array

_EACH = 10


def replicas(model: DefaultModel, values: Array, rng: np.random.Generator) -> Array:
    """Defaults among the real obligors by history, year, sector and rating: a few histories for each row of values."""
    obligors, found = model.history.by_sector[0].astype(int), []
    for p, weights in map(model.states, values):
        years = rng.choice(weights.size, (_EACH, len(obligors)), p=weights / weights.sum())
        found.append(rng.binomial(obligors, p[years].reshape(_EACH, *obligors.shape)))
    return np.concatenate(found)


def check_table(history: History, simulated: Array, band: float) -> pd.DataFrame:
    sectors = history.sectors if history.sectors != history.ratings else ()

    def by_class(counts: Array) -> Array:
        """By rating, and then by sector."""
        return np.concatenate([counts.sum(axis=-2), counts.sum(axis=-1)[..., : len(sectors)]], axis=-1)

    def statistics(counts: Array) -> Array:
        obligors, defaults = by_class(history.by_sector[0]), by_class(counts)
        rates, pooled = defaults / np.maximum(obligors, 1), defaults.sum(axis=-2) / obligors.sum(axis=0)
        return np.stack([pooled, rates.max(axis=-2)], axis=-1).reshape(*defaults.shape[:-2], -1)

    classes = [*history.ratings, *(f"sector {name}" for name in sectors)]
    index = pd.MultiIndex.from_product(
        [classes, ["all years", "worst year"]], names=["rating", "default rate"]
    )
    observed, others = statistics(history.by_sector[1]), statistics(simulated)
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
