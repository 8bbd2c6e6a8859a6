"""A vine's edges as a table."""

from typing import Any

import numpy as np
import pandas as pd

from bayescop.copulas import Copula, Independence, Vine, name_of
from bayescop.copulas.vines.edges import edge_label, tree_of
from bayescop.core.summary import Table, describe, marked
from bayescop.law import Draws, Law
from bayescop.model.posterior import drawn
from bayescop.runtime.errors import InputError

_DRAWS = 400


def vine_draws(source: Any) -> tuple[Draws, Vine]:
    """Those of a vine with numbers, or of a fit, an estimate or a model with a vine; and that vine."""
    if isinstance(source, Copula):
        source.require_values(numbers_only=True)
        draws = Draws(Law((), source), tuple(map(str, range(source.fixed_dim() or 2))), {})
    else:
        draws = drawn(source, "This takes a vine, or a fit with one").draws.thinned(_DRAWS)
    if not isinstance(vine := draws.at(slice(None)).copula, Vine):
        raise InputError(f"Only a vine has edges; this copula is {name_of(vine)}.")
    return draws, vine


def edges(source: Any, *, band: float = 0.9) -> Table:
    """Each edge of a vine that has some dependence: its tree, its family, and its Kendall's tau with a band."""
    draws, vine = vine_draws(source)
    each = zip(vine.named_edges(draws.factors), vine.pairs, strict=True)
    kept = [(edge, pair) for edge, pair in each if not isinstance(pair, Independence)]
    taus = np.hstack(
        [np.empty((draws.size, 0)), *(draws.column(pair.pair_tau(), slice(None)) for _, pair in kept)]
    )
    table = describe(taus, pd.Index([edge_label(edge) for edge, _ in kept], name="edge"), band)
    table = table.drop(columns="median").rename(columns={"mean": "tau"})
    table.insert(0, "family", [name_of(pair) for _, pair in kept])
    table.insert(0, "tree", [tree_of(edge) for edge, _ in kept])
    return marked(table, getattr(source, "problems", ()))
