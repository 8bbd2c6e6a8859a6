"""Learning from default counts, against quadrature, simulation and published estimates."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import Clayton, Frank, Gaussian, Gumbel, StudentT
from bayescop.credit import LoanBook, fit_defaults
from bayescop.credit.history import history_of
from bayescop.credit.likelihood import DefaultModel

QUIET = {"seed": 1, "progress": False}


@pytest.mark.parametrize(
    "copula",
    [
        Gaussian(0.3),
        StudentT(0.2, 5.0),
        Clayton(0.7),
        Clayton(0.7).flip(),
        Gumbel(1.3),
        Gumbel(1.3).flip(),
        Frank(2.0),
    ],
    ids=repr,
)
def test_a_years_likelihood_is_how_often_the_copula_gives_its_counts(copula):
    seen, p = np.array([[0, 0], [1, 2], [0, 1], [4, 3]]), np.array([0.1, 0.3])
    rows = [(year, k, n, seen[year, k]) for year in range(4) for k, n in enumerate([5, 3])]
    history = history_of(pd.DataFrame(rows, columns=["year", "rating", "obligors", "defaults"]))
    values = np.append(p, [leaf.value for leaf in copula.all_parameters()])
    model = DefaultModel(
        history, copula.with_values({leaf.path: None for leaf in copula.all_parameters()}), None
    )
    failed = copula.of_factors(range(8)).sample(200_000, seed=1) < np.repeat(p, [5, 3])
    drawn = np.column_stack([failed[:, :5].sum(axis=1), failed[:, 5:].sum(axis=1)])
    often = (drawn[:, None] == seen).all(axis=2).mean(axis=0)
    z = np.hstack(
        [b.inverse(x[None]) for b, x in zip(model.blocks.values(), [p, *values[2:, None]], strict=True)]
    )
    on_tape = model.program(model.nodes(values[None], 1.0)).evaluate(["pointwise"], z)["pointwise"][0]
    assert np.all(np.abs(np.exp(on_tape) - often) < 4 * np.sqrt(often / len(drawn)))
    np.testing.assert_allclose(model.exact(values), on_tape, atol=1e-3)


def test_the_posterior_and_the_evidence_agree_with_a_grid(counts):
    own = counts[counts["rating"] == "B"]
    fit = fit_defaults(own, Gaussian(), **QUIET)
    p, rho = np.meshgrid(np.linspace(0.02, 0.14, 41), np.linspace(0.005, 0.45, 45))
    z, weights = np.polynomial.hermite_e.hermegauss(120)
    given = special.ndtr(
        (special.ndtri(p)[..., None] + np.sqrt(rho)[..., None] * z) / np.sqrt(1 - rho)[..., None]
    )
    given = np.clip(given, 1e-100, 1)
    years = [np.log(stats.binom.pmf(k, 150, given) @ weights / weights.sum()) for k in own["defaults"]]
    height = np.sum(years, axis=0) + stats.beta.logpdf(p, 0.5, 0.5)
    mass, found = special.softmax(height), fit.summary()
    for name, x in {"pd[B]": p, "copula_rho": rho}.items():
        mean = np.sum(mass * x)
        sd = np.sqrt(np.sum(mass * (x - mean) ** 2))
        assert found.loc[name, "mean"] == pytest.approx(mean, abs=0.12 * sd)
        assert found.loc[name, "sd"] == pytest.approx(sd, rel=0.12)
    evidence = bc.credit.compare({"gaussian": fit})["log_evidence"].item()
    assert evidence == pytest.approx(special.logsumexp(height) + np.log(0.003 * 0.445 / 44), abs=0.05)


def test_the_truth_is_recovered(default_fit):
    table = default_fit.summary(0.99)
    assert default_fit.converged and list(table.index) == ["pd[BB]", "pd[B]", "copula_rho"]
    assert ((table["lower"] < [0.01, 0.06, 0.1]) & (table["upper"] > [0.01, 0.06, 0.1])).all()


def test_the_posterior_is_carried_into_the_capital(default_fit):
    book = LoanBook(None, 1.0, 1.0, rating=["B"] * 50)
    risk = default_fit.risk(book, var=0.99, es=0.99, draws=8)
    posterior, z = default_fit.idata["posterior"], np.linspace(-8, 8, 300)
    kept = {"draw": (np.array([0.25, 0.75]) * posterior.sizes["draw"]).astype(int)}
    p, rho = (
        x.isel(kept).to_numpy().reshape(-1, 1)
        for x in (posterior["pd"].sel(rating="B"), posterior["copula_rho"])
    )
    given = special.ndtr((special.ndtri(p) + np.sqrt(rho) * z) / np.sqrt(1 - rho))
    above = stats.binom.sf(np.arange(51)[:, None, None], 50, given) @ special.softmax(-z * z / 2)
    np.testing.assert_array_equal(risk.var.to_numpy().ravel(), (above > 0.01).sum(axis=0))
    mixed = above.mean(axis=1)
    np.testing.assert_allclose(
        risk.summary()["predictive"], [(mixed > 0.01).sum(), np.minimum(mixed / 0.01, 1).sum()], rtol=1e-4
    )


def test_an_unequal_books_posterior_agrees_with_its_draws_one_by_one(default_fit):
    rng = np.random.default_rng(2)
    exposure, rating = rng.lognormal(size=500), rng.choice(["BB", "B"], 500)
    book = LoanBook(None, exposure, 0.5, rating=rating)
    risk, threads = (default_fit.risk(book, es=0.99, draws=8, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(risk.contributions(), threads.contributions())
    first = default_fit._sampled.values[0, default_fit._sampled.values.shape[1] // 4]
    alone = LoanBook({"BB": first[0], "B": first[1]}, exposure, 0.5, rating=rating).risk(
        Gaussian(first[2]), es=0.99
    )
    assert risk.es[0, 0, 0] == pytest.approx(alone.es.item(), rel=3e-3)
    np.testing.assert_allclose(risk.contribution_figures[0][0], alone.contribution_figures[0][0], rtol=5e-3)
    assert risk.contributions()["predictive"].sum() == pytest.approx(risk.summary()["predictive"].item())


def test_a_fit_is_saved_and_loaded_whole(default_fit, tmp_path):
    default_fit.save(tmp_path / "fit.nc")
    book = LoanBook(None, [1.0, 2.5], 0.5, rating=["B", "BB"])
    for again in (bc.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(default_fit))):
        for part in (
            lambda fit: fit.summary(),
            lambda fit: fit.data,
            lambda fit: fit.priors.to_frame(),
            lambda fit: fit.risk(book, draws=8).summary(),
            lambda fit: bc.credit.compare({"one": fit}),
        ):
            pd.testing.assert_frame_equal(part(again), part(default_fit), check_exact=True)
        assert (again.seed, again.copula, again.versions) == (1, Gaussian(), default_fit.versions)


def test_the_comparison_rejects_independence(counts, default_fit):
    independent = fit_defaults(counts, bc.copulas.Independence(), **QUIET)
    n, k = (counts.groupby("rating", sort=False)[name].sum().to_numpy() for name in ("obligors", "defaults"))
    np.testing.assert_allclose(independent.summary()["mean"], (k + 0.5) / (n + 1), rtol=0.01)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The leave-one-out score of none")
        table = bc.credit.compare({"none": independent, "gaussian": default_fit})
    assert table.index[0] == "gaussian" and table["probability"].iloc[0] > 0.999


def test_a_short_run_says_so_wherever_it_goes(counts, tmp_path):
    with pytest.warns(bc.ConvergenceWarning):
        prior = bc.Prior("Beta", alpha=1, beta=20)
        fit_defaults(counts, Clayton(), pd=prior, draws=20, tune=20, **QUIET).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    assert "NOT CONVERGED" in repr(fit) and "beta=20" in fit.priors["pd[B]"]
    assert "NOT CONVERGED" in repr(fit.risk(LoanBook(None, 1, 1, rating=["B"]), draws=8))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda x: x.assign(defaults=x["defaults"].mask(x.index == 3, 151)),
            r"151 in row 4 \(1991, B\).*150 obligors",
        ),
        (lambda x: x.assign(defaults=-x["defaults"]), "whole number, 0 or more"),
        (lambda x: x.assign(obligors=x["obligors"] + 0.5), "whole number"),
        (lambda x: x.assign(defaults=x["defaults"].mask(x.index == 0)), "no value in row 1"),
        (lambda x: x.drop(columns="obligors"), "Unknown column 'obligors'"),
        (lambda x: pd.concat([x, x.tail(1)]), "repeats the year and rating"),
        (lambda x: x.head(4), "Too few years"),
    ],
)
def test_bad_counts_are_named(counts, change, message):
    with pytest.raises(bc.InputError, match=message):
        fit_defaults(change(counts), Gaussian(), **QUIET)


def test_a_book_needs_the_ratings_of_the_fit(default_fit):
    with pytest.raises(bc.InputError, match="rating in row 2 of the book: 'CCC'"):
        default_fit.risk(LoanBook(None, 1, 1, rating=["B", "CCC"]))
    with pytest.raises(bc.InputError, match="needs each loan's rating"):
        default_fit.risk(LoanBook(0.1, 1, 1))


@pytest.mark.parametrize(
    ("rating", "p", "rho"), [("BB", 0.0106, 0.058), ("B", 0.0502, 0.049), ("CCC", 0.2029, 0.075)]
)
def test_the_posterior_covers_maximum_likelihood_on_standard_and_poors_counts(shared, rating, p, rho):
    table = bc.read_table(shared / "sp_defaults.csv")
    found = fit_defaults(table[table["rating"] == rating], Gaussian(), **QUIET).summary()
    assert ((found["lower"] < [p, rho]) & (found["upper"] > [p, rho])).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "copula", [StudentT(0.15, 8.0), Clayton(0.2), Gumbel(1.2).flip(), Frank(1.5)], ids=repr
)
def test_every_family_recovers_its_parameters(copula):
    failed = copula.of_factors(range(400)).sample(60, seed=3) < 0.05
    table = pd.DataFrame({"year": range(60), "obligors": 400, "defaults": failed.sum(axis=1)})
    fit = fit_defaults(
        table, copula.with_values({leaf.path: None for leaf in copula.all_parameters()}), **QUIET
    )
    found, truth = fit.summary(0.995), [0.05, *(leaf.value for leaf in copula.all_parameters())]
    assert fit.converged and ((found["lower"] < truth) & (found["upper"] > truth)).all()


def test_the_checks_pass_the_true_model_and_fail_independence(counts, default_fit):
    table = default_fit.checks()
    assert table.loc[("B", "worst year"), "observed"] == counts.query("rating == 'B'")["defaults"].max() / 150
    assert table["p_value"].min() > 0.05
    independent = fit_defaults(counts, bc.copulas.Independence(), **QUIET).checks()
    assert independent.xs("worst year", level=1)["p_value"].max() < 0.05


def test_it_is_a_fit_like_any_other_but_for_what_needs_margins(default_fit, fit):
    risk = default_fit.risk(bc.credit.LoanBook(None, np.ones(20), 1.0, rating="B"), draws=8)
    assert isinstance(default_fit, bc.Fit) and isinstance(risk, bc.Risk) and bc.credit.compare is bc.compare
    for call in (
        lambda: default_fit.sample(5),
        lambda: fit.with_copula(default_fit),
        lambda: bc.checks.qq(default_fit),
    ):
        with pytest.raises(bc.InputError, match="no margins"):
            call()
    with pytest.raises(bc.InputError, match="cannot be compared"):
        bc.compare({"loans": default_fit, "moves": fit})
