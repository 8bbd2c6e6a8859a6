"""Aggregation up a tree: a node's capital is √(cᵀRc) over its parts, plus whatever is simply added."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.capital.leaves import Leaf, leaf_of, paired
from bayescop.capital.matrices import joined, matrix_of
from bayescop.core.display import Display, Displayed
from bayescop.core.summary import describe, marked
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array

ROOT = "total"


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    """A node of a capital formula.

    Parameters
    ----------
    parts
        By name, each a `Tree`, a number, or a risk with one measure, such as `fit.risk(book, var=0.995)`.
        For a risk with several, give the pair `(risk, "VaR 99.5%")`.
    correlation
        One number for all pairs of parts, a matrix in their order, or a DataFrame labelled with their names.
        It may be left out only if there is one part.
    pairs
        Exceptions to `correlation`, such as `{("default", "non-life"): 0.5}`.
    plus
        Amounts, like `parts`, that are added without diversification. They may be negative.
    """

    parts: Mapping[str, Any]
    correlation: Any = None
    pairs: Mapping[tuple[str, str], float] = dataclasses.field(default_factory=dict)
    plus: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("parts", "pairs", "plus"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"Tree: {name} must be a dict; got {getattr(self, name)!r:.80}.")
        if not self.parts:
            raise InputError("A Tree needs one or more parts.")
        names = [str(name) for name in (*self.parts, *self.plus)]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two parts of one Tree are called {name!r}.")

    def correlation_matrix(self, path: str) -> Array:
        """The checked matrix between the parts. `path` names the node in an error."""
        if self.correlation is None and len(self.parts) > 1:
            raise InputError(
                f"{path!r} needs a correlation between its parts; 0 says that they are independent."
            )
        given = 0.0 if self.correlation is None else self.correlation
        return matrix_of(repr(path), [str(name) for name in self.parts], given, self.pairs)

    def children_by_path(self, path: str) -> dict[str, Any]:
        """The parts and the added amounts of the node at this path, by their own paths."""
        prefix = "" if path == ROOT else f"{path} / "
        return {f"{prefix}{name}": value for name, value in (*self.parts.items(), *self.plus.items())}


def _walk(value: Any, path: str, added: bool = True) -> Iterator[tuple[str, Any, bool]]:
    """Every node, parents first, and whether it is simply added."""
    yield path, value, added
    if isinstance(value, Tree):
        for k, (child_path, child) in enumerate(value.children_by_path(path).items()):
            if child_path == ROOT:
                raise InputError(f"{ROOT!r} is the name of the root: call the part something else.")
            yield from _walk(child, child_path, k >= len(value.parts))


class Capital(Displayed):
    """What `aggregate` returns. Nodes are named by their path, such as "non-life / catastrophe".

    The formula is applied to each draw of the leaves, which gives the bands, and to their predictive
    values, which gives the column `predictive`.
    """

    def __init__(self, tree: Tree) -> None:
        nodes = list(_walk(tree, ROOT))
        paths = pd.Index([path for path, *_ in nodes])
        if paths.has_duplicates:
            raise InputError(f"Two nodes have the path {paths[paths.duplicated()][0]!r}: rename one.")
        leaves: dict[str, Leaf] = {
            path: leaf_of(path, value, added) for path, value, added in nodes if not isinstance(value, Tree)
        }
        self.problems = tuple(problem for leaf in leaves.values() for problem in leaf.problems)
        self.notes = tuple(note for leaf in leaves.values() for note in leaf.notes)
        #: Whether its data refute any fitted leaf; None if no leaf has rows to judge by.
        self.refuted = max(
            (leaf.refuted for leaf in leaves.values() if leaf.refuted is not None), default=None
        )
        self._paths, self._capital = list(paths), paired(leaves)
        self.children = {path: list(x.children_by_path(path)) for path, x, _ in nodes if isinstance(x, Tree)}
        self.node_names = {ROOT: ROOT}
        for path, value, _ in nodes:
            if isinstance(value, Tree):
                self.node_names |= zip(
                    self.children[path], map(str, [*value.parts, *value.plus]), strict=True
                )
        #: How fast each node's parent grows with it.
        self._slope: dict[str, Array] = {ROOT: np.ones(1)}
        for path, value, _ in reversed(nodes):
            if isinstance(value, Tree):
                self._join(path, value)

    def _join(self, path: str, tree: Tree) -> None:
        matrix, children, count = tree.correlation_matrix(path), self.children[path], len(tree.parts)
        amounts = np.column_stack([self._capital[child] for child in children])
        if (negative := (amounts[:, :count] < 0).any(axis=0)).any():
            raise InputError(
                f"The capital of {children[negative.argmax()]!r} is negative, and the formula would square it."
            )
        root = joined(amounts[:, :count], matrix)
        self._capital[path] = root + amounts[:, count:].sum(axis=1)
        with np.errstate(invalid="ignore"):
            slopes = amounts[:, :count] @ matrix / np.where(root > 0, root, np.inf)[:, None]
        self._slope |= dict(zip(children, [*slopes.T, *np.ones((len(children) - count, 1))], strict=True))

    @property
    def converged(self) -> bool:
        return not self.problems

    def _table(self, rows: Sequence[Array], index: pd.Index, band: float) -> pd.DataFrame:
        values = np.column_stack(rows)
        table = describe(values[:-1], index, band).assign(predictive=values[-1])
        table.attrs["notes"] = list(self.notes)
        return table

    def unmarked_summary(self, band: float) -> pd.DataFrame:
        """`summary` without the warning, for callers that give it themselves."""
        return self._table(
            [self._capital[path] for path in self._paths], pd.Index(self._paths, name="node"), band
        )

    def summary(self, band: float = 0.9) -> pd.DataFrame:
        """Each node's own capital, the root first: mean, sd, lower, median, upper and predictive."""
        return marked(self.unmarked_summary(band), self.problems)

    def diversification(self, band: float = 0.9) -> pd.DataFrame:
        """For each node with parts: their simple sum, the node's total, the benefit, and its share of the sum."""
        rows = []
        for path, children in self.children.items():
            simple, total = np.sum([self._capital[child] for child in children], axis=0), self._capital[path]
            with np.errstate(invalid="ignore"):
                rows += [simple, total, simple - total, (simple - total) / np.where(simple == 0, 1.0, simple)]
        figures = ["simple sum", "total", "benefit", "benefit share"]
        index = pd.MultiIndex.from_product([list(self.children), figures], names=["node", "figure"])
        return marked(self._table(rows, index, band), self.problems)

    def contributions(self, node: str = ROOT, band: float = 0.9) -> pd.DataFrame:
        """The Euler allocation of a node's capital to all the nodes below it. Parts add up to their parent."""
        if node not in self.children:
            raise unknown("node with parts", node, self.children)
        slopes = {node: np.ones(1)}
        with np.errstate(invalid="ignore"):
            for path, children in self.children.items():
                if path in slopes:
                    slopes |= {child: slopes[path] * self._slope[child] for child in children}
            paths = [path for path in self._paths if path in slopes]
            rows = [slopes[path] * self._capital[path] for path in paths]
        return marked(self._table(rows, pd.Index(paths, name="node"), band), self.problems)

    def _display(self) -> Display:
        return Display("Capital", self.unmarked_summary(0.9), self.notes, self.problems)


def aggregate(tree: Tree) -> Capital:
    """The capital of every node of a tree, with the leaves' uncertainty carried to the root."""
    if not isinstance(tree, Tree):
        raise InputError(f"aggregate takes a Tree; got {type(tree).__name__}.")
    return Capital(tree)
