"""A price that was carried forward."""

import numpy as np

from bayescop.data.screen.findings import Column, Fault, Finding, runs

STALE = Fault(
    "A price seems to be stale",
    "Such rows pass for calm days, which lowers the risk, above all under a GARCH margin. If the price was "
    "carried forward, leave them out before taking changes.",
)
_SHORTEST = 5
_NEIGHBOURS = 250
#: Far below any usual level, since a quiet market's days without a move come in spells.
_CHANCE = 1e-6


def stale_runs(moves: Column) -> list[Finding]:
    """Runs of no change that are too long for the share of such rows around them."""
    x = moves.x
    # Once the mean or the risk-free rate is taken off, no change is some other number.
    same = np.r_[False, x[1:] == x[:-1]]
    long = (
        [(a - 1, b) for a, b in runs(same) if b - a + 1 >= _SHORTEST] if same.sum() >= _SHORTEST - 1 else []
    )
    lengths = np.zeros(x.size, dtype=int)
    for start, stop in long:
        lengths[start:stop] = stop - start
    found = []
    for start, stop in long:
        near = slice(max(start - _NEIGHBOURS, 0), stop + _NEIGHBOURS)
        others = x[near][lengths[near] < max(_SHORTEST, (stop - start) / 2)]
        share = (np.sum(others == x[start]) + 1) / (others.size + 2)
        if others.size >= 10 and share < 0.5 and x.size * share ** (stop - start) < _CHANCE:
            found.append((start, stop))
    if not found:
        return []
    longest = sorted(sorted(found, key=lambda run: run[0] - run[1])[:5])
    spans = [f"{b - a:,} rows from {moves.where(a)} to {moves.where(b - 1)}" for a, b in longest]
    more = f", and in {len(found) - 5:,} shorter runs" if len(found) > 5 else ""
    rows = np.concatenate([np.arange(*run) for run in found])
    return [Finding(STALE, f"{moves.name!r} does not move in the {', the '.join(spans)}{more}", rows)]
