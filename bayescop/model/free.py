"""A law's free parameters as variables of a PyMC model, under a fit's priors and in the coordinates that it samples.

Where the data limit a margin's parameters, as the largest loss limits a GPD's shape, only the sampler's transform
knows it: the prior does not depend on the limit.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from bayescop.core import compat, user_variables
from bayescop.inference.densities import Density
from bayescop.inference.parameter_maps import ParameterMap, constrain, unconstrain
from bayescop.inference.space import MarginGroup, Space
from bayescop.inference.variables import Variables
from bayescop.law import Law
from bayescop.margins.base import Frame
from bayescop.model.variable import Callbacks, Rows
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor

pm = compat.pymc()
Transform: Any = pm.distributions.transforms.Transform


@dataclasses.dataclass(eq=False)
class InFrame(Transform):
    """One parameter of a group of margins. Its variable's inputs are those before it, on which its frame depends.

    `x` is the data, with one row a factor, if `pm.set_data` can move the parameter's limits. They are not an input
    of the variable, or PyMC would draw it afresh to predict for new data.
    """

    variable: str
    group: MarginGroup
    path: str
    x: Tensor = None
    #: The variable's generator. A copy of the model has another, and cannot hold the first model's `pm.Data`.
    rng: Any = None

    name = "frame"
    ndim_supp = 1

    def _frame(self, inputs: Sequence[Any]) -> tuple[Density, Frame]:
        rng, _, *earlier = inputs
        x = (
            self.x
            if self.x is None or rng is self.rng
            else user_variables.current_value(pt.as_tensor(self.x))
        )
        known = dict(zip(self.group.densities, earlier, strict=False))
        own = None if x is None else x[self.group.columns]
        return self.group.densities[self.path], self.group.frame(self.path, known, own)

    def _sized(self, vector: Tensor) -> Tensor:
        return pt.specify_shape(vector, (len(self.group.columns),))

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        z = unconstrain(value, *self._frame(inputs))
        return self._sized(pt.switch(pt.isnan(z), 0.0, z))  # new data may rule out the starting point

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self._sized(constrain(self._sized(value), *self._frame(inputs))[0])

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return constrain(self._sized(value), *self._frame(inputs))[1].sum()

    def require_same_data(self, x: Tensor, parameters: Sequence[Tensor]) -> None:
        """A copy of the model that has other data, as from `pm.observe`, would keep the first data's limits."""
        sampled = pm.util.get_transformed_name(self.variable, self)
        if not any((root.name or "").endswith(sampled) for root in graph_inputs(parameters)):
            return
        ours, given = (user_variables.current_value(pt.as_tensor(data)) for data in (self.x, x))
        if not np.array_equal(ours, given):  # type: ignore[arg-type]
            raise InputError(
                f"{self.variable} is sampled within limits that the model's first data set. Change the data with "
                "pm.set_data on that model, or call pymc.model.transform.conditioning.remove_value_transforms."
            )


@dataclasses.dataclass(eq=False)
class OfBlock(Transform):
    """A copula's parameter that is one number."""

    block: ParameterMap

    name = "block"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.block.inverse(value[None])[0, 0]

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.block.forward(value[None]).value

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.block.forward(value[None]).log_jacobian


def _margin_variable(transform: InFrame, earlier: list[Tensor], start: Array, dim: str | None) -> Tensor:
    density, width = transform.group.densities[transform.path], len(start)

    def logp(rows: Tensor, *_: Tensor) -> Tensor:
        inside = ((rows[0] > density.lower) & (rows[0] < density.upper)).all()
        return pt.switch(inside, density.logp(rows[0]).sum(), -np.inf)[None]

    def draw(rng: np.random.Generator, count: int, *_: Array) -> Array:
        return density.draw(rng, (count, width))

    callbacks = Callbacks(width, (1,) * len(earlier), logp, draw, lambda *_: pt.as_tensor(start[None]))
    vector = Rows(transform.variable, callbacks, earlier, default_transform=transform, dims=dim)
    transform.rng = vector.owner.inputs[0]
    return vector


