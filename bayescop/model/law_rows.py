"""A law as the callbacks of a PyMC variable of rows: its density, its draws and the rules for its parameters."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayescop.copulas import Copula
from bayescop.core import compat, user_variables
from bayescop.core.family import Leaf, family
from bayescop.inference import likelihood
from bayescop.law import Law
from bayescop.margins import Margin
from bayescop.model.free import InFrame
from bayescop.model.variable import Callbacks
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Uniform(Margin):
    """The margin of a copula that is used alone."""

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        inside = (x > 0) & (x < 1)
        return xp.logit(xp.where(inside, x, 0.5)), xp.where(inside, 0.0, -np.inf)

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        return special.expit(v)


def by_factor(values: Tensor, positions: list[int]) -> Tensor:
    return values.reshape((-1, len(positions))).T[positions]


def _own_axes(leaf: Leaf) -> int:
    """How many of a symbolic parameter's axes are its own; any before them run over the rows."""
    rank, kind = leaf.value.ndim, leaf.parameter.kind
    return {"correlation": 2 * (rank >= 2), "weights": 1, "vector": min(rank, 1), "loadings": 2}.get(kind, 0)


def _input(leaf: Leaf, d: int) -> Tensor:
    """A symbolic parameter in double precision, held to its shape: a formula would ignore a surplus weight."""
    value, rank = leaf.value.astype("float64"), _own_axes(leaf)
    if not rank or value.type.shape[-rank:] == (1,) * rank:
        return value
    own = leaf.shape(d) or (2, 2)
    if any(given not in (None, wanted) for given, wanted in zip(value.type.shape[-rank:], own, strict=True)):
        label = f"{type(leaf.owner).__name__}: {leaf.name}"
        raise InputError(f"{label} must have the shape {own}; got {value.type.shape}.")
    return pt.specify_shape(value, (*[None] * (value.ndim - rank), *own))


def _rules(leaf: Leaf, value: Tensor, lower: float, upper: float) -> dict[str, Tensor]:
    """Whether the value does each thing that it must, by what that is."""
    parameter, rules = leaf.parameter, user_variables.identities(leaf.parameter.kind, value)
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
    terms = [margin.logit_cdf_and_logpdf(x[j]) for j, margin in enumerate(law.margins)]
    logits = xp.stack([pt.switch(logpdf > -np.inf, logit, 0.0) for logit, logpdf in terms])
    density = sum((logpdf for _, logpdf in terms), law.copula_term(logits))
    return pt.switch(pt.isnan(density) & ~pt.isnan(x).any(axis=0), -np.inf, density)


def _log_density_of_table(law: Law, x: Tensor, censored: Array | None) -> Tensor:
    """Each row's term where it depends on the other rows or on its flags, and so needs the table's numbers."""
    if (numbers := user_variables.current_value(x)) is None:
        raise InputError(
            "With a GARCH or empirical margin, a moving copula or censoring, the rows must be observed."
        )
    if censored is not None and censored.shape != numbers.shape:
        raise InputError(
            "The censoring flags are those of the first data: call to_pymc again for other data."
        )
    return pt.as_tensor(likelihood.pointwise(law, *law.observed(numbers), numbers, censored))


def rows_arguments(
    law: Law,
    single: bool,
    positions: list[int],
    transforms: Sequence[InFrame] = (),
    censored: Array | None = None,
) -> tuple[Callbacks, list[Tensor]]:
    """What `Rows` takes for this law, whose factors are at these positions among the variable's columns."""
    law.require_values()
    row_by_row = (
        censored is None
        and law.floor is None
        and not law.conditional()
        and all(m.is_continuous for m in law.margins)
    )
    leaves = [leaf for leaf in law.all_parameters() if xp.is_symbolic(leaf.value)]
    d, ranks, layout = len(law.margins), [_own_axes(leaf) for leaf in leaves], np.argsort(positions)

    def bound(values: Sequence[Tensor]) -> Law:
        return law.with_values({leaf.path: value for leaf, value in zip(leaves, values, strict=True)})

    def rules(values: Sequence[Tensor], drawing: bool = False) -> Iterator[tuple[str, Tensor]]:
        for leaf, value in zip(leaves, values, strict=True):
            ends = leaf.range(d)
            if drawing and isinstance(leaf.owner, Margin):  # a likelihood needs a narrower range than a draw
                ends = leaf.parameter.lower, leaf.parameter.upper
            for rule, holds in _rules(leaf, value, *ends).items():
                yield f"{type(leaf.owner).__name__}: {leaf.name} must {rule}", holds

    def checked(result: Tensor, values: Sequence[Tensor]) -> Tensor:
        for message, holds in rules(values):
            result = compat.pymc().distributions.dist_math.check_parameters(result, holds, msg=message)
        return result

    def logp(x: Tensor, *values: Tensor) -> Tensor:
        if row_by_row:
            return checked(_log_density(bound(values), x.T[positions]), values)
        return checked(_log_density_of_table(bound(values), x.T[positions], censored), values)

    def quantile(q: Tensor, *values: Tensor) -> Tensor:
        x = bound(values).margins[0].quantile_at_logit(xp.logit(q[:, 0]))
        return checked(pt.switch((q[:, 0] >= 0) & (q[:, 0] <= 1), x, np.nan), values)

    def log_tail(sign: float, x: Tensor, *values: Tensor) -> Tensor:
        # An infinite limit, as of a truncation on one side, would put NaN in the gradient.
        margin, infinite = bound(values).margins[0], pt.isinf(x[:, 0])
        logit = pt.switch(
            infinite, x[:, 0], margin.logit_cdf_and_logpdf(pt.switch(infinite, 0.0, x[:, 0]))[0]
        )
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
            return whole.history(count, rng)[layout].T
        if d == 2:
            return whole.quantiles(Copula.sample_uniforms(whole.copula, count, 2, rng))[layout].T
        rows = [bound([x[i] if k in varying else x for k, x in enumerate(values)]) for i in range(count)]
        return whole.quantiles(np.hstack([row.copula.sample_uniforms(1, d, rng) for row in rows]))[layout].T

    def start(*values: Tensor) -> Tensor:
        medians = [margin.quantile_at_logit(np.zeros(1)) for margin in bound(values).margins]
        return pt.as_tensor(xp.stack([medians[j] for j in layout])).T

    def check(value: Tensor, parameters: Sequence[Tensor]) -> None:
        for transform in transforms:
            transform.require_same_data(by_factor(value, positions), parameters)

    callbacks = Callbacks(
        None if single else d,
        tuple(ranks),
        logp,
        draw,
        start,
        unit=isinstance(law.margins[0], Uniform),
        check=check,
    )
    if single:
        below, above = (functools.partial(log_tail, sign) for sign in (1.0, -1.0))
        callbacks = dataclasses.replace(callbacks, logcdf=below, logsf=above, quantile=quantile)
    return callbacks, [_input(leaf, d) for leaf in leaves]
