"""A posterior with the data and the run that it came from."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescop._version import __version__
from bayescop.core import compat
from bayescop.data.observations import Observations
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.nuts import Settings
from bayescop.inference.variables import Variables
from bayescop.law import Draws
from bayescop.model import predictive, storage
from bayescop.model.encoding import decode, encode
from bayescop.model.posterior import Posterior
from bayescop.model.row_labels import decode_index, encode_index
from bayescop.risk.measures import Measure
from bayescop.risk.record import Evidence
from bayescop.runtime.errors import ConvergenceWarning, warn
from bayescop.runtime.types import Array

if TYPE_CHECKING:
    from bayescop.inference.target import Target
    from bayescop.model.model import Model


class Fit(Posterior):
    """What `Model.fit`, `credit.fit_defaults` and `load` return.

    `problems` says why the fit did not converge, if it did not, and `notes` repeats the warnings about
    the data. `model`, `method`, `seed` and `versions` are what is needed to repeat it.
    """

    #: A subclass is saved under its own kind, "<subpackage>.<name>", with its `extra` of plain values.
    saved_kind: ClassVar[str] = "model.fit"
    #: False for a fit of default counts.
    has_margins: ClassVar[bool] = True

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
        self.model, self.method, self.observations, self.priors_by_path = (
            model,
            method,
            observations,
            dict(priors),
        )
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
        self.seed, self.notes, self.sampler_stats, self.diagnostics = (
            seed,
            tuple(notes),
            dict(stats),
            diagnostics,
        )
        self.versions = dict(versions or {"bayescop": __version__} | compat.versions())
        self.extra = dict(extra or {})
        self.kept_scores: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("target", "idata")}

    @property
    def data(self) -> pd.DataFrame:
        """The table that was fitted."""
        return self.observations.frame()

    def row_name(self, row: int) -> str:
        """A column of the log-likelihood as the user knows it."""
        return self.observations.where(row)

    def whole_rows(self) -> Observations:
        """The rows whose law `risk` is about."""
        return self.observations

    def _evidence(self) -> Evidence:
        return Evidence(self.whole_rows(), self.sampler_stats["log_prior"].ravel())

    def _cautions(self, measures: list[Measure]) -> list[str]:
        given = self.model.listed_margins(len(self.factors))
        if self.draws.law.conditional() or not any(margin.conditional_on_past for margin in given):
            return []
        return [
            "This fit to the ranks was saved without its GARCH margins, so it gives the risk of an average day. "
            "Fit it again for the next day's."
        ]

    @property
    def divergences(self) -> int:
        return self.diagnostics.divergences

    @property
    def priors(self) -> pd.Series:
        """Each parameter's prior in words, in the units of the data."""
        variables = self._variables
        return pd.Series(
            [self.priors_by_path[path] for path in variables.paths()], variables.labels(), name="prior"
        )

    def unmarked_summary(self, band: float) -> pd.DataFrame:
        table = super().unmarked_summary(band)
        table[list(self.diagnostics.table)] = self.diagnostics.table.to_numpy()
        return table

    @property
    def priors_known(self) -> bool:
        """False if some parameter was a variable of the user's own PyMC model."""
        return not np.isnan(self.sampler_stats["log_prior"]).all()

    @functools.cached_property
    def target(self) -> "Target":
        """The log-densities of the model and its data, ready to evaluate."""
        from bayescop.inference.target import Target

        return Target(self.draws.law, self.observations, flat=not self.priors_known)

    @functools.cached_property
    def log_likelihood(self) -> Array:
        """One row a draw, and one column a row of the data."""
        return self.target.evaluate(["pointwise"], self.target.space.inverse(self.draws.values))["pointwise"]

    def _groups(self) -> dict[str, xr.Dataset]:
        """The fit as ArviZ's groups."""
        data, posterior = self.observations, self._variables.dataset(self.draws.values, self.draws.chains)
        steps = {"chain": posterior["chain"], "draw": posterior["draw"]}
        rows = {"row": np.arange(len(data.index))}
        observed = xr.Dataset({"x": (("row", "factor"), data.x.T)}, rows | {"factor": list(data.factors)})
        if data.censored is not None:
            observed["censored"] = (("row", "factor"), data.censored.T)
        pointwise = self.log_likelihood.reshape(self.draws.chains, -1, len(data.index))
        posterior.attrs = {"warning": "NOT CONVERGED: " + " ".join(self.problems)} if self.problems else {}
        return {
            "posterior": posterior,
            "sample_stats": xr.Dataset(
                {name: (("chain", "draw"), x) for name, x in self.sampler_stats.items()}, steps
            ),
            "log_likelihood": xr.Dataset({"x": (("chain", "draw", "row"), pointwise)}, steps | rows),
            "observed_data": observed,
        }

    @functools.cached_property
    def idata(self) -> Any:
        """The fit in the form that the installed ArviZ takes, with the log-likelihood of each row.

        Its prior and its predictive groups have up to 200 draws.
        """
        return compat.inference_data(self._groups() | self._predictive_groups())

    def _predictive_groups(self) -> dict[str, xr.Dataset]:
        data, rng = self.observations, np.random.default_rng([self.seed, 2])
        groups = {"posterior_predictive": predictive.posterior_tables(self.draws, data, rng)}
        if self.priors_known:
            groups |= predictive.prior_groups(self.draws.law, data, predictive.table_count(data), rng)
        return groups

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ can open. An existing file is replaced whole or not at all."""
        run = {
            "kind": self.saved_kind,
            "seed": self.seed,
            "settings": dataclasses.asdict(self.diagnostics.settings),
            "diagnostics": self.diagnostics.table.to_dict("list"),
            "versions": self.versions,
            "extra": encode(self.extra),
        }
        storage.write(path, run | self._record(), self._groups())

    def _record(self) -> dict[str, Any]:
        """What this kind of fit saves besides its run and its groups."""
        return {
            "margins": encode(self.model.margins),
            "copula": encode(self.model.copula),
            "law": encode(self.draws.law),
            "factors": self.factors,
            "index": encode_index(self.observations.index),
            "priors": self.priors_by_path,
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
    def restored(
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
        fit.log_likelihood = groups["log_likelihood"]["x"].to_numpy().reshape(draws.size, x.shape[1])
        return fit

    def announced(self) -> Self:
        """This fit, after a warning if it did not converge."""
        if self.problems:
            warn("The fit did not converge. " + " ".join(self.problems), ConvergenceWarning)
        return self
