"""A copula of many factors that is built from copulas of two."""

import dataclasses
import functools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayescop.copulas.base import Copula, by_column_names
from bayescop.copulas.independence import Independence
from bayescop.copulas.points import PathUniforms, place
from bayescop.copulas.vines import simulated
from bayescop.copulas.vines.edges import (
    Edge,
    canonical_edges,
    check_edges,
    drawable_edges,
    edge_label,
    peeled,
    tree_of,
)
from bayescop.copulas.vines.wiring import Wiring, wiring_of
from bayescop.core.family import Leaf, family, whole_number
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array, Tensor


def _flat(items: Any) -> list[Any]:
    nested = isinstance(items, list | tuple | range | np.ndarray)
    return [leaf for item in items for leaf in _flat(item)] if nested else [items]


def _factors(what: str, given: Any) -> list[Any]:
    found = _flat(given.tolist() if hasattr(given, "tolist") else given)
    if len(found) < 2 or len(set(map(str, found))) < len(found):
        raise InputError(f"Vine: {what} must list two or more different factors; got {given!r}.")
    return found


@family
class Vine(Copula):
    """A regular vine: each edge joins two factors, given some others, by a copula of its own.

    Whatever is left out of the structure and the pairs' families is chosen when it is fitted.

    Parameters
    ----------
    families
        The names of the families to choose among, with their rotations.
    trees
        How many trees have dependence. By default, all.
    edges
        The structure: for each edge, the two factors that it joins and then those that are given, all by name or
        all by position. Or a dict from edge to copula.
    pairs
        A copula for each edge, or one for all.
    order
        The order in which the factors are drawn, as far as the structure allows it.
    """

    families: Any = None
    trees: int | None = None
    edges: Any = dataclasses.field(default=None, kw_only=True)
    pairs: Any = dataclasses.field(default=None, kw_only=True)
    order: Any = dataclasses.field(default=None, kw_only=True)
    #: The factors' names, if they were given. `edges` and `order` are then positions among these.
    _columns: tuple[str, ...] | None = dataclasses.field(default=None, kw_only=True)
    #: What was chosen from data, "structure" or "families", and from how many rows.
    _choice: tuple[str, int] | None = dataclasses.field(default=None, kw_only=True)

    costly: ClassVar = True

    def __post_init__(self) -> None:
        from bayescop.copulas.vines.conversion import searchable

        if self.families is not None:
            self.__dict__["families"] = searchable(_flat(self.families))
        if self.trees is not None:
            self.__dict__["trees"] = whole_number("Vine: trees", self.trees)
        if isinstance(self.edges, Mapping):
            if self.pairs is not None:
                raise InputError("Vine: edges is a dict that gives the pairs' copulas, so leave pairs out.")
            self.__dict__.update(edges=list(self.edges), pairs=list(self.edges.values()))
        if self.edges is not None:
            self._keep_structure()
        elif self.pairs is not None or self.order is not None:
            raise InputError("Vine: pairs and order need edges. Or use Vine.c_vine or Vine.d_vine.")
        if self.pairs is not None:
            self._keep_pairs()
        super().__post_init__()

    def _keep_structure(self) -> None:
        if not isinstance(self.edges, list | tuple) or not self.edges:
            raise InputError(
                f"Vine: edges must be a list such as [('a', 'b'), ('b', 'c')]; got {self.edges!r}."
            )
        edges = [_factors("an edge", edge) for edge in self.edges]
        seen = list(dict.fromkeys(j for edge in edges for j in edge))
        order = seen if self.order is None else _factors("order", self.order)
        if set(order) != set(seen):
            raise InputError(f"Vine: order must list the factors of the edges, {seen}; got {order}.")
        if all(isinstance(j, str) for j in order):
            self.__dict__["_columns"] = tuple(map(str, order))
            edges, order = [[order.index(j) for j in edge] for edge in edges], list(range(len(order)))
        elif not all(isinstance(j, numbers.Integral) for j in order) or sorted(order) != list(
            range(len(order))
        ):
            raise InputError(f"Vine: factors must all be names, or be the positions from 0 on; got {order}.")
        kept, order = tuple(tuple(map(int, edge)) for edge in edges), list(map(int, order))
        check_edges(kept, self._columns or [str(j) for j in range(len(order))])
        if (highest := max(map(tree_of, kept))) > (self.trees or highest):
            raise InputError(f"Vine: trees is {self.trees}, but the edges go up to tree {highest}.")
        later = [j for j, _ in peeled(kept, order, ())]
        self.__dict__.update(edges=kept, order=(*(set(order) - set(later)), *later[::-1]))

    def _keep_pairs(self) -> None:
        from bayescop.copulas import from_name

        if self.families is not None and self._choice is None:
            raise InputError(
                "Vine: give the pairs' copulas, or the families to choose them from, but not both."
            )
        pairs = [from_name(pair) if isinstance(pair, str) else pair for pair in _flat(self.pairs)]
        pairs = pairs * len(self.edges) if isinstance(self.pairs, Copula | str) else pairs
        if len(pairs) != len(self.edges):
            raise InputError(f"Vine: {len(self.edges)} edges need as many pairs; got {len(pairs)}.")
        for edge, pair in zip(self.named_edges(), pairs, strict=True):
            if not isinstance(pair, Copula) or (pair.fixed_dim() or 2) != 2 or pair.costly:
                fault = "is not a plain copula of two factors"
            elif not pair.has_density or pair.conditional_on_past:
                fault = (
                    "moves over time, which a vine cannot follow" if pair.has_density else "has no density"
                )
            else:
                continue
            raise InputError(f"Vine: {pair!r} on the edge ({edge_label(edge)}) {fault}.")
        self.__dict__["pairs"] = tuple(pairs)

    @classmethod
    def c_vine(cls, order: Any, pairs: Any = None, families: Any = None, trees: int | None = None) -> Self:
        """The vine whose first tree is a star around the first of these factors, and its second around the next."""
        order = _factors("order", order)
        edges = canonical_edges(order, whole_number("Vine: trees", len(order) if trees is None else trees))
        return cls(families, trees, edges=edges, pairs=pairs, order=order)

    @classmethod
    def d_vine(cls, order: Any, pairs: Any = None, families: Any = None, trees: int | None = None) -> Self:
        """The vine whose first tree joins each of these factors to the next."""
        order = _factors("order", order)
        edges = drawable_edges(order, whole_number("Vine: trees", len(order) if trees is None else trees))
        return cls(families, trees, edges=edges, pairs=pairs, order=order)

    @classmethod
    def from_pyvinecopulib(cls, vinecop: Any) -> Self:
        """The vine with the structure, families and parameters of a `pyvinecopulib.Vinecop`."""
        from bayescop.copulas.vines.conversion import parts_of

        edges, pairs, order = parts_of(vinecop)
        return cls(edges=edges, pairs=pairs, order=order)

    def to_pyvinecopulib(self) -> Any:
        """This vine, which must have numbers for its parameters, as a `pyvinecopulib.Vinecop`."""
        from bayescop.copulas.vines.conversion import vinecop_of

        self.require_values(numbers_only=True)
        return vinecop_of(self.edges, self.pairs, self.order, self.named_edges())

    def __repr__(self) -> str:
        if self.edges is None:
            return super().__repr__()
        return f"Vine(<{len(self.order)} factors, {len(self.edges)} edges in {self.tree_count} trees>)"

    @property
    def tree_count(self) -> int:
        return max(map(tree_of, self.edges))

    @property
    def choice(self) -> tuple[str, int] | None:
        return self._choice

    def named_edges(self, factors: Sequence[str] | None = None) -> list[tuple[Any, ...]]:
        """With the factors' own names, or else these, or else their positions."""
        names = self._columns or factors or range(len(self.order))
        return [tuple(names[j] for j in edge) for edge in self.edges]

    def chosen_for(self, u: Array, factors: Sequence[str]) -> "Vine":
        """This vine with the structure and families that suit these pseudo-observations, and free parameters."""
        from bayescop.copulas.vines.search import chosen_parts

        edges, pairs, order = chosen_parts(self, u)
        choice = "structure" if self.edges is None else "families", u.shape[1]
        return dataclasses.replace(
            self, edges=edges, pairs=pairs, order=order, _columns=tuple(factors), _choice=choice
        )

    def _require_pairs(self) -> None:
        if self.pairs is None:
            raise InputError(
                f"{self!r} has no pair copulas yet: give them, or let the fit of a Model choose them."
            )

    def require_values(self, numbers_only: bool = False) -> None:
        self._require_pairs()
        super().require_values(numbers_only)

    @property
    def _wiring(self) -> Wiring:
        self._require_pairs()
        return wiring_of(
            self.edges, tuple(not isinstance(pair, Independence) for pair in self.pairs), self.order
        )

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        return self._wiring.log_density(self.pairs, v)

    @by_column_names
    def rosenblatt(self, u: Any) -> Array:
        """For each row of u, each factor's probability given those before it in `order`: independent uniforms."""
        self.require_values(numbers_only=True)
        w = self._wiring.independent(self.pairs, self._logits(u, ends=False)[0])
        return special.expit(w).T.reshape(np.shape(u))

    @by_column_names
    def inverse_rosenblatt(self, u: Any) -> Array:
        """The inverse of `rosenblatt`, which turns rows of independent uniforms into draws from the vine."""
        self.require_values(numbers_only=True)
        return self._from_independent(self._logits(u, ends=False)[0]).T.reshape(np.shape(u))

    def _from_independent(self, w: Array) -> Array:
        return special.expit(self._wiring.dependent(self.pairs, w, np.full(w.shape[1], self.order[0])))

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return self._from_independent(rng.logistic(size=(d, size)))

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        return self._wiring.dependent(self.pairs, place(points.logit[: points.d].copy(), axis, a), axis)

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        if len(v) > 2:
            return simulated.orthant_probability(self, v, signs)
        return self.pairs[0].orthant_probability(v[list(self.edges[0])], signs[list(self.edges[0])])

    # A vine of two factors is its one pair, perhaps with the axes exchanged.

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        return self.pairs[0].conditional_logit(a, b, self.edges[0].index(given))

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        return self.pairs[0].conditional_quantile_logit(a, w, self.edges[0].index(given))

    def pair_tau(self) -> Tensor:
        return self.pairs[0].pair_tau()

    def pair_spearman(self) -> Tensor:
        return self.pairs[0].pair_spearman()

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return self.pairs[0].tail_limit(tuple(upper[j] for j in self.edges[0]))

    def _of(self, axes: Sequence[int], positions: Sequence[int]) -> Self:
        """The vine of these edges, which hold just these factors."""
        new = {old: k for k, old in enumerate(axes)}
        edges = tuple(tuple(new[j] for j in self.edges[position]) for position in positions)
        order = [new[j] for j in self.order if j in new]
        return self.with_fields(
            edges=edges,
            pairs=self.pairs and tuple(self.pairs[position] for position in positions),
            order=tuple(order),
            dim=None,
            _columns=tuple(self._columns[j] if self._columns else str(j) for j in axes),
        )

    def of_factors(self, axes: Sequence[int]) -> Copula:
        if list(axes) == list(range(len(self.order))):
            return self
        left, positions = _left_with(self.edges, self.order, frozenset(axes))
        smaller = self._of([*axes, *(j for j in left if j not in axes)], positions)
        return smaller if len(left) == len(axes) else simulated.FirstFactors(smaller, len(axes))

    def why_no_gaps(self, d: int) -> str | None:
        return "A vine has no formula for the copula of some of its factors"

    def for_factors(self, factors: Sequence[str]) -> Self:
        if self._columns is None:
            return self
        for name in self._columns:
            if name not in factors:
                raise unknown("column in the edges of the Vine:", name, factors)
        for name in factors:
            if name not in self._columns:
                raise InputError(f"The Vine has no edge for the column {name!r}.")
        return self._of([self._columns.index(name) for name in factors], range(len(self.edges)))

    def renamed(self, factors: Sequence[str]) -> Self:
        return self.with_fields(_columns=(*factors, *(self._columns or ())[len(factors) :]))

    def fixed_dim(self) -> int | None:
        return self.dim if self.edges is None else len(self.order)

    def all_parameters(self, prefix: str = "") -> Iterator[Leaf]:
        for k, (edge, pair) in enumerate(
            zip(self.named_edges(), self.pairs, strict=True) if self.pairs else ()
        ):
            yield from (leaf._replace(edge=edge) for leaf in pair.all_parameters(f"{prefix}pairs.{k}."))

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        """From each edge's partial correlation."""
        values: dict[str, Any] = {}
        for k, (edge, pair) in enumerate(zip(self.edges, self.pairs, strict=True)):
            precision = np.linalg.inv(matrix[np.ix_(edge, edge)])
            partial = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
            own = pair.starting_values(np.array([[1.0, partial], [partial, 1.0]]))
            values |= {f"pairs.{k}.{path}": value for path, value in own.items()}
        return values

    def flip(self, *axes: int) -> Copula:
        if self.pairs is None:
            raise InputError(
                "A vine whose families are yet to be chosen needs no flip: every rotation is tried."
            )
        return super().flip(*axes)


@functools.lru_cache(1024)
def _left_with(
    edges: tuple[Edge, ...], order: tuple[int, ...], kept: frozenset[int]
) -> tuple[list[int], list[int]]:
    """The factors and the edges' positions of the smallest vine within this one that has the kept factors."""
    gone = dict(peeled(edges, order, kept))
    return [j for j in order if j not in gone], sorted(set(range(len(edges))).difference(*gone.values()))
