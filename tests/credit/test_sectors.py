"""Loans by sector and random losses given default, against plain simulation of every loan."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import Blocks, Gaussian, Joe, Nested, StudentT
from bayescop.credit import LoanBook, fit_defaults
from bayescop.credit.history import history_of
from bayescop.credit.sector_factor import Sizes
from bayescop.credit.sector_frailties import Frailties
from bayescop.credit.sector_likelihood import default_model

SECTORS = list("aabbbcc")
MATRIX = [[1, 0.7, -0.2], [0.7, 1, 0.1], [-0.2, 0.1, 1]]
TWO_LEVELS = [
    Gaussian(Blocks(SECTORS, [0.5, 0.2, 0.3], 0.6)),
    StudentT(Blocks(SECTORS, [0.5, 0.2, 0.3], 0.6), 4),
    Nested("clayton", SECTORS, [1.5, 0.4, 0.6], 0.4),
    Nested("gumbel", SECTORS, [2, 1.3, 1.2], 1.15).flip(),
    Nested("frank", SECTORS, [6, 4, 9], 3.5),
    Nested("joe", SECTORS, [2, 1.5, 1.3], 1.3).flip(),
]


@pytest.mark.once
@pytest.mark.parametrize(
    "copula", [*TWO_LEVELS, Gaussian(Blocks(SECTORS, 0.6, MATRIX)), Joe(1.6, dim=7).flip()], ids=repr
)
def test_a_small_book_is_as_its_copulas_own_draws(copula):
    p, exposure = np.array([0.02, 0.05, 0.1, 0.03, 0.03, 0.2, 0.01]), np.array([5, 3, 1, 2, 2, 1, 7])
    losses, amounts = (copula.sample(300_000, seed=1) < p) @ exposure, np.array([0.5, 3.5, 7.5, 12.5])
    often = (losses[:, None] > amounts).mean(axis=0)
    found = LoanBook(p, exposure, 1).risk(copula).exceedance(amounts)["predictive"]
    assert np.all(np.abs(found - often) < 4 * np.sqrt(often / losses.size))


@pytest.mark.parametrize(
    ("name", "within", "between"),
    [
        ("gumbel", [1, 1.02, 5], 1),
        ("clayton", [0.02, 0.05, 3], 0.02),
        ("clayton", [0, 1, 8], 0),
        ("frank", [1, 2, 12], 1),
        ("joe", [2, 3, 6], 2),
    ],
)
def test_a_sectors_frailty_has_its_generator_for_laplace_transform(name, within, between):
    copula, u = Nested(name, list("abc"), within, between), np.array([1e-3, 0.05, 0.95, 0.999])
    frailties = Frailties(copula, 18.0)
    outer = frailties.outer(200)
    for s in range(3):
        inner, log_t = (
            frailties.inner(s, outer.log_v, 200),
            copula.pair_at(frailties.within[s]).log_inverse_generator(special.logit(u)),
        )
        found = [
            outer.weights @ (inner.weights * np.exp(-np.exp(np.minimum(inner.log_v + x, 99)))).sum(axis=1)
            for x in log_t
        ]
        np.testing.assert_allclose(special.logit(found), special.logit(u), atol=1e-3)


@pytest.mark.once
@pytest.mark.parametrize("many", [False, True], ids=["ratings", "own probabilities"])
def test_a_large_books_far_quantile_and_contributions(many):
    rng, size, paths = np.random.default_rng(1), 400, 1_000_000
    p = np.array([0.004, 0.01, 0.02, 0.01, 0.03])
    within, exposure = np.array([0.4, 0.2, 0.1, 0.3, 0.15]), np.array([3, 1, 1, 2, 1])
    factors = np.sqrt(0.4) * rng.standard_normal((paths, 1)) + np.sqrt(0.6) * rng.standard_normal((paths, 5))
    losses = (
        rng.binomial(size, special.ndtr((special.ndtri(p) + np.sqrt(within) * factors) / np.sqrt(1 - within)))
        * exposure
    )
    total, own = losses.sum(axis=1), np.repeat(p, size) * (1 + many * np.linspace(-1e-3, 1e-3, 5 * size))
    book = LoanBook(own, np.repeat(exposure, size), 1, sector=np.repeat(list("vwxyz"), size))
    risk = book.risk(
        Gaussian(Blocks(within=dict(zip("zyxwv", within[::-1], strict=True)), sector_rho=0.4)),
        var=0.999,
        es=0.99,
    )
    tail = losses[np.argsort(total)[-paths // 100 :]].mean(axis=0)
    np.testing.assert_allclose(
        risk.summary()["predictive"], [np.quantile(total, 0.999), tail.sum()], rtol=0.02
    )
    np.testing.assert_allclose(
        risk.contributions().loc["ES 99%", "predictive"], tail, atol=0.015 * tail.sum()
    )


@pytest.mark.once
@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_a_random_loss_given_default(correlation):
    rng, paths = np.random.default_rng(1), 600_000
    p, exposure, lgd = np.linspace(0.01, 0.05, 20), np.geomspace(1, 8, 20), np.tile([0.3, 0.6], 10)
    year = rng.standard_normal(paths)
    path, loan = np.nonzero(
        0.5 * year[:, None] + 0.75**0.5 * rng.standard_normal((paths, 20)) > -special.ndtri(p)
    )
    score = correlation * year[path] + np.sqrt(1 - correlation**2) * rng.standard_normal(path.size)
    mean, size = lgd[loan], lgd[loan] * (1 - lgd[loan]) / 0.25**2 - 1
    total = np.bincount(
        path, exposure[loan] * stats.beta.ppf(special.ndtr(score), mean * size, (1 - mean) * size), paths
    )
    risk = LoanBook(p, exposure, lgd, lgd_sd=0.25, lgd_correlation=correlation).risk(
        Gaussian(0.25), var=[0.99, 0.999]
    )
    np.testing.assert_allclose(risk.summary()["predictive"], np.quantile(total, [0.99, 0.999]), rtol=0.02)
    assert risk.expected_loss()["predictive"].item() == pytest.approx(total.mean(), rel=0.015)


def test_a_loan_that_is_sure_to_default_has_its_beta_law():
    risk = LoanBook(1.0, 10, 0.4, lgd_sd=0.2).risk(Gaussian(0.2), var=0.9)
    assert risk.summary()["predictive"].item() == pytest.approx(10 * stats.beta.ppf(0.9, 2, 3), rel=0.005)


@pytest.mark.once
@pytest.mark.parametrize("copula", TWO_LEVELS, ids=repr)
def test_a_years_likelihood_is_how_often_the_copula_gives_its_counts(copula):
    seen, sizes = np.array([[0, 0, 0], [1, 2, 0], [2, 0, 1], [2, 3, 2]]), [2, 3, 2]
    rows = [(year, "abc"[s], "B", sizes[s], seen[year, s]) for year in range(4) for s in (2, 0, 1)]
    history = history_of(pd.DataFrame(rows, columns=["year", "sector", "rating", "obligors", "defaults"]))
    model = default_model(
        history, copula.with_values({leaf.path: None for leaf in copula.all_parameters()}), None
    )
    values = {"pd": np.array([[0.2]])} | {
        leaf.path: np.atleast_1d(leaf.value)[None] for leaf in copula.all_parameters()
    }
    values |= {path: x + 1e-6 for path, x in values.items() if path.endswith("within")}  # off the range's end
    z = np.hstack([block.given(values).inverse(values[path]) for path, block in model.blocks.items()])
    drawn = np.add.reduceat(copula.sample(200_000, seed=1) < 0.2, [0, 2, 5], axis=1, dtype=int)
    often, program = (drawn[:, None] == seen).all(axis=2).mean(axis=0), model.program(Sizes(40, 40))
    assert np.all(
        np.abs(np.exp(program.evaluate(["pointwise"], z)["pointwise"][0]) - often)
        < 4 * np.sqrt(often / len(drawn))
    )
    gradient, step = program.gradient("log_posterior"), 1e-4 * np.linspace(1, 2, z.size)
    change = gradient(z[0] + step)[0] - gradient(z[0] - step)[0]
    assert change == pytest.approx(2 * gradient(z[0])[1] @ step, rel=1e-3)


@pytest.mark.once
def test_both_levels_are_learnt_from_counts(tmp_path):
    rng, within, p = np.random.default_rng(2), np.array([0.05, 0.3]), np.array([0.05, 0.02])
    factors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 40)
    defaults = rng.binomial(
        120, special.ndtr((special.ndtri(p) + np.sqrt(within) * factors) / np.sqrt(1 - within))
    )
    index = pd.MultiIndex.from_product([range(40), ["retail", "energy"]], names=["year", "sector"])
    counts = pd.DataFrame({"obligors": 120, "defaults": defaults.ravel()}, index).reset_index()
    fit_defaults(counts, Gaussian(Blocks()), seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    table = fit.summary()
    assert fit.converged and (abs(table["mean"] - [*p, *within, 0.5]) < 2.5 * table["sd"]).all()
    assert (
        bc.compare({"sectors": fit, "one": fit_defaults(counts, Gaussian(), seed=1, progress=False)}).index[0]
        == "sectors"
    )
    book = LoanBook(None, np.ones(300), 1, sector=["energy"] * 200 + ["retail"] * 100)
    ours = fit.risk(book, var=0.99, draws=40).summary().iloc[0]
    true = LoanBook(np.repeat(p[::-1], [200, 100]), 1, 1, sector=book.sector).risk(
        Gaussian(Blocks(None, within[::-1], 0.5)), var=0.99
    )
    assert abs(ours["mean"] - true.summary()["mean"].item()) < 2.5 * ours["sd"]
    with pytest.raises(bc.InputError, match=r"row 2 of the book.*'mining'"):
        fit.risk(LoanBook(None, [1, 1], 1, rating="retail", sector=["energy", "mining"]))


def test_sectors_come_from_the_copula_or_from_the_book():
    book, within = LoanBook(0.1, [1, 2, 3, 4], 1, group=["x", "y", "y", "z"]), {"a": 2, "b": 0.5}
    copulas = [
        Nested("clayton", x, within, 0.3)
        for x in (list("abba"), {"x": "a", "y": "b", "z": "a"}, dict(enumerate("abba")))
    ]
    risks = [book.risk(copula) for copula in copulas]
    risks.append(
        LoanBook(0.1, [1, 2, 3, 4], 1, sector=list("abba")).risk(Nested("clayton", None, within, 0.3))
    )
    assert len({risk.summary()["predictive"].sum() for risk in risks}) == 1


def test_labels_are_not_read_by_position():
    sector, within = list("xxyyyyzzzzzz"), {"x": 0.05, "y": 0.2, "z": 0.7}
    book = LoanBook(0.05, np.arange(1, 13), 1, sector=sector, rating=np.arange(12) % 4)
    right, *others = (
        book.risk(Gaussian(Blocks(sectors, given, 0.5)), es=0.99).es.item()
        for sectors, given in [(None, within), (None, pd.Series(within)[::-1]), (pd.Series(sector), within)]
    )
    assert others == pytest.approx([right, right], rel=0.005)
    with pytest.raises(bc.InputError, match="sector_rho is labelled"):
        book.risk(Gaussian(Blocks(None, 0.3, pd.DataFrame(np.eye(3), list("zyx"), list("zyx")))))


WITH_A_GAP = pd.DataFrame({"pd": 0.1, "exposure": 1, "lgd": 1, "sector": ["a", None], "region": ["n", "s"]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: LoanBook.from_table(WITH_A_GAP, group="region").risk(Gaussian(Blocks(None, 0.2, 0.5))),
            "sector has no value in row 2",
        ),
        (lambda: LoanBook(0.1, 1, 1).risk(bc.copulas.Vine()), "no common factor"),
        (lambda: LoanBook(0.1, [1, 1], 1).risk(Gaussian(Blocks(None, 0.2, 0.5))), "needs each loan's sector"),
        (lambda: LoanBook(0.1, [1, 1], 1).risk(TWO_LEVELS[0]), "sectors for 7 loans, but the book has 2"),
        (
            lambda: LoanBook(0.1, 1, 1, sector=["a", "q"]).risk(Nested("joe", None, {"a": 2, "b": 2}, 1)),
            "row 2.*'q'",
        ),
        (lambda: LoanBook(0.1, 1, [0.5, 0.9], lgd_sd=0.4), "lgd_sd is 0.4 in row 2"),
        (lambda: LoanBook(0.1, 1, 0.5, lgd_correlation=0.4), "needs lgd_sd"),
        (lambda: LoanBook(0.1, 1, 0.5, lgd_sd=0.1, lgd_correlation=-0.4), "from 0 to 1"),
        (lambda: bc.Model(bc.margins.Normal(), Nested("joe")).fit(np.eye(12)[:, :3]), "needs sectors"),
    ],
)
def test_a_fault_is_named(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


def test_counts_without_sectors_are_refused(counts):
    with pytest.raises(bc.InputError, match="needs counts by sector"):
        fit_defaults(counts, Nested("gumbel"))
