"""The array functions that NumPy and PyTensor both have, so that a formula is written once.

Each function gives a PyTensor expression if any argument is one, and a NumPy result otherwise.
Both sides of a `where` are evaluated and differentiated, so each must be given safe arguments.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, special

from bayescop.runtime.types import Tensor

#: An array this long is worth a kernel.
_LONG = 2048


def is_symbolic(*values: Any) -> bool:
    return any(hasattr(value, "owner") for value in values)


def _pytensor() -> Any:
    import pytensor.tensor

    return pytensor.tensor


def _double(value: Any) -> Any:
    """PyTensor would store a Python number in the narrowest type, and compute in that."""
    return np.float64(value) if isinstance(value, int | float) else value


def _either(numeric: Callable[..., Any], name: str) -> Callable[..., Tensor]:
    def function(*args: Any, **options: Any) -> Tensor:
        if hasattr(args[0], "taylor_function"):
            return args[0].taylor_function(name)()
        if is_symbolic(*args):
            return getattr(_pytensor(), name)(*map(_double, args), **options)
        return numeric(*args, **options)

    return function


def _by_kernel_if_long(formula: Callable[[Any], Any], name: str | None = None) -> Callable[[Tensor], Tensor]:
    @functools.wraps(formula, assigned=("__doc__",))
    def function(x: Any) -> Any:
        if type(x) is not np.ndarray or x.size < _LONG:
            return formula(x)
        from bayescop.special import logistic

        return logistic.apply(name or formula.__name__, x)

    return function


def _logistic(numeric: Callable[[Any], Any], name: str) -> Callable[..., Tensor]:
    return _either(_by_kernel_if_long(numeric, name), name)


def _softplus(x: Any) -> Any:
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def _log1mexp(x: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.where(x < -0.693, np.log1p(-np.exp(np.minimum(x, -0.693))), np.log(-np.expm1(x)))


abs = _either(np.abs, "abs")
arcsin = _either(np.arcsin, "arcsin")
cos = _either(np.cos, "cos")
exp = _either(np.exp, "exp")
expm1 = _either(np.expm1, "expm1")
gammainccinv = _either(special.gammainccinv, "gammainccinv")
gammaincinv = _either(special.gammaincinv, "gammaincinv")
gammaln = _either(special.gammaln, "gammaln")
log = _either(np.log, "log")
log1p = _either(np.log1p, "log1p")
maximum = _either(np.maximum, "maximum")
minimum = _either(np.minimum, "minimum")
sigmoid = _logistic(special.expit, "sigmoid")
sqrt = _either(np.sqrt, "sqrt")
square = _either(np.square, "sqr")
tanh = _either(np.tanh, "tanh")
where = _either(np.where, "switch")
dot = _either(np.dot, "dot")
zeros_like = _either(lambda x: np.zeros(np.shape(x)), "zeros_like")
#: log(1 + e^x)
softplus = _logistic(_softplus, "softplus")
#: log(1 − e^x), for x ≤ 0
log1mexp = _logistic(_log1mexp, "log1mexp")


def stack(values: Sequence[Tensor]) -> Tensor:
    """Broadcast the values and join them along a new first axis."""
    if is_symbolic(*values):
        pt = _pytensor()
        return pt.stack(pt.broadcast_arrays(*(pt.as_tensor(_double(value)) for value in values)))
    return np.stack(np.broadcast_arrays(*values))


def concatenate(values: Sequence[Tensor], axis: int = 0) -> Tensor:
    return (_pytensor() if is_symbolic(*values) else np).concatenate(values, axis=axis)


def cholesky(matrix: Tensor) -> Tensor:
    return _pytensor().linalg.cholesky(matrix) if is_symbolic(matrix) else np.linalg.cholesky(matrix)


def solve_lower(lower: Tensor, matrix: Tensor) -> Tensor:
    if is_symbolic(lower, matrix):
        return _pytensor().linalg.solve_triangular(lower, matrix, lower=True, b_ndim=2)
    return linalg.solve_triangular(lower, matrix, lower=True, check_finite=False)


def lead(values: Any, ndim: int) -> Any:
    """A vector of constants as an array that runs along the first axis, before `ndim` others."""
    return np.asarray(values, dtype=float).reshape(-1, *[1] * ndim)


def ndim(*values: Tensor) -> int:
    return max(getattr(value, "ndim", 0) for value in values)


def logsumexp(x: Tensor) -> Tensor:
    """log Σ e^x over the first axis."""
    if (x.type.shape if is_symbolic(x) else x.shape)[0] == 1:
        return x[0]
    top = maximum(x.max(axis=0), -1e300)
    return top + log(exp(x - top).sum(axis=0))


def logaddexp(*terms: Tensor) -> Tensor:
    def add(a: Tensor, b: Tensor) -> Tensor:
        gap = maximum(a, -1e300) - maximum(b, -1e300)
        if type(gap) is np.ndarray:
            return np.maximum(a, b) + softplus(-np.abs(gap))
        return where(gap > 0, a, b) + softplus(where(gap > 0, -gap, gap))

    return functools.reduce(add, terms)


def log_sigmoid(v: Tensor) -> Tensor:
    """log u, for v = logit u."""
    return -softplus(-v)


def logit(u: Tensor) -> Tensor:
    if is_symbolic(u):
        return log(u) - log1p(-u)
    return special.logit(u)


@_by_kernel_if_long
def log_softplus(x: Tensor) -> Tensor:
    """log log(1 + e^x), which is x itself where the inner logarithm would underflow."""
    return where(x < -40.0, x, log(softplus(maximum(x, -40.0))))


@_by_kernel_if_long
def log1mexp_of_log(y: Tensor) -> Tensor:
    """log(1 − exp(−e^y)), which is y itself where e^y would underflow."""
    return where(y < -40.0, y, log1mexp(-exp(minimum(maximum(y, -40.0), 700.0))))


def logit_from_loglog(y: Tensor) -> Tensor:
    """logit u, for y = log(−log u)."""
    return -log_expm1_of_log(y)


def log_gamma_ratio(a: Tensor, b: Tensor) -> Tensor:
    """log Γ(a + b) − log Γ(a) − b log a, by Stirling's series where the two logarithms would cancel."""
    small, large = minimum(a, 1e4), maximum(a, 1e4)
    series = (large + b - 0.5) * log1p(b / large) - b + (1 / (large + b) - 1 / large) / 12
    return where(a < 1e4, gammaln(small + b) - gammaln(small) - b * log(small), series)


