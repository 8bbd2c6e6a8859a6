"""Forecasts of VaR and ES from the past alone, and how they fared."""

from bayescop.backtest.result import Backtest
from bayescop.backtest.runner import rolling
from bayescop.backtest.statistics import coverage, diebold_mariano, shortfall

__all__ = ["Backtest", "coverage", "diebold_mariano", "rolling", "shortfall"]
