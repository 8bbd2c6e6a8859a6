"""Tests and scores of a series of forecasts against the losses that followed."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from bayescop.core.family import numbers_of, refuse_reordered
from bayescop.core.parallel import slices
from bayescop.risk.measures import checked_level
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

_RESAMPLES = 2000
BASEL_DAYS = 250


def _series(losses: Any, **forecasts: Any) -> list[Array]:
    actual = numbers_of("losses", losses)
    if actual.ndim != 1 or actual.size == 0 or np.isinf(actual).any():
        raise InputError("losses must be one column of one or more finite numbers.")
    given = {name: numbers_of(name, values) for name, values in forecasts.items()}
    for name, values in given.items():
        if hasattr(losses, "axes"):
            refuse_reordered(name, forecasts[name], losses.index)
        if values.shape not in ((), actual.shape):
            raise InputError(f"{name} must be one number, or one for each of the {actual.size} losses.")
    return [actual, *(np.broadcast_to(values, actual.shape) for values in given.values())]


def _best_fit(hits: float, trials: float) -> float:
    """The largest log-likelihood of Bernoulli trials."""
    share = hits / max(trials, 1)
    return float(special.xlogy(hits, share) + special.xlogy(trials - hits, 1 - share))


def traffic_light(exceptions: int, days: int, level: float) -> str:
    """Basel's zone: yellow once at most this many exceptions have probability 95%, and red at 99.99%."""
    chance = stats.binom.cdf(exceptions, days, 1 - level) if exceptions else 0.0
    return "green" if chance < 0.95 else "yellow" if chance < 0.9999 else "red"


def quantile_scores(losses: Array, var: Array, level: float) -> Array:
    return ((losses > var) - (1 - level)) * (losses - var)


def _realised_over_forecast(losses: Array, var: Array, es: Array, level: float) -> Array:
    return (var + np.maximum(losses - var, 0.0) / (1 - level)) / es


def joint_scores(losses: Array, var: Array, es: Array, level: float) -> Array:
    """Each day's FZ0 score; NaN where ES is not positive and finite."""
    es = np.where((es > 0) & np.isfinite(es), es, np.nan)
    return _realised_over_forecast(losses, var, es, level) + np.log(es) - 1


def diebold_mariano(scores: Any, others: Any) -> dict[str, float]:
    """Whether two series of daily scores differ on average.

    `gap` is the mean of the first less the second, and `se` its standard error by Newey and West, with as many lags as
    the cube root of the days. `p` is two-sided.
    """
    ours, theirs = _series(scores, others=others)
    gaps, days = ours - theirs, ours.size
    centred, lags = gaps - gaps.mean(), min(math.ceil(days ** (1 / 3)), days - 1)
    covariances = np.array([centred[k:] @ centred[: days - k] for k in range(lags + 1)]) / days
    variance = 2 * covariances @ (1 - np.arange(lags + 1) / (lags + 1)) - covariances[0]
    gap, se = float(gaps.mean()), math.sqrt(max(variance, 0.0) / days)
    return {
        "gap": gap,
        "se": se,
        "p": float(2 * stats.t.sf(abs(gap) / se, days - 1)) if se else float(days < 2 or not gap),
    }


def coverage(losses: Any, var: Any, level: float) -> dict[str, Any]:
    """How forecasts of VaR fared. An exception is a loss above its forecast.

    `kupiec` tests their number, `independence` whether one follows another, and `christoffersen` both;
    each is a likelihood ratio with its p-value. `traffic_light` is for the last 250 days. `score` is the
    mean quantile score, for which lower is better.
    """
    (actual, forecast), tail = _series(losses, var=var), 1 - checked_level("level", level)
    hit = actual > forecast
    days, count, before, after = hit.size, int(hit.sum()), hit[:-1], hit[1:]
    number = 2 * (_best_fit(count, days) - count * math.log(tail) - (days - count) * math.log(level))
    by_state = sum(_best_fit(after[state].sum(), state.sum()) for state in (before, ~before))
    order = 2 * (by_state - _best_fit(after.sum(), after.size))
    result: dict[str, Any] = {
        "days": days,
        "exceptions": count,
        "expected": days * tail,
        "rate": count / days,
    }
    tests = {"kupiec": (number, 1), "independence": (order, 1), "christoffersen": (number + order, 2)}
    for name, (ratio, freedom) in tests.items():
        result |= {name: max(ratio, 0.0), f"{name}_p": float(stats.chi2.sf(ratio, freedom))}
    recent = hit[-BASEL_DAYS:]
    return result | {
        "traffic_light": traffic_light(int(recent.sum()), recent.size, level),
        "score": float(quantile_scores(actual, forecast, level).mean()),
    }


def shortfall(losses: Any, var: Any, es: Any, level: float) -> dict[str, Any]:
    """How forecasts of ES fared, with those of VaR at the same level.

    A day's realised ES is VaR + (loss − VaR)⁺/(1 − level). `ratio` is its mean ratio to the forecast, which
    is 1 if the forecasts are right (Acerbi and Szekely's ridge test); `ratio_p` tests by bootstrap whether
    it is above 1. `joint_score` is the mean FZ0 score of Patton, Ziegel and Chen, for which lower is better.
    All three are NaN unless every ES is positive and finite.
    """
    (actual, at_risk, forecast), level = _series(losses, var=var, es=es), checked_level("level", level)
    if not (np.all(forecast > 0) and np.isfinite(forecast).all()):
        return dict.fromkeys(["ratio", "ratio_p", "joint_score"], math.nan)
    ratios = _realised_over_forecast(actual, at_risk, forecast, level)
    rng, mean, larger = np.random.default_rng(0), float(ratios.mean()), 1
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = np.divide(mean - 1, ratios.std())
        for part in slices(_RESAMPLES, max(1, 1_000_000 // ratios.size)):
            again = rng.choice(ratios, (part.stop - part.start, ratios.size))
            larger += int(np.sum(~((again.mean(axis=1) - mean) / again.std(axis=1) < observed)))
    score = float(joint_scores(actual, at_risk, forecast, level).mean())
    return {"ratio": mean, "ratio_p": larger / (_RESAMPLES + 1), "joint_score": score}
