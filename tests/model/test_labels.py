"""Arrays count by position. A pandas object whose labels say otherwise must not pass unnoticed."""

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.copulas import Blocks, Factors, Gaussian, Mixture, SkewT, StudentT

MARGINS = dict.fromkeys("abc", bc.margins.Normal(0, 1))


def matrix(labels):
    return pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]], list(labels), list(labels))


@pytest.mark.parametrize(
    "make",
    [
        lambda labels: Gaussian(matrix(labels)),
        lambda labels: StudentT.from_tau(matrix(labels), nu=4).flip(),
        lambda labels: Mixture([Gaussian(0.2), Gaussian(matrix(labels))], [0.5, 0.5]),
        lambda labels: SkewT(0.3, pd.Series([0.0, -1.0, 1.0], list(labels)), 5),
        lambda labels: Gaussian(Factors(1, pd.DataFrame([[0.9], [0.5], [0.1]], list(labels)))),
    ],
)
def test_a_parameter_in_another_order_than_the_factors_is_refused(make):
    same, foreign = (bc.Model(MARGINS, make(labels)).sample(5, seed=1) for labels in ("abc", "xyz"))
    pd.testing.assert_frame_equal(same, foreign)
    with pytest.raises(bc.InputError, match=r"labelled \['c', 'b', 'a'\]"):
        bc.Model(MARGINS, make("cba")).sample(5)
    with pytest.raises(bc.InputError, match="labelled"):
        bc.Model(MARGINS, Gaussian(0.1)).with_copula(make("bac"))


def test_sectors_in_another_order_are_refused():
    with pytest.raises(bc.InputError, match="within is labelled"):
        Blocks(["oil", "banks", "oil"], pd.Series({"banks": 0.2, "oil": 0.7}), 0.5)


def test_rows_in_another_order_are_refused():
    losses = pd.Series(np.arange(1.0, 41) ** 2, name="a")
    with pytest.raises(bc.InputError, match="censoring flags of 'a' are in another order"):
        bc.Model(bc.margins.GPD()).mle(losses, censored={"a": (losses > 1400)[::-1]})
    with pytest.raises(bc.InputError, match="rows of var are in another order"):
        bc.backtest.coverage(losses, losses[::-1], 0.99)
