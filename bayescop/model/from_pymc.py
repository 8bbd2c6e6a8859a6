"""Any sampler's trace of a PyMC model, as the rows and the draws of a fit."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from bayescop.core import user_variables
from bayescop.core.family import Leaf
from bayescop.data.observations import Observations, observations_of
from bayescop.data.wording import first_few
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.labels import ordered
from bayescop.inference.nuts import Settings
from bayescop.inference.posterior import Sampled
from bayescop.inference.space import Space
from bayescop.inference.target import Target
from bayescop.inference.variables import Variables
from bayescop.law import Draws, Law
from bayescop.model.to_pymc import KINDS_OF_CHANGE
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array
from bayescop.special import xp

_OWN_PRIOR = "a variable of your PyMC model"


def _group(idata: Any, name: str) -> xr.Dataset:
    found = getattr(idata, name, xr.Dataset())
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


@dataclasses.dataclass(frozen=True)
class PyMCTrace:
    """`name` is the observed variable's. `prefix` starts the names of the variables that came with it."""

    idata: Any
    name: str
    prefix: str

    @classmethod
    def of(cls, idata: Any, name: str | None) -> "PyMCTrace":
        posterior, observed = _group(idata, "posterior"), list(map(str, _group(idata, "observed_data")))
        if not {"chain", "draw"} <= set(posterior.dims):
            raise InputError(f"posterior takes what pm.sample returns; got {type(idata).__name__}.")
        if name is None and observed[1:]:
            raise InputError(
                f"The trace observes {first_few(observed)}: say which is this model's, with name."
            )
        if name is not None and observed and name not in observed:
            raise unknown("observed variable", name, observed)
        name = name or next(iter(observed), "x")
        known = [*posterior, *_group(idata, "observed_data").dims, *_group(idata, "constant_data")]
        marks = tuple(f"{name}_{word}" for word in ("margin_", "copula_", "factor"))
        return cls(idata, name, f"{name}_" if any(str(key).startswith(marks) for key in known) else "")

    @property
    def posterior(self) -> xr.Dataset:
        return _group(self.idata, "posterior").transpose("chain", "draw", ...)

    def _observed(self, factors: Sequence[str] | None) -> Observations | None:
        if (x := _group(self.idata, "observed_data").get(self.name)) is None:
            return None
        table, labels = pd.DataFrame(x.to_numpy()), self.posterior.coords.get(f"{self.prefix}factor")
        own = x.coords.get(x.dims[-1]) if x.ndim > 1 else None
        for names in (own, factors, labels):
            # PyMC numbers the columns of a variable that has no dims.
            if names is not None and len(names) == table.shape[1] and np.asarray(names).dtype.kind in "OUT":
                table = table.set_axis(np.asarray(names).tolist(), axis=1)
                break
        constants = _group(self.idata, "constant_data")
        flags, kinds = (constants.get(self.prefix + key) for key in ("censored", "change"))
        censored = None if flags is None else dict(zip(table, flags.to_numpy().T > 0, strict=True))
        changes = {} if kinds is None else dict(zip(table, kinds.to_numpy().astype(int), strict=True))
        rows = observations_of(table, factors, censored)
        return dataclasses.replace(rows, changes={k: KINDS_OF_CHANGE[v] for k, v in changes.items() if v})

    def rows(self, factors: Sequence[str] | None, data: Any) -> Observations:
        """The rows that were observed, with the labels of the same `data` if that is given."""
        seen = self._observed(factors)
        if data is None:
            if seen is None:
                raise InputError("The trace has no observed data: give the table that was fitted, as data.")
            return seen
        given = observations_of(data, factors)
        if seen is not None and not np.array_equal(seen.x, given.x):
            raise InputError(f"data is not the table that the trace observed as {self.name!r}, in its order.")
        return given if seen is None else dataclasses.replace(given, censored=seen.censored)

    def _of_ours(self, law: Law, factors: Sequence[str]) -> dict[str, Array]:
        variables, posterior = Variables(law, factors), self.posterior
        found = {}
        for name, elements in variables.elements.items():
            if (draws := posterior.get(self.prefix + name)) is None:
                raise InputError(f"The trace has no variable {self.prefix + name!r}: it is of another model.")
            if draws[0, 0].size != len(elements):
                raise InputError(
                    f"The trace's {draws.name} has {draws[0, 0].size} values, not {len(elements)}."
                )
            labels = [element.label for element in elements]
            if draws.ndim == 3 and sorted(map(str, draws[draws.dims[2]].to_numpy())) == sorted(labels):
                draws = draws.isel(
                    {draws.dims[2]: draws[draws.dims[2]].to_index().astype(str).get_indexer(labels)}
                )
            found[name] = draws.dims, draws.to_numpy()
        theirs = {
            each.name
            for leaf in law.all_parameters()
            if xp.is_symbolic(leaf.value)
            for each in ancestors([leaf.value])
        }
        for key in map(str, set(posterior) - theirs):
            name = re.sub(r"_(\d+|frame__|block__|\d+_frame__)$", "", key.removeprefix(self.prefix))
            if key.startswith((f"{self.prefix}margin_", f"{self.prefix}copula_")) and name not in found:
                raise InputError(f"The trace has {key!r}, which this model has not: it is of another model.")
        return variables.values(xr.Dataset(found)) if found else {}

    def _of_expression(self, leaf: Leaf, d: int) -> Array:
        """A parameter that the user wrote in PyMC variables, at each draw of those."""
        posterior, label = self.posterior, f"{type(leaf.owner).__name__}: {leaf.name}"
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        traced = [each for each in ancestors([leaf.value]) if each.name in posterior]
        nearest = [each for each in ancestors([leaf.value], blockers=traced) if each.name in posterior]
        draws = {each: posterior[each.name].to_numpy() for each in nearest}
        given = {
            each: pt.as_tensor(x.reshape(count, *x.shape[2:]).astype(each.dtype)) for each, x in draws.items()
        }
        if (values := user_variables.current_value(vectorize_graph(leaf.value, given))) is None:
            raise InputError(f"{label} depends on a variable that is not in the trace.")
        values, shape = np.asarray(values, float), leaf.shape(d)
        values = values if given else np.broadcast_to(values, (count, *values.shape))
        if leaf.parameter.kind == "correlation" and values.shape[1:] == (2, 2):
            values = values[:, 0, 1]
        if leaf.parameter.kind == "correlation" and shape and values.ndim == 1:
            values = np.where(np.eye(d, dtype=bool), 1.0, values[:, None, None])
        if leaf.parameter.kind == "vector" and values.ndim == 1:
            values = np.repeat(values[:, None], np.prod(shape, dtype=int), axis=1)
        if values[0].size != np.prod(shape):
            raise InputError(
                f"{label} has {values[0].size} values a draw. One for each row leaves the next row's unknown."
            )
        return values.reshape(count, *shape)

    def sampled(self, law: Law, data: Observations) -> Sampled:
        """The draws, under the law with the user's variables left free. Its log prior is NaN if there are any."""
        theirs = [leaf for leaf in law.all_parameters() if xp.is_symbolic(leaf.value)]
        values = self._of_ours(law, data.factors)
        values |= {leaf.path: self._of_expression(leaf, len(data.factors)) for leaf in theirs}
        if not values:
            raise InputError(
                "Every parameter of this model is fixed, so a trace adds nothing: call its risk."
            )
        freed = law.with_values(dict.fromkeys(leaf.path for leaf in theirs))
        values = {leaf.path: values[leaf.path] for leaf in freed.free()}
        target, shape = (
            Target(freed, data, flat=bool(theirs)),
            tuple(self.posterior.sizes[k] for k in ("chain", "draw")),
        )
        values = values if theirs else ordered(law, values, data.x)
        heights = target.evaluate(["log_prior", "log_likelihood"], target.space.inverse(values))
        if not np.isfinite(heights["log_likelihood"]).all():
            raise InputError(
                "Some of the trace's draws are impossible for this model and data: it is of another."
            )
        stats = {"diverging": np.zeros(shape, bool), **self._statistics()}
        stats["log_prior"] = np.full(shape, np.nan) if theirs else heights["log_prior"].reshape(shape)
        variables = Variables(freed, data.factors)
        samples = variables.matrix(values).reshape(*shape, -1)
        settings = Settings(draws=shape[1], chains=shape[0])
        diagnostics = Diagnostics.of(samples, variables.labels(), stats["diverging"], settings)
        priors = Space(law, data.x).priors() | dict.fromkeys((leaf.path for leaf in theirs), _OWN_PRIOR)
        return Sampled(Draws(freed, data.factors, values, shape[0]), stats, diagnostics, priors)

    def _statistics(self) -> Mapping[str, Array]:
        found = _group(self.idata, "sample_stats")
        wanted = [name for name in ("diverging", "energy") if name in found]
        return {
            name: found[name].to_numpy().reshape(*found[name].shape[:2], -1).max(axis=2) for name in wanted
        }
