"""Which column of a `Joint` belongs to which margin, by the names in its data, its `dims` and its margins."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescop.core import compat, user_variables
from bayescop.data.observations import as_frame, numbers_in
from bayescop.runtime.errors import InputError, warn
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@dataclasses.dataclass(frozen=True)
class Columns:
    """`factors` is in the order of the margins and of the copula's axes, and `layout` in that of the variable.

    Both are None if nothing has names. `observed` is laid out as the variable is; `numbers` is its value now.
    """

    factors: list[str] | None
    layout: list[str] | None
    observed: Tensor = None
    numbers: Array | None = None

    def positions(self, d: int) -> list[int]:
        """Each factor's column in the variable."""
        if self.factors is None or self.layout is None:
            return list(range(d))
        return [self.layout.index(name) for name in self.factors]


def _labels(dims: Any) -> list[str] | None:
    """The current model's labels for the last of these dims."""
    last = dims if isinstance(dims, str) or not dims else dims[-1]
    labels = compat.pymc().modelcontext(None).coords.get(last or None)
    return None if labels is None else [str(label) for label in labels]


def _read(observed: Any) -> tuple[Array, list[str] | None]:
    """The data's numbers, checked; and their columns' names, if they have any."""
    names = None
    if isinstance(observed, xr.DataArray):
        if observed.ndim > 1 and observed.dims[-1] in observed.coords:
            names = [str(label) for label in observed[observed.dims[-1]].to_numpy()]
        observed = observed.to_numpy()
    named = hasattr(observed, "columns") or isinstance(observed, Mapping)
    shape = None if named else np.shape(observed)
    if shape is not None and len(shape) not in (1, 2) and not isinstance(observed, str):
        observed = np.reshape(observed, (-1, *shape[-1:]))
    table = as_frame(observed)
    numbers = np.array([numbers_in(table[column]) for column in table]).T
    return (numbers, list(table.columns)) if shape is None else (numbers.reshape(shape), names)


def _same_names(labels: Sequence[str] | None, factors: Sequence[str]) -> bool:
    """Whether the labels are these names, in any order. Other labels count by position, unless they mislead."""
    if labels is None or sorted(labels) == sorted(factors):
        return labels is not None
    if any(label != own and label in factors for label, own in zip(labels, factors, strict=False)):
        raise InputError(f"The columns are {list(factors)}, but the dims label them {list(labels)}.")
    return False


def matched(margins: Any, observed: Any, dims: Any) -> Columns:
    """The variable follows its `dims`. Without them a table is put in the order of a dict of margins."""
    keys = [str(key) for key in margins] if isinstance(margins, Mapping) else None
    labels, names, numbers = _labels(dims), None, None
    if xp.is_symbolic(observed):
        numbers = user_variables.current_value(observed)
        names = _labels(compat.pymc().modelcontext(None).named_vars_to_dims.get(observed.name))
    elif observed is not None:
        numbers, names = _read(observed)
        observed = numbers
    if observed is not None and observed.ndim < 2 and (keys is None or len(keys) == 1):
        return Columns(keys, keys, observed, numbers)  # any labels are those of the rows
    if xp.is_symbolic(observed):
        return _of_variable(keys, names, labels, observed, numbers)
    if names is None:
        layout = labels if keys is None or _same_names(labels, keys) else keys
        return Columns(keys or labels, layout, observed, numbers)
    if keys is not None and sorted(keys) != sorted(names):
        raise InputError(f"The margins are for {keys}, but the data has the columns {names}.")
    layout = labels if labels and _same_names(labels, names) else names if labels or not keys else keys
    observed = observed[..., [names.index(name) for name in layout]]
    return Columns(keys or names, layout, observed, observed)


def _of_variable(
    keys: list[str] | None,
    names: list[str] | None,
    labels: list[str] | None,
    observed: Tensor,
    numbers: Array | None,
) -> Columns:
    """Data in `pm.Data` stay in their order, so that `pm.set_data` takes more of the same."""
    if names and _same_names(labels, names) and labels != names:
        raise InputError(f"The data has the columns {names}, but the dims label them {labels}.")
    layout = names or labels
    if keys is not None and not _same_names(layout, keys):
        if len(keys) > 1:
            warn(
                f"pm.Data forgets a table's column names, so its columns are taken to be {keys}, in that order. "
                "To match them by name, give it dims whose last has those names as its coords."
            )
        layout = keys
    return Columns(keys or layout, layout, observed, numbers)
