"""The log-likelihood of each row, from the margins' logits and log-densities."""

import numpy as np
from scipy import special

from bayescop.copulas import Copula, Independence
from bayescop.copulas.gaps import in_row_order
from bayescop.law import Law
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_STEPS = np.arange(-2.8, 2.9, 0.1)
_LOG_NODES = xp.log_sigmoid(np.pi * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(0.1 * np.pi * np.cosh(_STEPS) * special.expit(-np.pi * np.sinh(_STEPS))) + _LOG_NODES


def pointwise(law: Law, v: Tensor, logpdf: Tensor, censored: Array | None, seen: Array | None) -> Tensor:
    """A censored value gives the probability of lying beyond it, given the rest of its row, instead of a density."""
    if censored is None:
        return logpdf.sum(axis=0) + law.history_term(v, seen)
    if len(censored) == 1 or isinstance(law.copula, Independence):
        return xp.where(censored, xp.log_sigmoid(-v), logpdf).sum(axis=0)
    pattern, terms, order = censored[0] + 2 * censored[1], [], []
    for kind in np.unique(pattern):
        rows = np.flatnonzero(pattern == kind)
        order.append(rows)
        if kind == 0:
            terms.append(law.copula_term(v[:, rows]))
        elif kind == 3:
            terms.append(_log_both_beyond(law.copula, v[0][rows], v[1][rows]))
        else:
            given = int(kind == 1)
            terms.append(
                xp.log_sigmoid(-law.copula.conditional_logit(v[given][rows], v[1 - given][rows], given))
            )
    return xp.where(censored, 0.0, logpdf).sum(axis=0) + in_row_order(terms, order)


def _log_both_beyond(copula: Copula, a: Tensor, b: Tensor) -> Tensor:
    """log ∫ P(V₁ > b | V₀ = w) du(w) over w > a, by a tanh-sinh rule."""
    log_tail = xp.log_sigmoid(-a) + _LOG_NODES[:, None]
    beyond = xp.log_sigmoid(-copula.conditional_logit(xp.log1mexp(log_tail) - log_tail, b, 0))
    return xp.log_sigmoid(-a) + xp.logsumexp(beyond + _LOG_WEIGHTS[:, None])
