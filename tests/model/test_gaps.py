"""Missing values, integrated out."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayescop as bc
from bayescop import copulas as c
from bayescop.data.observations import observations_of
from bayescop.inference.target import Target
from bayescop.law.filling import filled_history

pytestmark = pytest.mark.filterwarnings("ignore:Volatility clusters")
R = np.array([[1, 0.7, 0.5, 0.6], [0.7, 1, 0.4, 0.5], [0.5, 0.4, 1, 0.3], [0.6, 0.5, 0.3, 1]])
NAMES, GAPS = list("abcd"), {"missing": "integrate"}
FAMILIES = {
    "gaussian": (c.Gaussian(R), c.Gaussian()),
    "t by sector": (
        c.StudentT(c.Blocks(list("xxyy"), [0.6, 0.4], 0.5), 5),
        c.StudentT(c.Blocks(list("xxyy"))),
    ),
    "skew-t": (c.SkewT(R, [-1, 0.5, 0, -2.0], 5), c.SkewT(per_factor=True)),
    "t with factors": (c.StudentT(c.Factors(1, [[0.8], [0.7], [0.5], [0.6]]), 5), c.StudentT(c.Factors(1))),
    "gumbel": (c.Gumbel(1.7).flip(1), c.Gumbel().flip(1)),
    "frank": (c.Frank(4), c.Frank()),
    "joe": (c.Joe(1.8), c.Joe()),
    "mixture": (
        c.Mixture([c.StudentT(R, 5), c.Clayton(2)], [0.6, 0.4]),
        c.Mixture([c.StudentT(), c.Clayton()]),
    ),
    "nested": (c.Nested("clayton", list("xxyy"), [2.0, 1.0], 0.5), c.Nested("clayton", list("xxyy"))),
}


def normal_margins(copula):
    return bc.Model(dict.fromkeys(NAMES, bc.margins.Normal(0, 1)), copula)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_rows_likelihood_is_the_integral_over_what_it_lacks(name):
    fixed, free = FAMILIES[name]
    x = pd.DataFrame(normal_margins(fixed).sample(20, seed=1))
    x.loc[0, "b"] = x.loc[1, ["a", "d"]] = x.loc[2, ["a", "b", "c"]] = x.loc[3] = np.nan
    data = observations_of(x, **GAPS)
    target = Target(normal_margins(free).law_for(data), data)
    values = {leaf.path: np.array([leaf.value]) for leaf in fixed.all_parameters("copula.")}
    found = target.evaluate(["pointwise"], target.space.inverse(values))["pointwise"][0]
    grid = np.linspace(-7, 7, 201)
    for row, axes in ((0, [1]), (1, [0, 3]), (4, [])):
        points = np.tile(x.loc[row].to_numpy(), (*[grid.size] * len(axes), 1))
        for axis, own in zip(axes, np.meshgrid(*[grid] * len(axes), indexing="ij"), strict=True):
            points[..., axis] = own
        density = fixed.pdf(special.ndtr(points.reshape(-1, 4))).reshape(points.shape[:-1]) * stats.norm.pdf(
            points
        ).prod(-1)
        for _ in axes:
            density = integrate.trapezoid(density, grid)
        assert found[row] == pytest.approx(np.log(density), abs=1e-6)
    np.testing.assert_allclose(found[2:4], [stats.norm.logpdf(x.loc[2, "d"]), 0.0], atol=1e-12)


@pytest.mark.parametrize("name", ["skew-t", "gumbel", "mixture"])
def test_gaps_that_are_filled_from_the_model_have_its_law(name):
    model = normal_margins(FAMILIES[name][0])
    x = model.sample(4000, seed=1).to_numpy().T
    holed = x.copy()
    holed[1, x[0] < 0] = holed[3, x[2] > 0] = np.nan
    filled = filled_history(model.draws.law, holed, np.random.default_rng(0))
    np.testing.assert_allclose(np.corrcoef(filled), np.corrcoef(x), atol=0.04)
    assert stats.kstest(filled[1], "norm").pvalue > 0.001


def test_the_maximum_is_stambaughs_regression():
    """For normal columns, the young one's moments follow from its regression on the old one (Stambaugh 1997)."""
    x = pd.DataFrame(normal_margins(c.Gaussian(R)).sample(300, seed=2))[["a", "b"]]
    x.iloc[:200] = 2 * x.iloc[:200] - 0.5
    late, line = x.iloc[200:], stats.linregress(x["a"][200:], x["b"][200:])
    variance = np.var(late["b"] - line.slope * late["a"]) + line.slope**2 * np.var(x["a"])
    model = bc.Model(bc.margins.Normal(), c.Gaussian())
    found = model.mle(x.assign(b=late["b"]), method="joint", **GAPS).model.margins["b"]
    np.testing.assert_allclose(
        [found.mu, found.sigma**2], [line.intercept + line.slope * x["a"].mean(), variance], 1e-4
    )
    with pytest.warns(bc.BayescopWarning, match="its own rows alone"):
        model.mle(x.assign(b=late["b"]), **GAPS)


