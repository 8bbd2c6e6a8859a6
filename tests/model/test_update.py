"""A fit that takes in later rows. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop.copulas import DCC, Gaussian, Switching
from bayescop.inference.rows import row_terms, with_states
from bayescop.law import Draws
from bayescop.margins import GARCH, Normal

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
MODEL = bc.Model(GARCH(mu=0, beta=0.85, skew=0, nu=6), Gaussian(DCC(b=0.9)))
BOOK = {"a": bc.Linear("a", 1), "b": bc.Linear("b", 1)}


@pytest.fixture(scope="module")
def days():
    truth = bc.Model(dict.fromkeys("ab", GARCH(0, 0.05, 0.1, 0.85, 0, 6)), Gaussian(DCC(0.06, 0.9, 0.3)))
    return pd.DataFrame(truth.simulate(440, seed=1)).set_axis(pd.bdate_range("2021-01-01", periods=440))


@pytest.fixture(scope="module")
def early(days):
    return MODEL.fit(days[:400], seed=1, progress=False)


def test_an_update_agrees_with_a_fresh_fit(days, early):
    updated, fresh = early.update(days[400:]), MODEL.fit(days, seed=2, progress=False)
    assert updated.reweighted_rows == 40 and updated.pareto_k < 0.7 and early.reweighted_rows == 0
    assert updated.data.equals(days) and updated.converged
    ours, theirs = updated.summary(), fresh.summary()
    error = theirs["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * error).all()
    assert (ours["ess_bulk"] < early.summary()["ess_bulk"]).all()
    columns = ["lower", "upper", "predictive"]
    np.testing.assert_allclose(*(fit.risk(BOOK).summary()[columns] for fit in (updated, fresh)), rtol=0.02)


def test_updates_row_by_row_and_through_a_file_are_one_update(days, early, tmp_path):
    early.update(days.iloc[400]).update(days[401:403]).save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.reweighted_rows == 3
    pd.testing.assert_frame_equal(
        loaded.update(days[403:410][["b", "a"]]).summary(), early.update(days[400:410]).summary()
    )


@pytest.mark.parametrize(("shift", "reweighted"), [(0.5, 10), (12.0, 0)])
def test_the_posterior_is_the_conjugate_one_whether_reweighted_or_sampled_afresh(shift, reweighted):
    x = np.random.default_rng(1).normal(size=60) + np.repeat([0, shift], [50, 10])
    model = bc.Model(Normal(bc.Prior("Normal", mu=0, sigma=2), 1))
    fit = model.fit(x[:50], seed=1, progress=False).update(x[50:], progress=False)
    assert fit.reweighted_rows == reweighted and list(fit.data.index) == list(range(60))
    exact = stats.norm(x.sum() / 60.25, 60.25**-0.5)
    assert stats.kstest(fit.draws.values["margins.0.mu"], exact.cdf).statistic < 0.06


def test_censoring_and_ranks_are_kept(days):
    flags = days["a"] > 1
    fit = bc.Model(Normal()).fit(days[["a"]][:400], censored={"a": flags[:400]}, seed=1, progress=False)
    with pytest.raises(bc.InputError, match="say which of the new ones"):
        fit.update(days[["a"]][400:])
    assert (
        fit.update(days[["a"]][400:], censored={"a": flags[400:]}).observations.censored.sum() == flags.sum()
    )
    ranked = bc.Model(Normal(), Gaussian()).fit(days[:400], method="ranks", seed=1, progress=False)
    again = ranked.update(days[400:], progress=False)
    assert again.reweighted_rows == 0 and again.draws.law.margins[0].values.size == 440


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda x: x[398:], "overlap the fitted ones, which end at 2022-07-14: 2 of them"),
        (lambda x: x[:399:-1], "out of order"),
        (lambda x: x.iloc[[400, 400]], "out of order"),
        (lambda x: x[400:].to_numpy(), "have none"),
        (lambda x: x[400:].tz_localize("UTC"), "time zone"),
        (lambda x: x[400:][["a"]], "no column 'b'"),
        (lambda x: x[399:].shift(16, freq="h"), "overlap"),
        (lambda x: x[400:].assign(a=np.nan), "missing value at 2022-07-15"),
        (lambda x: x[:0], "no new rows"),
    ],
)
def test_rows_that_do_not_follow_are_refused(days, early, rows, message):
    with pytest.raises(bc.InputError, match=message):
        early.update(rows(days))


def test_rows_without_dates_give_an_overlap_away_by_their_numbers(days):
    x = days.reset_index(drop=True)
    fit = bc.Model(Normal(sigma=1)).fit(x[:400], seed=1, progress=False)
    for rows in (x[399:], x[390:].to_numpy(), x):
        with pytest.raises(bc.InputError, match="Give only the rows"):
            fit.update(rows)
    assert fit.update({"a": 0.1, "b": 0.2}).data.index[-1] == 400


@pytest.mark.parametrize(
    "copula", [Gaussian(DCC(0.1, 0.85, 0.2)), Switching([Gaussian(0.0), Gaussian(0.7)], 0.9)], ids=repr
)
def test_a_copula_that_resumes_from_its_state_is_one_that_ran_through(days, copula):
    model = bc.Model(GARCH(0, None, 0.1, 0.85, 0, 6), copula)
    data = model.observations_for(days)
    draws = Draws(
        model.law_for(data),
        data.factors,
        dict.fromkeys(["margins.0.omega", "margins.1.omega"], np.array([0.03, 0.08])),
    )
    whole, resumed = row_terms(draws, data), row_terms(with_states(draws, data.rows(slice(435))), data, 435)
    np.testing.assert_allclose(resumed.log_likelihood, whole.log_likelihood[:, 435:])
    np.testing.assert_allclose(*(list(each.states.values()) for each in (resumed, whole)))
