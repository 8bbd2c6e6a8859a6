"""Vines to and from pyvinecopulib, whose factors count from 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescop import copulas
from bayescop.copulas.base import Copula
from bayescop.copulas.flipped import Flipped
from bayescop.copulas.vines.edges import Edge, edge_label, peeled, tree_of
from bayescop.core.outside import spelling
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

#: For our name of each family that both have: theirs, and our parameters in their order.
FAMILIES = {
    "independence": ("indep", ()),
    "gaussian": ("gaussian", ("rho",)),
    "t": ("student", ("rho", "nu")),
    "clayton": ("clayton", ("theta",)),
    "gumbel": ("gumbel", ("theta",)),
    "frank": ("frank", ("theta",)),
    "joe": ("joe", ("theta",)),
    "bb1": ("bb1", ("theta", "delta")),
    "bb7": ("bb7", ("theta", "delta")),
    "asymmetric_gumbel": ("tawn", ("psi", "theta")),
}
#: These take a negative parameter instead of a rotation.
_SIGNED = ("independence", "gaussian", "t", "frank")
#: The axes that each rotation flips. A quarter turn also exchanges the two.
_FLIPS = {0: (), 90: (0,), 180: (0, 1), 270: (1,)}
Parts = tuple[list[Edge], list[Copula], list[int]]


def searchable(families: Sequence[Any]) -> tuple[str, ...]:
    """Our names for these families, if the search knows them all."""
    known = {spelling(name): ours for ours, (theirs, _) in FAMILIES.items() for name in (ours, theirs)}
    names = [
        copulas.name_of(x) if isinstance(x, Copula) and x == type(x)() else getattr(x, "name", x)
        for x in families
    ]
    for name in names or [names]:
        if spelling(str(name)) not in known:
            raise InputError(
                f"Vine: families are names among {', '.join(FAMILIES)}, whose rotations are tried too; got {name!r}. "
                "For any other copula or prior, give the edges and their pairs."
            )
    return tuple(dict.fromkeys(known[spelling(name)] for name in names))


def _pair_of(bicop: Any, edge: Edge) -> Copula:
    name = next((ours for ours, (theirs, _) in FAMILIES.items() if theirs == bicop.family.name), None)
    if name is None:
        raise InputError(
            f"The edge ({edge_label(edge)}), counted from 0, has the family {bicop.family.name}, which bayescop lacks. "
            f"Both have: {', '.join(theirs for theirs, _ in FAMILIES.values())}."
        )
    values = bicop.parameters.ravel().tolist()
    if name == "asymmetric_gumbel":
        values = [np.maximum(values[:2], 1e-300), values[2]]
    pair = copulas.from_name(name, **dict(zip(FAMILIES[name][1], values, strict=False)))
    pair = pair.of_factors([1, 0]) if bicop.rotation % 180 and name == "asymmetric_gumbel" else pair
    return pair.flip(*_FLIPS[bicop.rotation] if bicop.rotation != 180 else ()) if bicop.rotation else pair


def parts_of(vinecop: Any) -> Parts:
    """The edges, their copulas and the order of drawing."""
    import pyvinecopulib

    if not isinstance(vinecop, pyvinecopulib.Vinecop) or set(vinecop.var_types) != {"c"} or vinecop.dim < 2:
        raise InputError(f"This takes a pyvinecopulib.Vinecop of continuous variables; got {vinecop!r:.80}.")
    matrix, d, bicops = vinecop.matrix.astype(int) - 1, vinecop.dim, vinecop.pair_copulas
    order = [int(matrix[k, d - 1 - k]) for k in range(d)]
    if not any(bicops):
        return [(j, order[0]) for j in order[1:]], [copulas.Independence()] * (d - 1), order
    places = [(tree, column) for tree, own in enumerate(bicops) for column in range(len(own))]
    edges = [(order[-1 - k], int(matrix[t, k]), *matrix[:t, k].tolist()) for t, k in places]
    return edges, [_pair_of(bicops[t][k], edge) for (t, k), edge in zip(places, edges, strict=True)], order


def matrix_of(edges: Sequence[Edge], order: Sequence[int]) -> tuple[Array, list[tuple[int, list[int]]]]:
    """The structure's matrix; and for each of its columns, the factor and the positions of its edges."""
    d, columns = len(order), peeled(edges, order, ())
    matrix = np.zeros((d, d), np.uint64, order="F")
    matrix[0, -1] = 1 + next(iter(set(order) - dict(columns).keys()))
    for k, (factor, chain) in enumerate(columns):
        matrix[d - 1 - k, k] = 1 + factor
        matrix[: len(chain), k] = [1 + sum(edges[position][:2]) - factor for position in chain]
    return matrix, columns


def _bicop_of(pair: Any, exchanged: bool) -> Any:
    import pyvinecopulib

    signs = np.ones(2)
    while isinstance(pair, Flipped):
        signs, pair = signs * pair.axis_signs(2), pair.base
    if (name := copulas.name_of(pair)) not in FAMILIES:
        raise InputError(f"it has no {name} family")
    theirs, parameters = FAMILIES[name]
    flips = tuple(np.flatnonzero((signs[::-1] if exchanged else signs) < 0).tolist())
    rotation = next(angle for angle, axes in _FLIPS.items() if axes == flips)
    pair = pair.of_factors([1, 0] if exchanged != bool(rotation % 180) else [0, 1])
    values = np.hstack([np.zeros(0), *(getattr(pair, key) for key in parameters)])
    if name in _SIGNED:
        values[:1], rotation = values[:1] * signs.prod(), 0
    given: dict[str, Any] = {"parameters": values[:, None]} if parameters else {}
    return pyvinecopulib.Bicop(family=getattr(pyvinecopulib.BicopFamily, theirs), rotation=rotation, **given)


def vinecop_of(
    edges: Sequence[Edge], pairs: Sequence[Copula], order: Sequence[int], named: Sequence[Any]
) -> Any:
    import pyvinecopulib

    matrix, columns = matrix_of(edges, order)
    bicops: list[list[Any]] = [[] for _ in range(max(map(tree_of, edges)))]
    for factor, chain in columns:
        for tree, position in enumerate(chain):
            try:
                bicops[tree].append(_bicop_of(pairs[position], edges[position][0] != factor))
            except (InputError, RuntimeError) as error:
                reason, edge = " ".join(str(error).split()), edge_label(named[position])
                raise InputError(
                    f"pyvinecopulib cannot take {pairs[position]!r} on the edge ({edge}): {reason}."
                ) from None
    return pyvinecopulib.Vinecop.from_structure(matrix=matrix, pair_copulas=bicops)
