"""The methods that a desk already has, beside which every backtest is shown."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from bayescop.backtest.schedule import Window
from bayescop.comparison.practice import normal_multiples, variance_covariance
from bayescop.data.observations import Observations
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.measures import Measure
from bayescop.risk.sample import historical
from bayescop.runtime.types import Array
from bayescop.special.recursion import recur

PLAIN = {"historical": historical, "variance-covariance": variance_covariance}
FILTERED, EXPONENTIAL = "filtered historical", "exponential weights"
#: RiskMetrics' decay, and the tail index at which a GJR variance is fitted.
_DECAY, _NU = 0.94, 7.0


def _gjr_variances(e: Array, parameters: Array) -> tuple[Array, Array]:
    """Those of shocks whose variance starts at 1; and what omega, alpha_up and alpha_down multiply."""
    last = np.append(0.0, e[:-1])
    news = np.array([np.ones(e.size), np.maximum(last, 0.0) ** 2, np.minimum(last, 0.0) ** 2])
    added = parameters[:3] @ news
    added[0], news[:, 0] = 1.0, 0.0
    return recur(added, parameters[3]), news


def gjr_volatility(x: Array, fitted: int) -> tuple[float, Array]:
    """The mean and each row's volatility, by a t likelihood on the first `fitted` rows."""
    mean, unit = x[:fitted].mean(), x[:fitted].std() or 1.0
    e = (x - mean) / unit

    def loss(parameters: Array) -> tuple[float, Array]:
        variance, news = _gjr_variances(e[:fitted], parameters)
        size = e[:fitted] ** 2 / (variance * (_NU - 2))
        by_variance = (1 - (_NU + 1) * size / (1 + size)) / variance
        slopes = recur(np.vstack([news, np.append(0.0, variance[:-1])]), parameters[3])
        return np.mean(np.log(variance) + (_NU + 1) * np.log1p(size)), slopes @ by_variance / fitted

    bounds = [(1e-6, 2.0), (0.0, 1.0), (0.0, 1.0), (0.0, 0.999)]
    best = optimize.minimize(loss, [0.03, 0.06, 0.06, 0.9], jac=True, method="L-BFGS-B", bounds=bounds).x
    return mean, unit * np.sqrt(_gjr_variances(e, best)[0])


def _filtered(
    data: Observations, book: Portfolio, window: Window, growing: bool, measures: list[Measure]
) -> list[Array]:
    """The window's own rows, each factor rescaled from its volatility then to the day's (Barone-Adesi et al. 1999)."""
    x, size = data.x[:, window.oldest : window.stop], window.first - window.oldest
    means, volatility = map(np.array, zip(*(gjr_volatility(row, size) for row in x), strict=True))
    residuals, found = (x - means[:, None]) / volatility, []
    for day in range(size, x.shape[1]):
        moves = means[:, None] + residuals[:, 0 if growing else day - size : day] * volatility[:, day, None]
        found.append(historical(book.position_losses(data.factors, moves).sum(axis=0), measures))
    return found


def _exponential(losses: Array, first: int, measures: list[Measure]) -> Array:
    """A normal law of mean 0, whose variance is the exponentially weighted mean of the squared losses."""
    variance = recur(losses**2, np.float64(_DECAY)) / recur(np.ones(losses.size), np.float64(_DECAY))
    return np.outer(np.sqrt(variance[first - 1 : -1]), normal_multiples(measures))


def forecasts(
    data: Observations, book: Portfolio, windows: Sequence[Window], growing: bool, measures: list[Measure]
) -> dict[str, Array]:
    """Each method's figures, by day and measure. They are cheap, so their window moves every day."""
    losses, (oldest, first, _) = book.losses_on_rows(data).sum(axis=0), windows[0]
    pasts = [losses[0 if growing else day - first + oldest : day] for day in range(first, losses.size)]
    found = {name: np.array([rule(past, measures) for past in pasts]) for name, rule in PLAIN.items()}
    held = book.for_changes(data.changes)
    found[FILTERED] = np.concatenate([_filtered(data, held, window, growing, measures) for window in windows])
    return found | {EXPONENTIAL: _exponential(losses, first, measures)}