@pytest.fixture(scope="module")
def crisis():
    """Simulated: 200 stormy days and then 300 calm ones."""
    x = pd.DataFrame(normal_margins(c.Gaussian(0.85)).sample(500, seed=1))[NAMES[:3]] * 0.01
    x.iloc[:200] *= 3
    return x.set_axis(pd.bdate_range("2008-01-01", periods=500))


@pytest.fixture(scope="module")
def young(crisis):
    x = crisis.assign(c=crisis["c"][350:])
    return bc.Model(bc.margins.StudentT(), c.StudentT()).fit(x, seed=1, progress=False, **GAPS)


def test_the_young_column_inherits_the_crisis_and_the_check_allows_for_it(crisis, young):
    def var(x):
        return -bc.Model(bc.margins.StudentT()).mle(x[["c"]]).model.margins["c"].ppf(0.01)

    risk = young.risk(bc.Linear("c", 1), var=0.99)
    assert young.converged and risk.refuted is False
    assert risk.summary()["predictive"].iloc[0] == pytest.approx(var(crisis), rel=0.2)
    assert var(crisis[350:]) < 0.5 * var(crisis)
    assert "350 rows lack" in " ".join(risk.check().attrs["notes"])


@pytest.mark.once
def test_a_fit_with_gaps_is_compared_checked_saved_and_updated(young, crisis, tmp_path):
    other = bc.Model(bc.margins.StudentT(), c.Frank()).fit(young.data, seed=1, progress=False, **GAPS)
    table = bc.compare({"t": young, "frank": other}, bc.Linear("c", 1))
    assert list(table.index) == ["t", "frank"] and table[["elpd_loo", "bic", "probability"]].notna().all(
        axis=None
    )
    assert bc.checks.copula(young, replicates=19).notna().all(axis=None)
    assert bc.checks.qq(young).notna().all(axis=None) and bc.checks.margins(young, replicates=19).notna().all(
        axis=None
    )
    assert "only the 150 rows" in bc.conventional(young, bc.Linear("c", 1)).attrs["notes"][-1]
    young.save(tmp_path / "fit.nc")
    loaded, new = bc.load(tmp_path / "fit.nc"), crisis[-3:].shift(10, freq="B").assign(a=np.nan)
    pd.testing.assert_frame_equal(loaded.data, young.data, check_freq=False)
    later = loaded.update(new, progress=False)
    assert later.reweighted_rows == 3 and np.isfinite(later.log_likelihood).all()
    with pytest.warns(bc.BayescopWarning, match="lack 'c'"):
        replay = loaded.replay(bc.Linear("c", 1), "2008-03", seed=1)
    assert replay.loc["move of c", "lower"] < replay.loc["move of c", "upper"]


