"""What we recommend for daily market data."""

from bayescop.comparison.ensemble import Ensemble
from bayescop.copulas import DCC, Copula, Independence, StudentT
from bayescop.margins import EWMA, AdaptiveGJR
from bayescop.model.model import Model


def _members(copula: Copula) -> dict[str, Model]:
    return {"adaptive_gjr": Model(AdaptiveGJR(), copula), "ewma": Model(EWMA(), copula)}


class _Daily(Ensemble):
    def for_columns(self, count: int) -> Ensemble:
        return self if count > 1 else Ensemble(_members(Independence()))


def daily_model() -> Ensemble:
    """An ensemble of two ways to follow volatility, each under a t copula whose correlation moves.

    A single column needs no copula, and gets none. docs/forecasting.md has the model's record.
    """
    return _Daily(_members(StudentT(DCC())))
