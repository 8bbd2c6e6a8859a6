"""A year's total, against published quantiles, gamma sums and plain simulation of every claim."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayescop as bc
from bayescop.counts import NegativeBinomial, Poisson
from bayescop.margins import GPD, Gamma, LogNormal, ZeroInflated

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore:The claim that comes once")]


@pytest.mark.parametrize(("mean", "expected"), [(0.1, 105.363), (100, 5853.06)])
def test_lognormal_sums_have_their_published_quantiles(mean, expected):
    model, asked = bc.Model({"a": LogNormal(0, 2)}), {"var": 0.999, "events": Poisson(mean), "seed": 1}
    assert model.risk(bc.Line("a"), **asked).summary()["predictive"].item() == pytest.approx(
        expected, rel=2e-4
    )
    found = model.risk(bc.Line("a"), method="simulation", paths=1 << 18, **asked).summary().iloc[0]
    assert abs(found["predictive"] - expected) < 4 * found["mc_error"] < 0.03 * expected


@pytest.mark.parametrize("mean", [0.1, 3, 1000, 30_000])
@pytest.mark.parametrize("dispersion", [np.inf, 2.0])
def test_sums_of_gamma_claims_are_mixtures_of_gamma_laws(mean, dispersion):
    law = (
        stats.poisson(mean)
        if np.isinf(dispersion)
        else stats.nbinom(dispersion, dispersion / (dispersion + mean))
    )
    counts = np.arange(max(law.ppf(1e-9), 1), law.isf(1e-10) + 2)
    chances, shapes = law.pmf(counts), 0.7 * counts
    var = optimize.brentq(
        lambda x: chances @ special.gammaincc(shapes, x) - 0.001, 1e-9, 2 * counts[-1] + 50, rtol=1e-7
    )
    es = chances @ (shapes * special.gammaincc(shapes + 1, var)) / 0.001
    events = Poisson(mean) if np.isinf(dispersion) else NegativeBinomial(mean, dispersion)
    risk = bc.Model({"a": Gamma(1, 0.7)}).risk(bc.Line("a"), var=0.999, es=0.999, events=events)
    np.testing.assert_allclose(risk.summary()["predictive"], [var, es], rtol=5e-4)
    assert risk.capital().loc["expected loss", "predictive"].item() == pytest.approx(0.7 * mean, rel=5e-4)


def test_single_claims_are_not_plotted_against_a_year():
    risk = bc.Model({"a": Gamma(1, 1)}).risk(bc.Line("a"), events=Poisson(5))
    with pytest.raises(bc.InputError, match="single claims"):
        bc.plots.exceedance(risk, data={"a": [1.0, 2.0]})


def test_a_year_with_mostly_no_claim():
    risk = bc.Model({"a": Gamma(1, 1)}).risk(bc.Line("a"), var=0.9, es=0.9, events=Poisson(0.05))
    np.testing.assert_allclose(risk.summary()["predictive"], [0, 0.5], rtol=5e-4)


LINES = bc.Model(
    {"fire": ZeroInflated(GPD(2, 0.3), 0.2), "contents": ZeroInflated(LogNormal(0, 1), 0.4)},
    bc.copulas.Gumbel(1.7),
    floor=0,
)
EVENTS, YEARS = NegativeBinomial(12, 8), 120_000


@pytest.fixture(scope="module")
def total():
    """Adds up a function of each claim by year."""
    rng = np.random.default_rng(1)
    years = np.repeat(np.arange(YEARS), rng.poisson(rng.gamma(8, 12 / 8, YEARS)))
    claims = LINES.sample(years.size, seed=1)
    return lambda amount: np.bincount(years, amount(claims["fire"], claims["contents"]), YEARS)


def agrees(table, losses, tail=0.01):
    """With VaR and then ES."""
    batches = np.sort(losses.reshape(20, -1))[:, -round(tail * YEARS / 20) :]
    worst = np.sort(losses)[-round(tail * YEARS) :]
    noise = np.hypot(np.std([batches[:, 0], batches.mean(axis=1)], axis=1) / 20**0.5, table["mc_error"])
    assert np.all(abs(table["predictive"] - [worst[0], worst.mean()]) <= 4 * noise + 1e-9), table
    assert np.all(noise <= 0.03 * worst.mean())


def year(book, model=LINES):
    return model.risk(book, var=0.99, es=0.99, events=EVENTS, seed=1, paths=1 << 17)


def test_reinstatements_and_aggregate_terms_gross_ceded_and_net(total):
    layer = bc.ExcessOfLoss("fire", 5, 10, reinstatements=2, premium=3, aggregate_deductible=4)
    paid = np.clip(total(lambda fire, _: np.clip(fire - 5, 0, 10)) - 4, 0, 30)
    fire, contents = total(lambda fire, _: fire), total(lambda _, contents: contents)
    ceded = paid - 3 * np.minimum(paid, 20) / 10
    risk = year({"fire": layer, "contents": bc.Line("contents")})
    table = risk.reinsurance()
    for basis, losses in {"gross": fire + contents, "ceded": ceded, "net": fire + contents - ceded}.items():
        agrees(table.xs(basis, level=1)[:2], losses)
        assert table.loc[("expected loss", basis), "predictive"] == pytest.approx(losses.mean(), rel=0.015)
    in_tail = np.argsort(fire + contents - ceded)[-YEARS // 100 :]
    assert risk.contributions().loc[("ES 99%", "contents"), "predictive"] == pytest.approx(
        contents[in_tail].mean(), rel=0.04
    )
    assert table.attrs["per"] == "year"


def test_a_stop_loss_over_a_quota_share_of_a_tower(total):
    tower = bc.ExcessOfLoss(bc.ExcessOfLoss("fire", 3, 5, aggregate_limit=8), 3, 20)
    unpaid = np.maximum(total(lambda fire, _: np.clip(fire - 3, 0, 5)) - 8, 0)
    kept = total(lambda fire, contents: 0.6 * (fire - np.clip(fire - 3, 0, 25)) + contents) + 0.6 * unpaid
    book = bc.StopLoss([bc.QuotaShare(tower, 0.4), "contents"], 40, 15)
    agrees(year(book).summary(), kept - np.clip(kept - 40, 0, 15))


def test_several_covers_on_one_line_by_transform_and_by_simulation():
    model, book = (
        bc.Model({"a": GPD(2, 0.3)}),
        {"net": bc.ExcessOfLoss("a", 5, 10), "half": bc.Line("a", 0.5)},
    )
    exact, simulated = (
        year(book, model),
        model.risk(book, 0.99, 0.99, events=EVENTS, seed=1, method="simulation"),
    )
    assert exact.method == "Fourier transform"
    np.testing.assert_allclose(
        exact.contributions()["predictive"], simulated.contributions()["predictive"], rtol=0.01
    )


def test_es_exists_only_while_the_cover_lasts():
    model = bc.Model({"a": GPD(1, 1.2)})
    assert np.isfinite(year(bc.ExcessOfLoss("a", 5), model).summary()["predictive"]).all()
    with pytest.warns(bc.BayescopWarning, match="ES is infinite"):
        assert (
            year(bc.ExcessOfLoss("a", 5, aggregate_limit=1000), model).summary()["predictive"].iloc[1]
            == np.inf
        )


@pytest.fixture(scope="module")
def fits():
    claims = pd.DataFrame({"a": Gamma(1, 2).sample(150, seed=1)})
    return bc.Model(Gamma(None, 2)).fit(claims, seed=1, progress=False), Poisson().fit([48, 52, 50], seed=1)


def test_the_predictive_year_and_its_variance_by_source(fits):
    fit, events = fits
    risk, rng = fit.risk(bc.Line("a"), var=0.99, events=events, seed=1), np.random.default_rng(0)
    scales, means = fit.draws.values["margins.0.sigma"], events.next_year().mean
    totals = rng.gamma(2 * rng.poisson(rng.choice(means, 10**6)), rng.choice(scales, 10**6))
    assert risk.summary()["predictive"].item() == pytest.approx(np.quantile(totals, 0.99), rel=0.005)
    sources = [
        6 * means.mean() * np.mean(scales**2),
        means.var() * 4 * scales.mean() ** 2,
        means.mean() ** 2 * 4 * scales.var(),
    ]
    np.testing.assert_allclose(
        risk.variance().loc["loss"], [*(sources / np.sum(sources)), totals.std()], rtol=0.15
    )
    less = risk.less_expected()
    assert less.summary()["predictive"].item() == pytest.approx(
        np.quantile(totals, 0.99) - totals.mean(), rel=0.015
    )
    tree = bc.capital.aggregate(bc.capital.Tree({"claims": less, "market": 30}, correlation=0.0))
    assert tree.summary()["predictive"].iloc[0] == pytest.approx(
        np.hypot(less.summary()["predictive"].item(), 30)
    )


def test_fewer_draws_are_some_of_the_same(fits):
    whole, few = (
        fits[0].risk(bc.Line("a"), var=0.99, most_draws=most).var for most in (None, fits[0].draws.size // 5)
    )
    np.testing.assert_allclose(np.ravel(few), np.ravel(whole)[2::5], rtol=1e-5)


def test_an_ensemble_mixes_its_years():
    members = {"small": bc.Model({"a": Gamma(1, 1)}), "large": bc.Model({"a": Gamma(30, 1)})}
    risk = bc.Ensemble(members, {"small": 0.9, "large": 0.1}).risk(bc.Line("a"), var=0.99, events=Poisson(5))
    alone = members["large"].risk(bc.Line("a"), var=0.9, events=Poisson(5))
    assert risk.summary()["predictive"].item() == pytest.approx(
        alone.summary()["predictive"].item(), rel=1e-3
    )
    assert risk.capital().loc["expected loss", "predictive"].item() == pytest.approx(19.5, rel=1e-3)


@pytest.mark.parametrize(
    ("book", "options", "message"),
    [
        (bc.ExcessOfLoss("fire", 5, 10, reinstatements=1), {}, "give risk the events"),
        (bc.Line("fire"), {"events": EVENTS, "horizon": 2}, "no scenario and no horizon"),
        (bc.Line("fire"), {"events": 200}, "such as counts.Poisson"),
        (bc.Line("fire"), {"events": Poisson()}, "mean"),
        (bc.ExcessOfLoss(bc.StopLoss("fire", 5), 1), {"events": EVENTS}, "cannot lie over a stop loss"),
    ],
)
def test_what_has_no_meaning_is_refused(book, options, message):
    with pytest.raises(bc.InputError, match=message):
        LINES.risk(book, **options)
