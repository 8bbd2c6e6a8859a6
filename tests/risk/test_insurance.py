import numpy as np
import pytest
from scipy import integrate, stats

import bayescop as bc
from bayescop import ExcessOfLoss, Line, QuotaShare, StopLoss
from bayescop.margins import GPD, Empirical
from bayescop.positions.insurance import gross_of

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


def test_the_gross_book_has_every_line_once():
    book = bc.Portfolio({"all": StopLoss(["a", QuotaShare(["a", "b"], 0.5)], 1), "c": ExcessOfLoss("c", 1)})
    assert [line.factor for line in gross_of(book).values()] == ["a", "a", "b", "c"]
    assert gross_of(bc.Portfolio({"a": Line("a")})) is None


TOWER = StopLoss([ExcessOfLoss(QuotaShare("x", 0.2), 30, 40), Line("x", 0.5)], 120, 300)


@pytest.mark.parametrize("position", [ExcessOfLoss("x", 50, 100), ExcessOfLoss("x", 500), TOWER], ids=repr)
@pytest.mark.parametrize("xi", [-0.3, 0, 0.5])
def test_treaties_on_one_factor_match_scipys_quadrature(position, xi):
    def net(log_q):
        return -position({"x": stats.genpareto(xi, 0, 7).isf(np.exp([log_q]))}).item()

    model, edges = bc.Model({"x": GPD(7, xi)}), np.log(0.01) - np.linspace(0, 8, 2001) ** 2
    q, losses = np.exp(edges), -position({"x": stats.genpareto(xi, 0, 7).isf(np.exp(edges))})
    expected = [net(np.log(0.005)), -integrate.simpson(q * losses, x=edges) / 0.01]
    for method, tolerance in (("auto", 2e-6), ("simulation", 2e-3)):
        table = model.risk(position, method=method, **LEVELS).summary()
        np.testing.assert_allclose(table["predictive"], expected, rtol=tolerance)


def test_a_capped_loss_has_an_es_whatever_its_tail():
    risk = bc.Model({"x": GPD(7, 1)}).risk(ExcessOfLoss("x", 5000), es=0.99)
    assert risk.es.item() == pytest.approx(693 + 700 * np.log(5007 / 700))


def test_treaties_under_a_posterior_agree_with_simulation(fit):
    book = {"layer": ExcessOfLoss("stock", 0.05, 0.03), "share": QuotaShare("stock", 0.5)}
    exact, simulated = (fit.risk(book, method=x, paths=1024, **LEVELS) for x in ("auto", "simulation"))
    assert exact.method == "quadrature"
    for column in ("median", "predictive"):
        np.testing.assert_allclose(exact.summary()[column], simulated.summary()[column], rtol=5e-3)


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
