"""The least and the largest VaR that any dependence could give a book, with its margins as they are.

This is the rearrangement algorithm of Embrechts, Puccetti and Rüschendorf (2013). Each factor's loss is cut into
equally likely cells, and each in turn is put in the order opposite to the sum of the others, which evens out the total.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescop.comparison.ensemble import Pool
from bayescop.core.summary import Table, marked
from bayescop.law import Draws
from bayescop.model.posterior import drawn
from bayescop.positions.portfolio import Portfolio, as_portfolio
from bayescop.risk.measures import Levels, measures_of
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

#: Cells for all factors together; but each has at least so many for every factor that there is.
_CELLS, _CELLS_A_FACTOR = 1 << 18, 24
_DRAWS, _REACH, _NODES_A_DRAW = 4096, 22.0, 1 << 15
#: Nodes for all factors together, and the fewest for each. The errors of many factors average out.
_NODES, _FEWEST_NODES = 1 << 21, 1 << 18
#: In logits: twice the finest grid's step, within which the end of an atom cannot be told from the level.
_BLUR = 4 * _REACH / _NODES_A_DRAW
_MOST_SWEEPS, _SETTLED = 60, 2e-5
#: A loss's quantile at a logit.
_Quantile = Callable[[Array], Array]


def by_factor(book: Portfolio, draws: Draws) -> dict[str, Portfolio] | str:
    """The positions on each factor; or else why there are no bounds. One that reads no factor goes with the first."""
    law, parts = draws.at(0), dict[str, dict[str, Any]]()
    if law.floor is not None:
        return "The bounds are for given margins, and those of a listing above a floor change with the dependence."
    x = np.array([margin.quantile_at_logit(np.array([-1.1, 1.1, -7.0, 7.0])) for margin in law.margins])
    for name, read in book.factors_read(draws.factors, x).items():
        if len(read) > 1:
            return f"The bounds are for a sum of positions on one factor each, but {name!r} reads {sorted(read)}."
        parts.setdefault(next(iter(read), draws.factors[0]), {})[name] = book[name]
    return {factor: Portfolio(positions) for factor, positions in parts.items()}


def _quantile_of_loss(members: list[tuple[float, Draws]], factor: str, part: Portfolio) -> _Quantile:
    """That of the predictive law, read off a fine grid of each draw's moves. The loss need not be monotone."""
    losses, masses = [], []
    for share, draws in members:
        nodes = max(_NODES // len(draws.factors), _FEWEST_NODES)
        grid = np.linspace(-_REACH, _REACH, min(nodes // draws.size, _NODES_A_DRAW))
        # The draws' grids fill each other's gaps.
        v = grid + (grid[1] - grid[0]) * (np.arange(draws.size)[:, None] * 0.618034 % 1)
        x = draws.margin_at(draws.factors.index(factor), slice(None)).quantile_at_logit(v)
        losses.append(part.for_changes(draws.changes).position_losses([factor], x.reshape(1, -1)).sum(axis=0))
        mass = (special.expit(v) * special.expit(-v)).ravel()
        masses.append(share * mass / mass.sum())
    loss, mass = np.concatenate(losses), np.concatenate(masses)
    if mass[np.isnan(loss)].sum() > 1e-8:
        raise InputError(f"The positions on {factor!r} give no number for some of its moves.")
    order = np.argsort(loss)[: np.count_nonzero(~np.isnan(loss))]
    loss, mass = np.clip(loss[order], -1e150, 1e150), mass[order]
    logits = np.log(np.cumsum(mass) - mass / 2) - np.log(np.cumsum(mass[::-1])[::-1] - mass / 2)
    return lambda v: np.interp(v, logits, loss)


def _highest_least_sum(cells: Array) -> float:
    """The least of the columns' sums, when each row is ordered to raise it. The rows come in rising order."""
    # A cell that would clear that sum with the others' least need be no larger, and then cannot swamp it in rounding.
    least = cells[:, :1]
    ceiling = (cells[:, cells.shape[1] - 1 - (cells.shape[1] - 1) // len(cells)] - least[:, 0]).sum()
    cells = np.minimum(cells - least, ceiling)
    arranged, best = np.random.default_rng(0).permuted(cells, axis=1), -np.inf
    for _ in range(_MOST_SWEEPS):
        total = arranged.sum(axis=0)
        for row, rising in zip(arranged, cells, strict=True):
            total -= row
            row[np.argsort(total)] = rising[::-1]
            total += row
        earlier, best = best, float(total.min())
        if best - earlier <= _SETTLED * abs(best + least.sum()):
            break
    return best + float(least.sum())


def _lower_quantile(quantile: _Quantile, logit: float) -> float:
    """An atom that ends at the level is the quantile, though the grid blurs it with the next."""
    further, below, at = quantile(logit - _BLUR * np.array([2, 1, 0]))
    return float(below if further == below else at)


def _at_level(quantiles: list[_Quantile], level: float) -> list[float]:
    count = max(_CELLS // len(quantiles), _CELLS_A_FACTOR * len(quantiles))
    middles, edge = (np.arange(count) + 0.5) / count, special.logit(level)
    at_level, (lowest, highest) = (
        np.array([_lower_quantile(q, edge) for q in quantiles]),
        np.array([q(np.array([-99, 99])) for q in quantiles]).T,
    )
    comonotone = float(at_level.sum())
    above = np.array([q(-special.logit((1 - level) * middles[::-1])) for q in quantiles])
    below = np.array([q(special.logit(level * middles[::-1])) for q in quantiles])
    worst, best = _highest_least_sum(above), -_highest_least_sum(-below)
    # The cells stop half a step short of the level. One loss at its own VaR, with the rest at their ends, does not.
    others = ~np.eye(len(quantiles), dtype=bool)
    best, worst = (
        max(best, (at_level + others @ lowest).max()),
        min(worst, (at_level + others @ highest).min()),
    )
    return [min(best, comonotone), comonotone, max(worst, comonotone)]


def bounds(source: Any, book: Any, var: Levels = 0.99) -> Table:
    """The best and the worst VaR under any copula, and that under which all the factors' losses move as one.

    `source` is a model with numbers, or a fit, whose predictive margins count. Its copula does not.
    """
    pool = source if isinstance(source, Pool) else None
    sources = [(pool.weights[name], x) for name, x in pool.members.items()] if pool else [(1.0, source)]
    each = [(share, drawn(x, "bounds takes a fit or a model with numbers")) for share, x in sources if share]
    members = [(share, x.row_draws.thinned(_DRAWS)) for share, x in each]
    held = as_portfolio(book).for_changes(members[0][1].changes).paced(each[0][1].rows_per_year).aged(1)
    parts = by_factor(held.netted(), members[0][1])
    if isinstance(parts, str):
        raise InputError(parts)
    quantiles, measures = (
        [_quantile_of_loss(members, *part) for part in parts.items()],
        measures_of(var, None),
    )
    measures = [measure for measure in measures if measure.kind == "VaR"]
    rows = [_at_level(quantiles, measure.level) for measure in measures]
    labels = pd.Index([measure.label for measure in measures], name="measure")
    return marked(pd.DataFrame(rows, labels, ["best", "comonotone", "worst"]), source.problems)
