"""A posterior with the data and the run that it came from."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescop import _compat
from bayescop._errors import ConvergenceWarning, warn
from bayescop._law import Draws
from bayescop._types import Array
from bayescop._version import __version__
from bayescop.data.observations import Observations
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.nuts import Settings
from bayescop.inference.variables import Variables
from bayescop.model import predictive, storage
from bayescop.model.encoding import decode, encode
from bayescop.model.posterior import Posterior
from bayescop.model.row_labels import decode_index, encode_index
from bayescop.risk.measures import Measure
from bayescop.risk.record import Evidence

if TYPE_CHECKING:
    from bayescop.inference.target import Target
    from bayescop.model.model import Model


class Fit(Posterior):
    """What `Model.fit`, `credit.fit_defaults` and `load` return.

    `problems` says why the fit did not converge, if it did not, and `notes` repeats the warnings about
    the data. `model`, `method`, `seed` and `versions` are what is needed to repeat it.
    """

    #: A subclass is saved under its own kind, "<subpackage>.<name>", with its `_extra` of plain values.
    _kind: ClassVar[str] = "model.fit"
    #: False for a fit of default counts.
    _has_margins: ClassVar[bool] = True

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
        self.model, self.method, self._observations, self._priors = model, method, observations, dict(priors)
        self._keep_run(stats, diagnostics, seed, notes, versions, extra)

    def _keep_run(
        self,
        stats: Mapping[str, Array],
        diagnostics: Diagnostics,
        seed: int,
        notes: Sequence[str],
        versions: Mapping[str, str] | None,
        extra: Mapping[str, Any] | None,
    ) -> None:
        """Keep what every kind of fit knows of its sampler's run."""
        self.seed, self.notes, self._stats, self._diagnostics = seed, tuple(notes), dict(stats), diagnostics
        self.versions = dict(versions or {"bayescop": __version__} | _compat.versions())
        self._extra = dict(extra or {})
        self._scores: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_target", "idata")}

    @property
    def data(self) -> pd.DataFrame:
        """The table that was fitted."""
        return self._observations.frame()

    def _row_name(self, row: int) -> str:
        """A column of the log-likelihood as the user knows it."""
        return self._observations.where(row)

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
        return _compat.inference_data(self._groups() | self._predictive_groups())

    def _predictive_groups(self) -> dict[str, xr.Dataset]:
        data, rng = self._observations, np.random.default_rng([self.seed, 2])
        groups = {"posterior_predictive": predictive.posterior_tables(self._draws, data, rng)}
        if self._priors_known:
            groups |= predictive.prior_groups(self._draws.law, data, predictive.table_count(data), rng)
        return groups

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ can open. An existing file is replaced whole or not at all."""
        run = {
            "kind": self._kind,
            "seed": self.seed,
            "settings": dataclasses.asdict(self._diagnostics.settings),
            "diagnostics": self._diagnostics.table.to_dict("list"),
            "versions": self.versions,
            "extra": encode(self._extra),
        }
        storage.write(path, run | self._record(), self._groups())

    def _record(self) -> dict[str, Any]:
        """What this kind of fit saves besides its run and its groups."""
        return {
            "margins": encode(self.model.margins),
            "copula": encode(self.model.copula),
            "law": encode(self._draws.law),
            "factors": self.factors,
            "index": encode_index(self._observations.index),
            "priors": self._priors,
            "method": self.method,
            "notes": self.notes,
        }

    @staticmethod
    def _saved_run(
        record: Mapping[str, Any], groups: Mapping[str, xr.Dataset], labels: Sequence[str]
    ) -> tuple[dict[str, Array], Diagnostics]:
        stats = {str(name): value.to_numpy() for name, value in groups["sample_stats"].data_vars.items()}
        table = pd.DataFrame(record["diagnostics"], list(labels))
        return stats, Diagnostics(table, int(stats["diverging"].sum()), Settings(**record["settings"]))

    @classmethod
    def _restored(
        cls, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset], model_of: "type[Model]"
    ) -> Self:
        """The fit that `save` wrote so."""
        law, factors, observed = decode(record["law"]), tuple(record["factors"]), groups["observed_data"]
        x = np.ascontiguousarray(observed["x"].to_numpy().T)
        censored = np.ascontiguousarray(observed["censored"].to_numpy().T) if "censored" in observed else None
        variables = Variables(law, factors)
        draws = Draws(law, factors, variables.values(groups["posterior"]), groups["posterior"].sizes["chain"])
        fit = cls(
            model_of(decode(record["margins"]), decode(record["copula"])),
            Observations(x, factors, decode_index(record["index"]), censored, draws.changes),
            draws,
            *cls._saved_run(record, groups, variables.labels()),
            record["priors"],
            extra=decode(record["extra"]),
            **{name: record[name] for name in ("method", "seed", "notes", "versions")},
        )
        fit._log_likelihood = groups["log_likelihood"]["x"].to_numpy().reshape(draws.size, x.shape[1])
        return fit

    def _announced(self) -> Self:
        """This fit, after a warning if it did not converge."""
        if self.problems:
            warn("The fit did not converge. " + " ".join(self.problems), ConvergenceWarning)
        return self
