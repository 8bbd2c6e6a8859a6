import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.capital import Tree, aggregate


def example(a=30.0, b=40.0, c=120.0):
    return Tree({"inner": Tree({"a": a, "b": b}, 0), "c": c}, 0.25, plus={"adjustment": -10})


def test_capital_and_diversification_at_each_node():
    capital, total = aggregate(example()), np.sqrt(50**2 + 120**2 + 0.5 * 50 * 120) - 10
    expected = {"total": total, "inner": 50, "inner / a": 30, "inner / b": 40, "c": 120, "adjustment": -10}
    assert capital.summary()["predictive"].to_dict() == pytest.approx(expected)
    table = capital.diversification()["predictive"]
    assert list(table["inner"]) == pytest.approx([70, 50, 20, 2 / 7])
    assert table["total", "benefit"] == pytest.approx(160 - total)


def test_the_allocation_is_eulers():
    def total(**leaves):
        return aggregate(example(**leaves)).summary().loc["total", "predictive"]

    capital = aggregate(example())
    table = capital.contributions()["predictive"]
    assert table["inner / a"] == pytest.approx(30 * (total(a=30.001) - total(a=29.999)) / 0.002)
    assert table[["inner / a", "inner / b", "c", "adjustment"]].sum() == pytest.approx(table["total"])
    assert list(capital.contributions("inner")["predictive"]) == pytest.approx([50, 18, 32])
    assert aggregate(example(0, 0)).contributions()["predictive"]["inner / a"] == 0


def test_every_way_to_give_a_matrix_agrees():
    parts, rows = {"a": 1, "b": 2, "c": 3}, [[1, 0.25, 0.5], [0.25, 1, 0.25], [0.5, 0.25, 1]]
    labelled = pd.DataFrame(rows, list(parts), list(parts)).iloc[[1, 0, 2], ::-1]
    for tree in (Tree(parts, rows), Tree(parts, labelled), Tree(parts, 0.25, {("c", "a"): 0.5})):
        assert aggregate(tree).summary()["predictive"].iloc[0] == pytest.approx(np.sqrt(14 + 1 + 3 + 3))
    assert aggregate(Tree(parts, 1)).summary()["predictive"].iloc[0] == pytest.approx(6)


def test_a_fitted_leaf_carries_its_band_to_the_root(fit, book):
    risk = fit.risk(book, var=0.99, es=0.975)
    root, leaf = (
        aggregate(Tree({"x": (risk, "VaR 99%"), "y": 20}, 0)).summary().iloc[0],
        risk.summary().iloc[0],
    )
    for column in ("lower", "median", "upper", "predictive"):
        assert root[column] == pytest.approx(np.hypot(leaf[column], 20), rel=1e-5)
    with pytest.raises(bc.InputError, match="say which"):
        aggregate(Tree({"x": risk}))


def test_draws_of_one_fit_stay_together_and_those_of_two_do_not(fit, clayton_fit, book):
    def spread(first, second):
        return aggregate(Tree({"a": first, "b": second}, 1)).summary()["sd"]

    one, twice, other = (
        f.risk(bc.Linear("stock", k), var=0.99) for f, k in ((fit, 1), (fit, 2), (clayton_fit, 1))
    )
    assert spread(one, twice)["total"] == pytest.approx(3 * spread(one, twice)["a"])
    apart = spread(one, other)
    assert apart["total"] == pytest.approx(np.hypot(apart["a"], apart["b"]), rel=0.04)


def test_an_infinite_or_doubtful_leaf_reaches_the_root(short_fit, book):
    with pytest.warns(bc.BayescopWarning):
        wild = bc.Model({"x": bc.margins.GPD(1, 1.5)}).risk(bc.Line("x"), es=0.99)
    table = aggregate(Tree({"wild": wild, "y": 1}, -0.5)).summary()
    assert np.isinf(table.loc["total", "predictive"])
    assert "wild: ES is infinite" in repr(table)
    with pytest.warns(bc.ConvergenceWarning):
        assert "NOT CONVERGED" in repr(aggregate(example(short_fit.risk(book, var=0.99))).summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-0.6,), "matrix of 'life' is not positive semidefinite"),
        (([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]],), "not symmetric: 0.2 for 'a' with 'b'"),
        ((np.eye(2),), "must be 3 by 3"),
        ((np.eye(3) / 2,), "1 on its diagonal"),
        ((25,), "not between"),
        ((np.nan,), "not between"),
        (([[1, 0], [1]],), "different lengths"),
        ((), "needs a correlation"),
        ((0, {("a", "x"): 0.1}), "Unknown part of 'life' 'x'"),
        ((0, {("a", "b"): 0.1, ("b", "a"): 0.2}), "given twice"),
        ((0, {}, {"d": "5"}), "'life / d' must be a finite number"),
        ((0, {}, {"d": -100}), "'life' is negative"),
    ],
)
def test_a_fault_names_its_node(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        aggregate(Tree({"life": Tree({"a": 1, "b": 2, "c": 3}, *arguments), "other": 1}, 0))
