import os
import signal
import socket
import threading

import distributed
import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import bayescop as bc
from bayescop.backtest.baselines import gjr_volatility
from bayescop.backtest.forecast import Task
from bayescop.core import scheduling

GARCH = bc.margins.GARCH(0, 0.05, 0.1, 0.85, 0, 6)
BOOK = {"a": bc.Linear("a", 1), "b": bc.Linear("b", -2)}
PLAIN = bc.Model(bc.margins.Normal(), bc.copulas.Gaussian())
MOVING = bc.Model(
    bc.margins.GARCH(mu=0, beta=0.85, skew=0, nu=6), bc.copulas.Gaussian(bc.copulas.DCC(rho=0.3))
)
STATES = [bc.copulas.Gaussian(0.0), bc.copulas.Gaussian(0.7)]
SWITCHING = bc.Model(bc.margins.EWMA(mu=0, skew=0, nu=6), bc.copulas.Switching(STATES, 0.9))


@pytest.fixture(scope="module")
def days():
    table = bc.Model({"a": GARCH, "b": GARCH}, bc.copulas.Gaussian(0.3)).simulate(130, seed=1)
    return pd.DataFrame(table).set_axis(pd.bdate_range("2021-01-01", periods=130))


def run(data, models=PLAIN, **options):
    options = {"window": 100, "refit": 5, "workers": 1, "progress": False} | options
    return bc.backtest.rolling(models, data, options.pop("book", BOOK), **options)


@pytest.fixture(scope="module")
def plain(days):
    return run(days)


@pytest.mark.once
def test_no_forecast_sees_its_own_day_or_a_later_one(days):
    altered, day = days[:112].copy(), days.index[108]
    altered.loc[day:] *= -7
    models = {"plain": PLAIN, "ensemble": bc.Ensemble({"dcc": MOVING, "switching": SWITCHING})}
    before, after, cut = (
        run(data, models, refit=12, start=104).forecasts.drop(columns="loss")
        for data in (days[:112], altered, days[:109])
    )
    known = before.index.get_level_values(2) <= day
    for other in (after[known], cut):
        pd.testing.assert_frame_equal(before[known], other, rtol=1e-12, atol=0)
    assert (before[~known] != after[~known])["predictive"]["ensemble"].all()


def test_without_learning_forecasts_are_those_of_a_fit_to_the_window(days):
    result = run(days[:110], learn=False)
    fit = PLAIN.fit(days[5:105], seed=1, progress=False)
    expected = bc.conventional(fit, BOOK, 0.99)["VaR 99%"].rename({"Bayesian predictive": "model"})
    ours = result.forecasts.sort_index().loc[(slice(None), "VaR 99%", days.index[105])]["predictive"]
    shared = ["model", "historical", "variance-covariance"]
    np.testing.assert_allclose(ours[shared], expected[shared], rtol=0.01)
    assert result.forecasts["predictive"]["model"]["VaR 99%"][5:].nunique() == 1
    np.testing.assert_allclose(result.losses, (2 * days["b"] - days["a"])[100:110])
    assert result.models == (*shared, "filtered historical", "exponential weights")


@pytest.mark.parametrize("model", [PLAIN, MOVING], ids=["plain", "moving"])
def test_a_days_forecast_is_that_of_a_fit_to_all_the_days_before(days, model):
    wild = days * np.where(np.arange(130) >= 100, 1.8, 1)[:, None]
    result, fit = run(wild, model, refit=30), model.fit(wild[:129], seed=1, progress=False)
    found = result.forecasts.loc["model"].xs(days.index[-1], level=1).loc[["VaR 99%", "ES 97.5%"]]
    expected = fit.risk(BOOK).summary()
    np.testing.assert_allclose(found["predictive"], expected["predictive"], rtol=0.03)
    np.testing.assert_allclose(found[["lower", "upper"]], expected[["lower", "upper"]], rtol=0.06)
    laws = [fit.draws.at(k).after(wild[:129].to_numpy().T) for k in range(0, 2000, 10)]
    density = np.mean([np.exp(law.logpdf(wild[129:].to_numpy().T)) for law in laws])
    assert result.log_scores["model"].iloc[-1] == pytest.approx(np.log(density), abs=0.05)


@pytest.mark.once
def test_weights_that_wear_out_bring_a_further_fit(days):
    wild = days * np.where(np.arange(130) >= 110, 6, 1)[:, None]
    assert run(wild, refit=30).windows["fits"].item() > 1


