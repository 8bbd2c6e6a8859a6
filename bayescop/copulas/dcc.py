"""A correlation matrix that moves with the rows: Engle's (2002) dynamic conditional correlation."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bayescop.copulas.correlation import (
    CORRELATION,
    Correlation,
    Dense,
    as_correlation,
    check_correlation_matrix,
)
from bayescop.core.family import Parameter, family, numbers_of
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, t_quantile

#: A simulated series reads normal scores off a table at these values of asinh y, to five digits.
_SCORE_GRID = np.linspace(-14.0, 14.0, 5601)


def _normal_scores(v: Tensor) -> Tensor:
    return t_quantile(v, NORMAL)


@family
class DCC(Correlation):
    """R is Q scaled to a unit diagonal. With the normal scores z = Φ⁻¹(u) of each row,

        Q[t + 1] = (1 − a − b) S + a z[t] z[t]ᵀ + b Q[t],    Q[0] = S

    S is the long-run matrix `rho`, which takes what a copula's does. a + b is below 1: if both are fitted, the prior
    of `b` is that of b / (1 − a). `state` is Q for the next row. A fit takes it from its data; without it, it is S.
    """

    a: Tensor = None
    b: Tensor = None
    rho: Any = None
    #: Inside the package it may have a first axis, of equal runs of paths.
    state: Any = dataclasses.field(default=None, kw_only=True)

    _start: ClassVar[Any] = None
    parameters: ClassVar = {
        "a": Parameter(0.0, 1.0, lambda *_: Prior.unchecked("Beta", alpha=1.5, beta=30.0), closed=True),
        "b": Parameter(
            0.0,
            1.0,
            lambda *_: Prior.unchecked("Beta", alpha=12.0, beta=1.3),
            closed=True,
            shares_one_with="a",
        ),
        "rho": CORRELATION,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.rho, DCC):
            raise InputError("DCC: rho is the long-run matrix, so it cannot move itself.")
        if isinstance(self.rho, np.ndarray):
            check_correlation_matrix("DCC: rho", self.rho)
        weights = self.a, self.b
        if all(isinstance(weight, float) for weight in weights) and self.a + self.b >= 1:
            raise InputError(f"DCC: a + b must be below 1; got {self.a:g} + {self.b:g}.")
        if xp.is_symbolic(*weights) and any(x is None or isinstance(x, Prior) for x in weights):
            raise InputError(
                "DCC: if one of a and b is your own variable, give the other too, with a + b below 1."
            )
        if self.state is not None:
            q = np.array(numbers_of("DCC: state", self.state), ndmin=2)
            if q.ndim > 2 or len(q) != len(q.T) or not (np.allclose(q, q.T) and np.linalg.eigvalsh(q)[0] > 0):
                raise InputError("DCC: state must be a symmetric, positive definite matrix.")
            object.__setattr__(self, "state", q)

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        if name == "rho":
            return super().parameter_range(name, d)
        other = self.b if name == "a" else self.a
        return 0.0, 1 - other if isinstance(other, float) else 1.0

    def with_fields(self, **fields: Any) -> Self:
        other = super().with_fields(**fields)
        other.__dict__.pop("_next", None)
        return other

    @property
    def _long_run(self) -> Correlation:
        return as_correlation(self.rho)

    @property
    def _by_path(self) -> bool:
        return self.state is not None and self.state.ndim == 3

    @functools.cached_property
    def _next(self) -> Correlation:
        if self.state is None:
            return self._long_run
        scale = np.sqrt(np.diagonal(self.state, axis1=-2, axis2=-1))
        return Dense(self.state / (scale[..., :, None] * scale[..., None, :]))

    # The next row's matrix.

    def pair_correlation(self, i: Any, j: Any) -> Tensor:
        return self._next.pair_correlation(i, j)

    def quadratic_form(self, x: Tensor, d: int) -> tuple[Tensor, Tensor]:
        return (as_correlation(self.pair_correlation(0, 1)) if d == 2 else self._next).quadratic_form(x, d)

    def correlate(self, normal: Array, d: int) -> Array:
        from bayescop.special.dcc_kernels import correlated

        return correlated(self._states(d), np.ascontiguousarray(normal[:d]))

    def columns(self, axis: Array, d: int) -> Array:
        if not self._by_path:
            return super().columns(axis, d)
        scale = np.sqrt(np.diagonal(self.state, axis1=1, axis2=2))
        rows = self.state / scale[:, :, None] / scale[:, None, :]
        first_of_run = np.repeat(np.arange(len(rows)) * d, axis.size // len(rows))
        return rows.reshape(-1, d).take(first_of_run + axis, axis=0).T

    def of_factors(self, axes: Sequence[int]) -> Any:
        """The recursion of some factors' entries involves no others."""
        state = None if self.state is None else self.state.take(axes, axis=-2).take(axes, axis=-1)
        return self.with_fields(rho=self._long_run.of_factors(axes), state=state)

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        weights = {"a": min(0.03, 0.15 / len(matrix)), "b": 0.95}
        if isinstance(self.rho, Correlation):
            return weights | {
                f"rho.{name}": value for name, value in self.rho.starting_values(matrix).items()
            }
        return weights | {"rho": matrix[0, 1] if len(matrix) == 2 else matrix}

    def fixed_dim(self) -> int | None:
        return self._long_run.fixed_dim() if self.state is None else self.state.shape[-1]

    def check_dim(self, d: int) -> None:
        self._long_run.check_dim(d)
        if self._long_run.fixed_dim() not in (None, d):
            raise InputError(f"DCC: rho is for {self._long_run.fixed_dim()} factors, but there are {d}.")

    # The recursion.

    def resumed(self) -> Self:
        return self.with_fields(_start=self.state)

    def _first_state(self, d: int) -> Tensor:
        return self._long_run.full_matrix(d) if self._start is None else self._start

    def _packed(self, d: int) -> Tensor:
        """The kernels' parameters."""
        matrices = self._long_run.full_matrix(d), self._first_state(d)
        return xp.concatenate([xp.stack([self.a, self.b]), *(matrix.ravel() for matrix in matrices)])

    def _states(self, d: int) -> Array:
        q = self._long_run.full_matrix(d) if self.state is None else self.state
        return np.require(q.reshape(-1, d, d), requirements=["C", "W"])

    def over(self, v: Tensor, d: int) -> Correlation:
        """The matrices of the rows of a history, as far as a density needs them."""
        return _OverHistory(_normal_scores(v), self._packed(d))

    def state_after(self, v: Tensor, d: int, n: int) -> Tensor:
        z, weights = _normal_scores(v), self.a * self.b ** np.arange(n - 1.0, -1.0, -1.0)
        left = self.b ** np.float64(n)
        long_run = (1 - left - weights.sum()) * self._long_run.full_matrix(d)
        return left * self._first_state(d) + long_run + xp.dot(z * weights, z.T)

    def along(self, v: Array) -> Self:
        from bayescop.special.dcc_kernels import states_along

        return self.with_fields(state=states_along(_normal_scores(v), self._packed(len(v))))

    def after_row(self, v: Array) -> Self:
        from bayescop.special.dcc_kernels import states_after

        return self.with_fields(
            state=states_after(self._states(len(v)), _normal_scores(v), self._packed(len(v)))
        )

    def series(self, normal: Array, shift: Any, scale: Any, logits_of: Callable[[Array], Array]) -> Array:
        """The logits of rows y = (W + shift) × scale, in which W has each row's own matrix."""
        from bayescop.special.dcc_kernels import series

        d, n = normal.shape
        grid = np.tile(np.sinh(_SCORE_GRID), (d, 1))
        scores = _normal_scores(np.clip(logits_of(grid), -700.0, 700.0))
        shifts, scales = shift + np.zeros((d, n)), scale + np.zeros(n)
        return logits_of(
            series(self._states(d)[0], self._packed(d), normal, shifts, scales, scores, _SCORE_GRID[-1])
        )


@family
class _OverHistory(Correlation):
    scores: Tensor
    packed: Tensor

    def quadratic_form(self, x: Tensor, d: int) -> tuple[Tensor, Tensor]:
        from bayescop.special.filters import filtered

        every_row = xp.stack([x, self.scores])[0]
        both = filtered("dcc", xp.concatenate([self.scores, every_row]), self.packed)
        stationary = self.packed[0] + self.packed[1] < 1
        return both[0], both[1] + xp.where(stationary, 0.0, np.inf)

    def pair_correlation(self, i: Any, j: Any) -> Tensor:
        raise TypeError("A history has a matrix for each row.")

    def correlate(self, normal: Array, d: int) -> Array:
        raise TypeError("A history has a matrix for each row.")
