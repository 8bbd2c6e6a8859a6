"""Keeps a mixture's like components from switching labels, by sorting them in every draw."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from bayescop.copulas import Copula, Mixture
from bayescop.law import Law
from bayescop.runtime.types import Array


def _groups(law: Law) -> Iterator[tuple[str, Mixture, list[int]]]:
    """Each group of like components, with its mixture and that mixture's path; the innermost first."""
    for leaf in law.all_parameters():
        if isinstance(leaf.owner, Mixture):
            yield from (
                (leaf.path.removesuffix("weights"), leaf.owner, group)
                for group in leaf.owner.like_components()
            )


def _strength(component: Copula, prefix: str, values: Mapping[str, Array], d: int) -> Array:
    """Kendall's tau, averaged over the first few pairs; or, if that is fixed, the first free parameter."""
    own = {path: value for path, value in values.items() if path.startswith(prefix)}
    bound = component.with_values({path: value[:, None] for path, value in own.items()}, prefix)
    tau = sum(bound.of_factors(pair).pair_tau() for pair in itertools.combinations(range(min(d, 8)), 2))
    first = next(iter(own.values()))
    return np.ravel(tau) if np.size(tau) == len(first) else first.reshape(len(first), -1)[:, 0]


def ordered(law: Law, values: Mapping[str, Array]) -> dict[str, Array]:
    """The draws, with like components in order of dependence. Their posterior is symmetric, so this is exact."""
    values = dict(values)
    for prefix, mixture, group in _groups(law):
        prefixes, component = [f"{prefix}components.{k}." for k in group], mixture.components[group[0]]
        order = np.argsort(
            [_strength(component, each, values, len(law.margins)) for each in prefixes], axis=0
        )
        draws = np.arange(order.shape[1])
        for leaf in component.all_parameters():
            if leaf.free:
                stacked = np.stack([values[each + leaf.path] for each in prefixes])
                values |= {
                    each + leaf.path: row for each, row in zip(prefixes, stacked[order, draws], strict=True)
                }
        if (path := f"{prefix}weights") in values:
            values[path] = values[path].copy()
            values[path][:, group] = values[path][:, group].T[order, draws].T
    return values


def log_orderings(law: Law) -> float:
    """The logarithm of how many equal copies of the ordered posterior the whole posterior has."""
    return sum(math.lgamma(len(group) + 1) for _, _, group in _groups(law))
