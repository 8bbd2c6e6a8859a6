"""The parameters that a `Joint` leaves free, as variables of the user's PyMC model under a fit's priors.

Most are one vector, in the coordinates that a fit samples. Where the data limit a margin's parameters, as the
largest loss limits a GPD's shape, only the sampler's transform knows it: the prior does not depend on the limit.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from bayescop import _compat, _symbolic
from bayescop._errors import InputError
from bayescop._law import Law
from bayescop._types import Array, Tensor
from bayescop.inference.space import MarginGroup, Space
from bayescop.inference.variables import Variables
from bayescop.model.variable import Callbacks, Rows

pm = _compat.pymc()


@dataclasses.dataclass(eq=False)
class WithinSupport(pm.distributions.transforms.Transform):  # type: ignore[name-defined]
    """Keeps the parameters of a group of margins where the data x, with one row a factor, have a density.

    The data are not an input of the variable, or PyMC would draw it afresh to predict after `pm.set_data`.
    """

    variable: str
    group: MarginGroup
    x: Tensor
    #: The variable's generator. A copy of the model has another, and cannot hold the first model's `pm.Data`.
    rng: Any = None

    name = "support"
    ndim_supp = 1

    def _data(self, inputs: Sequence[Any]) -> Tensor:
        x = self.x if inputs and inputs[0] is self.rng else _symbolic.current_value(pt.as_tensor(self.x))
        return x[self.group.columns]  # type: ignore[index]

    def _sized(self, vector: Tensor) -> Tensor:
        return pt.specify_shape(vector, (self.group.size,))

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        z = pt.concatenate(self.group.inverse(self.group.split(value), self._data(inputs)))
        return self._sized(pt.switch(pt.isnan(z), 0.0, z))  # new data may rule out the starting point

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        values = self.group.forward(self._sized(value), self._data(inputs))[0]
        return self._sized(pt.concatenate(list(values.values())))

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.group.forward(self._sized(value), self._data(inputs))[1]

    def require_same_data(self, x: Tensor, parameters: Sequence[Tensor]) -> None:
        """A copy of the model that has other data, as from `pm.observe`, would keep the first data's limits."""
        sampled = pm.util.get_transformed_name(self.variable, self)
        if not any((root.name or "").endswith(sampled) for root in graph_inputs(parameters)):
            return
        ours, given = (_symbolic.current_value(pt.as_tensor(data)) for data in (self.x, x))
        if not np.array_equal(ours, given):  # type: ignore[arg-type]
            raise InputError(
                f"{self.variable} is sampled within limits that the model's first data set. Change the data with "
                "pm.set_data on that model, or call pymc.model.transform.conditioning.remove_value_transforms"
                f"(model, [{self.variable!r}])."
            )


def _bounded_variable(transform: WithinSupport, guess: Array) -> dict[str, Tensor]:
    """A group's parameters themselves as one variable; returns them by path."""
    group = transform.group

    def logp(rows: Tensor) -> Tensor:
        values = group.split(rows[0])
        inside = [
            ((values[path] > density.lower) & (values[path] < density.upper)).all()
            for path, density in group.densities.items()
        ]
        return pt.switch(pt.all(inside), group.log_prior(values), -np.inf)[None]

    def draw(rng: np.random.Generator, count: int) -> Array:
        return np.hstack(list(group.draw(rng, count).values()))

    start = pt.concatenate([pt.as_tensor(part) for part in group.forward(guess)[0].values()])[None]
    callbacks = Callbacks(group.size, (), logp, draw, lambda: start)
    vector = Rows(transform.variable, callbacks, [], default_transform=transform)
    transform.rng = vector.owner.inputs[0]
    return {
        full: part[k]
        for path, part in group.split(vector).items()
        for k, full in enumerate(group.paths(path))
    }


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
    name: str, law: Law, x: Array, live: Tensor, factors: Sequence[str]
) -> tuple[Law, list[WithinSupport]]:
    """The law with variables for its free parameters, and the transforms that follow the data.

    The data x scale the default priors. `live` is the same data, as an expression if `pm.set_data` can change them.
    """
    space, model = Space(law, x), pm.modelcontext(None)
    guess, start = space.guess(), 0
    values: dict[str, Tensor] = {}
    transforms: list[WithinSupport] = []
    for group in space.groups:
        part, start = guess[start : start + group.size], start + group.size
        if group.limited_by_data():
            transforms.append(WithinSupport(f"{name}_bounded_{len(transforms)}", group, live))
            values |= _bounded_variable(transforms[-1], part)
    if (rest := law._bind(values)).free():
        values |= _unconstrained_variable(f"{name}_unconstrained", Space(rest, x))
    variables = Variables(law, factors)
    for variable, elements in variables.elements.items():
        numbers = pt.stack([values[element.path][element.index] for element in elements])
        if dim := variables.dims[variable]:
            model.add_coord(f"{name}_{dim}", variables.coords[dim])
        pm.Deterministic(
            f"{name}_{variable}", numbers if dim else numbers[0], dims=f"{name}_{dim}" if dim else None
        )
    return law._bind(values), transforms
