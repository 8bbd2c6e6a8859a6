"""A posterior with the data and the run that it came from."""

import functools
import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayescop import _compat
from bayescop._law import Draws
from bayescop._types import Array
from bayescop._version import __version__
from bayescop.data.observations import Observations
from bayescop.inference.diagnostics import Diagnostics
from bayescop.model import predictive
from bayescop.model.posterior import Posterior
from bayescop.risk.measures import Measure
from bayescop.risk.record import Evidence

if TYPE_CHECKING:
    from bayescop.inference.target import Target
    from bayescop.model.model import Model


class Fit(Posterior):
    """What `Model.fit` and `load` return.

    `problems` says why the fit did not converge, if it did not, and `notes` repeats the warnings about
    the data. `model`, `method`, `seed` and `versions` are what is needed to repeat it.
    """

    #: A subclass is saved under its own kind, "<subpackage>.<name>", with its `_extra` of plain values.
    _kind: ClassVar[str] = "model.fit"

    def __init__(
        self,
        model: "Model",
        observations: Observations,
        draws: Draws,
        stats: Mapping[str, Array],
        diagnostics: Diagnostics,
        priors: Mapping[str, str],
        *,
        method: str,
        seed: int,
        notes: Sequence[str],
        versions: Mapping[str, str] | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(draws, diagnostics.problems)
        self.model, self.method, self.seed, self.notes = model, method, seed, tuple(notes)
        self.versions = dict(versions or {"bayescop": __version__} | _compat.versions())
        self._observations, self._stats = observations, dict(stats)
        self._diagnostics, self._priors = diagnostics, dict(priors)
        self._extra = dict(extra or {})
        self._scores: dict[str, Any] = {}

    @classmethod
    def _of_kind(cls, kind: str) -> type["Fit"]:
        """The class that saves itself under this kind. Its subpackage is loaded through the public names."""
        if kind != cls._kind:
            getattr(sys.modules["bayescop"], kind.partition(".")[0])
        kinds = [cls]
        for each in kinds:
            kinds += each.__subclasses__()
        return {each._kind: each for each in reversed(kinds)}[kind]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_target", "idata")}

    @property
    def data(self) -> pd.DataFrame:
        """The table that was fitted."""
        return self._observations.frame()

    def _rows(self) -> Observations:
        """The rows whose law `risk` is about."""
        return self._observations

    def _evidence(self) -> Evidence:
        return Evidence(self._rows(), self._stats["log_prior"].ravel())

    def _cautions(self, measures: list[Measure]) -> list[str]:
        given = self.model._listed(len(self.factors))
        if self._draws.law.conditional() or not any(margin._conditional_on_past for margin in given):
            return []
        return [
            "This fit to the ranks was saved without its GARCH margins, so it gives the risk of an average day. "
            "Fit it again for the next day's."
        ]

    @property
    def divergences(self) -> int:
        return self._diagnostics.divergences

    @property
    def priors(self) -> pd.Series:
        """Each parameter's prior in words, in the units of the data."""
        variables = self._variables
        return pd.Series([self._priors[path] for path in variables.paths()], variables.labels(), name="prior")

    def _summary(self, band: float) -> pd.DataFrame:
        table = super()._summary(band)
        table[list(self._diagnostics.table)] = self._diagnostics.table.to_numpy()
        return table

    @property
    def _priors_known(self) -> bool:
        """False if some parameter was a variable of the user's own PyMC model."""
        return not np.isnan(self._stats["log_prior"]).all()

    @functools.cached_property
    def _target(self) -> "Target":
        from bayescop.inference.target import Target

        return Target(self._draws.law, self._observations, flat=not self._priors_known)

    @functools.cached_property
    def _log_likelihood(self) -> Array:
        """One row a draw, and one column a row of the data."""
        return self._target.evaluate(["pointwise"], self._target.space.inverse(self._draws.values))[
            "pointwise"
        ]

    def _groups(self) -> dict[str, xr.Dataset]:
        """The fit as ArviZ's groups."""
        data, posterior = self._observations, self._variables.dataset(self._draws.values, self._draws.chains)
        steps = {"chain": posterior["chain"], "draw": posterior["draw"]}
        rows = {"row": np.arange(len(data.index))}
        observed = xr.Dataset({"x": (("row", "factor"), data.x.T)}, rows | {"factor": list(data.factors)})
        if data.censored is not None:
            observed["censored"] = (("row", "factor"), data.censored.T)
        pointwise = self._log_likelihood.reshape(self._draws.chains, -1, len(data.index))
        posterior.attrs = {"warning": "NOT CONVERGED: " + " ".join(self.problems)} if self.problems else {}
        return {
            "posterior": posterior,
            "sample_stats": xr.Dataset(
                {name: (("chain", "draw"), x) for name, x in self._stats.items()}, steps
            ),
            "log_likelihood": xr.Dataset({"x": (("chain", "draw", "row"), pointwise)}, steps | rows),
            "observed_data": observed,
        }

    @functools.cached_property
    def idata(self) -> Any:
        """The fit in the form that the installed ArviZ takes, with the log-likelihood of each row.

        Its prior and its predictive groups have up to 200 draws.
        """
        data, rng = self._observations, np.random.default_rng([self.seed, 2])
        groups = self._groups() | {
            "posterior_predictive": predictive.posterior_tables(self._draws, data, rng)
        }
        if self._priors_known:
            groups |= predictive.prior_groups(self._draws.law, data, predictive.table_count(data), rng)
        return _compat.inference_data(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ can open. An existing file is replaced whole or not at all."""
        from bayescop.model.storage import save

        save(self, path)
