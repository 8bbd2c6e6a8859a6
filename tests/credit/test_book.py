"""A book's loss against published quantiles, brute force and direct convolution."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import Clayton, Comonotone, Frank, Gaussian, Gumbel, Independence, Mixture, StudentT
from bayescop.credit import LoanBook

ARCHIMEDEAN = [Clayton(0.8), Gumbel(1.4), Frank(3.0)]
EXACT = [*ARCHIMEDEAN, *(copula.flip() for copula in ARCHIMEDEAN), Independence()]
FAMILIES = [Gaussian(0.25), StudentT(0.2, 4.0), *EXACT, Mixture([Gaussian(0.1), Clayton(2.0)], [0.7, 0.3])]


def figures(losses, masses, level):
    """VaR and ES of a discrete law, from their definitions."""
    order = np.argsort(losses)
    losses, upto = losses[order], np.cumsum(masses[order])
    return losses[np.argmax(upto >= level)], losses @ np.diff(np.maximum(upto, level), prepend=level) / (
        1 - level
    )


def among(copula, loans):
    return copula.of_factors(range(loans))


def gaussian_states(p, rho, count=400):
    z = np.linspace(-8, 8, count)
    return special.ndtr((special.ndtri(p) + np.sqrt(rho) * z[:, None]) / np.sqrt(1 - rho)), special.softmax(
        -z * z / 2
    )


def convolved(p, units, weights):
    """The mass at each whole loss, adding one loan at a time in each state."""
    masses = np.zeros((len(p), units.sum() + 1))
    masses[:, 0] = 1.0
    for chance, size in zip(p.T[..., None], units, strict=True):
        masses = masses * (1 - chance) + np.roll(masses, size, axis=1) * chance
    return weights @ masses


def test_the_published_book(reference):
    book = LoanBook(np.full(10_000, 0.005), 1.0, 1.0)
    for (name, rho), rows in reference("loan_book.csv").groupby(["copula", "rho"]):
        copula = bc.copulas.from_name(
            name, tau=2 / math.pi * math.asin(rho), **({"nu": 10} if name == "t" else {})
        )
        found = book.risk(copula, var=list(rows["level"])).summary()["predictive"].to_numpy()
        assert np.all(np.abs(found - rows["recomputed"]) <= np.maximum(0.02 * rows["recomputed"], 1)), name


@pytest.mark.parametrize("copula", EXACT, ids=repr)
def test_a_small_unequal_book_agrees_with_listing_its_outcomes(copula):
    p, loss = np.array([0.02, 0.1, 0.05, 0.3, 0.01, 0.07]), np.array([3.1, 1.0, 2.7, 0.4, 9.3, 1.55])
    outcomes = np.array(list(itertools.product([0, 1], repeat=6)))
    # The CDF is the chance that at least these loans default; differences leave exactly these.
    masses = among(copula, 6).cdf(np.where(outcomes, p, 1.0)).reshape([2] * 6)
    for axis in range(6):
        np.moveaxis(masses, axis, 0)[0] -= np.moveaxis(masses, axis, 0)[1]
    masses, totals = masses.ravel(), (outcomes @ loss).round(9)  # 2.7 + 0.4 ties with 3.1
    risk = LoanBook(p, 2 * loss, 0.5, group=list("abcdef")).risk(copula, var=0.985, es=0.985)
    var, es = figures(totals, masses, 0.985)
    np.testing.assert_allclose(risk.summary()["predictive"], [var, es], rtol=2e-4)
    at_var = masses * (totals == var) / (masses @ (totals == var))
    in_tail = masses * (totals > var) + at_var * (0.015 - masses @ (totals > var))
    expected = np.concatenate([at_var @ outcomes * loss, in_tail @ outcomes * loss / 0.015])
    np.testing.assert_allclose(risk.contributions()["predictive"], expected, atol=2e-4)


@pytest.mark.parametrize("copula", FAMILIES, ids=repr)
@pytest.mark.once
def test_an_unequal_book_agrees_with_drawing_every_loan(copula):
    rng, paths = np.random.default_rng(1), 60_000
    p, exposure, group = rng.uniform(0.005, 0.1, 80), rng.lognormal(0, 0.8, 80), rng.integers(3, size=80)
    lost = (among(copula, 80).sample(paths, seed=2) < p) * exposure
    totals = lost.sum(axis=1)
    risk = LoanBook(p, exposure, 1.0, group=group).risk(copula, var=[0.9, 0.99], es=0.95)
    found = risk.summary()["predictive"]
    for level, var in zip([0.9, 0.99], found, strict=False):
        assert np.mean(totals <= var) == pytest.approx(level, abs=4 * math.sqrt(level * (1 - level) / paths))
    var = np.quantile(totals, 0.95)
    error = np.maximum(totals - var, 0).std() / 0.05 / math.sqrt(paths)
    assert found["ES 95%"] == pytest.approx(totals[totals > var].mean(), abs=4 * error)
    for name, share in risk.contributions().loc["ES 95%", "predictive"].items():
        assert share == pytest.approx(
            lost[totals > var][:, group == int(name)].sum(axis=1).mean(), abs=4 * error
        )
    assert risk.expected_loss()["predictive"].item() == pytest.approx(p @ exposure, rel=1e-3)


@pytest.mark.parametrize("nudge", [0.0, 1e-7], ids=["on a lattice", "off it"])
@pytest.mark.parametrize(("rho", "highest"), [(0.0, 0.05), (0.2, 0.05), (0.7, 0.95)])
@pytest.mark.once
def test_hundreds_of_unequal_loans_agree_with_direct_convolution(nudge, rho, highest):
    rng = np.random.default_rng(3)
    p, units = rng.uniform(0.001, highest, 200), np.append(rng.integers(1, 25, 199), 300)
    masses = convolved(gaussian_states(p, rho)[0], units, gaussian_states(p, rho)[1])
    risk = LoanBook(p, units + nudge * rng.random(200), 1.0).risk(Gaussian(rho), var=0.999, es=0.999)
    var, es = figures(np.arange(masses.size), masses, 0.999)
    assert risk.summary()["predictive"].iloc[0] == pytest.approx(var, abs=1)
    assert risk.summary()["predictive"].iloc[1] == pytest.approx(es, rel=5e-4)
    edges = np.array([0, 0.03, 0.1, 1]) * units.sum()
    shares = [
        masses @ np.clip((np.arange(masses.size) - a) / (b - a), 0, 1) for a, b in itertools.pairwise(edges)
    ]
    table = risk.tranches([0, 0.03, 0.1, 1])["predictive"]
    np.testing.assert_allclose(table.xs("expected loss", level="figure"), shares, rtol=2e-3, atol=1e-7)


def test_a_very_large_book_nears_vasiceks_limit():
    exposure = np.random.default_rng(4).uniform(0.5, 1.5, 100_000)
    limit = special.ndtr((special.ndtri(0.01) + math.sqrt(0.2) * special.ndtri(0.999)) / math.sqrt(0.8))
    found = LoanBook(0.01, exposure, 0.4).risk(Gaussian(0.2), var=0.999).summary()["predictive"].item()
    assert found == pytest.approx(0.4 * exposure.sum() * limit, rel=1e-3)


def test_var_is_not_subadditive_and_es_counts_part_of_an_atom():
    book = LoanBook(np.full(100, 0.02), 50, 1)
    together = book.risk(Comonotone(), var=[0.95, 0.98, 0.981], es=0.95).summary()["predictive"]
    np.testing.assert_allclose(together, [0, 0, 5000, 2000])
    apart = book.risk(Independence(), var=0.95, es=0.95).summary()["predictive"]
    np.testing.assert_allclose(
        apart, figures(50.0 * np.arange(101), stats.binom.pmf(range(101), 100, 0.02), 0.95)
    )
    assert apart.iloc[0] == 250


@pytest.mark.parametrize("copula", FAMILIES, ids=repr)
def test_a_level_exactly_at_an_atom_takes_the_lower_quantile(copula):
    found = LoanBook(0.01, 7.0, 1.0).risk(copula, var=[0.99, 0.9901], es=0.98).summary()["predictive"]
    np.testing.assert_allclose(found, [0, 7, 3.5], rtol=1e-8)


def test_sure_and_impossible_defaults_and_empty_loans():
    book = LoanBook([1.0, 0.0, 0.5, 0.5], [10, 99, 4, 0], 0.5, group=["sure", "safe", "open", "open"])
    risk = book.risk(Gaussian(0.3), var=[0.4, 0.9])
    np.testing.assert_allclose(risk.summary()["predictive"], [5, 7])
    np.testing.assert_allclose(risk.contributions().loc["VaR 90%", "predictive"], [5, 0, 2])
    np.testing.assert_allclose(risk.exceedance([4, 5, 7])["predictive"], [1, 0.5, 0])
    np.testing.assert_allclose(risk.distribution()["probability"], [0.5, 0.5])
    assert LoanBook([1, 0], 3, 1).risk(Clayton(1.0), es=0.99).summary()["predictive"].item() == 3


def test_results_do_not_depend_on_the_unit():
    rng = np.random.default_rng(6)
    p, exposure = rng.uniform(0.001, 0.05, 300), rng.lognormal(size=300)
    small, large = (LoanBook(p, exposure * unit, 0.45).risk(Clayton(0.3)).summary() for unit in (1e-6, 1e9))
    np.testing.assert_allclose(small["predictive"] * 1e15, large["predictive"], rtol=1e-8)


def test_a_book_is_read_from_a_table():
    table = pd.DataFrame({"Rating": ["A", "B", "B"], "ead": [5, 2, 1], "sector": ["x", "x", "y"]})
    book = LoanBook.from_table(table, pd={"A": 0.01, "B": 0.1}, exposure="ead", lgd=0.5, group="sector")
    assert (list(book.pd), list(book.exposure), list(book.group)) == (
        [0.01, 0.1, 0.1],
        [5, 2, 1],
        ["x", "x", "y"],
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1, 1.2], 1, 1), "pd is 1.2 in row 2"),
        (([-0.1, 0.2], 1, 1), "pd is -0.1 in row 1"),
        (([0.1, np.nan], 1, 1), "pd has no value in row 2"),
        ((0.1, [1, -5], 1), "exposure is -5 in row 2"),
        ((0.1, [1, np.inf], 1), "exposure is inf in row 2"),
        ((0.1, ["1", "x"], 1), "must be a number"),
        ((0.1, 1, [45, 45]), "write 2% as 0.02"),
        (([0.1, 0.1], [1, 2, 3], 1), "pd has 2, exposure has 3"),
        (([], [], []), "no loans"),
        (([[0.1]], 1, 1), "one value a loan"),
    ],
)
def test_bad_loans_are_named(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        LoanBook(*arguments)


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        (Gaussian(), "needs a number for rho"),
        (Gaussian(-0.1), "negative dependence"),
        (Frank(-1.0), "negative dependence"),
        (Gumbel(1.5).flip(0), "flips only some loans"),
        (Gaussian([[1, 0.2, 0.1], [0.2, 1, 0.3], [0.1, 0.3, 1]]), "one rho for every pair"),
        (bc.copulas.Countermonotone(), "no common factor"),
        ("gaussian", "must be a copula"),
    ],
    ids=repr,
)
def test_unsuitable_copulas_are_refused(copula, message):
    with pytest.raises(bc.InputError, match=message):
        LoanBook([0.1, 0.1, 0.1], 1, 1).risk(copula)
