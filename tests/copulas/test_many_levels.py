"""Joe, BB1, BB7 and nested copulas, against power series of their generators in mpmath."""

import functools
import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.copulas import BB1, BB7, Joe, Nested
from bayescop.data.observations import observations_of
from bayescop.inference.target import Target


class Series:
    """The first terms of a power series."""

    def __init__(self, terms):
        self.terms = list(terms)

    @classmethod
    def at(cls, t, order):
        return cls([t, 1, *[0] * (order - 1)])

    def affine(self, factor, constant=0):
        return Series([factor * self.terms[0] + constant, *(factor * x for x in self.terms[1:])])

    def exp(self):
        a, b = self.terms, [mp.exp(self.terms[0])]
        for n in range(1, len(a)):
            b.append(mp.fsum(k * a[k] * b[n - k] for k in range(1, n + 1) if a[k]) / n)
        return Series(b)

    def log(self):
        a, b = self.terms, [mp.log(self.terms[0])]
        for n in range(1, len(a)):
            b.append((a[n] - mp.fsum(k * b[k] * a[n - k] for k in range(1, n) if a[n - k]) / n) / a[0])
        return Series(b)

    def power(self, p):
        return self.log().affine(p).exp()


def one_less(x):
    return x.affine(-1, 1)


#: Each family's generator and its inverse.
FORMULAS = {
    "clayton": (lambda t, a: t.affine(1, 1).power(-1 / a), lambda u, a: u.power(-a).affine(1, -1)),
    "gumbel": (lambda t, a: t.power(1 / a).affine(-1).exp(), lambda u, a: u.log().affine(-1).power(a)),
    "frank": (
        lambda t, a: t.affine(-1).exp().affine(mp.expm1(-a), 1).log().affine(-1 / a),
        lambda u, a: u.affine(-a).exp().affine(1 / mp.expm1(-a), -1 / mp.expm1(-a)).log().affine(-1),
    ),
    "joe": (
        lambda t, a: one_less(one_less(t.affine(-1).exp()).power(1 / a)),
        lambda u, a: one_less(one_less(u).power(a)).log().affine(-1),
    ),
    "bb1": (
        lambda t, a, b: t.power(1 / b).affine(1, 1).power(-1 / a),
        lambda u, a, b: u.power(-a).affine(1, -1).power(b),
    ),
    "bb7": (
        lambda t, a, b: one_less(one_less(t.affine(1, 1).power(-1 / b)).power(1 / a)),
        lambda u, a, b: one_less(one_less(u).power(a)).power(-b).affine(1, -1),
    ),
}


def inverted(name, v, *parameters):
    """The sum of ψ⁻¹(u), and the product of its slopes."""
    each = [FORMULAS[name][1](Series.at(1 / (1 + mp.exp(-mp.mpf(x))), 1), *parameters).terms for x in v]
    return mp.fsum(t for t, _ in each), mp.fprod(slope for _, slope in each)


def times(a, b, length):
    return [
        mp.fsum(a[k] * b[n - k] for k in range(max(0, n - len(b) + 1), min(n + 1, len(a))))
        for n in range(length)
    ]


def nested_log_density(name, v, sizes, within, between):
    """By Faà di Bruno's formula in each sector."""
    (generator, inverse), total, slopes, product = FORMULAS[name], 0, 1, [1]
    for own, theta in zip(np.split(v, np.cumsum(sizes)[:-1]), map(mp.mpf, within), strict=True):
        (t, slope), n = inverted(name, own, theta), len(own)
        first, *rise = inverse(generator(Series.at(t, n), theta), mp.mpf(between)).terms
        powers = itertools.accumulate([[0, *rise]] * n, functools.partial(times, length=n + 1))
        bell = [0, *(power[n] * mp.factorial(n) / mp.factorial(k) for k, power in enumerate(powers, 1))]
        total, slopes, product = total + first, slopes * slope, times(product, bell, len(product) + n)
    outer = generator(Series.at(total, len(v)), mp.mpf(between)).terms
    return float(mp.log(slopes * mp.fsum(b * outer[k] * mp.factorial(k) for k, b in enumerate(product))))


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "within", "between"),
    [
        ("clayton", [2, 0.6, 9, 0.5, 1], 0.5),
        ("clayton", [0.02, 0.6, 2, 0.001, 1], 0.001),
        ("gumbel", [2, 1.6, 9, 1.5, 3], 1.5),
        ("gumbel", [1.2, 1, 3, 1.001, 2], 1),
        ("frank", [6, 4, 30, 3, 9], 3),
        ("frank", [0.5, 4, 0.02, 0.01, 9], 0.01),
        ("joe", [2, 1.6, 9, 1.5, 3], 1.5),
        ("joe", [1.2, 1, 3, 1.001, 2], 1),
    ],
)
def test_the_nested_density_at_100_columns(name, within, between):
    sizes, rng = [35, 24, 20, 20, 1], np.random.default_rng(1)
    copula = Nested(name, np.repeat(range(5), sizes), within, between)
    drawn = special.logit(copula.sample(1, seed=2)[0])
    rows = [drawn, rng.logistic(size=100) + np.repeat([-25, 20, 3, -3, 0], sizes), 15 + rng.random(100)]
    with mp.workdps(700):
        expected = [nested_log_density(name, v, sizes, within, between) for v in rows]
    np.testing.assert_allclose(
        copula.logpdf_at_logits(np.transpose(rows), 100), expected, rtol=1e-10, atol=1e-8
    )


