"""Averages of unlike models, on simulated data."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayescop as bc
from bayescop.comparison.recency import recent_weights
from bayescop.margins import Normal
from bayescop.study.starter import starting_study

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
MODELS = {"narrow": bc.Model(Normal(sigma=1)), "wide": bc.Model(Normal(sigma=3))}
LONG = bc.Linear("a", 1)


@pytest.fixture(scope="module")
def days():
    x = np.random.default_rng(1).normal(size=800) * np.repeat([1, 3], 400)
    return pd.DataFrame({"a": x}, pd.bdate_range("2020-01-01", periods=800, name="date"))


@pytest.fixture(scope="module")
def both(days):
    return bc.Ensemble(MODELS).fit(days, seed=1, progress=False)


def test_the_weights_maximise_the_fading_score_under_their_prior():
    scores = np.random.default_rng(1).normal(size=(2, 700)) + np.array([[0.2], [0]])

    def loss(w):
        fit = 0.5 ** (np.arange(700)[::-1] / 250) @ np.log([w, 1 - w] @ np.exp(scores))
        return -fit - 30 * np.log(w * (1 - w))

    best = optimize.minimize_scalar(loss, bounds=(0.01, 0.99)).x
    assert recent_weights(scores)[0] == pytest.approx(best, abs=2e-3)


def test_the_weights_follow_the_model_that_has_been_right(both):
    narrow = both.weights_by_row["narrow"]
    assert narrow.iloc[0] == 0.5 and narrow.iloc[400] > 0.75 and both.weights["narrow"] < 0.4


def test_risk_samples_and_stress_are_those_of_the_mixture(both):
    def chance(loss, sigmas=(1, 3)):
        means = [fit.draws.values["margins.0.mu"] for fit in both.members.values()]
        return both.weights @ [
            stats.norm.sf(loss, -mu, s).mean() for mu, s in zip(means, sigmas, strict=True)
        ]

    var = both.risk(LONG, 0.99).summary()["predictive"].item()
    assert chance(var) == pytest.approx(0.01, rel=1e-3)
    assert (both.sample(40_000, seed=1)["a"] < -var).mean() == pytest.approx(0.01, abs=0.002)
    assert bc.conventional(both, LONG, 0.99).iloc[0, 0] == pytest.approx(var)
    table = bc.stress(both, LONG, 0.99, margins={"a": Normal(0, 5)})["predictive"]["VaR 99%"]
    assert table[["before", "after"]].tolist() == pytest.approx([var, 5 * 2.326348], rel=1e-4)
    assert bc.average_risk({"both": both}, LONG, 0.99).summary()["predictive"].item() == pytest.approx(var)
    assert bc.compare({"both": both, **both.members}).index[0] == "both"


def test_it_is_saved_whole_and_updated(both, days, tmp_path):
    both.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.weights.equals(both.weights) and loaded.summary().equals(both.summary())
    calm = (days[:40] / 3).set_axis(pd.bdate_range("2024-01-01", periods=40))
    updated = loaded.update(calm)
    assert len(updated.data) == 840 and updated.weights["narrow"] > both.weights["narrow"] + 0.03


def test_fixed_models_and_weights_need_no_fit():
    fixed = {"a": bc.Model({"a": Normal(0, 1)}), "b": bc.Model({"a": Normal(0, 3)})}
    var = bc.Ensemble(fixed, {"a": 0.9, "b": 0.1}).risk(LONG, 0.99).summary()["predictive"].item()
    assert np.dot([0.9, 0.1], stats.norm.sf(var, 0, [1, 3])) == pytest.approx(0.01, rel=1e-4)


@pytest.mark.slow
def test_the_study_that_init_offers_is_updated_when_its_file_grows(tmp_path, capsys):
    margin = bc.margins.GARCH(0, 1e-5, 0.1, 0.8, 0, 6)
    x = bc.Model(dict.fromkeys("ab", margin), bc.copulas.Gaussian(0.4)).simulate(255, seed=1)
    prices = 100 * np.exp(pd.DataFrame(x).cumsum()).set_axis(
        pd.bdate_range("2020-01-01", periods=255, name="date")
    )
    prices[:250].to_csv(tmp_path / "prices.csv")
    lines = (
        starting_study([tmp_path / "prices.csv"], tmp_path, {})
        .replace("# ensemble =", "ensemble =")
        .splitlines()
    )
    text = "\n".join(line for line in lines if not line.startswith(("margin =", "use =")))
    (tmp_path / "study.toml").write_text(text + "\ndraws = 150\ntune = 100\nchains = 1\n", encoding="utf-8")
    bc.run_study(tmp_path / "study.toml", out=tmp_path / "out", workers=1)
    prices.to_csv(tmp_path / "prices.csv")
    bc.run_study(tmp_path / "study.toml", out=tmp_path / "out", workers=1)
    fits = {name: bc.load(tmp_path / "out" / "fits" / f"{name}.nc") for name in bc.daily_model().members}
    assert [fit.reweighted_rows for fit in fits.values()] == [5] * len(fits)
    book = {name: bc.Stock(name, 100) for name in "ab"}
    expected = bc.comparison.ensemble.EnsembleFit(bc.daily_model(), fits).risk(book).summary()["predictive"]
    result = json.loads((tmp_path / "out" / "result.json").read_text(encoding="utf-8"))
    assert result["risk"]["VaR 99%"]["predictive"] == pytest.approx(expected["VaR 99%"], rel=1e-3)
    assert "updated with the last 5 rows" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda fit: bc.Ensemble([MODELS["wide"]]), "dict of one or more named Models"),
        (lambda fit: bc.Ensemble(MODELS, {"narrow": 0.5}), "add up to 1"),
        (lambda fit: bc.Ensemble(MODELS).mle(fit.data), "each of its members"),
        (lambda fit: bc.checks.qq(fit), "member of an ensemble"),
        (lambda fit: fit.update(fit.data[-3:]), "overlap"),
    ],
)
def test_what_cannot_be_is_refused(both, make, message):
    with pytest.raises(bc.InputError, match=message):
        make(both)


def test_members_may_have_their_columns_in_different_orders():
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(201, 2)) * [1, 3], columns=["a", "b"])
    models = {"turned": bc.Model({"b": Normal(0), "a": Normal(0)}), "shared": bc.Model(Normal(0))}
    fit = bc.Ensemble(models).fit(x[:200], seed=1, progress=False)
    for member in fit.update(x[200:]).members.values():
        assert member.reweighted_rows == 1
        assert member.summary()["mean"]["margin_sigma[b]"] == pytest.approx(x["b"].std(), rel=0.03)
    for each in (fit, fit.members["turned"]):
        with pytest.raises(bc.InputError, match="another order"):
            each.update(x[200:].to_numpy())
    with pytest.raises(bc.InputError, match="different orders"):
        fit.with_copula(bc.copulas.Clayton(2).flip(0))


def test_the_daily_model_gives_a_single_column_no_copula(days):
    fit = bc.daily_model().fit(days[:120], seed=1, draws=20, tune=20, progress=False)
    assert {type(member.model.copula) for member in fit.members.values()} == {bc.copulas.Independence}
