"""The leaves of a capital tree, as draws that can be combined one by one."""

import hashlib
import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayescop.law import evenly
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.result import Risk
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array


class Leaf(NamedTuple):
    """Leaves with the same `source` come from the same posterior draws."""

    draws: Array
    predictive: float
    source: bytes = b""
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    refuted: bool | None = None


def leaf_of(path: str, value: Any, signed: bool) -> Leaf:
    """From a number, the risk of one measure, or a pair such as (risk, "VaR 99.5%")."""
    risk, measure = value if isinstance(value, tuple) and len(value) == 2 else (value, None)
    if isinstance(risk, Risk):
        leaf = _from_risk(path, risk, measure)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        leaf = Leaf(np.array([float(value)]), float(value))
    else:
        raise InputError(
            f"{path!r} must be a finite number, a Tree, or a risk such as fit.risk(book, var=0.995); "
            f"got {value!r:.80}."
        )
    if not signed and (least := min(leaf.draws.min(), leaf.predictive)) < 0:
        raise InputError(
            f"The capital of {path!r} is negative ({least:g}), and the formula would square it. An adjustment "
            "belongs in plus."
        )
    return leaf


def _from_risk(path: str, risk: Risk, measure: Any) -> Leaf:
    if measure not in risk.measure_labels and (measure is not None or len(risk.measure_labels) > 1):
        raise InputError(
            f"The risk of {path!r} has {', '.join(risk.measure_labels)}: say which to take, as in "
            f"(risk, {risk.measure_labels[0]!r})."
        )
    k = risk.measure_labels.index(measure) if measure else 0
    draws, predictive = risk.figures.draws[:, k, 0], float(risk.figures.predictive[k, 0])
    values = risk.engine.draws.values if isinstance(risk, BookRisk) else {}
    # A margin's last parameter survives a swap of the copula, and a change from rows to years.
    source = next((values[key] for key in sorted(values, reverse=True) if np.ptp(values[key]) > 0), draws)
    notes = tuple(f"{path}: {note}" for note in (risk.notes if math.isinf(predictive) else risk.refutation))
    problems = tuple(f"{path}: {problem}" for problem in risk.problems)
    return Leaf(draws, predictive, hashlib.sha256(source.tobytes()).digest(), problems, notes, risk.refuted)


def paired(leaves: Mapping[str, Leaf]) -> dict[str, Array]:
    """For each leaf, as many draws as the longest has, and then its predictive value.

    Leaves of one fit keep their draws together. Those of different fits are independent, so they are paired
    at random: equal seeds would tie the nth draw of one to the nth of another.
    """
    size, rng = max(leaf.draws.size for leaf in leaves.values()), np.random.default_rng(0)
    sources = dict.fromkeys(leaf.source for leaf in leaves.values() if leaf.draws.size > 1)
    orders = {source: rng.permutation(size) if k else np.arange(size) for k, source in enumerate(sources)}
    return {
        path: np.append(
            leaf.draws[evenly(leaf.draws.size, size)][orders.get(leaf.source, ...)], leaf.predictive
        )
        for path, leaf in leaves.items()
    }