@pytest.mark.parametrize(
    "copula", [Joe(1), Joe(1.3), Joe(200), BB1(0.01, 1), BB1(30, 20), BB7(1, 0.02), BB7(60, 80)], ids=repr
)
def test_no_parameter_is_too_large(copula):
    name, parameters = bc.copulas.name_of(copula), [mp.mpf(leaf.value) for leaf in copula.all_parameters()]
    for v in ([6.0, 6.01], [-9.0, -9.02], [-2.0, 3.0], [5.0, 5.01, 4.99, 5.0, 5.02]):
        with mp.workdps(900):
            t, slopes = inverted(name, v, *parameters)
            derivative = FORMULAS[name][0](Series.at(t, len(v)), *parameters).terms[-1] * mp.factorial(len(v))
            expected = float(mp.log(derivative * slopes))
        assert copula.logpdf_at_logits(np.array(v)[:, None], len(v))[0] == pytest.approx(expected, abs=1e-9)
    a, w = np.array([-40.0, -3, 0, 8, 30]), np.array([2.0, -20, 9, 0.3, -1])
    np.testing.assert_allclose(
        copula.conditional_logit(a, copula.conditional_quantile_logit(a, w)), w, atol=1e-5
    )
    u = copula.sample(2000, seed=1)
    assert stats.kendalltau(*u.T).statistic == pytest.approx(copula.tau(), abs=0.04)


@pytest.mark.parametrize("tau", [0.0, 0.01, 0.5, 0.999])
def test_joes_tau(tau):
    theta = Joe.from_tau(tau).theta
    assert 1 + 2 / (2 - theta) * (special.digamma(2) - special.digamma(2 / theta + 1)) == pytest.approx(
        tau, abs=1e-8
    )


@pytest.mark.parametrize(
    ("name", "within", "between"),
    [("clayton", [0.1, 8], 0), ("gumbel", [1, 30], 1), ("frank", [40, 35], 30), ("joe", [20, 9], 8)],
)
def test_nested_draws_are_exact_at_the_ends_of_the_ranges(name, within, between):
    copula = Nested(name, list("abababab"), within, between)
    u, corners = copula.sample(50_000, seed=1), np.random.default_rng(1).uniform(0.3, 1, (8, 8)) ** 0.5
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-4
    np.testing.assert_allclose(
        (u[:, None] <= corners).all(axis=2).mean(axis=0), copula.cdf(corners), atol=0.008
    )
    np.testing.assert_allclose(
        [stats.kendalltau(u[:, 6], x).statistic for x in u.T[:2]], copula.tau()[6, :2], atol=0.01
    )


@pytest.mark.parametrize(
    "given",
    [{}, {"between": 1.5}, {"within": [1.6, 2.5]}, {"within": bc.Prior("Uniform", lower=1, upper=3)}],
    ids=repr,
)
def test_the_prior_keeps_the_nesting_condition_and_is_normalised(given):
    x = np.random.default_rng(1).normal(size=(30, 3))
    law = bc.Model(bc.margins.Empirical(), Nested("gumbel", list("aab"), **given)).law_for(observations_of(x))
    target = Target(law, observations_of(x))
    z = np.random.default_rng(1).logistic(scale=0.8, size=(20_000, target.space.size))
    for values in (target.values(z[:200]), target.space.draw(np.random.default_rng(1), 200)):
        drawn = law.with_values(values).copula
        assert np.all(drawn.between <= np.atleast_2d(drawn.within).T)
    found = target.evaluate(["log_posterior", "log_likelihood"], z)
    log_ratio = (
        found["log_posterior"] - found["log_likelihood"] - stats.logistic(scale=0.8).logpdf(z).sum(axis=1)
    )
    assert np.nan_to_num(np.exp(log_ratio)).mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ("gumbel", list("aab"), {"a": 2, "b": 1.2}, 1.5),
            "within for 'b' is 1.2, below between, 1.5.*nesting",
        ),
        (("gumbel", list("aab"), {"a": 2, "c": 2}, 1.5), "sector.*'c'"),
        (("gumbel", list("aab"), {"a": 2}, 1.5), "no value for 'b'"),
        (("joe", list("aab"), 2, 0.5), "between must be at least 1"),
        (("t", list("aab")), "family of Nested.*'t'"),
        (("clayton", list("aaa")), "two or more sectors.*Clayton"),
    ],
)
def test_a_wrong_nested_copula_is_named(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        Nested(*arguments)


def test_a_nested_fit_finds_both_levels_and_is_saved(tmp_path):
    sectors = {"x": "oil", "y": "tech", "z": "oil", "w": "tech"}
    truth = Nested("gumbel", sectors, {"oil": 2.5, "tech": 1.6}, 1.3).flip()
    x = bc.Model(dict.fromkeys(sectors, bc.margins.Normal(0, 1)), truth).sample(400, seed=1)[list("wxyz")]
    bc.Model(bc.margins.Normal(0, 1), Nested("gumbel", sectors).flip()).fit(x, seed=1, progress=False).save(
        tmp_path / "f.nc"
    )
    table = (
        bc.load(tmp_path / "f.nc")
        .summary()
        .loc[["copula_within[oil]", "copula_within[tech]", "copula_between"]]
    )
    assert table.attrs["converged"] and (abs(table["mean"] - [2.5, 1.6, 1.3]) < 3 * table["sd"]).all()
