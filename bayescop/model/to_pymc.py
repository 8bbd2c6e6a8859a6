"""A law and its data as a PyMC model."""

from typing import Any

import numpy as np

from bayescop.core import compat
from bayescop.data.observations import Observations
from bayescop.law import Law
from bayescop.model.free import with_variables
from bayescop.model.law_rows import rows_arguments
from bayescop.model.variable import Rows
from bayescop.runtime.errors import InputError

pm = compat.pymc()
#: A trace holds only numbers, so each factor's kind of change goes into it as its place here.
KINDS_OF_CHANGE = ("", "log", "diff", "simple")


def pymc_model(law: Law, data: Observations, name: str | None) -> Any:
    """A new model; or with a name or with PyMC variables for parameters, the current one."""
    joining = name is not None or law.is_symbolic()
    model = pm.Model.get_context(error_if_none=False) if joining else pm.Model(model=None)
    if model is None:
        raise InputError("With a name or with PyMC variables, call to_pymc inside your `with pm.Model():`.")
    prefix, axes = "" if name is None else f"{name}_", list(range(len(data.factors)))
    dims = f"{prefix}row", f"{prefix}factor"
    with model:
        model.add_coords({dims[0]: range(len(data.index)), dims[1]: list(data.factors)})
        if law.free():
            law = with_variables(prefix, law, data.x, data.factors)[0]
        arguments = rows_arguments(law, False, axes, censored=data.censored)
        Rows(name or "x", *arguments, observed=data.x.T, dims=dims)
        if data.censored is not None:
            pm.Data(f"{prefix}censored", data.censored.T.astype(int), dims=dims)
        if data.changes:
            kinds = np.array([KINDS_OF_CHANGE.index(law.change(axis)) for axis in axes])
            pm.Data(f"{prefix}change", kinds, dims=dims[1])
    return model
