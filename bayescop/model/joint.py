"""Margins and a copula as a PyMC distribution, for use in a model of your own."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayescop import _compat, _symbolic
from bayescop._errors import InputError
from bayescop._family import Leaf, family, probabilities_of
from bayescop._law import Law
from bayescop._types import Array, Tensor
from bayescop.copulas import Copula
from bayescop.margins import Margin
from bayescop.model.columns import matched
from bayescop.model.free import WithinSupport, with_variables
from bayescop.model.model import Model
from bayescop.model.variable import Callbacks, Rows, RowsRV
from bayescop.special import xp


@family
class _Uniform(Margin):
    """The margin of a copula that is used alone."""

    def _terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        inside = (x > 0) & (x < 1)
        return xp.logit(xp.where(inside, x, 0.5)), xp.where(inside, 0.0, -np.inf)

    def _quantile(self, v: Tensor) -> Tensor:
        return special.expit(v)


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
        law, positions = law._for(factors), columns.positions(d) if named else list(range(d))
        transforms: list[WithinSupport] = []
        if numbers is not None:
            x, live = (_by_factor(data, positions) for data in (numbers, observed))
            law = law._changed(margins=tuple(m._given(row) for m, row in zip(law.margins, x, strict=True)))
            _require_plain_margins(law)
            if law.free():
                law, transforms = with_variables(name, law, x, live, factors)
        return Rows(name, *_arguments(law, single, positions, transforms), observed=observed, **options)

    @classmethod
    def dist(  # type: ignore[override]
        cls, margins: Any = None, copula: Copula | None = None, *, single: bool | None = None, **options: Any
    ) -> Tensor:
        """The distribution without a name, as for `pm.logp` and `pm.draw`."""
        law = _law(margins, copula, _asked_width(margins, copula, options.get("shape")))
        if isinstance(margins, Mapping):
            law = law._for([str(key) for key in margins])
        d = len(law.margins)
        return Rows.dist(*_arguments(law, d == 1 if single is None else single, list(range(d))), **options)


def _asked_width(
    margins: Any, copula: Copula | None, shape: Any, labels: Sequence[str] | None = None
) -> int | None:
    """The number of factors from `shape` or `dims`, for a copula and margins that would suit any number."""
    if copula is None or isinstance(margins, Mapping | Sequence) or copula._dim():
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
    values = _symbolic.example(observed) if numbers is None else numbers
    return None if values is None else values.shape[-1]


def _by_factor(values: Tensor, positions: list[int]) -> Tensor:
    return values.reshape((-1, len(positions))).T[positions]


def _require_plain_margins(law: Law) -> None:
    if not all(margin._continuous and not margin._conditional_on_past for margin in law.margins):
        raise InputError(
            "Joint takes margins with a density and independent rows, so not Empirical or GARCH."
        )


def _law(margins: Any, copula: Copula | None, d: int | None) -> Law:
    if margins is None and copula is None:
        raise InputError("Joint needs margins, a copula, or both.")
    model = Model(_Uniform() if margins is None else margins, copula)
    if isinstance(model.margins, Margin):
        listed = [model.margins] * (d or (1 if copula is None else copula._dim() or 2))
    else:
        listed = list(model.margins.values() if isinstance(model.margins, dict) else model.margins)
    if d not in (None, len(listed)):
        raise InputError(f"Joint has {len(listed)} margins, but the data has {d} columns.")
    if len(listed) > 1:
        model.copula._check_dim(len(listed))
    return Law(tuple(listed), model.copula)


def _own_axes(leaf: Leaf) -> int:
    """How many of a symbolic parameter's axes are its own; any before them run over the rows."""
    rank, kind = leaf.value.ndim, leaf.parameter.kind
    return {"correlation": 2 * (rank >= 2), "weights": 1, "vector": min(rank, 1), "loadings": 2}.get(kind, 0)


def _input(leaf: Leaf, d: int) -> Tensor:
    """A symbolic parameter in double precision, held to its shape: a formula would ignore a surplus weight."""
    value, rank = leaf.value.astype("float64"), _own_axes(leaf)
    if not rank or value.type.shape[-rank:] == (1,) * rank:
        return value
    own = leaf.owner._shape(leaf.name, d) or (2, 2)
    if any(given not in (None, wanted) for given, wanted in zip(value.type.shape[-rank:], own, strict=True)):
        label = f"{type(leaf.owner).__name__}: {leaf.name}"
        raise InputError(f"{label} must have the shape {own}; got {value.type.shape}.")
    return pt.specify_shape(value, (*[None] * (value.ndim - rank), *own))


