"""What given draws make of some rows, which need not be those that they were fitted to."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayescop.data.observations import Observations
from bayescop.inference import likelihood
from bayescop.inference.target import evaluated
from bayescop.law import Draws
from bayescop.runtime.library_lock import library_lock
from bayescop.runtime.types import Array
from bayescop.tape import build_program


class RowTerms(NamedTuple):
    """Each draw's log-density of each row that was asked for, and its states after the last row, by path."""

    log_likelihood: Array
    states: dict[str, Array]


def row_terms(draws: Draws, data: Observations, first: int = 0, workers: int | None = None) -> RowTerms:
    """For the rows from `first` on, each given all those before it. The draws' states must be those at that row."""
    values = draws.values if first else {leaf.path: draws.values[leaf.path] for leaf in draws.law.free()}
    later = data.rows(slice(first, None))
    points = np.hstack([np.zeros((draws.size, 1)), *(x.reshape(draws.size, -1) for x in values.values())])
    with library_lock:
        vector, start, symbols = pt.vector("values", shape=points.shape[1:], dtype="float64"), 1, {}
        for path, x in values.items():
            symbols[path] = (
                vector[start : start + x[0].size].reshape(x.shape[1:]) if x.ndim > 1 else vector[start]
            )
            start += x[0].size
        law = draws.law.with_values(symbols)
        law = law.with_fields(copula=law.copula.resumed()) if first else law
        v, logpdf = law.observed(data.x, first)
        outputs = {"rows": likelihood.pointwise(law, v, logpdf, later.x, later.censored)}
        outputs |= law.states(v, len(later.index), later.seen)
        outputs = {name: pt.as_tensor(output) for name, output in outputs.items()}
    found = evaluated(build_program(vector, points.shape[1], outputs), list(outputs), points, workers)
    by_row = found.pop("rows")
    return RowTerms(np.where(np.isnan(by_row), -np.inf, by_row), found)


def with_states(draws: Draws, data: Observations) -> Draws:
    """The draws, with their copula's state after these rows if it has one and they lack it."""
    if not draws.law.copula.conditional_on_past or len(draws.values) > len(draws.law.free()):
        return draws
    return draws.with_more(row_terms(draws, data).states)
