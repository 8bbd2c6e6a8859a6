"""The names under which users see a law's parameters: `margin_nu[nikkei225]`, `copula_rho`."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescop.copulas.vines.edges import edge_label
from bayescop.core.family import Leaf
from bayescop.law import Law
from bayescop.runtime.types import Array


@dataclasses.dataclass(frozen=True)
class Element:
    """One number of a parameter: where it is in the value at `path`, and its coordinate, if it needs one."""

    path: str
    index: tuple[Any, ...]
    label: str


class Variables:
    """The given parameters, grouped into variables that are each a number or a labelled vector."""

    def __init__(self, law: Law, factors: Sequence[str], leaves: Sequence[Leaf] | None = None) -> None:
        self.elements: dict[str, list[Element]] = {}
        self.dims: dict[str, str] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        for leaf in law.free() if leaves is None else leaves:
            side, *steps = (step for step in leaf.path.split(".") if step != "base")
            self.shapes[leaf.path] = leaf.shape(len(factors))
            if side == "margins":
                name, dim = "_".join(["margin", *steps[1:]]), "factor"
                elements = [Element(leaf.path, (), factors[int(steps[0])])]
            else:
                name, places = f"copula_{leaf.name}", [step for step in steps if step.isdigit()]
                ends = [end if isinstance(end, str) else factors[end] for end in leaf.edge]
                dim, labelled = _labels(leaf, ends[:2] or factors)
                component = ", ".join([edge_label(ends), *places[1:]]) if ends else ".".join(places)
                dim = "edge" if ends else "component" if component and not dim else dim
                elements = [
                    Element(leaf.path, k, ", ".join(filter(None, (component, x)))) for k, x in labelled
                ]
            self.elements.setdefault(name, []).extend(elements)
            self.dims[name] = dim
        self.coords: dict[str, list[str]] = {"factor": list(factors)}
        for name, elements in self.elements.items():
            labels, dim = [element.label for element in elements], self.dims[name]
            if dim and self.coords.setdefault(dim, labels) != labels:
                self.dims[name] = f"{name}_{dim}"
                self.coords[self.dims[name]] = labels

    def labels(self) -> list[str]:
        return [
            f"{name}[{element.label}]" if self.dims[name] else name
            for name, elements in self.elements.items()
            for element in elements
        ]

    def paths(self) -> list[str]:
        return [element.path for elements in self.elements.values() for element in elements]

    def matrix(self, values: Mapping[str, Array]) -> Array:
        """One row a draw, and one column a label."""
        columns = [values[e.path][:, *e.index] for elements in self.elements.values() for e in elements]
        return np.stack(columns, axis=1) if columns else np.empty((1, 0))

    def dataset(self, values: Mapping[str, Array], chains: int) -> xr.Dataset:
        matrix, start = self.matrix(values), 0
        variables: dict[str, Any] = {}
        matrix = matrix.reshape(chains, len(matrix) // chains, matrix.shape[1])
        coords: dict[str, object] = {"chain": np.arange(chains), "draw": np.arange(matrix.shape[1])}
        for name, elements in self.elements.items():
            part, start = matrix[..., start : start + len(elements)], start + len(elements)
            if dim := self.dims[name]:
                variables[name], coords[dim] = (("chain", "draw", dim), part), self.coords[dim]
            else:
                variables[name] = (("chain", "draw"), part[..., 0])
        return xr.Dataset(variables, coords)

    def values(self, dataset: xr.Dataset) -> dict[str, Array]:
        """The inverse of `dataset`."""
        count = dataset.sizes["chain"] * dataset.sizes["draw"]
        values = {path: np.full((count, *shape), np.nan) for path, shape in self.shapes.items()}
        for name, elements in self.elements.items():
            for element, column in zip(elements, dataset[name].to_numpy().reshape(count, -1).T, strict=True):
                values[element.path][:, *element.index] = column
        for value in values.values():
            if value.ndim == 3 and np.isnan(value[:, -1, 0]).all():  # the upper half of a correlation matrix
                i, j = np.triu_indices(value.shape[1])
                value[:, j, i] = value[:, i, j] = np.where(i == j, 1.0, value[:, i, j])
        return values


def _labels(leaf: Leaf, factors: Sequence[str]) -> tuple[str, list[tuple[tuple[int, ...], str]]]:
    """The name of a copula parameter's axis, and the index and label of each of its numbers."""
    shape = leaf.shape(len(factors))
    if not shape:
        return "", [((), "")]
    dim, labels = leaf.owner.parameter_axis(leaf.name, factors)
    pairs = leaf.parameter.kind == "correlation"
    indices = itertools.combinations(range(shape[0]), 2) if pairs else np.ndindex(shape)
    return dim, list(zip(indices, labels, strict=True))
