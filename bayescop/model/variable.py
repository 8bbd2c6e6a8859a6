"""A PyMC random variable of independent rows, defined by Python functions."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt

from bayescop.core import compat
from bayescop.runtime.types import Array, Tensor

pm = compat.pymc()

from pymc.distributions.distribution import SymbolicRandomVariable, _support_point  # noqa: E402
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none  # noqa: E402
from pymc.distributions.transforms import _default_transform  # noqa: E402
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob  # noqa: E402
from pymc.logprob.transforms import LogOddsTransform  # noqa: E402
from pymc.pytensorf import normalize_rng_param  # noqa: E402
from pytensor.tensor.random.utils import normalize_size_param  # noqa: E402

from bayescop.special.external import Sampler  # noqa: E402


@dataclasses.dataclass(frozen=True, eq=False)
class Callbacks:
    """The functions see a matrix of rows, and each parameter with its own axes after at most one of rows.

    `width` is None for single numbers, `ranks` counts each parameter's own axes, and `unit` says that
    the values lie between 0 and 1. `log_jacobian` is the part of the log-density that `find_MAP` leaves out.
    `check` sees the value and the parameters as PyMC gives them, before any density is built.
    """

    width: int | None
    ranks: tuple[int, ...]
    logp: Callable[..., Tensor]
    draw: Callable[..., Array]
    start: Callable[..., Tensor]
    unit: bool = False
    log_jacobian: Callable[..., Tensor] | None = None
    check: Callable[[Tensor, Sequence[Tensor]], None] | None = None
    logcdf: Callable[..., Tensor] | None = None
    logsf: Callable[..., Tensor] | None = None
    quantile: Callable[..., Tensor] | None = None

    def flat(self, parameters: Sequence[Tensor], size: Sequence[Tensor]) -> list[Tensor]:
        flat = []
        for value, rank in zip(parameters, self.ranks, strict=True):
            own = [value.shape[k] for k in range(value.ndim - rank, value.ndim)]
            flat.append(
                pt.broadcast_to(value, (*size, *own)).reshape((-1, *own)) if value.ndim > rank else value
            )
        return flat

    def shape(self, size: Sequence[Tensor]) -> tuple[Tensor, ...]:
        return (*size, self.width) if self.width else tuple(size)


class RowsRV(SymbolicRandomVariable):
    name = "joint"
    _print_name = ("Joint", "\\operatorname{Joint}")
    callbacks: Callbacks

    @classmethod
    def rv_op(cls, *parameters: Tensor, callbacks: Callbacks, size: Any = None, rng: Any = None) -> Tensor:
        parameters = tuple(pt.as_tensor(value) for value in parameters)
        rng, given = normalize_rng_param(rng), normalize_size_param(size)
        size = given
        if rv_size_is_none(size):
            size = (
                implicit_size_from_params(*parameters, ndims_params=callbacks.ranks)
                if parameters
                else pt.zeros(0, int)
            )
        lengths = [size[k] for k in range(pt.get_vector_length(size))]
        next_rng, seed = compat.random_seed(rng)
        count = pt.prod(size).astype("int64")
        rows = Sampler(callbacks.draw, callbacks.width or 1)(
            seed, count, *callbacks.flat(parameters, lengths)
        )
        cores = [
            "(" + ",".join(f"p{k}{axis}" for axis in range(rank)) + ")"
            for k, rank in enumerate(callbacks.ranks)
        ]
        op = cls(
            inputs=[rng, given, *parameters],
            outputs=[next_rng, rows.reshape(callbacks.shape(lengths))],
            extended_signature=",".join(["[rng]", "[size]", *cores])
            + ("->[rng],(d)" if callbacks.width else "->[rng],()"),
        )
        op.callbacks = callbacks
        return op(rng, given, *parameters)

    def rebuild_rv(self, *parameters: Tensor, **options: Any) -> Tensor:
        return self.rv_op(*parameters, callbacks=self.callbacks, **options)


class Rows(pm.Distribution):  # type: ignore[name-defined]
    rv_type = RowsRV
    rv_op = RowsRV.rv_op

    @classmethod
    def dist(cls, callbacks: Any, parameters: Any, **options: Any) -> Tensor:
        return super().dist(list(parameters), callbacks=callbacks, **options)


def _size(op: RowsRV, value: Tensor) -> list[Tensor]:
    return [value.shape[k] for k in range(value.ndim - bool(op.callbacks.width))]


def _at_rows(
    op: RowsRV, function: Callable[..., Tensor] | None, value: Tensor, parameters: Sequence[Tensor]
) -> Tensor:
    """One number for each row of the value, broadcast against the parameters."""
    if function is None:
        raise NotImplementedError("Joint has a CDF and a quantile only for one margin alone.")
    callbacks, value = op.callbacks, pt.as_tensor(value).astype("float64")
    rows = [
        p[(..., *[0] * rank)] for p, rank in zip(parameters, callbacks.ranks, strict=True) if p.ndim > rank
    ]
    if rows:
        value = pt.broadcast_arrays(value, *(p[..., None] if callbacks.width else p for p in rows))[0]
    lengths, width = _size(op, value), callbacks.width or 1
    matrix = pt.specify_shape(value.reshape((-1, width)), (None, width))
    result = function(matrix, *callbacks.flat(parameters, lengths)).reshape(lengths)
    return pt.specify_shape(result, value.type.shape[: len(lengths)])


@_logprob.register(RowsRV)
def _log_density(
    op: RowsRV,
    values: Sequence[Tensor],
    rng: Any,
    size: Any,
    *parameters: Tensor,
    use_jacobian: bool = True,
    **_: Any,
) -> Tensor:
    (value,), callbacks = values, op.callbacks
    if callbacks.check:
        callbacks.check(value, parameters)
    density = _at_rows(op, callbacks.logp, value, parameters)
    if use_jacobian and callbacks.log_jacobian:
        return density + _at_rows(op, callbacks.log_jacobian, value, parameters)
    return density


@_logcdf.register(RowsRV)
def _log_cdf(op: RowsRV, value: Tensor, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    return _at_rows(op, op.callbacks.logcdf, value, parameters)


@_logccdf.register(RowsRV)
def _log_survival(op: RowsRV, value: Tensor, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    return _at_rows(op, op.callbacks.logsf, value, parameters)


@_icdf.register(RowsRV)
def _quantile(op: RowsRV, value: Tensor, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    return _at_rows(op, op.callbacks.quantile, value, parameters)


@_support_point.register(RowsRV)
def _starting_point(op: RowsRV, rv: Tensor, rng: Any, size: Any, *parameters: Tensor) -> Tensor:
    lengths, callbacks = _size(op, rv), op.callbacks
    start = callbacks.start(*callbacks.flat(parameters, lengths))
    count = pt.prod(pt.stack(lengths)) if lengths else 1
    return pt.broadcast_to(start, (count, callbacks.width or 1)).reshape(callbacks.shape(lengths))


class _RowLogOdds(LogOddsTransform):
    ndim_supp = 1

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


@_default_transform.register(RowsRV)
def _transform(op: RowsRV, rv: Tensor) -> Any:
    return _RowLogOdds() if op.callbacks.unit else None
