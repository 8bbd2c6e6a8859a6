"""The standard Azzalini–Capitanio skew-t law, for NumPy arrays and PyTensor variables alike.

    f(z) = 2 t_nu(z) T_{nu+1}(alpha z √((nu + 1)/(nu + z²)))

Student's t is the case alpha = 0, and the normal law the case nu = NORMAL. Probabilities go in and
out as v = logit F, which keeps its digits in both tails.
"""

import contextlib
import math
import threading
from collections.abc import Iterator

import cachetools
import numpy as np

from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

#: Degrees of freedom at which the t law equals the normal to double precision, for |z| up to 100.
NORMAL = 1e20
_MOST_TABLES = 512
_FEWEST_FOR_CUBICS = 2048
_scratch = threading.local()


def logit_cdf_and_logpdf(z: Tensor, alpha: Tensor, nu: Tensor) -> tuple[Tensor, Tensor]:
    """Return logit F(z) and log f(z). The arguments broadcast."""
    return _apply(z, alpha, nu, inverted=False)


def quantile_and_logpdf(v: Tensor, alpha: Tensor, nu: Tensor) -> tuple[Tensor, Tensor]:
    """Return the z with logit F(z) = v, and log f(z). The arguments broadcast."""
    return _apply(v, alpha, nu, inverted=True)


def logit_cdf(z: Tensor, alpha: Tensor, nu: Tensor) -> Tensor:
    return _value(z, alpha, nu, inverted=False)


def quantile(v: Tensor, alpha: Tensor, nu: Tensor) -> Tensor:
    return _value(v, alpha, nu, inverted=True)


def t_logit_cdf(z: Tensor, nu: Tensor) -> Tensor:
    return logit_cdf(z, 0.0, nu)


def t_quantile(v: Tensor, nu: Tensor) -> Tensor:
    return quantile(v, 0.0, nu)


@contextlib.contextmanager
def simulating(fewest: int = _FEWEST_FOR_CUBICS) -> Iterator[None]:
    """Lets this thread's quantiles and CDFs of `fewest` points or more settle for simulation's six digits."""
    before = getattr(_scratch, "fewest", math.inf)
    _scratch.fewest = min(before, fewest)
    try:
        yield
    finally:
        _scratch.fewest = before


def t_pair_step(rho: float, nu: float, a: Array, w: Array, both: bool) -> Array:
    """`pair_kernels.student`, to the digits that this thread asks for."""
    from bayescop.special import pair_kernels

    nu, fewest = min(nu, NORMAL), getattr(_scratch, "fewest", math.inf) / 3 if nu >= 1 else math.inf
    return pair_kernels.student(
        rho, nu, _tables(np.array([0, 0, nu, nu + 1]).tobytes()), fewest, both, a, w, *_buffers()
    )


def _value(x: Tensor, alpha: Tensor, nu: Tensor, inverted: bool) -> Tensor:
    fewest = getattr(_scratch, "fewest", math.inf)
    if fewest < math.inf and isinstance(nu, float) and nu >= 1 and np.ndim(x):
        if isinstance(alpha, float) and x.size >= fewest:
            from bayescop.special.skewt_cubics import read_cubics

            table = _tables(np.array([alpha, min(nu, NORMAL)]).tobytes())[0]
            return read_cubics(table, x, inverted, *_buffers())
        if np.shape(alpha) == (len(x), 1) and x.ndim == 2 and x.shape[1] >= fewest:
            return np.array([_value(row, own, nu, inverted) for row, own in zip(x, alpha[:, 0], strict=True)])
    return _apply(x, alpha, nu, inverted)[0]


def _buffers() -> tuple[Array, Array]:
    from bayescop.special import simd, skewt_build, skewt_kernels

    if not hasattr(_scratch, "buffers"):
        _scratch.buffers = skewt_kernels.lane_buffer(), simd.aligned(skewt_build.WORKSPACE)
    return _scratch.buffers


@cachetools.cached(
    cachetools.LRUCache(64 << 20, getsizeof=lambda tables: tables.nbytes), lock=threading.Lock()
)
def _tables(parameters: bytes) -> Array:
    from bayescop.special import simd, skewt_kernels

    alpha, nu = np.frombuffer(parameters).reshape(2, -1).copy()
    tables = simd.aligned(alpha.size, skewt_kernels.largest_table(alpha, nu))
    skewt_kernels.build_tables(alpha, nu, tables, _buffers()[1])
    return tables


def _apply(x: Tensor, alpha: Tensor, nu: Tensor, inverted: bool) -> tuple[Tensor, Tensor]:
    if xp.is_symbolic(x, alpha, nu):
        from bayescop.special.ops import apply_skewt

        return apply_skewt(x, alpha, nu, inverted)
    from bayescop.special import skewt_kernels

    parameters = np.array(np.broadcast_arrays(alpha, np.minimum(nu, NORMAL)), dtype=float)
    sets = parameters[0].size
    x = np.asarray(x, dtype=float)
    shape = np.broadcast_shapes(x.shape, parameters.shape[1:])
    x = np.require(x if x.shape == shape else np.broadcast_to(x, shape), requirements=["C", "W"])
    which = np.broadcast_to(np.arange(sets).reshape(parameters.shape[1:]), shape)
    if x.size == 0:
        return np.empty(shape), np.empty(shape)
    # A row is a run of points under one parameter set.
    length = x.size if sets == 1 else (shape[-1] if parameters.shape[-1] == 1 else 1)
    rows = x.reshape(-1, length)
    which = np.zeros(1, dtype=np.int64) if sets == 1 else (which if length == 1 else which[..., 0]).flatten()
    parameters = parameters.reshape(2, sets)
    out = np.empty((2, *rows.shape))
    if sets <= _MOST_TABLES:
        skewt_kernels.read_values(_tables(parameters.tobytes()), which, rows, inverted, out, *_buffers())
    else:
        for start in range(0, len(rows), _MOST_TABLES):
            part = slice(start, start + _MOST_TABLES)
            alphas, nus = parameters[:, which[part], None]
            out[:, part] = _apply(rows[part], alphas, nus, inverted)
    return out[0].reshape(shape), out[1].reshape(shape)