@pytest.mark.once
def test_garch_runs_over_each_columns_own_values_and_a_chain_over_all_rows():
    margin, copula = (
        bc.margins.GJR(0.0, 0.05, 0.03, 0.15, 0.85, 0.0, 7.0),
        c.Switching([c.Gaussian(0.1), c.Gaussian(0.8)], 0.95),
    )
    x = pd.DataFrame(bc.Model(dict.fromkeys("abc", margin), copula).simulate(400, seed=1))
    x.loc[:120, "b"] = x.loc[200:203, "a"] = x.loc[399, "c"] = np.nan
    free = bc.Model(margin.with_fields(mu=None), copula.with_fields(stay=None))
    fit = free.fit(x, seed=1, progress=False, **GAPS)
    law, u, expected = fit.draws.at(7), x.copy(), pd.Series(0.0, x.index)
    for name, own in zip("abc", law.margins, strict=True):
        seen = x[name].dropna()
        deviations, standard = own.volatility(seen)[:-1], own.innovation_law()
        u.loc[seen.index, name] = standard.cdf((seen - own.mu) / deviations)
        expected[seen.index] += standard.logpdf((seen - own.mu) / deviations) - np.log(deviations)
    stay = law.copula.stay
    p = (1 - stay[0]) / (2 - stay.sum())
    for t, row in u.iterrows():
        calm, storm = (c.Gaussian(rho).pdf(row.dropna().to_numpy()) for rho in (0.1, 0.8))
        expected[t] += np.log(density := (1 - p) * calm + p * storm)
        p = (p * storm * stay[1] + (1 - p) * calm * (1 - stay[0])) / density
    np.testing.assert_allclose(fit.log_likelihood[7], expected, atol=1e-7)
    assert law.copula.crisis == pytest.approx(p)
    assert fit.risk({name: bc.Linear(name, 1) for name in "abc"}, seed=1, paths=512).refuted is False
    assert bc.dependence.crisis_probability(fit).notna().all(axis=None)
    assert bc.checks.copula(fit, replicates=19).notna().all(axis=None)


def test_a_holiday_pairs_no_two_day_change_with_a_one_day_change():
    days = pd.bdate_range("2024-01-01", periods=6)
    home = pd.Series([1, 2, 4, 7, 11, 16.0], days, name="home")
    with pytest.warns(bc.BayescopWarning, match=r"1 of 'away' \(the largest is 50, up to 2024-01-04"):
        x = bc.changes(bc.align(home, 10 * home.drop(days[2]).rename("away"), **GAPS), "diff", **GAPS)
    np.testing.assert_array_equal(x, [[1, 10], [2, np.nan], [3, np.nan], [4, 40], [5, 50]])


@pytest.mark.parametrize(
    ("copula", "options", "message"),
    [
        (c.Gaussian(), {}, 'missing value at 2008-01-01.*missing="integrate"'),
        (c.Gaussian(), {"missing": "drop"}, "Valid: integrate"),
        (c.Vine(), GAPS, "A vine has no formula"),
        (c.Gaussian(c.DCC()), GAPS, "DCC needs every factor"),
        (c.Gaussian(), GAPS | {"method": "ranks"}, "not comparable"),
    ],
)
def test_what_cannot_integrate_says_so(crisis, copula, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Model(bc.margins.Normal(), copula).fit(crisis.assign(c=crisis["c"][350:]), **options)


@pytest.mark.once
@pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
def test_a_real_bank_listed_after_the_crisis_inherits_it(shared):
    x = bc.changes(bc.read_table(shared / "dow30_prices.csv")[["JPM", "GS", "AXP"]], "log")
    model = bc.Model(bc.margins.StudentT(), c.StudentT())

    def var(rows, **options):
        return -model.mle(rows, method="joint", **options).model.margins["AXP"].ppf(0.01)

    late = x.assign(AXP=x["AXP"]["2012":])
    assert var(late.dropna()) < var(late, **GAPS) - 0.3 * (var(x) - var(late.dropna())) < var(x)
