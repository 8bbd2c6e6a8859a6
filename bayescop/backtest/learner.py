"""One model on its way through a window: a fit, and the weights that each later day gives its draws."""

import dataclasses

import numpy as np
from scipy import special

from bayescop.comparison.recency import held_out
from bayescop.data.observations import Observations, observations_of
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.posterior import Request, sample_posterior
from bayescop.inference.reweighting import Weights, can_reweight
from bayescop.inference.rows import row_terms
from bayescop.law import Draws, Law
from bayescop.model.model import Model
from bayescop.runtime.types import Array

#: Draws are picked anew before reweighting leaves them worth less than this share of their number.
_LEAST_SHARE = 0.6


@dataclasses.dataclass(frozen=True)
class Stretch:
    """A posterior from the rows before `first`, and what it makes of the days from then until it wears out.

    `log_weights` has one row for each of those days. `scores` has the log-density of every row up to their end:
    of a fitted row as if it were held out, and of a later one as it was forecast.
    """

    draws: Draws
    diagnostics: Diagnostics | None
    first: int
    log_weights: Array
    scores: Array
    learns: bool

    @property
    def stop(self) -> int:
        return self.first + len(self.log_weights)

    def picks_last_until(self, day: int) -> int:
        """The first day on which a few draws, picked by this day's weights, would count as too few."""
        later = self.log_weights[day - self.first :]
        with np.errstate(all="ignore"):
            squares = np.where(later[0] > -np.inf, 2 * later - later[0], -np.inf)
            worn = special.logsumexp(squares[1:], axis=1) > -np.log(_LEAST_SHARE)
        return day + 1 + int(np.argmax(np.append(worn, True)))


def stretch_from(
    model: Model,
    data: Observations,
    first: int,
    method: str,
    learn: bool,
    request: Request,
    near: Law | None,
    rivals: bool,
) -> Stretch:
    """Without `rivals` to be weighed against, the fitted rows need no scores."""
    seen = observations_of(data.rows(slice(first)).frame())
    law = model.law_for(seen, ranks=method == "ranks")
    draws, diagnostics = Draws(law, seen.factors, {}), None
    if law.free():
        draws, _, diagnostics, _ = sample_posterior(law, seen, request, method == "two-stage", near)
    skipped = 0 if rivals or law.copula.conditional_on_past else first
    by_row = row_terms(draws, data, skipped, workers=1).log_likelihood
    later = by_row[:, first - skipped :].T
    log_weights = np.full(later.shape, -np.log(draws.size))
    if learns := learn and draws.size > 1 and can_reweight(law, method):
        weights = Weights.of(np.cumsum(later[:-1], axis=0))
        sound = np.argmax(np.append(weights.worn_out, True))
        log_weights = np.vstack([log_weights[:1], weights.log[:sound]])
    with np.errstate(all="ignore"):
        forecast = special.logsumexp(log_weights + later[: len(log_weights)], axis=1)
        scores = np.concatenate(
            [np.full(first, np.nan) if skipped else held_out(by_row[:, :first]), forecast]
        )
    has_density = not any(margin.goes_by_ranks for margin in law.margins)
    return Stretch(draws, diagnostics, first, log_weights, scores if has_density else np.nan * scores, learns)
