"""We leave the user's process as we found it, on any thread, and outlive the death of a worker."""

import functools
import gc
import io
import logging
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import loky
import matplotlib
import pytensor
import pytest
import threadpoolctl

import bayescop as bc
from bayescop.core import compat, scheduling
from bayescop.core.parallel import single_threaded_blas, thread_map, worker_count
from bayescop.report import page
from bayescop.report.content import Plot
from bayescop.runtime.errors import for_console, held_back, warn

NORMAL = bc.margins.Normal()


@pytest.fixture(scope="module")
def rows():
    return bc.Model([bc.margins.Normal(0, 1)] * 2, bc.copulas.Frank(3)).sample(60, seed=1)


def blas_threads():
    return {
        x["filepath"]: x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"
    }


def process_state():
    return {
        "filters": list(warnings.filters),
        "showwarning": warnings.showwarning,
        "blas": blas_threads(),
        "collecting": gc.isenabled(),
        "environment": dict(os.environ),
        "logger": logging.getLogger("pymc").level,
        "compiler": pytensor.config.cxx,
        "plots": dict(matplotlib.rcParams.copy()),
    }


def candidates(rows, **options):
    return bc.fit_candidates(rows, NORMAL, ["frank", "gaussian"], seed=1, progress=False, **options)


def test_fits_on_several_threads_leave_no_trace(rows):
    alone = candidates(rows, workers=1)["frank"].summary()
    before = process_state()
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: candidates(rows, workers=1), range(3)))
        assert process_state() == before
    assert all(fits["frank"].summary().equals(alone) for fits in results)


def test_a_cluster_of_threads_leaves_no_trace(rows):
    distributed = pytest.importorskip("distributed")
    candidates(rows, workers=1)
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        before = process_state()
        candidates(rows, cluster=client)
        assert process_state() == before


def test_blas_has_one_thread_until_the_last_caller_leaves():
    entered, leave = threading.Event(), threading.Event()

    def first():
        with single_threaded_blas():
            entered.set()
            leave.wait()

    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(first)
        entered.wait()
        with single_threaded_blas():
            leave.set()
            future.result()
            assert set(blas_threads().values()) <= {1}
        assert blas_threads() == before


def test_warnings_are_held_back_in_our_threads_and_not_in_the_users():
    with pytest.warns(bc.BayescopWarning) as issued, held_back() as gathered:
        list(thread_map(warn, ["ours"] * 2, 2))
        with scheduling.quietly():
            list(thread_map(warn, ["quiet"] * 2, 2))
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warn, "theirs").result()
    assert [str(warning) for warning in gathered] == ["ours", "ours"]
    assert [str(warning.message) for warning in issued] == ["theirs"]


def test_plots_on_several_threads_leave_no_trace():
    plot = Plot(caption="", draw=lambda ax: ax.set_title("日経"))
    alone = page.image(plot)
    before = process_state()
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(page.image, [plot] * 3)) == {alone}
    assert process_state() == before


@pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")
def test_pymcs_sampler_stays_out_of_a_model_that_the_user_has_open(rows):
    pm, options = compat.pymc(), {"draws": 10, "tune": 10, "chains": 1, "seed": 1, "progress": False}
    alone = bc.Model(NORMAL).fit(rows, sampler="pymc", **options)
    with pm.Model() as model:
        pm.Normal("y")
        inside = bc.Model(NORMAL).fit(rows, sampler="pymc", **options)
    assert list(model.named_vars) == ["y"]
    assert inside.summary().equals(alone.summary())


def test_the_users_own_loky_pool_is_left_running():
    pool = loky.get_reusable_executor(1)
    try:
        worker = pool.submit(os.getpid).result()
        assert dict(scheduling.completed(abs, [-1, -2], 2)) == {0: 1, 1: 2}
        with pytest.raises(TypeError):
            dict(scheduling.completed(abs, [-1, "two"], 2))
        assert pool.submit(os.getpid).result() == worker
    finally:
        pool.shutdown()


def test_a_dead_workers_task_is_retried_and_the_others_are_kept(tmp_path):
    def task(name):
        with (tmp_path / name).open("a") as log:
            log.write("x")
        if name == "always" or (name == "once" and (tmp_path / name).read_text() == "x"):
            os._exit(1)
        return name

    results = {}
    with pytest.raises(bc.InputError, match="worker process died"):
        results.update(scheduling.completed(task, ["always", "once", "never"], 2))
    assert results == {1: "once", 2: "never"}
    assert {path.name: len(path.read_text()) for path in tmp_path.iterdir()} == {
        "always": 3,
        "once": 2,
        "never": 1,
    }


def test_a_candidate_that_kills_its_worker_is_a_failure_among_fits(rows, monkeypatch):
    fit = bc.Model(NORMAL, bc.copulas.Frank()).fit(rows, seed=1, progress=False)

    def fit_or_die(copula, **_):
        return fit if isinstance(copula, bc.copulas.Frank) else os._exit(1)

    monkeypatch.setattr("bayescop.comparison.candidates._fit", fit_or_die)
    monkeypatch.setattr("bayescop.core.processes.ATTEMPTS", 1)
    with pytest.warns(bc.BayescopWarning, match="gaussian could not be fitted: A worker process died"):
        assert list(candidates(rows, workers=2)) == ["frank"]


@pytest.mark.skipif(sys.platform != "linux", reason="quotas are Linux's")
def test_the_number_of_workers_respects_a_containers_quota(monkeypatch):
    def quota_of_one_core(real, path, *args, **options):
        return io.StringIO("100000 100000") if path == limit else real(path, *args, **options)

    limit, exists = "/sys/fs/cgroup/cpu.max", os.path.exists
    monkeypatch.setattr("os.path.exists", lambda path: path == limit or exists(path))
    monkeypatch.setattr("builtins.open", functools.partial(quota_of_one_core, open))
    assert (worker_count(None), worker_count(3)) == (1, 3)


def test_results_print_on_any_console(fit, clayton_fit, book, monkeypatch):
    peaks = bc.extremes.peaks_over_threshold(
        bc.margins.GPD(1, 0.2).sample(300, seed=1), 1, seed=1, progress=False
    )
    loans = bc.credit.LoanBook(0.02, [1.0] * 20, 0.5).risk(bc.copulas.Gaussian(0.2))
    results = [
        clayton_fit,
        clayton_fit.priors.to_list(),
        clayton_fit.risk(book, seed=1),
        loans.tranches([0, 0.1]),
    ]
    results += [bc.compare({"t": fit, "clayton": clayton_fit}), peaks, peaks.summary()]
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert [text for text in map(str, results) if not text.isascii()] == []
    assert "xi >= 1" in str(peaks)


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", r"tau +/- \u65e5"), ("cp1252", r"tau ± \u65e5"), ("utf-8", "τ ± 日")],
)
def test_text_is_spelled_for_the_console(monkeypatch, encoding, shown):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert for_console("τ ± 日") == shown
