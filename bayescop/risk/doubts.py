"""Warnings that a figure, though rightly computed, may not answer the question that was meant."""

import math

import numpy as np
from scipy import special, stats

from bayescop.copulas import Vine
from bayescop.core.summary import quantiles
from bayescop.margins import Margin
from bayescop.risk.distribution import ALLOWANCE
from bayescop.risk.engine import Engine
from bayescop.risk.figures import Figures
from bayescop.risk.measures import Measure
from bayescop.risk.scenarios import Condition
from bayescop.risk.tails import Tails
from bayescop.runtime.types import Array

_QUARTILES = np.array([-1.1, 0.0, 1.1])
#: A scenario is in doubt if it is this many typical moves away, and less likely than this.
_FAR, _RARE = 60.0, 1e-4
_FEWEST_DRAWS = 40
#: The prior matters if doubling its power moves a figure by this many sd, or it gives this share of the precision.
_PRIOR_SHIFT, _PRIOR_SHARE = 0.25, 0.3
#: Either counts only if that many sd come to this share of the figure.
_MATERIAL = 0.05


def _centre_and_spread(margin: Margin) -> tuple[float, float]:
    low, centre, high = margin.quantile_at_logit(_QUARTILES)
    return float(centre), float(high - low) / 1.35


def about_question(engine: Engine, tails: Tails) -> list[str]:
    """Slips in the levels, the positions and the scenario, and what is asked of an empirical margin."""
    draws, book = engine.draws, tails.valuation.book
    margins = draws.at(draws.size // 2).margins
    typical = {draws.factors[axis]: _centre_and_spread(margins[axis])[1] for axis in tails.axes}
    found = [_about_level(measure) for measure in engine.measures]
    found += [position.unit_doubt(typical, draws.changes) for position in book.values()]
    if engine.conditions:
        found += [_about_scenario(engine, x, margins[x.axis]) for x in engine.conditions]
        found.append(_about_weights(engine))
    found += [_about_observed(engine, tails, j, margins[axis]) for j, axis in enumerate(tails.axes)]
    found += [_about_chosen_vine(engine)] * (len(tails.axes) > 1)
    return list(dict.fromkeys(filter(None, found)))[:8]


def _about_chosen_vine(engine: Engine) -> str | None:
    """Uncertain margins give a band that dwarfs what the choice leaves out. Without them, it is most of the doubt."""
    vine, learnt = engine.draws.law.copula, list(engine.draws.values)
    if not (isinstance(vine, Vine) and vine.choice and learnt) or any(
        x.startswith("margins") for x in learnt
    ):
        return None
    return (
        "The band is too narrow: it has only the doubt about the vine's parameters, and none about the data's choice "
        "of that vine, which leaves weak dependence out. Fit the margins too, or compare with a t copula's figure."
    )


def _about_level(measure: Measure) -> str | None:
    if measure.level >= 0.5:
        return None
    return (
        f"{measure.label} is at a level that is exceeded {100 * measure.tail:.4g}% of the time. A level is the "
        f"confidence, not the tail's probability: did you mean {measure.kind.lower()}={measure.tail:.10g}?"
    )


def _about_scenario(engine: Engine, condition: Condition, margin: Margin) -> str | None:
    if (value := condition.value) is None:
        return None
    (centre, spread), subject = _centre_and_spread(margin), condition.describe(engine.draws.factors)
    centre, spread = centre * engine.horizon, spread * math.sqrt(engine.horizon)
    with np.errstate(all="ignore"):
        chance = special.expit(-abs(margin.logit_cdf_and_logpdf(np.asarray(float(value)))[0]))
    unit = f"A scenario is in the column's own unit, in which a typical move is {spread:.2g}"
    if abs(value - centre) > _FAR * spread > 0 and chance < _RARE:
        return (
            f"The scenario {subject} is {abs(value - centre) / spread:,.0f} typical moves out. {unit}: if you meant "
            f"percent or basis points, give {value / 100:g} or {value / 1e4:g}."
        )
    if spread > max(0.3, abs(centre)) and 0 < abs(value) < min(0.3 * spread, 0.5) and not margin.for_losses:
        return f"The scenario {subject} is hardly a move. {unit}: if the column is in percent, give {100 * value:g}."
    return None


def _about_weights(engine: Engine) -> str | None:
    effective = 1 / np.sum(np.square(engine.weights))
    if effective >= min(_FEWEST_DRAWS, engine.draws.size / 4):
        return None
    return (
        f"Only about {effective:.0f} of the {engine.draws.size:,} draws make this scenario likely, so its figures "
        "and their band are rough. Fit with more draws, or ask for a milder scenario."
    )


def _about_observed(engine: Engine, tails: Tails, j: int, margin: Margin) -> str | None:
    """An empirical tail in which the book loses, and which has less than one value beyond a level."""
    counts = [margin.values_in_tail(side) for side in (0, 1) if tails.valuation.sizes[j, side] > 0]
    if not (count := min(filter(None, counts), default=0)):
        return None
    share = float(engine.horizon)
    for condition in (x for x in engine.conditions if x.axis == tails.axes[j] and engine.horizon == 1):
        share = special.expit(-condition.side * condition.edge(margin)[0]) if condition.side else math.inf
    if not (far := [m.label for m in engine.measures if count * share * m.tail * ALLOWANCE < 1]):
        return None
    return (
        f"The empirical margin of {engine.draws.factors[tails.axes[j]]!r} is asked beyond its {count:,} values for "
        f"{' and '.join(far)}. It has no move worse than the worst seen, so the figure is too low and its band too "
        "narrow. Fit a margin with a tail, such as SkewT or Spliced."
    )


def about_prior(figures: Figures, measures: list[Measure], log_prior: Array | None) -> list[str]:
    """From how each figure's normal scores z would move if the prior were raised to a power.

    Their mean moves by cov(z, log prior), and −cov(z², log prior) is the prior's share of their precision.
    """
    if log_prior is None or log_prior.size != len(figures.by_draw) or log_prior.size < 100:
        return []
    values, log_prior = figures.draws[..., 0], log_prior[figures.picked] - log_prior[figures.picked].mean()
    z = special.ndtri(stats.rankdata(values, axis=0) / (len(values) + 1))
    noise = 3 * log_prior.std() / math.sqrt(len(z) / 2)
    shift = (np.abs(log_prior @ z) / len(z) - noise) * math.log(2)
    share = -(log_prior @ np.square(z)) / len(z) - noise
    low, middle, high = quantiles(values, [0.16, 0.5, 0.84])
    with np.errstate(invalid="ignore"):
        trifling = np.maximum(shift, share) * (high - low) / 2 <= _MATERIAL * np.abs(middle)
    led = ((shift > _PRIOR_SHIFT) | (share > _PRIOR_SHARE)) & ~trifling
    if not (labels := [measure.label for measure, flag in zip(measures, led, strict=True) if flag]):
        return []
    return [
        f"The data are too few to outweigh the prior in {' and '.join(labels)}: another reasonable prior would "
        "give another figure. Bring more data, or state priors that you can defend; checks.prior_sensitivity "
        "shows the effect."
    ]
