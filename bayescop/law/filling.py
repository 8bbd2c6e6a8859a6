"""Draws of the values that rows lack, given those that they have."""

from collections.abc import Callable

import numpy as np

from bayescop.copulas import Copula
from bayescop.copulas.gaps import patterns
from bayescop.copulas.held import FAR, Held
from bayescop.copulas.points import PathUniforms
from bayescop.core.parallel import slices
from bayescop.data.gaps import seen_in
from bayescop.law.joint import Law
from bayescop.runtime.types import Array
from bayescop.special.skewt import simulating

#: A copula whose draws come with weights offers so many for each row, of which one is picked.
_CANDIDATES = 128


def filled_logits(
    copula_of: Callable[[Array, int], Copula], v: Array, seen: Array, rng: np.random.Generator
) -> Array:
    """`copula_of` gives the copula of a run of so many paths for each of some rows."""
    filled, d = np.clip(v, -FAR, FAR), len(v)
    sample = copula_of(np.zeros(1, int), 1)
    for own, own_rows in patterns(seen):
        if len(axes := np.flatnonzero(own).tolist()) == d:
            continue
        each = 1 if sample.draws_exactly_given_values or len(axes) < 2 else _CANDIDATES
        for rows in (own_rows[part] for part in slices(own_rows.size, (1 << 15) // each)):
            size, copula = rows.size * each, copula_of(rows, each)
            points = PathUniforms(
                rng.uniform(1e-12, 1, (PathUniforms.SHARED + d + copula.extra_normals(), size)), d
            )
            edges = {axis: np.repeat(filled[axis, rows], each) for axis in axes} or {
                0: rng.logistic(size=size)
            }
            if d == 1:
                filled[0, rows] = edges[0]
                continue
            with np.errstate(all="ignore"), simulating():
                drawn, log_weight = copula.logits_under([Held(j, 0, x, x) for j, x in edges.items()], points)
            lots = np.nan_to_num(log_weight, nan=-np.inf) + rng.gumbel(size=size)
            filled[:, rows] = drawn[:, np.arange(rows.size) * each + lots.reshape(-1, each).argmax(axis=1)]
    return filled


def filled_history(law: Law, x: Array, rng: np.random.Generator) -> Array:
    """The rows, with each gap drawn from the law that its row had at its time."""
    if (seen := seen_in(x)) is None:
        return x
    along, rows = law.along(x), np.arange(x.shape[1])
    v = filled_logits(along.copula.on_paths, law.observed(x)[0], seen, rng)
    margins = along.on_paths(rows, 1).margins
    return np.where(seen, x, [margin.quantile_at_logit(row) for margin, row in zip(margins, v, strict=True)])


def filled_as_of_today(law: Law, x: Array, rng: np.random.Generator) -> Array:
    """The rows, with each gap drawn as if its row were the next."""
    seen, v = ~np.isnan(x), np.zeros(x.shape)
    for j, margin in enumerate(law.margins):
        v[j, seen[j]] = margin.logit_cdf_and_logpdf(x[j, seen[j]])[0] if seen[j].any() else []
    v = filled_logits(lambda *_: law.copula, v, seen, rng)
    return np.where(
        seen, x, [margin.quantile_at_logit(row) for margin, row in zip(law.margins, v, strict=True)]
    )
