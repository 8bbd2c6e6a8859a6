"""What we recommend for daily market data."""

from bayescop.comparison.ensemble import Ensemble
from bayescop.copulas import DCC, Independence, StudentT
from bayescop.core.family import whole_number
from bayescop.margins import EWMA, AdaptiveGJR
from bayescop.model.model import Model


def daily_model(columns: int | None = None) -> Ensemble:
    """An ensemble of two ways to follow volatility, each under a t copula whose correlation moves.

    It takes a table of two or more columns; for a single one, say `columns=1`. docs/forecasting.md has its record.
    """
    single = columns is not None and whole_number("columns", columns) == 1
    copula = Independence() if single else StudentT(DCC())
    return Ensemble({"adaptive_gjr": Model(AdaptiveGJR(), copula), "ewma": Model(EWMA(), copula)})
