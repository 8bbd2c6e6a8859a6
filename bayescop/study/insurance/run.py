"""A study of lines of business: a portfolio study, with capital gross and net and beside the correlation formula."""

import dataclasses

from bayescop.capital.matrices import matrix_of
from bayescop.comparison.margin_choice import FOR_LOSSES
from bayescop.core.scheduling import quietly
from bayescop.positions.insurance import gross_of
from bayescop.report.content import Report
from bayescop.runtime.errors import announce
from bayescop.study.context import Context
from bayescop.study.insurance import sections as reporting
from bayescop.study.insurance import year
from bayescop.study.losses import with_loss_defaults
from bayescop.study.portfolio import keys as portfolio
from bayescop.study.portfolio import run as analysis
from bayescop.study.schema import NUMBER, REQUIRED, Node

#: The slowest is first, so that the others run beside it.
CANDIDATES = ["gaussian", "gumbel", "clayton180"]


def run(node: Node, context: Context) -> Report:
    node = with_loss_defaults(node.only([*portfolio.KEYS, "formula", "events"]))
    formula, names = node.table("formula").only(["correlation"]), list(node.tables("factors"))
    margin = "gpd" if node.table("model").values.get("method") == "ranks" else list(FOR_LOSSES)
    node = node.with_defaults(
        "model", margin=margin, candidates=CANDIDATES if names[1:] else ["independence"]
    )
    if "positions" not in node:
        node = node.with_defaults("positions", **{name: {"type": "line", "factor": name} for name in names})
    rest = {key: value for key, value in node.values.items() if key not in ("formula", "events")}
    study = portfolio.read(Node(rest, node.file, node.text), context, yearly="events" in node)
    if "events" in node:
        return year.run(study, node, context)
    lines, gross, matrices = gross_of(study.book), None, {}
    if "formula" in node:
        with formula.at("correlation"):
            given, whole_book = formula.get("correlation", (*NUMBER, list), REQUIRED), lines or study.book
            matrices["gross"] = matrix_of("the lines", list(whole_book), given)
            # A matrix is between lines, so it does not hold for treaties that join some of them.
            if len(whole_book) == len(study.book) or not isinstance(given, list):
                matrices["net"] = matrix_of("the positions", list(study.book), given)
    found, whole = analysis.findings(study, context)
    if lines is not None:
        announce("computing the capital before reinsurance")
        with quietly():  # the report gives its notes, as those of the gross book
            gross = analysis.for_book(study, found, lines, context.workers)
    report = reporting.report(study.title, found, gross, matrices)
    return dataclasses.replace(report, converged=report.converged and whole)
