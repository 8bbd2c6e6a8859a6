"""Risk figures against the published tables, as recomputed independently (see tests/reference)."""

import numpy as np
import pytest

import bayescop as bc


def test_stocks_and_bonds_under_every_published_copula(reference, copula_of, truth, book):
    table = reference("stock_bond.csv")
    assert len(table) == 32
    for row in table.itertuples():
        figures = bc.Model(truth.margins, copula_of(row.copula, row.params)).risk(book, 0.99, 0.975).summary()
        np.testing.assert_allclose(figures["predictive"], [row.exact_var99, row.exact_es975], rtol=1e-3)


def test_simulation_finds_the_same_figures(reference, copula_of, truth, book):
    for row in reference("stock_bond.csv").iloc[::5].itertuples():
        model = bc.Model(truth.margins, copula_of(row.copula, row.params))
        figures = model.risk(book, 0.99, 0.975, method="simulation", seed=1, paths=1 << 18).summary()
        np.testing.assert_allclose(figures["predictive"], [row.exact_var99, row.exact_es975], rtol=5e-3)


def test_five_stocks(reference, copula_of):
    mu, sigma = [0.000438, -0.000509, 0.000522, 0.000359, 0.00082], [18179, 19241, 20787, 21139, 20076]
    margins = {f"s{j}": bc.margins.Laplace(mu[j], sigma[j] / 1e6) for j in range(5)}
    book = {name: bc.Stock(name, 20) for name in margins}
    for (name, params), rows in reference("five_stocks.csv").groupby(["copula", "params"]):
        levels = rows["level"].tolist()
        risk = bc.Model(margins, copula_of(name, params, 5)).risk(book, levels, levels, seed=1)
        np.testing.assert_allclose(risk.var[0, 0], rows["recomputed_var"], rtol=0.01)
        np.testing.assert_allclose(risk.es[0, 0], rows["recomputed_es"], rtol=0.01)


def test_stand_alone_figures_and_their_sum(truth, book):
    risk = truth.risk(book, 0.99, 0.975)
    np.testing.assert_allclose(risk.standalone()["predictive"], [26.1, 24.7, 28.2, 27.7], rtol=0.01)
    table = risk.diversification()["predictive"]["VaR 99%"]
    assert table["simple sum"] == pytest.approx(50.8, rel=0.01)
    assert table["benefit share"] == pytest.approx(1 - table["total"] / table["simple sum"])
