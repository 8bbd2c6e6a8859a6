"""Which pairs of factors a table or a plot is about."""

import itertools
from collections.abc import Sequence
from typing import Any

from bayescop.law import evenly
from bayescop.runtime.errors import InputError, unknown

Pairs = Sequence[tuple[Any, Any]] | None


def pair_axes(factors: Sequence[str], pairs: Pairs) -> list[tuple[int, ...]]:
    if len(factors) < 2:
        raise InputError("Dependence needs two or more factors.")
    for pair in pairs or ():
        if isinstance(pair, str) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"pairs must be a list of pairs of different factors; got {pair!r} in it.")
        for name in set(map(str, pair)) - set(factors):
            raise unknown("factor", name, factors)
    chosen = [tuple(factors.index(str(name)) for name in pair) for pair in pairs or ()]
    return chosen or list(itertools.combinations(range(len(factors)), 2))


def some_pairs(d: int, most: int) -> list[tuple[int, int]]:
    pairs = list(itertools.combinations(range(d), 2))
    return pairs if len(pairs) <= most else [pairs[k] for k in evenly(len(pairs), most)]