def _copula_variable(name: str, block: ParameterMap, start: Array) -> Tensor:
    def logp(rows: Tensor) -> Tensor:
        z = block.inverse(rows[0])[0]
        return pt.switch(pt.isnan(z[0]), -np.inf, block.forward(z).log_prior)[None]

    def draw(rng: np.random.Generator, count: int) -> Array:
        return block.draw(rng, count)[:, None]

    first = pt.as_tensor(np.reshape(block.forward(start).value, (1, 1)))
    return Rows(name, Callbacks(None, (), logp, draw, lambda: first), [], default_transform=OfBlock(block))


def _unconstrained_variable(name: str, space: Space) -> dict[str, Tensor]:
    """The sampler's vector as one variable; returns the parameters by path."""

    def term(field: str, z: Tensor) -> Tensor:
        return pt.as_tensor(getattr(space.forward(z[0]), field))[None]

    def draw(rng: np.random.Generator, count: int) -> Array:
        return space.inverse(space.draw(rng, count))

    guess = pt.as_tensor(space.guess()[None])
    log_prior, log_jacobian = (functools.partial(term, field) for field in ("log_prior", "log_jacobian"))
    vector = Rows(
        name, Callbacks(space.size, (), log_prior, draw, lambda: guess, log_jacobian=log_jacobian), []
    )
    values: dict[str, Tensor] = {}
    for paths, value in space.forward(pt.specify_shape(vector, (space.size,))).values.items():
        values |= (
            {paths: value} if isinstance(paths, str) else {path: value[k] for k, path in enumerate(paths)}
        )
    return values


def with_variables(
    prefix: str, law: Law, x: Array, factors: Sequence[str], live: Tensor = None
) -> tuple[Law, list[InFrame]]:
    """The law with variables of the current model for its free parameters, and the transforms that follow the data.

    The data x scale the default priors. Each number, or vector over factors, is a free variable under the name that
    a fit gives it; matrices and weights come from one more, `unconstrained`. With `live`, which is the data as an
    expression that `pm.set_data` may change, that one vector holds all the parameters that the data do not limit.
    """
    space, variables, model = Space(law, x), Variables(law, factors), pm.modelcontext(None)
    dims = {name: prefix + dim if dim else None for name, dim in variables.dims.items()}
    model.add_coords({prefix + dim: variables.coords[dim] for dim in variables.dims.values() if dim})
    names = {element.path: name for name, elements in variables.elements.items() for element in elements}

    def name_and_dim(paths: list[str]) -> tuple[str, str | None]:
        """Parameters that are only a part of what a fit calls one variable get a number too."""
        whole = [element.path for element in variables.elements[names[paths[0]]]]
        if whole == paths:
            return prefix + names[paths[0]], dims[names[paths[0]]]
        return f"{prefix}{names[paths[0]]}_{whole.index(paths[0])}", None

    sizes = [group.size for group in space.groups] + [block.size for block in space.blocks.values()]
    starts = np.split(space.guess_by_block(), np.cumsum(sizes))
    values: dict[str, Tensor] = {}
    transforms: list[InFrame] = []
    for group, start in zip(space.groups, starts, strict=False):
        earlier: list[Tensor] = []
        for path, first in group.forward(start)[0].items() if live is None or group.limited_by_data() else ():
            name, own_dim = name_and_dim(group.paths(path))
            transforms.append(InFrame(name, group, path, live))
            earlier.append(_margin_variable(transforms[-1], earlier.copy(), first, own_dim))
            values |= {full: earlier[-1][k] for k, full in enumerate(group.paths(path))}
    for (path, block), start in zip(space.blocks.items(), starts[len(space.groups) :], strict=False):
        followed = any(other.follows == path for other in space.blocks.values())
        alone = space.stretched is None and not (block.follows or followed)
        if live is None and alone and not variables.shapes[path] and not dims[names[path]]:
            values[path] = _copula_variable(prefix + names[path], block, start)
    if (rest := law.with_values(values)).free():
        values |= _unconstrained_variable(f"{prefix}unconstrained", Space(rest, x))
    for name, elements in variables.elements.items():
        if model.name_for(prefix + name) not in model.named_vars:
            numbers = pt.stack([values[element.path][element.index] for element in elements])
            pm.Deterministic(prefix + name, numbers if dims[name] else numbers[0], dims=dims[name])
    return law.with_values(values), [] if live is None else transforms
