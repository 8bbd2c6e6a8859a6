"""Draws the defaults of a loan book in given states. It jumps from one default to the next, past the other loans."""

import math

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special.jit import kernel
from bayescop.special.stable import next_uniform


@kernel
def drawn_losses(
    p: Array,
    picked: Array,
    starts: Array,
    loans: Array,
    labels: Array,
    multiples: Array,
    own_cells: Array,
    year_cells: Array,
    seeds: Array,
    weights: Array,
    by_group: Array,
) -> Array:
    """Each path's loss. If `weights` has rows, only paths with a weight are drawn, and add to those rows of `by_group`.

    Path i is in the state picked[i], a row of p. The loans of class c are from starts[c] on. `loans` has each one's
    mean loss and how far its default probability lies towards the next class's; `labels` has its group and its row of
    `multiples`. That row is read at the path's cell, plus one of `own_cells` that is picked at random.
    """
    totals, last = np.zeros(picked.size), multiples.shape[1] - 1.000001
    for path in range(picked.size):
        if weights.shape[0] and not weights[:, path].any():
            continue
        stream, chances = seeds[path], p[picked[path]]
        for c in range(starts.size - 1):
            low = chances[c]
            high = chances[c + 1] if starts[c] < starts[c + 1] and loans[starts[c + 1] - 1, 1] > 0.0 else low
            most, at = max(low, high), starts[c] - 1
            per_log = 1.0 / math.log1p(-min(most, 1.0))
            while most > 0.0:
                stream, u = next_uniform(stream)
                at += 1 + int(min(math.log(u) * per_log, 1e15))
                if at >= starts[c + 1]:
                    break
                stream, u = next_uniform(stream)
                cell = int(u * own_cells.size)  # what is left of that uniform is another
                if (u * own_cells.size - cell) * most > low + loans[at, 1] * (high - low):
                    continue
                position, row = (
                    min(max(year_cells[path] + own_cells[cell], 0.0), last),
                    multiples[labels[at, 1]],
                )
                k = int(position)
                loss = loans[at, 0] * (row[k] + (position - k) * (row[k + 1] - row[k]))
                totals[path] += loss
                for j in range(weights.shape[0]):
                    by_group[j, labels[at, 0]] += weights[j, path] * loss
    return totals
