import arviz as az
import numpy as np
import pytest
from scipy import integrate, special, stats

import bayescop as bc

UNIT = bc.margins.Normal(0, 1)


def clayton_logpdf(u, theta):
    theta = theta[:, None]
    inner = u[:, 0] ** -theta + u[:, 1] ** -theta - 1
    return np.log1p(theta) - (1 + theta) * np.log(u.prod(axis=1)) - (2 + 1 / theta) * np.log(inner)


def test_evidence_and_leave_one_out_against_quadrature():
    u = bc.copulas.Clayton(1.5).sample(40, seed=1)
    x, theta = stats.norm.ppf(u), np.linspace(1e-4, 12, 4000)
    fit = bc.Model(UNIT, bc.copulas.Clayton(bc.Prior("Gamma", alpha=2, beta=1))).fit(
        x, seed=1, progress=False
    )
    rows = clayton_logpdf(u, theta) + stats.norm.logpdf(x).sum(axis=1)
    joint = rows.sum(axis=1) + stats.gamma.logpdf(theta, 2)
    evidence = special.logsumexp(joint) + np.log(theta[1] - theta[0])
    refits = special.logsumexp(joint) - special.logsumexp(joint[:, None] - rows, axis=0)
    table = bc.compare({"clayton": fit}).iloc[0]
    assert table["log_evidence"] == pytest.approx(evidence, abs=0.05)
    assert table["elpd_loo"] == pytest.approx(refits.sum(), abs=0.15)


def test_the_default_prior_is_the_same_on_kendalls_tau():
    """sin(πτ/2) is uniform, so the evidence is an integral over it."""
    u = bc.copulas.Gumbel(1.5).sample(40, seed=2)
    fit = bc.Model(UNIT, bc.copulas.Gumbel()).fit(stats.norm.ppf(u), seed=1, progress=False)

    def likelihood(s):
        return np.exp(bc.copulas.Gumbel(1 / (1 - np.arcsin(s) * 2 / np.pi)).logpdf(u).sum())

    expected = np.log(integrate.quad(likelihood, 0, 1)[0]) + stats.norm.logpdf(stats.norm.ppf(u)).sum()
    assert bc.compare({"gumbel": fit})["log_evidence"].item() == pytest.approx(expected, abs=0.05)


def test_the_table_agrees_with_arviz(fit, clayton_fit, book):
    fits = {"clayton": clayton_fit, "t": fit}
    ours, theirs = bc.compare(fits, book), az.compare({name: each.idata for name, each in fits.items()})
    assert list(ours.index) == list(theirs.index) == ["t", "clayton"]
    for name, each in fits.items():
        loo = az.loo(each.idata)
        assert ours.loc[name, "elpd_loo"] == pytest.approx(
            getattr(loo, "elpd_loo", None) or loo.elpd, abs=0.05
        )
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=0.01)
    np.testing.assert_allclose(ours["elpd_waic"], ours["elpd_loo"], atol=0.3)
    assert ours["probability"].sum() == pytest.approx(1)
    assert ours["bic"].idxmin() == ours["distance"].idxmin() == "t"
    assert ours["tail_loo"].notna().all()
    assert ours.attrs["verdict"].startswith("The data support t")


def test_the_verdict_admits_a_tie(fit):
    assert "cannot separate it from b" in bc.compare({"a": fit, "b": fit}, criteria=[]).attrs["verdict"]


def test_the_tail_score_is_a_censored_likelihood():
    x = np.random.default_rng(1).standard_normal(200)
    fit = bc.Model(bc.margins.Normal(bc.Prior("Normal", mu=0, sigma=1e-6), 1)).fit(x, seed=1, progress=False)
    edge = np.quantile(-x, 0.9)
    expected = np.where(-x > edge, stats.norm.logpdf(x), stats.norm.logcdf(edge)).sum()
    table = bc.compare({"normal": fit}, bc.Linear("0", 1), criteria=[])
    assert table["tail_loo"].item() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "method", "reason"),
    [
        (lambda x: x[1:], "joint", "500 and 499 rows"),
        (lambda x: x * 100, "joint", "other units"),
        (lambda x: x[::-1], "joint", "different data"),
        (lambda x: x, "ranks", "uses its ranks"),
    ],
)
def test_fits_to_other_data_are_refused(fit, moves, change, method, reason):
    other = bc.Model(bc.margins.Normal(), bc.copulas.Gaussian()).fit(
        change(moves), method=method, progress=False
    )
    with pytest.raises(bc.InputError, match=reason):
        bc.compare({"t": fit, "other": other})


def test_candidates_suit_the_sign_and_one_failure_loses_no_other(moves):
    from bayescop.comparison.candidates import standard_copulas

    assert {"gumbel90", "gumbel270", "clayton90", "t"} < standard_copulas(
        (moves * [1, -1]).to_numpy().T
    ).keys()
    with pytest.warns(bc.BayescopWarning, match="bound could not be fitted"):
        fits = bc.fit_candidates(
            moves,
            bc.margins.Normal(),
            {"bound": bc.copulas.Comonotone(), "frank": "frank"},
            seed=1,
            workers=1,
        )
    assert list(fits) == ["frank"]
    assert "no density" in fits.failures["bound"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian", "t", "clayton", "gumbel", "frank", "gumbel180"])
def test_the_true_family_leads_or_ties(name):
    truth, found = bc.copulas.from_name(name, **{"nu": 4} if name == "t" else {}).with_tau(0.4), 0
    for seed in range(10):
        x = stats.norm.ppf(truth.sample(1000, seed=seed))
        fits = bc.fit_candidates(x, seed=seed, method="ranks", workers=1, progress=False)
        row = bc.compare(fits, criteria=[]).loc[name]
        found += row["elpd_diff"] < max(4, 2 * row["dse"])
    assert found >= 9
