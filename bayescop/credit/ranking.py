"""Fits to the same default counts, side by side."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from bayescop._errors import InputError, warn
from bayescop._summary import Table, marked
from bayescop.comparison import psis
from bayescop.comparison.table import _gaps, verdict
from bayescop.credit.fit import DefaultFit


def compare(fits: Mapping[str, DefaultFit]) -> Table:
    """One row a fit, best first by the score of leaving out one year at a time.

    The columns mean what they do in `bayescop.compare`, and `attrs["verdict"]` is the finding in a sentence.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(x, DefaultFit) for x in fits.values()):
        raise InputError("Give a dict of one or more named results of fit_defaults, such as {'t': fit}.")
    counts = {name: fit.data.sort_values(["year", "rating"], ignore_index=True) for name, fit in fits.items()}
    (first, ours), each = next(iter(counts.items())), list(fits.values())
    for name, theirs in counts.items():
        if not ours.equals(theirs):
            raise InputError(f"The fits {first!r} and {name!r} cannot be compared: their counts differ.")
    elpd, fitted, _, k = np.stack([psis.leave_one_out(fit._log_likelihood) for fit in each], axis=1)
    table, notes = Table(index=pd.Index([str(name) for name in fits], name="model")), []
    table["elpd_loo"], table["elpd_diff"], table["dse"] = _gaps(elpd)
    table["se"], table["p_loo"] = elpd.std(axis=1) * math.sqrt(elpd.shape[1]), (fitted - elpd).sum(axis=1)
    table["pareto_k"], table["weight"] = k.max(axis=1), psis.stacking_weights(elpd)
    table[["log_evidence", "evidence_se"]] = [fit._sampled.evidence for fit in each]
    table["probability"] = special.softmax(table["log_evidence"].to_numpy())
    table["converged"], table["warning"] = [fit.converged for fit in each], table["pareto_k"] > psis.LARGEST_K
    for (name, fit), shapes in zip(fits.items(), k, strict=True):
        if shapes.max() > psis.LARGEST_K:
            notes.append(
                f"The leave-one-out score of {name} is unreliable (Pareto k {shapes.max():.2f}): the year "
                f"{fit._model.history.years[shapes.argmax()]} sways that fit. Its log_evidence is not affected."
            )
            warn(notes[-1])
    table = table.sort_values("elpd_loo", ascending=False, kind="stable")
    table.attrs |= {"verdict": verdict(table), "notes": notes}
    return marked(table, [f"{name}: {problem}" for name, fit in fits.items() for problem in fit.problems])
