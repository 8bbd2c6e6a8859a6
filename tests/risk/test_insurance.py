import numpy as np
import pytest
from scipy import integrate, stats

import bayescop as bc
from bayescop import ExcessOfLoss, Line, QuotaShare, StopLoss
from bayescop.margins import GPD, Empirical

LEVELS = {"var": 0.995, "es": 0.99, "seed": 1}


@pytest.mark.parametrize(
    ("position", "retained"),
    [
        (Line("a", 2), [2, 30, 200]),
        (QuotaShare(["a", "b"], 0.25), [2.25, 22.5, 75]),
        (ExcessOfLoss(["a", "b"], 10, 50), [3, 20, 50]),
        (StopLoss(["a", "b"], 10, 50), [3, 10, 50]),
        (ExcessOfLoss(QuotaShare(["a", "b"], 0.5), 5), [1.5, 10, 5]),
        (QuotaShare(ExcessOfLoss("a", 5), 0.5), [0.5, 2.5, 2.5]),
    ],
    ids=repr,
)
def test_treaties_leave_what_they_should(position, retained):
    moves = {"a": np.array([1.0, 15, 100]), "b": np.array([2.0, 15, 0])}
    np.testing.assert_allclose(-position(moves), retained)


def test_net_capital_matches_quadrature():
    gross = stats.genpareto(0.5, 0, 7)

    def net(q):
        return min(gross.isf(q), 50) + max(gross.isf(q) - 150, 0)

    table = bc.Model({"x": GPD(7, 0.5)}).risk(ExcessOfLoss("x", 50, 100), **LEVELS).summary()
    es = integrate.quad(net, 0, 0.01, points=[gross.sf(150)])[0] / 0.01
    np.testing.assert_allclose(table["predictive"], [net(0.005), es], rtol=2e-3)


def test_only_an_unlimited_cover_gives_an_es_to_a_loss_without_a_mean():
    model = bc.Model({"x": GPD(7, 1.2), "y": GPD(1, 0.1)}, bc.copulas.Gumbel(1.5))
    np.testing.assert_allclose(model.risk(StopLoss(["x", "y"], 80), **LEVELS).summary()["predictive"], 80)
    with pytest.warns(bc.BayescopWarning, match="ES is infinite"):
        assert np.isinf(model.risk(StopLoss(["x", "y"], 80, 1e6), **LEVELS).es.item())


def test_var_of_a_hundred_policies_is_not_subadditive_but_es_is():
    """Each loses 50 with probability 2% (Sonpo Soken Report 92)."""
    margins = {f"p{k}": Empirical([0] * 49 + [50]) for k in range(100)}
    book, counts = {name: Line(name) for name in margins}, np.arange(101)
    apart, together = (
        bc.Model(margins, copula).risk(book, 0.95, 0.95, seed=1, paths=1 << 16).summary()["predictive"]
        for copula in (bc.copulas.Independence(), bc.copulas.Comonotone())
    )
    alone = bc.Model({"p0": margins["p0"]}).risk(Line("p0"), 0.95, 0.95, seed=1).summary()["predictive"]
    assert (alone["VaR 95%"], together["VaR 95%"], apart["VaR 95%"]) == (0, 0, 250)
    es = 250 + 50 * np.maximum(counts - 5, 0) @ stats.binom(100, 0.02).pmf(counts) / 0.05
    assert apart["ES 95%"] == pytest.approx(es, rel=0.01)
    assert (together["ES 95%"], 100 * alone["ES 95%"]) == pytest.approx((2000, 2000), rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: QuotaShare("a", 30), "ceded must be a fraction"),
        (lambda: ExcessOfLoss("a", -1), "attachment must be"),
        (lambda: StopLoss("a", 1, 0), "limit must be a positive"),
        (lambda: StopLoss([], 1), "business must be"),
    ],
)
def test_bad_treaties_are_named(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()
