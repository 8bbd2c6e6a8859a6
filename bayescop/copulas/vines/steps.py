"""One pair's part in a vine's simulation: by a kernel where there is one, and else by its own formulas."""

from typing import Any

import numpy as np

from bayescop.copulas.clayton import Clayton
from bayescop.copulas.flipped import Flipped
from bayescop.copulas.frank import Frank
from bayescop.copulas.gaussian import Gaussian
from bayescop.copulas.gumbel import Gumbel
from bayescop.copulas.student import StudentT
from bayescop.runtime.types import Array
from bayescop.special.skewt import NORMAL, t_pair_step


def pair_step(pair: Any, a: Array, w: Array, given: int, both: bool) -> tuple[Array, Array]:
    """`conditional_quantile_logit`; and with `both`, the logit of the given factor given that result."""
    from bayescop.special import pair_kernels

    kind = type(pair)
    if kind is Flipped:
        own, other = pair.axis_signs(2)[[given, 1 - given]]
        b, back = pair_step(pair.base, own * a, other * w, given, both)
        return other * b, own * back if both else back
    if kind in (StudentT, Gaussian):
        rho, nu = pair.correlation_structure.pair_correlation(0, 1), getattr(pair, "nu", NORMAL)
        b, back = t_pair_step(float(rho), float(nu), a, w, both)
    elif kind is Frank and 1e-6 < abs(pair.theta) <= 100:
        sign = np.sign(pair.theta)
        b, back = pair_kernels.frank(float(abs(pair.theta)), sign * a, w)
        back *= sign
    elif kind in (Gumbel, Clayton) and pair.theta > 1e-6:
        b, back = (pair_kernels.gumbel if kind is Gumbel else pair_kernels.clayton)(float(pair.theta), a, w)
    else:
        b = pair.conditional_quantile_logit(a, w, given)
        back = finite(pair.conditional_logit(b, a, 1 - given)) if both else b
    return b, back


def finite(logits: Array) -> Array:
    """Outside a pair's support a logit is infinite, and the density is 0 whatever the later edges make of it."""
    return logits if np.isfinite(logits).all() else np.where(np.isinf(logits), np.sign(logits) * 40.0, logits)
