"""What studies of losses assume unless they say otherwise."""

from bayescop.study.schema import Node


def with_loss_defaults(study: Node) -> Node:
    """Rows are taken as they are, several may share a date, and capital is VaR 99.5% and ES 99%."""
    if not study.tables("factors"):
        raise study.error("There are no [factors]: name each column of losses, as in [factors.loss].")
    study, risk = study.with_defaults("data", change="none", repeated_dates=True), study.table("risk")
    return study if "var" in risk or "es" in risk else study.with_defaults("risk", var=0.995, es=0.99)
