"""The report on a capital formula."""

import functools

import pandas as pd

from bayescop.capital import Capital
from bayescop.capital.tree import ROOT
from bayescop.data.wording import count, first_few
from bayescop.report import briefs
from bayescop.report.content import (
    RISK_COLUMNS,
    Block,
    Brief,
    Plot,
    Report,
    Section,
    Sheet,
    figure_in_words,
    number,
    with_cautions,
)
from bayescop.report.plots.capital import bands
from bayescop.report.sections import rows_height

_MOST_LEAVES, _MOST_ROWS = 14, 200


def _by_parent(capital: Capital, table: pd.DataFrame) -> pd.DataFrame:
    """A table by path, under each node's own name and grouped by its parent's."""
    names, paths = (
        capital.node_names,
        [(parent, x) for parent, below in capital.children.items() for x in below],
    )
    index = [("", ROOT), *((names[parent], names[path]) for parent, path in paths)]
    rows = table.loc[[ROOT, *(path for _, path in paths)]]
    return rows.set_axis(pd.MultiIndex.from_tuples(index, names=["part of", "node"]))


def report(title: str, capital: Capital, band: float, unit: str) -> Report:
    summary, allocated, names = capital.summary(band), capital.contributions(band=band), capital.node_names
    uncertain = bool((summary["lower"] != summary["upper"]).any())
    columns = RISK_COLUMNS if uncertain else {"predictive": "capital"}
    own = pd.Series({ROOT: summary.loc[ROOT, "predictive"]})
    for parent, children in capital.children.items():
        own = pd.concat([own, capital.contributions(parent, band)["predictive"][children]])
    table = summary.assign(of_parent=own, of_total=allocated["predictive"])
    shown = columns | {"of_parent": "contribution to its parent", "of_total": "to the total"}
    text = (
        "A node's capital is √(cᵀRc) over its parts, plus any amounts that are simply added. Contributions are "
        "Euler's: those of a node's parts add up to its own."
    )
    if uncertain:
        text += " Bands come from the fitted leaves alone; other leaves and the matrices are taken as known."
    leaves = allocated.drop(list(capital.children)).rename(index=names)
    leaves = leaves.iloc[(-leaves["predictive"].abs()).argsort(kind="stable")[:_MOST_LEAVES]]
    blocks: list[Block] = [
        text,
        Sheet("capital", _by_parent(capital, table), "", shown, _MOST_ROWS, in_terminal=True),
        Sheet("allocation", _by_parent(capital, allocated), most=0),
        Plot(
            functools.partial(bands, leaves, "contribution to the total", band, capital.problems),
            "The leaves that take most of the total.",
            rows_height(len(leaves)),
        ),
    ]
    saved = capital.diversification(band).rename(index=names, level=0)
    wide = saved["predictive"].unstack(sort=False)
    wide.attrs = saved.attrs
    caption = "What each node saves on the simple sum of its parts."
    benefit: list[Block] = [
        Sheet("diversification", wide, caption, None, _MOST_ROWS, decimals={"benefit share": 2})
    ]
    benefit += [Sheet("diversification_bands", saved, most=0)] if uncertain else []
    simple = summary["predictive"].drop(list(capital.children)).sum()
    total = figure_in_words("The total capital", summary.loc[ROOT], band, unit)
    answer = f"{total}, against {number(simple)} for the simple sum of the leaves."
    answer = with_cautions(answer, capital.converged, capital.refuted)
    parts = [Section("Capital", blocks), Section("Diversification", benefit)]
    headline = {"band": band, "capital": summary.loc[ROOT].to_dict()}
    doubts = [f"A fit did not converge. {problem}" for problem in capital.problems]
    top = [names[path] for path in capital.children[ROOT]]
    brief = Brief(
        f"{count(len(summary) - len(capital.children), 'risk')}, under {first_few(top)}",
        "Not stated",
        "That of the leaves' own figures",
        "The study's amounts and correlations" + ", and the data of its fitted leaves" * uncertain,
        "The correlation formula, level by level",
        briefs.trust(
            capital.converged,
            capital.refuted,
            "The correlations are assumed, not estimated.",
            fitted=uncertain,
        ),
    )
    return Report(
        title, answer, brief, parts, headline, capital.converged, [*doubts, *capital.notes], capital.refuted
    )
