"""A vine that its data choose, with all that a fit goes into."""

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.comparison import scores
from bayescop.copulas import Clayton, Frank, Gumbel, Independence, StudentT, Vine
from bayescop.core import psis

pytestmark = pytest.mark.once
QUIET = {"seed": 1, "progress": False}
PAIRS = [StudentT(0.75, 3), Clayton(2), Gumbel(2).flip(0), Frank(2.5), Independence()]
TRUTH = bc.Model(dict.fromkeys("abcd", bc.margins.Normal(0, 1)), Vine.d_vine(list("cadb"), PAIRS, trees=2))
BOOK = {name: bc.Linear(name, size) for name, size in zip("abcd", [1, -1, 1, 1], strict=True)}


@pytest.fixture(scope="module")
def x():
    return pd.DataFrame(TRUTH.sample(500, seed=1))


@pytest.fixture(scope="module")
def vine_fit(x):
    return bc.Model(bc.margins.Normal(), Vine(trees=2)).fit(x, **QUIET)


def fewer(fit):
    return bc.Posterior(fit.draws.thinned(60), ())


def test_the_structure_the_families_and_the_risk_are_found(vine_fit):
    table = bc.dependence.edges(vine_fit)
    found = {frozenset(label.split(" | ")[0].split(", ")): row for label, row in table.iterrows()}
    assert vine_fit.converged and len(found) == 4
    for pair, family, tau in [
        ("ca", "t", 0.54),
        ("ad", "clayton", 0.5),
        ("db", "gumbel", -0.5),
        ("cd", "frank", 0.262),
    ]:
        row = found[frozenset(pair)]
        assert row["family"].startswith(family) and abs(row["tau"] - tau) < 3 * row["sd"]
    ours, true = (
        each.risk(BOOK, var=0.99, seed=1, paths=1 << 13).summary().iloc[0]
        for each in (fewer(vine_fit), TRUTH)
    )
    assert abs(ours["mean"] - true["mean"]) < 3 * ours["sd"]


def test_the_posterior_is_that_of_nuts(vine_fit, x):
    ours, by_nuts = vine_fit.summary(), vine_fit.model.fit(x, draws=400, **QUIET).summary()
    assert (abs(ours["mean"] - by_nuts["mean"]) < 0.15 * ours["sd"]).all()
    np.testing.assert_allclose(ours["sd"], by_nuts["sd"], rtol=0.15)


def test_the_score_is_corrected_for_the_choice():
    noise = np.random.default_rng(1).random((40, 14))
    fit = bc.Model(bc.margins.Empirical(), Vine(["gaussian", "frank"], trees=1)).fit(noise, **QUIET)
    table = bc.compare({"vine": fit}, criteria=["evidence"])
    # No model can predict independent uniforms with a score above 0, but the choice makes it seem so.
    assert psis.leave_one_out(fit.log_likelihood).elpd.sum() > 5 > 0 > table["elpd_loo"].item()
    assert table["probability"].isna().all() and "flatters" in table.attrs["notes"][-1]
    with pytest.warns(bc.BayescopWarning, match="band is too narrow"):
        fewer(fit).risk({name: bc.Linear(name, 1) for name in "01"}, var=0.9, seed=1, paths=256)
    assert scores.optimism(fit.model.fit(noise[:35], **QUIET)).shape == (35,)


def test_it_is_saved_and_updated_with_its_structure(vine_fit, tmp_path):
    vine_fit.save(tmp_path / "vine.nc")
    loaded = bc.load(tmp_path / "vine.nc")
    pd.testing.assert_frame_equal(loaded.summary(), vine_fit.summary())
    later = loaded.update(TRUTH.sample(5, seed=2).set_axis(range(500, 505)), progress=False)
    assert later.reweighted_rows == 5 and later.model.copula == vine_fit.model.copula
    assert not scores.optimism(later)[500:].any()


def test_its_copula_is_swapped_onto_some_of_the_factors_in_another_order(vine_fit):
    other = bc.Model({"x": bc.margins.Normal(0, 1), "y": bc.margins.Normal(0, 1)})
    for pair in (["d", "a"], ["b", "c"]):
        swapped = other.with_copula(fewer(vine_fit), dict(zip("xy", pair, strict=True)))
        ours = swapped.risk({"x": bc.Linear("x", 1), "y": bc.Linear("y", -2)}, seed=1, paths=1024).summary()
        true = TRUTH.risk(
            {"x": bc.Linear(pair[0], 1), "y": bc.Linear(pair[1], -2)}, seed=1, paths=1 << 14
        ).summary()
        assert (abs(ours["mean"] - true["mean"]) < 3 * ours["sd"]).all() and len(swapped.summary())


def test_a_swapped_vine_takes_our_names():
    swapped = TRUTH.with_copula(TRUTH, {"a": "b", "b": "a"})
    assert list(bc.dependence.edges(swapped).index[:3]) == ["c, b", "b, d", "d, a"]


def test_named_axes_follow_the_model_and_a_table(x):
    again = bc.Model(TRUTH.margins, Vine.from_pyvinecopulib(TRUTH.copula.to_pyvinecopulib()))
    u, vine = x.rank()[:20] / 501, Vine.d_vine(list("cadb"), PAIRS, trees=2)
    for found in (vine.logpdf(u), again.copula.logpdf(u.to_numpy())):
        np.testing.assert_allclose(found, vine.logpdf(u[list("cadb")].to_numpy()))


def test_its_checks_and_plots(vine_fit):
    assert (
        "do not contradict" in bc.checks.copula(vine_fit, pairs=[("b", "c")], replicates=40).attrs["verdict"]
    )
    assert scores.distance(vine_fit) < 0.01
    assert {"d, b", "b, d"} & {text.get_text() for text in bc.plots.vine(vine_fit, 2).texts}


def test_under_garch_it_is_chosen_on_the_residuals():
    margins = dict.fromkeys("abc", bc.margins.GARCH(mu=0, omega=0.02, alpha=0.2, beta=0.78, nu=30, skew=0))
    x = bc.Model(margins, Vine.d_vine(list("bac"), [Frank(6), Frank(-6)], trees=1)).simulate(600, seed=1)
    estimate = bc.Model(margins, Vine(trees=1)).mle(x)
    assert list(bc.dependence.edges(estimate)["family"]) == ["frank", "frank"]


@pytest.mark.slow
def test_the_dax_vine_is_as_good_as_the_published_one(shared):
    u = pd.read_csv(shared / "dax15_uniform.csv")
    vine = Vine().chosen_for(u.to_numpy().T, list(u))
    estimate = bc.Model(bc.margins.Normal(0, 1), vine).mle(u.apply(bc.margins.Normal(0, 1).ppf))
    assert estimate.copula_bic < 76 * np.log(len(u)) - 2 * 4925.53