def _rules(leaf: Leaf, value: Tensor, lower: float, upper: float) -> dict[str, Tensor]:
    """Whether the value does each thing that it must, by what that is."""
    parameter, rules = leaf.parameter, _symbolic.identities(leaf.parameter.kind, value)
    if parameter.kind == "correlation" and _own_axes(leaf):
        least = xp.cholesky(value).diagonal() if xp.is_symbolic(value) else np.linalg.eigvalsh(value)
        return rules | {"be positive definite": (least > 0).all()}
    if parameter.kind == "loadings":
        return {"have rows whose squares add up to less than 1": (xp.square(value).sum(axis=-1) < 1).all()}
    above = value >= lower if parameter.closed else value > lower
    ends = dataclasses.replace(parameter, lower=lower, upper=upper).describe_range()
    return rules | {f"be {ends}": (above & (value < upper)).all()}


def _log_density(law: Law, x: Tensor) -> Tensor:
    """`Law.logpdf`, but −∞ outside the support, where a copula would meet an infinite logit."""
    terms = [margin._terms(x[j]) for j, margin in enumerate(law.margins)]
    logits = xp.stack([pt.switch(logpdf > -np.inf, logit, 0.0) for logit, logpdf in terms])
    density = sum((logpdf for _, logpdf in terms), law.copula_term(logits))
    return pt.switch(pt.isnan(density) & ~pt.isnan(x).any(axis=0), -np.inf, density)


def _arguments(
    law: Law, single: bool, positions: list[int], transforms: Sequence[WithinSupport] = ()
) -> tuple[Callbacks, list[Tensor]]:
    """What `Rows` takes for this law, whose factors are at these positions among the variable's columns."""
    law._require_values()
    _require_plain_margins(law)
    leaves = [leaf for leaf in law._leaves() if xp.is_symbolic(leaf.value)]
    d, ranks, layout = len(law.margins), [_own_axes(leaf) for leaf in leaves], np.argsort(positions)

    def bound(values: Sequence[Tensor]) -> Law:
        return law._bind({leaf.path: value for leaf, value in zip(leaves, values, strict=True)})

    def rules(values: Sequence[Tensor], drawing: bool = False) -> Iterator[tuple[str, Tensor]]:
        for leaf, value in zip(leaves, values, strict=True):
            ends = leaf.owner._range(leaf.name, d)
            if drawing and isinstance(leaf.owner, Margin):  # a likelihood needs a narrower range than a draw
                ends = leaf.parameter.lower, leaf.parameter.upper
            for rule, holds in _rules(leaf, value, *ends).items():
                yield f"{type(leaf.owner).__name__}: {leaf.name} must {rule}", holds

    def checked(result: Tensor, values: Sequence[Tensor]) -> Tensor:
        for message, holds in rules(values):
            result = _compat.pymc().distributions.dist_math.check_parameters(result, holds, msg=message)
        return result

    def logp(x: Tensor, *values: Tensor) -> Tensor:
        return checked(_log_density(bound(values), x.T[positions]), values)

    def quantile(q: Tensor, *values: Tensor) -> Tensor:
        x = bound(values).margins[0]._quantile(xp.logit(q[:, 0]))
        return checked(pt.switch((q[:, 0] >= 0) & (q[:, 0] <= 1), x, np.nan), values)

    def log_tail(sign: float, x: Tensor, *values: Tensor) -> Tensor:
        # An infinite limit, as of a truncation on one side, would put NaN in the gradient.
        margin, infinite = bound(values).margins[0], pt.isinf(x[:, 0])
        logit = pt.switch(infinite, x[:, 0], margin._terms(pt.switch(infinite, 0.0, x[:, 0]))[0])
        return checked(xp.log_sigmoid(sign * logit), values)

    def draw(rng: np.random.Generator, count: int, *values: Array) -> Array:
        for message, holds in rules(values, drawing=True):
            if not holds:
                raise InputError(
                    f"{message}, but its variable took another value. Give it a prior that cannot."
                )
        whole = bound([value if value.ndim else float(value) for value in values])
        varying = [
            k for k, leaf in enumerate(leaves) if leaf.path.startswith("copula") and values[k].ndim > ranks[k]
        ]
        if not varying:
            return whole.sample(count, rng)[layout].T
        if d == 2:
            return whole.quantiles(Copula._sample(whole.copula, count, 2, rng))[layout].T
        rows = [bound([x[i] if k in varying else x for k, x in enumerate(values)]) for i in range(count)]
        return whole.quantiles(np.hstack([row.copula._sample(1, d, rng) for row in rows]))[layout].T

    def start(*values: Tensor) -> Tensor:
        medians = [margin._quantile(np.zeros(1)) for margin in bound(values).margins]
        return pt.as_tensor(xp.stack([medians[j] for j in layout])).T

    def check(value: Tensor, parameters: Sequence[Tensor]) -> None:
        for transform in transforms:
            transform.require_same_data(_by_factor(value, positions), parameters)

    callbacks = Callbacks(
        None if single else d,
        tuple(ranks),
        logp,
        draw,
        start,
        unit=isinstance(law.margins[0], _Uniform),
        check=check,
    )
    if single:
        below, above = (functools.partial(log_tail, sign) for sign in (1.0, -1.0))
        callbacks = dataclasses.replace(callbacks, logcdf=below, logsf=above, quantile=quantile)
    return callbacks, [_input(leaf, d) for leaf in leaves]
