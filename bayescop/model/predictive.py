"""Tables like the data from draws of the parameters, as ArviZ's groups."""

import numpy as np
import xarray as xr

from bayescop.data.observations import Observations
from bayescop.inference.variables import Variables
from bayescop.law import Draws, Law, evenly
from bayescop.special.skewt import simulating

#: A fit's predictive groups have at most this many tables, and no more than hold this many numbers.
_MOST_TABLES, _MOST_NUMBERS = 200, 10**7


def table_count(data: Observations) -> int:
    return int(np.clip(_MOST_NUMBERS // data.x.size, 8, _MOST_TABLES))


def _tables(draws: Draws, picked: np.ndarray, rows: int, rng: np.random.Generator) -> xr.Dataset:
    """For the picked draws of each chain."""
    chains = np.arange(draws.chains)
    positions = chains[:, None] * (draws.size // draws.chains) + picked
    with np.errstate(all="ignore"), simulating():
        tables = np.array([[draws.at(int(k)).history(rows, rng).T for k in chain] for chain in positions])
    coords = {"chain": chains, "draw": picked, "row": np.arange(rows), "factor": list(draws.factors)}
    return xr.Dataset({"x": (tuple(coords), tables)}, coords)


def prior_groups(law: Law, data: Observations, count: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    from bayescop.inference.space import Space

    law = law.with_fields(floor=None)  # some draws of a prior would list next to nothing
    prior = Draws(law, data.factors, Space(law, data.x).draw(rng, count))
    return {
        "prior": Variables(law, data.factors).dataset(prior.values, 1),
        "prior_predictive": _tables(prior, np.arange(count), len(data.index), rng),
    }


def posterior_tables(draws: Draws, data: Observations, rng: np.random.Generator) -> xr.Dataset:
    length = draws.size // draws.chains
    picked = evenly(length, min(length, max(table_count(data) // draws.chains, 1)))
    return _tables(draws, picked, len(data.index), rng)
