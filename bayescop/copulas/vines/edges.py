"""A vine's structure. An edge is a tuple: the two factors that it joins, and then those that are given."""

import collections
from collections.abc import Collection, Sequence
from typing import Any

from bayescop.runtime.errors import InputError

Edge = tuple[int, ...]


def edge_label(edge: Sequence[Any]) -> str:
    """Such as "a, b | c, d"."""
    return " | ".join(", ".join(map(str, part)) for part in (edge[:2], edge[2:]) if part)


def tree_of(edge: Sequence[Any]) -> int:
    """Counted from 1."""
    return len(edge) - 1


def canonical_edges(order: Sequence[Any], trees: int) -> list[tuple[Any, ...]]:
    """Each tree is a star around the next factor."""
    return [(order[t], other, *order[:t]) for t in range(min(trees, len(order))) for other in order[t + 1 :]]


def drawable_edges(order: Sequence[Any], trees: int) -> list[tuple[Any, ...]]:
    """Each tree is a path."""
    steps = range(1, trees + 1)
    return [(order[k], order[k + t], *order[k + 1 : k + t]) for t in steps for k in range(len(order) - t)]


def check_edges(edges: Sequence[Edge], names: Sequence[str]) -> None:
    """Raise an InputError that names the fault, unless these are the first trees of a regular vine."""

    def shown(edge: Sequence[int]) -> str:
        return f"({edge_label([names[j] for j in edge])})"

    offered = {(j, frozenset[int]()) for j in range(len(names))}
    for tree in range(1, max(map(tree_of, edges)) + 1):
        own = [edge for edge in edges if tree_of(edge) == tree]
        groups = {given | {j}: given | {j} for j, given in offered}
        for edge in own:
            given = frozenset(edge[2:])
            for j in edge[:2]:
                if (j, given) not in offered:
                    others = ", ".join(names[k] for k in edge[2:])
                    raise InputError(
                        f"Vine: the edge {shown(edge)} breaks the proximity condition. It needs an edge of tree "
                        f"{tree - 1} that joins {names[j]} to one of {others}, given the rest."
                    )
            first, second = (groups[given | {j}] for j in edge[:2])
            if first == second:
                raise InputError(
                    f"Vine: the edge {shown(edge)} repeats another or closes a cycle in tree {tree}."
                )
            groups = {node: first if group == second else group for node, group in groups.items()}
        if len(own) != len(names) - tree:
            raise InputError(
                f"Vine: tree {tree} of {len(names)} factors needs {len(names) - tree} edges, but has {len(own)}. "
                "Give Independence() to those that you do not need."
            )
        offered = {(j, frozenset(edge) - {j}) for edge in own for j in edge[:2]}


def peeled(edges: Sequence[Edge], order: Sequence[int], kept: Collection[int]) -> list[tuple[int, list[int]]]:
    """Factors that can be taken off in turn so that a vine is left, as late in `order` as may be, and none of `kept`.

    Each comes with the positions of the edges that go with it, from the first tree up. Any one factor can be kept to
    the last. A factor's law given those that are left is a chain of those edges' conditional distributions.
    """
    holding: dict[int, list[int]] = collections.defaultdict(list)
    for position, edge in sorted(enumerate(edges), key=lambda each: len(each[1])):
        for j in edge:
            holding[j].append(position)
    left, trees, found = list(order), max(map(tree_of, edges)), []
    while len(left) > 1:
        once_a_tree = (
            j for j in reversed(left) if j not in kept and len(holding[j]) == min(trees, len(left) - 1)
        )
        if (factor := next(once_a_tree, None)) is None:
            break
        left.remove(factor)
        found.append((factor, list(holding[factor])))
        for position in found[-1][1]:
            for j in edges[position]:
                holding[j].remove(position)
    return found
