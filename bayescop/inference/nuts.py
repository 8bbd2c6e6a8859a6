"""NUTS on a log-density, in coordinates that the Laplace approximation has made round."""

import ctypes
import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayescop.core import compat
from bayescop.core.family import whole_number
from bayescop.core.parallel import worker_count
from bayescop.inference.laplace import Mode
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.library_lock import library_lock
from bayescop.runtime.types import Array, Gradient

SAMPLERS = ("nutpie", "pymc")
#: Beyond this many parameters, trajectories are cut to about this length, in standard deviations.
_MANY, _TRAJECTORY = 100, 1.8
_thread = threading.local()


@dataclasses.dataclass(frozen=True)
class Settings:
    """What a run of the sampler depends on, besides its seed."""

    draws: int = 500
    tune: int = 200
    chains: int = 4
    target_accept: float = 0.8
    sampler: str = "nutpie"

    def __post_init__(self) -> None:
        for name, least in (("draws", 8), ("tune", 1), ("chains", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must lie strictly between 0 and 1; got {self.target_accept!r}.")
        if self.sampler not in SAMPLERS:
            raise unknown("sampler", self.sampler, SAMPLERS)


class Trace(NamedTuple):
    """Vectors with shape (chain, draw, element), and the sampler's statistics with shape (chain, draw)."""

    z: Array
    stats: dict[str, Array]


def sample(
    make_gradient: Callable[[], Gradient],
    mode: Mode,
    settings: Settings,
    seed: int,
    workers: int | None,
    progress: bool,
) -> Trace:
    def make_round_gradient() -> Gradient:
        gradient = make_gradient()

        def round_gradient(y: Array) -> tuple[float, Array]:
            value, slope = gradient(mode.point + mode.root @ y)
            # A slope that is not finite ends the trajectory as a divergence.
            with np.errstate(invalid="ignore"):
                return (value, slope @ mode.root) if value > -np.inf else (-np.inf, np.zeros_like(y))

        return round_gradient

    def start(chain_seed: int) -> Array:
        """Chains start wider apart than the posterior, so that R-hat can tell whether they meet."""
        y = np.random.default_rng(chain_seed).standard_normal(mode.point.size) * (
            1 + 2 / np.sqrt(mode.point.size)
        )
        gradient = make_round_gradient()
        while not gradient(y)[0] > mode.value - 20 - 4 * y.size:
            y /= 2
        return y

    run = _nutpie if settings.sampler == "nutpie" else _pymc
    trace, variable = run(make_round_gradient, start, mode.point.size, settings, seed, workers, progress)
    names = {"diverging": "diverging", "energy": "energy", "logp": "lp", "lp": "lp", "n_steps": "n_steps"}
    names |= {"depth": "tree_depth", "tree_depth": "tree_depth", "step_size": "step_size"}
    stats = {
        ours: trace["sample_stats"][name].to_numpy()
        for name, ours in names.items()
        if name in trace["sample_stats"]
    }
    return Trace(mode.point + trace["posterior"][variable].to_numpy() @ mode.root.T, stats)


def _remembering_threads(gradient: Gradient) -> Gradient:
    """Python makes and frees its state for one of nutpie's threads at every call, unless it is held.

    That maps and unmaps memory, and takes a fifth of a fit on two cores. Holding it costs a few kilobytes a thread.
    """

    def held(y: Array) -> tuple[float, Array]:
        if not hasattr(_thread, "held"):
            _thread.held = ctypes.pythonapi.PyGILState_Ensure()
        return gradient(y)

    return held


def _nutpie(
    make_gradient: Callable[[], Gradient],
    start: Callable[[int], Array],
    size: int,
    settings: Settings,
    seed: int,
    workers: int | None,
    progress: bool,
) -> tuple[Any, str]:
    nutpie = compat.nutpie()
    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: _remembering_threads(make_gradient()),
        lambda *_: lambda y: {"y": y.copy()},
        [np.dtype(float)],
        [(size,)],
        ["y"],
        make_initial_point_fn=start,
    )

    def run(**options: Any) -> Any:
        # Left to block, nutpie would answer Ctrl-C by returning the unfinished chains as a result.
        running = nutpie.sample(
            model,
            seed=seed,
            target_accept=settings.target_accept,
            save_warmup=False,
            blocking=False,
            **options,
        )
        try:
            return running.wait()
        except KeyboardInterrupt:
            running.cancel()
            raise

    depth = 10
    if size > _MANY and settings.tune <= Settings.tune:
        # In many round dimensions a whole trajectory ends opposite its start, so that the spread mixes slowly.
        # Half of one mixes as well, for half the work. A longer warm-up, as after a failed run, sets no limit.
        trial = run(draws=1, tune=120, chains=1, cores=1, maxdepth=3, progress_bar=False)
        depth = min(math.ceil(math.log2(1 + _TRAJECTORY / trial["sample_stats"]["step_size"].item())), depth)
    cores = min(settings.chains, worker_count(workers))
    lengths = {"draws": settings.draws, "tune": settings.tune, "chains": settings.chains}
    return run(**lengths, cores=cores, maxdepth=depth, progress_bar=progress), "y"


def _pymc(
    make_gradient: Callable[[], Gradient],
    start: Callable[[int], Array],
    size: int,
    settings: Settings,
    seed: int,
    workers: int | None,
    progress: bool,
) -> tuple[Any, str]:
    from bayescop.special.external import LogDensity

    pm = compat.pymc()
    with library_lock, pm.Model(model=None):  # no part of a model that the user has open
        pm.Potential("log_density", LogDensity(make_gradient())(pm.Flat("y", shape=size))[0])
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,
            step=pm.NUTS(target_accept=settings.target_accept, compile_kwargs={"mode": "FAST_COMPILE"}),
            initvals=[{"y": start(seed + chain)} for chain in range(settings.chains)],
            random_seed=seed,
            progressbar=progress,
            quiet=not progress,
            compute_convergence_checks=False,
        )
    if trace["posterior"]["y"].shape[:2] != (settings.chains, settings.draws):
        raise KeyboardInterrupt  # PyMC answers Ctrl-C by returning what it has
    return trace, "y"