@_by_kernel_if_long
def log_expm1_of_log(y: Tensor) -> Tensor:
    """log(exp(e^y) − 1)"""
    return exp(minimum(y, 700.0)) + log1mexp_of_log(y)


def log_neg_log1mexp(x: Tensor) -> Tensor:
    """log(−log(1 − e^x)) for x < 0, which is x itself where e^x would underflow."""
    return where(x < -40.0, x, log(-log1mexp(minimum(maximum(x, -40.0), -1e-300))))


def loglog_complement(y: Tensor) -> Tensor:
    """log(−log(1 − u)), for y = log(−log u). It is its own inverse."""
    return log_softplus(logit_from_loglog(y))


def log_or_least(x: Tensor) -> Tensor:
    """log x for x ≥ 0, with a finite stand-in at 0 that adds nothing to a sum of exponentials."""
    return where(x > 0, log(where(x > 0, x, 1.0)), -1e300)


def log_rising(x: Tensor, count: int, ndim: int) -> Tensor:
    """log x(x + 1)⋯(x + k − 1) for k from 0 to count − 1, along a first axis before `ndim` others."""
    factors = log_or_least(x + lead(np.arange(count), ndim))
    products = [zeros_like(factors[:1])]
    for k in range(count - 1):
        products.append(products[-1] + factors[k : k + 1])
    return concatenate(products)


def log_stirling(n: int, a: Tensor, b: Tensor, ndim: int) -> Tensor:
    """log S(n, k) for k from 1 to n, likewise, where S(1, 1) = 1 and S(m + 1, k) = S(m, k − 1) + (a m + b k) S(m, k).

    These are the coefficients of the nth derivative of a function of a power, or of an exponential.
    """
    row = np.zeros((1,) * (ndim + 1))
    for m in range(1, n):
        kept = row + log_or_least(a * float(m) + b * lead(np.arange(1, m + 1), ndim))
        row = concatenate([kept[:1], logaddexp(kept[1:], row[:-1]), zeros_like(kept[:1])])
    return row


def hypot(x: Tensor, y: Tensor) -> Tensor:
    """√(x² + y²) for a moderate y, without overflow for a huge x."""
    size = abs(x)
    return maximum(sqrt(square(minimum(size, 1e150)) + square(y)), size)
