"""Questions that can be answered, but are not what was meant."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop.margins import Normal, StudentT

FRACTIONS, POINTS = (bc.Model({"x": StudentT(0, scale, 4)}) for scale in (0.012, 0.05))


def estimated(kind):
    prices = pd.DataFrame({"x": 50 * np.exp(np.cumsum(Normal(0, 0.01).sample(300, seed=1)))})
    return bc.Model(StudentT(nu=4)).mle(bc.changes(prices, kind)).model


@pytest.mark.parametrize("kind", ["log", "simple"])
def test_a_bond_refuses_relative_changes_of_its_yield(kind):
    with pytest.raises(bc.InputError, match=f"differences of a yield, but 'x' holds {kind}"):
        estimated(kind).risk(bc.ZeroBond("x", 1000, 5))


def test_a_stock_on_differences_says_so():
    with pytest.warns(bc.BayescopWarning, match="holds differences"):
        estimated("diff").risk(bc.Stock("x", 1000))


def test_a_short_on_simple_returns_has_an_es():
    model = estimated("simple")
    law = stats.t(4, model.margins["x"].mu, model.margins["x"].sigma)
    expected = 100 * law.expect(lb=law.ppf(0.975), conditional=True)
    assert model.risk(bc.Stock("x", -100), es=0.975).es.item() == pytest.approx(expected)
    with pytest.raises(bc.InputError, match="takes log returns"):
        model.risk(bc.Stock("x", -100, change="log"))


def test_simple_returns_compound_over_a_horizon():
    model = estimated("simple")
    moves = model.sample(2_000_000, seed=1)["x"].to_numpy().reshape(-1, 20)
    expected = np.quantile(1 - np.prod(1 + moves, axis=1), 0.95)
    assert model.risk(bc.Stock("x", 1), 0.95, horizon=20, seed=1).var.item() == pytest.approx(
        expected, rel=0.015
    )


@pytest.mark.parametrize(
    ("model", "asked", "advice"),
    [
        (FRACTIONS, {"given": bc.At("x", -10)}, "give -0.1"),
        (POINTS, {"given": bc.Above("x", 100)}, "give 1 or"),
        (bc.Model({"x": StudentT(0, 1.2, 4)}), {"given": bc.At("x", -0.1)}, "give -10"),
        (FRACTIONS, {"var": 0.01}, "did you mean var=0.99"),
    ],
)
def test_a_wrong_unit_gets_advice(model, asked, advice):
    with pytest.warns(bc.BayescopWarning, match=advice):
        model.risk(bc.Linear("x", 1), seed=1, paths=4096, **asked)


@pytest.mark.parametrize(("model", "value"), [(FRACTIONS, -0.4), (FRACTIONS, 0.0), (POINTS, 2.0)])
def test_a_severe_or_a_calm_scenario_is_no_slip(model, value):
    assert not model.risk(bc.Linear("x", 1), given=bc.At("x", value), seed=1, paths=4096).notes
