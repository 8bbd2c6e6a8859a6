"""Keeps the like components of a mixture or a switching copula from changing labels, by sorting them in every draw."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from bayescop.copulas.combination import Combination
from bayescop.core.family import Leaf
from bayescop.inference.space import score_correlation
from bayescop.law import Law
from bayescop.runtime.types import Array


def _groups(law: Law) -> Iterator[tuple[Leaf, Combination, list[int]]]:
    """Each group of like components, with their owner and its own parameter; the innermost first."""
    for leaf in law.all_parameters():
        if isinstance(leaf.owner, Combination):
            yield from ((leaf, leaf.owner, group) for group in leaf.owner.like_components())


def strength(owner: Combination, k: int, prefix: str, values: Mapping[str, Array], x: Array) -> Array:
    """A component's Kendall's tau in each draw, summed over the first few pairs of the data x in their directions."""
    prefix, directions = f"{prefix}components.{k}.", owner.pair_directions(score_correlation(x[:8]))
    own = {path: value[:, None] for path, value in values.items() if path.startswith(prefix)}
    component, pairs = (
        owner.components[k].with_values(own, prefix),
        itertools.combinations(range(len(directions)), 2),
    )
    return np.ravel(sum(directions[pair] * component.of_factors(pair).pair_tau() for pair in pairs))


def _sorting_key(owner: Combination, k: int, prefix: str, values: Mapping[str, Array], x: Array) -> Array:
    """The strength; or, if that is fixed, the first free parameter."""
    first = next(value for path, value in values.items() if path.startswith(f"{prefix}components.{k}."))
    tau = strength(owner, k, prefix, values, x)
    return tau if tau.size == len(first) else first.reshape(len(first), -1)[:, 0]


def ordered(law: Law, values: Mapping[str, Array], x: Array) -> dict[str, Array]:
    """The draws, with like components in order of dependence. Their posterior is symmetric, so this is exact."""
    values = dict(values)
    for own, owner, group in _groups(law):
        prefix = own.path.removesuffix(own.name)
        order = np.argsort(
            [_sorting_key(owner, k, prefix, values, x[: own.dim(len(x))]) for k in group], axis=0
        )
        draws = np.arange(order.shape[1])
        for leaf in owner.components[group[0]].all_parameters():
            if leaf.free:
                paths = [f"{prefix}components.{k}.{leaf.path}" for k in group]
                values |= dict(
                    zip(paths, np.stack([values[path] for path in paths])[order, draws], strict=True)
                )
        if own.path in values:
            values[own.path] = values[own.path].copy()
            values[own.path][:, group] = values[own.path][:, group].T[order, draws].T
    return values


def log_orderings(law: Law) -> float:
    """The logarithm of how many equal copies of the ordered posterior the whole posterior has."""
    return sum(math.lgamma(len(group) + 1) for _, _, group in _groups(law))
