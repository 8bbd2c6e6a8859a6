"""A vine's trees."""

from typing import Any

import numpy as np

from bayescop.comparison.vines import vine_draws
from bayescop.copulas import Independence, name_of
from bayescop.copulas.vines.edges import edge_label, tree_of
from bayescop.core.family import whole_number
from bayescop.data.wording import printable, shorten
from bayescop.report.plots.style import DATA, MARK, MODEL, axes, finish, literal
from bayescop.runtime.errors import InputError

_Node = frozenset[str]


def _outline(links: list[tuple[_Node, _Node]]) -> list[tuple[_Node, int, _Node | None]]:
    """Each node with its depth and its parent, in the order of an indented list that starts at the tree's centre."""
    around: dict[_Node, list[_Node]] = {}
    for first, second in links:
        around.setdefault(first, []).append(second)
        around.setdefault(second, []).append(first)

    def below(node: _Node, depth: int, parent: _Node | None) -> list[tuple[_Node, int, _Node | None]]:
        branches = sorted(
            (below(child, depth + 1, node) for child in around[node] if child != parent), key=len
        )
        return [(node, depth, parent), *(row for branch in branches for row in branch)]

    return min((below(root, 0, None) for root in around), key=lambda rows: max(depth for _, depth, _ in rows))


def tree_height(nodes: int) -> float:
    return 0.6 + 0.2 * nodes


def vine(source: Any, tree: int = 1, *, ax: Any = None) -> Any:
    """One tree of a vine or of its fit, with each edge's family and Kendall's tau.

    The nodes of the first tree are the factors, and those of a later one the edges of the tree before. A line is the
    thicker the stronger the dependence, red if that is negative, and dotted if there is none.
    """
    draws, copula = vine_draws(source)
    if whole_number("tree", tree) > copula.tree_count:
        raise InputError(f"This vine has {copula.tree_count} trees, not {tree}.")
    names: dict[_Node, str] = {
        frozenset([name]): name for edge in copula.named_edges(draws.factors) for name in edge
    }
    links: dict[tuple[_Node, _Node], Any] = {}
    for edge, pair in zip(copula.named_edges(draws.factors), copula.pairs, strict=True):
        names[frozenset(edge)] = edge_label([shorten(name, 12) for name in edge])
        if tree_of(edge) == tree:
            links[frozenset(edge) - {edge[1]}, frozenset(edge) - {edge[0]}] = pair
    rows = _outline(list(links))
    ax, row_of = axes(ax, tree_height(len(rows))), {node: row for row, (node, *_) in enumerate(rows)}
    for row, (node, depth, parent) in enumerate(rows):
        name = shorten(printable(names[node]), 44)
        ax.plot(depth, row, "o", color=DATA, markersize=3.5, zorder=3)
        ax.annotate(
            name, (depth, row), (5, 0), textcoords="offset points", va="center", size=8, **literal(name)
        )
        if parent is None:
            continue
        pair = links.get((node, parent)) or links[parent, node]
        tau, free = float(np.mean(pair.pair_tau())), isinstance(pair, Independence)
        style = {
            "color": MARK if tau < 0 else MODEL,
            "linewidth": 0.7 + 4 * abs(tau),
            "linestyle": ":" if free else "-",
        }
        ax.plot([depth - 1, depth - 1], [row_of[parent], row], color=DATA, linewidth=0.5)
        ax.plot([depth - 1, depth], [row, row], solid_capstyle="butt", **style)
        words = "independent" if free else f"{name_of(pair)}, τ {tau:.2f}"
        ax.text(
            1,
            row,
            words,
            transform=ax.get_yaxis_transform(),
            ha="right",
            va="center",
            size=8,
            color=style["color"],
        )
    deepest = max(depth for _, depth, _ in rows)
    ax.set(
        xlim=(-0.3, max(deepest, 4) * (1.9 if tree == 1 else 3.0)),
        ylim=(len(rows) - 0.4, -0.7),
        xticks=[],
        yticks=[],
    )
    ax.spines[:].set_visible(False)
    return finish(ax, title=f"Tree {tree}", problems=getattr(source, "problems", ()))
