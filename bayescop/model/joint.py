"""Margins and a copula as a PyMC distribution, for use in a model of your own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescop.copulas import Copula
from bayescop.core import user_variables
from bayescop.core.family import probabilities_of
from bayescop.law import Law
from bayescop.margins import Margin
from bayescop.model.columns import matched
from bayescop.model.free import InFrame, with_variables
from bayescop.model.law_rows import Uniform, by_factor, rows_arguments
from bayescop.model.model import Model
from bayescop.model.variable import Rows, RowsRV
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor


class Joint(Rows):
    """The joint law of a row of factors, with a log-density, random draws and a starting point.

        Joint("x", margins=[m, m], copula=Gumbel(theta=theta), observed=data)

    A parameter may be a PyTensor variable, also one with a value for each row, such as a regression. One
    that is left out or has a `Prior` becomes a variable of the model, named like `x_margin_nu`. Without
    `copula` the margins are independent; one margin with a vector of data is a law of single numbers.
    Without `margins` the data are uniforms. A dict of margins is matched by name to the columns of a table,
    or to the labels of the last of `dims`.
    """

    rv_type = RowsRV
    rv_op = RowsRV.rv_op

    def __new__(
        cls,
        name: str,
        margins: Any = None,
        copula: Copula | None = None,
        *,
        observed: Any = None,
        **options: Any,
    ) -> Tensor:
        columns = matched(margins, observed, options.get("dims"))
        observed, numbers = columns.observed, columns.numbers
        if margins is None and numbers is not None:
            probabilities_of("observed", numbers, ends=False)
        if observed is None:
            width = _asked_width(margins, copula, options.get("shape"), columns.layout)
        else:
            width = _observed_width(margins, observed, numbers)
        law = _law(margins, copula, width)
        d = len(law.margins)
        single = d == 1 and (observed is None or observed.ndim < 2)
        named = columns.factors is not None and len(columns.factors) == d
        factors = columns.factors if named and columns.factors else [str(j) for j in range(d)]
        law, positions = law.for_factors(factors), columns.positions(d) if named else list(range(d))
        transforms: list[InFrame] = []
        if numbers is not None:
            x, live = (by_factor(data, positions) for data in (numbers, observed))
            law = law.with_fields(
                margins=tuple(m.given_data(row) for m, row in zip(law.margins, x, strict=True))
            )
            _require_plain_margins(law)
            if law.free():
                law, transforms = with_variables(f"{name}_", law, x, factors, live)
        _require_plain_margins(law)
        return Rows(name, *rows_arguments(law, single, positions, transforms), observed=observed, **options)

    @classmethod
    def dist(  # type: ignore[override]
        cls, margins: Any = None, copula: Copula | None = None, *, single: bool | None = None, **options: Any
    ) -> Tensor:
        """The distribution without a name, as for `pm.logp` and `pm.draw`."""
        law = _law(margins, copula, _asked_width(margins, copula, options.get("shape")))
        if isinstance(margins, Mapping):
            law = law.for_factors([str(key) for key in margins])
        d = len(law.margins)
        _require_plain_margins(law)
        return Rows.dist(
            *rows_arguments(law, d == 1 if single is None else single, list(range(d))), **options
        )


def _asked_width(
    margins: Any, copula: Copula | None, shape: Any, labels: Sequence[str] | None = None
) -> int | None:
    """The number of factors from `shape` or `dims`, for a copula and margins that would suit any number."""
    if copula is None or isinstance(margins, Mapping | Sequence) or copula.fixed_dim():
        return None
    if labels is not None:
        return len(labels)
    last = shape[-1] if isinstance(shape, tuple | list) and shape else shape
    return int(last) if isinstance(last, int | np.integer) else None


def _observed_width(margins: Any, observed: Tensor, numbers: Array | None) -> int | None:
    """A vector of data is one row if several margins are listed, and else one column."""
    several = isinstance(margins, Mapping | Sequence) and len(margins) > 1
    if observed.ndim < (1 if several else 2):
        return 1
    values = user_variables.example(observed) if numbers is None else numbers
    return None if values is None else values.shape[-1]


def _require_plain_margins(law: Law) -> None:
    if law.conditional() or not all(margin.is_continuous for margin in law.margins):
        raise InputError(
            "Joint takes margins with a density and independent rows, so not Empirical or GARCH, nor a copula that "
            "moves over time. For those, call Model.to_pymc."
        )


def _law(margins: Any, copula: Copula | None, d: int | None) -> Law:
    if margins is None and copula is None:
        raise InputError("Joint needs margins, a copula, or both.")
    model = Model(Uniform() if margins is None else margins, copula)
    if isinstance(model.margins, Margin):
        listed = [model.margins] * (d or (1 if copula is None else copula.fixed_dim() or 2))
    else:
        listed = list(model.margins.values() if isinstance(model.margins, dict) else model.margins)
    if d not in (None, len(listed)):
        raise InputError(f"Joint has {len(listed)} margins, but the data has {d} columns.")
    if len(listed) > 1:
        model.copula.check_dim(len(listed))
    return Law(tuple(listed), model.copula)
