"""Margins and a copula as a PyMC distribution, for use in a model of your own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayescop import _compat
from bayescop._errors import InputError
from bayescop._family import Leaf, family, probabilities_of
from bayescop._law import Law
from bayescop._types import Array, Tensor
from bayescop.copulas import Copula
from bayescop.data.observations import as_frame, numbers_in
from bayescop.inference.space import Space
from bayescop.inference.variables import Variables
from bayescop.margins import Margin
from bayescop.model.model import Model
from bayescop.model.variable import Callbacks, Rows, RowsRV
from bayescop.special import xp


@family
class _Uniform(Margin):
    """The margin of a copula that is used alone."""

    def _terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return xp.logit(x), xp.zeros_like(x)

    def _quantile(self, v: Tensor) -> Tensor:
        return special.expit(v)


class Joint(Rows):
    """The joint law of a row of factors, with a log-density, random draws and a starting point.

        Joint("x", margins=[m, m], copula=Gumbel(theta=theta), observed=data)

    A parameter may be a PyTensor variable, also one with a value for each row, such as a regression. One
    that is left out or has a `Prior` becomes a variable of the model, named like `x_margin_nu`. Without
    `copula` the margins are independent; one margin with a vector of data is a law of single numbers.
    Without `margins` the data are uniforms.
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
        x, factors = None, None
        if observed is not None and not xp.is_symbolic(observed):
            table = as_frame(observed)
            if isinstance(margins, Mapping) and hasattr(observed, "columns"):
                table = table[_known(list(map(str, margins)), list(table.columns))]
            x, factors = np.array([numbers_in(table[column]) for column in table]), list(table.columns)
            observed = x[0] if np.ndim(observed) == 1 else x.T
            if margins is None:
                probabilities_of("observed", observed, ends=False)
        elif observed is not None:
            x = np.atleast_2d(observed.get_value().T) if hasattr(observed, "get_value") else None
        single = np.ndim(observed) == 1 if not xp.is_symbolic(observed) else observed.ndim == 1
        law = _law(margins, copula, None if x is None else len(x))
        factors = list(map(str, margins)) if isinstance(margins, Mapping) else factors
        factors = factors or [str(j) for j in range(len(law.margins))]
        law = law._for(factors)
        if x is not None:
            law = law._changed(margins=tuple(m._given(row) for m, row in zip(law.margins, x, strict=True)))
            if law.free():
                law = _with_variables(name, law, x, factors)
        single = len(law.margins) == 1 and (single or observed is None)
        return super().__new__(cls, name, law, single=single, observed=observed, **options)

    @classmethod
    def dist(  # type: ignore[override]
        cls, margins: Any = None, copula: Copula | None = None, *, single: bool | None = None, **options: Any
    ) -> Tensor:
        """The distribution without a name, as for `pm.logp` and `pm.draw`."""
        law = margins if isinstance(margins, Law) else _law(margins, copula, None)
        law._require_values()
        if not all(margin._continuous and not margin._conditional_on_past for margin in law.margins):
            raise InputError(
                "Joint takes margins with a density and independent rows, so not Empirical or GARCH."
            )
        leaves = [leaf for leaf in law._leaves() if xp.is_symbolic(leaf.value)]
        single = len(law.margins) == 1 if single is None else single
        return super().dist(_callbacks(law, leaves, single), [leaf.value for leaf in leaves], **options)


def _known(names: list[str], columns: list[str]) -> list[str]:
    if sorted(names) != sorted(columns):
        raise InputError(f"The margins are for {names}, but the data has the columns {columns}.")
    return names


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


def _callbacks(law: Law, leaves: list[Leaf], single: bool) -> Callbacks:
    d, ranks = len(law.margins), [_own_axes(leaf) for leaf in leaves]

    def bound(values: Sequence[Tensor]) -> Law:
        return law._bind({leaf.path: value for leaf, value in zip(leaves, values, strict=True)})

    def logp(x: Tensor, *values: Tensor) -> Tensor:
        conditions = []
        for leaf, value, rank in zip(leaves, values, ranks, strict=True):
            lower, upper = leaf.owner._range(leaf.name, d)
            if not (leaf.parameter.kind == "correlation" and rank):
                conditions.append(
                    (value >= lower if leaf.parameter.closed else value > lower) & (value < upper)
                )
        density = bound(values).logpdf(x.T)
        if isinstance(law.margins[0], _Uniform):
            density = pt.switch(((x > 0) & (x < 1)).all(axis=1), density, -np.inf)
        if not conditions:
            return density
        return _compat.pymc().distributions.dist_math.check_parameters(density, *conditions, msg="in range")

    def draw(rng: np.random.Generator, count: int, *values: Array) -> Array:
        whole = bound([value if value.ndim else float(value) for value in values])
        varying = [
            k for k, leaf in enumerate(leaves) if leaf.path.startswith("copula") and values[k].ndim > ranks[k]
        ]
        if not varying:
            return whole.sample(count, rng).T
        if d == 2:
            return whole.quantiles(Copula._sample(whole.copula, count, 2, rng)).T
        rows = [bound([x[i] if k in varying else x for k, x in enumerate(values)]) for i in range(count)]
        return whole.quantiles(np.hstack([row.copula._sample(1, d, rng) for row in rows])).T

    def start(*values: Tensor) -> Tensor:
        return pt.as_tensor(xp.stack([margin._quantile(np.zeros(1)) for margin in bound(values).margins])).T

    return Callbacks(
        None if single else d, tuple(ranks), logp, draw, start, isinstance(law.margins[0], _Uniform)
    )


def _with_variables(name: str, law: Law, x: Array, factors: Sequence[str]) -> Law:
    """The law with its free parameters as variables of the current PyMC model, under a fit's priors."""
    pm, space = _compat.pymc(), Space(law, x)

    def logp(z: Tensor) -> Tensor:
        point = space.forward(pt.specify_shape(z[0], (space.size,)))
        return (point.log_prior + point.log_jacobian)[None]

    def draw(rng: np.random.Generator, count: int) -> Array:
        return space.inverse(space.draw(rng, count))

    guess = pt.as_tensor(space.guess()[None])
    vector = Rows(f"{name}_unconstrained", Callbacks(space.size, (), logp, draw, lambda: guess), [])
    values: dict[str, Tensor] = {}
    for paths, value in space.forward(pt.specify_shape(vector, (space.size,))).values.items():
        values |= (
            {paths: value} if isinstance(paths, str) else {path: value[k] for k, path in enumerate(paths)}
        )
    variables, model = Variables(law, factors), pm.modelcontext(None)
    for variable, elements in variables.elements.items():
        numbers = pt.stack([values[element.path][element.index] for element in elements])
        if dim := variables.dims[variable]:
            model.add_coord(f"{name}_{dim}", variables.coords[dim])
        pm.Deterministic(
            f"{name}_{variable}", numbers if dim else numbers[0], dims=f"{name}_{dim}" if dim else None
        )
    return law._bind(values)