def test_the_rivals_are_those_of_other_packages(days, plain):
    forecasts = plain.forecasts["predictive"]
    spread = np.sqrt(((2 * days["b"] - days["a"]) ** 2).ewm(alpha=0.06).mean())[99:-1]
    np.testing.assert_allclose(forecasts["exponential weights"]["VaR 99%"], 2.326348 * spread, rtol=1e-6)
    x = bc.Model({"a": GARCH}).simulate(1500, seed=2)["a"]
    theirs = arch_model(x - x[:1000].mean(), mean="Zero", o=1, dist="t").fit(disp="off", last_obs=1000)
    volatility = theirs.model.fix(theirs.params).conditional_volatility
    assert np.mean(np.abs(gjr_volatility(x.to_numpy(), 1000)[1] / volatility - 1)[100:]) < 0.03
    table = plain.comparison()
    assert len(table.loc["ES 97.5%"]) == 4 and "By the score of ES 97.5%" in table.attrs["verdict"]
    scores = plain.summary()["joint_score"]["ES 97.5%"]
    assert table["gap"]["ES 97.5%", "model", "historical"] == pytest.approx(
        scores["model"] - scores["historical"]
    )


def test_volatility_follows_the_data_between_fits(days):
    result = run(days, bc.Model(GARCH), book=bc.Linear("a", 1), refit=50, var=0.99)
    expected = GARCH.volatility(days["a"])[100:-1] * -GARCH._standard.ppf(0.01)
    np.testing.assert_allclose(result.forecasts["predictive"]["model"], expected, rtol=1e-6)


@pytest.mark.once
def test_a_growing_window_refitted_by_the_calendar(days):
    windows = run(days, refit="monthly", growing=True, start="2021-05-25").windows.loc["model"]
    assert list(windows.index.strftime("%m-%d")) == ["05-25", "06-01", "07-01"]
    assert list(windows["rows"]) == [102, 107, 129]


@pytest.mark.once
def test_a_killed_run_resumes(days, plain, tmp_path, monkeypatch):
    ran, usual = [], Task.run

    def counted(task):
        ran.append(task)
        if len(ran) == 4:
            raise KeyboardInterrupt
        return usual(task)

    monkeypatch.setattr(Task, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        run(days, folder=tmp_path)
    assert run(days, folder=tmp_path).forecasts.equals(plain.forecasts)
    assert len(ran) == 7
    assert sum(task.near is not None for task in ran[4:]) == 3
    run(days[:105], folder=tmp_path, book=lambda x: x["a"])
    run(days[:105], folder=tmp_path, book=lambda x: 2 * x["a"])
    assert len(ran) == 9


def test_a_window_that_did_not_converge_is_marked(days):
    with pytest.warns(bc.ConvergenceWarning, match="1 of 1 windows"):
        result = run(days, refit=30, draws=10, tune=10)
    assert "NOT CONVERGED" in repr(result)
    assert not result.forecasts["converged"]["model"].any()


@pytest.mark.once
def test_processes_give_the_same_results(days, plain):
    assert run(days, workers=2).forecasts.equals(plain.forecasts)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(days, plain, fit, book, tmp_path):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:
        processes, finished = client.run(os.getpid), threading.Event()

        def kill_a_busy_worker():
            while not finished.wait(0.02):
                busy = [worker for worker, tasks in client.processing().items() if tasks]
                if busy and any(tmp_path.glob("*.json")):
                    return os.kill(processes.pop(busy[0]), signal.SIGKILL)

        threading.Thread(target=kill_a_busy_worker).start()
        try:
            result = run(days, cluster=cluster.scheduler_address, folder=tmp_path)
        finally:
            finished.set()
        assert len(processes) == 1
        assert result.forecasts.equals(plain.forecasts)
        few = bc.Posterior(fit.draws.thinned(250), ())
        for method in ("auto", "simulation"):
            here, there = (
                few.risk(book, seed=1, method=method, paths=256, cluster=x) for x in (None, client)
            )
            assert here.summary().equals(there.summary())
        here, there = (
            bc.fit_candidates(days, bc.margins.Normal(), ["frank"], seed=1, cluster=x)["frank"]
            for x in (None, client)
        )
        assert here.summary().equals(there.summary())


def test_a_cluster_that_cannot_be_reached(days, monkeypatch):
    monkeypatch.setattr(scheduling, "_CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # bound but not listening, so it refuses
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(bc.InputError, match="cannot be reached"):
            run(days, cluster=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (slice(None, None, -1), {}, "rising order, but 2021-06-30 comes after 2021-07-01"),
        (slice(None), {"window": 500}, "500 rows leaves no day"),
        (slice(None), {"start": "2021-02-01"}, "earliest start is 2021-05-21"),
        (slice(None), {"start": "2030-01-01"}, "data ends"),
        (slice(None), {"refit": "quartely"}, "Did you mean 'quarterly'"),
        (slice(None), {"learn": True, "method": "two-stage"}, "cannot learn by reweighting"),
        (
            slice(None),
            {"models": bc.Ensemble({"a": PLAIN, "b": MOVING}), "method": "ranks"},
            "Give it weights",
        ),
        (slice(None), {"models": MOVING, "window": 50}, "In the window from 2021-01-01.*needs 100"),
    ],
)
def test_bad_input(days, rows, options, message):
    with pytest.raises(bc.InputError, match=message):
        run(days[rows], **options)
