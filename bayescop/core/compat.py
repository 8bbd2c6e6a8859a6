"""Everything that differs between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import contextlib
import functools
import inspect
import math
import types
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from bayescop.runtime.errors import ignoring
from bayescop.runtime.library_lock import library_lock
from bayescop.runtime.types import Array

#: The supports that PyMC's transform does not tell: one wraps around, and the other has none.
_SUPPORTS = {"VonMises": (-math.pi, math.pi), "LogitNormal": (0.0, 1.0)}


@contextlib.contextmanager
def _without_notices() -> Iterator[None]:
    """Silence what these libraries say on import about their own futures, and about a BLAS that we do not use."""
    with ignoring(r"\s*ArviZ is undergoing|PyTensor could not link to a BLAS"):
        yield


@functools.cache
def arviz() -> Any:
    with _without_notices():
        import arviz
    return arviz


@functools.cache
def pymc() -> Any:
    arviz()
    with _without_notices():
        import pymc
    return pymc


@functools.cache
def nutpie() -> Any:
    arviz()
    import nutpie.compiled_pyfunc

    return nutpie


def versions() -> dict[str, str]:
    return {
        name: metadata.version(name)
        for name in ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy", "scipy")
    }


def inference_data(groups: Mapping[str, Any], attrs: Mapping[str, Any] | None = None) -> Any:
    """What the installed ArviZ takes, from a dataset a group."""
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(attrs=attrs, **groups)
    import xarray as xr

    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


@contextlib.contextmanager
def _without_numba() -> Iterator[None]:
    """ArviZ 0.23 would compile a variance in every process, for a quarter of a second."""
    switch = (
        arviz().Numba if arviz().__version__.startswith("0.") else types.SimpleNamespace(numba_flag=False)
    )
    before, switch.numba_flag = switch.numba_flag, False
    try:
        yield
    finally:
        switch.numba_flag = before


def convergence_statistics(samples: Array) -> Array:
    """Bulk ESS, tail ESS and R-hat, one row each, of an array of (chain, draw, parameter)."""
    import xarray as xr

    az, data = arviz(), xr.Dataset({"x": (("chain", "draw", "parameter"), samples)})
    with library_lock, np.errstate(all="ignore"), _without_numba():
        ess = [az.ess(data, method="bulk")["x"], az.ess(data, method="tail", prob=(0.05, 0.95))["x"]]
        if len(samples) == 1:  # a lone chain's halves are compared
            half = samples.shape[1] // 2
            data = xr.Dataset({"x": (data["x"].dims, samples[0, : 2 * half].reshape(2, half, -1))})
        return np.array([*ess, az.rhat(data)["x"]])


@functools.cache
def continuous_distributions() -> list[str]:
    """The names of PyMC's proper laws of one real number."""
    return sorted(set(pymc().distributions.continuous.__all__) - {"Flat", "HalfFlat", "PolyaGamma"})


def distribution_settings(name: str) -> list[str]:
    signature = inspect.signature(getattr(pymc(), name).dist)
    return [key for key in signature.parameters if key not in ("args", "kwargs")]


def distribution(name: str, params: Mapping[str, Any], **options: Any) -> Any:
    return getattr(pymc(), name).dist(
        **{key: np.asarray(value, float) for key, value in params.items()}, **options
    )


@functools.lru_cache(256)
def _kept_distribution(name: str, params: tuple[tuple[str, tuple[int, ...], bytes], ...]) -> Any:
    return distribution(name, {key: np.frombuffer(data).reshape(shape) for key, shape, data in params})


def shared_distribution(name: str, params: Mapping[str, Any]) -> Any:
    """One object for equal settings, so that `support` and `log_density` can remember their work. Not for draws."""
    arrays = {key: np.asarray(value, float) for key, value in params.items()}
    return _kept_distribution(name, tuple((key, x.shape, x.tobytes()) for key, x in arrays.items()))


@functools.lru_cache(256)
def _log_density_graph(law: Any, kind: Any) -> tuple[Any, Any]:
    value = kind()
    return value, pymc().logp(law, value, warn_rvs=False)


def log_density(law: Any, value: Any) -> Any:
    """PyMC's expression, which takes far longer to build than to copy."""
    from pytensor.graph.replace import clone_replace

    stand_in, graph = _log_density_graph(law, value.type)
    return clone_replace(graph, {stand_in: value})


def distribution_problem(name: str, params: Mapping[str, Any]) -> str | None:
    """What PyMC finds wrong with a distribution's settings, if anything."""
    from bayescop.tape import constant_value

    try:
        with library_lock:
            constant_value(pymc().logp(distribution(name, params), np.float64(0.5), warn_rvs=False))
    except (TypeError, ValueError) as error:
        return str(error).splitlines()[0].removeprefix(f"{name}.dist() ")
    return None if all(np.all(~np.isnan(value)) for value in params.values()) else "a setting is not a number"


@functools.lru_cache(256)
def support(name: str, law: Any) -> tuple[float, float]:
    """The ends of a PyMC distribution's support, from the transform that PyMC would sample it under."""
    import pytensor.tensor as pt

    from bayescop.tape import constant_value

    if name in _SUPPORTS:
        return _SUPPORTS[name]
    transform = pymc().distributions.transforms._default_transform(law.owner.op, law)  # noqa: SLF001
    if transform is None:
        return -math.inf, math.inf
    infinities = np.array([-math.inf, math.inf]).reshape(2, *[1] * law.ndim)
    ends = constant_value(transform.backward(pt.as_tensor(infinities), *law.owner.inputs))
    return float(np.min(ends)), float(np.max(ends))


def cdf(name: str, params: Mapping[str, Any], x: float) -> float:
    """Raises NotImplementedError where PyMC has none."""
    from bayescop.tape import constant_value

    law = distribution(name, params)
    if name == "Wald":  # PyMC 5's is wrong unless lam is 1
        from scipy import stats

        mu, lam, alpha = map(constant_value, law.owner.inputs[-3:])
        return float(stats.invgauss.cdf(x, mu / lam, alpha, lam))
    return float(np.exp(constant_value(pymc().logcdf(law, np.float64(x), warn_rvs=False))))


def plain_mode() -> Any:
    """PyTensor's mode that compiles nothing."""
    from pytensor.compile.mode import Mode

    return Mode(linker="py", optimizer=None)


def draw(law: Any, rng: np.random.Generator) -> Array:
    """Draw from a PyMC distribution without compiling anything."""
    with library_lock:
        return pymc().draw(law, random_seed=rng, mode=plain_mode())


def unpacked_correlations(value: Any) -> Any:
    """The matrix for PyMC 5's `LKJCorr`, which is the vector of its upper triangle; anything else as it is."""
    if value.ndim != 1 or type(getattr(value.owner, "op", None)).__name__ != "LKJCorrRV":
        return value
    import pytensor.tensor as pt

    d = int(pt.get_underlying_scalar_constant_value(value.owner.inputs[2]))
    where = np.full((d, d), d * (d - 1) // 2)
    where[np.triu_indices(d, 1)] = where.T[np.triu_indices(d, 1)] = np.arange(where[0, 0])
    return pt.concatenate([value, np.ones(1)])[where]


def random_seed(rng: Any) -> tuple[Any, Any]:
    """A symbolic generator's next state, and a seed drawn from it."""
    import pytensor.tensor as pt

    if pymc().__version__.startswith("5."):
        return tuple(pt.random.integers(0, 2**62, rng=rng).owner.outputs)
    return pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)
