"""The data's own distribution."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescop.core.family import family, numbers_of
from bayescop.margins.base import LIGHT_TAILS, Margin
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Empirical(Margin):
    """The distribution of the observed `values`, which a fit takes from its data.

    The CDF at an observed value is its average rank over n + 1, so the order of the rows never
    matters. A quantile is an observed value: no loss beyond the worst one seen is ever simulated.
    """

    values: Any = None

    is_continuous: ClassVar = False

    def __post_init__(self) -> None:
        if self.values is not None:
            values = numbers_of("Empirical: values", self.values)
            if values.ndim != 1 or values.size < 2 or not np.isfinite(values).all():
                raise InputError("Empirical: values must be a list of two or more finite numbers.")
            object.__setattr__(self, "values", np.sort(values))

    def given_data(self, x: Array) -> Margin:
        return self if self.values is not None else Empirical(x)

    def require_values(self, numbers_only: bool = False) -> None:
        if self.values is None:
            raise InputError("Empirical() has no data yet: fit it in a Model, or write Empirical(values).")

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        if xp.is_symbolic(x):
            raise InputError("An Empirical margin needs observed numbers, not a PyTensor variable.")
        rank = (np.searchsorted(self.values, x, "left") + np.searchsorted(self.values, x, "right") + 1) / 2
        return np.log(rank / (self.values.size + 1 - rank)), np.zeros(np.shape(x))

    def logit_below(self, x: Array, inclusive: bool) -> Array:
        return special.logit(
            np.searchsorted(self.values, x, "right" if inclusive else "left") / self.values.size
        )

    def values_in_tail(self, side: int) -> int | None:
        return self.values.size

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        # The allowance keeps a level such as 0.95 of 100 values at the 95th, whichever way its logit rounds.
        rank = np.ceil(special.expit(v) * self.values.size * (1 - 1e-14)).astype(int)
        return self.values[np.maximum(rank, 1) - 1]

    def logpdf(self, x: Tensor) -> Tensor:
        """Raise an InputError: this law has no density."""
        raise InputError("An Empirical margin has no density.")

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
