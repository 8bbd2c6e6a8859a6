"""A posterior with the data and the run that it came from."""

import dataclasses
import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescop import copulas, margins
from bayescop._version import __version__
from bayescop.core import compat
from bayescop.core.family import seed_of
from bayescop.core.parallel import worker_count
from bayescop.data.appending import appended
from bayescop.data.observations import Observations, observations_of
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.nuts import Settings
from bayescop.inference.reweighting import can_reweight
from bayescop.inference.variables import Variables
from bayescop.law import Draws
from bayescop.model import predictive, storage
from bayescop.model.encoding import decode, encode
from bayescop.model.posterior import Posterior
from bayescop.model.row_labels import decode_index, encode_index
from bayescop.model.updating import Origin, reweighted
from bayescop.risk.measures import Measure
from bayescop.risk.record import Evidence
from bayescop.runtime.errors import InputError, announce, warn_about_fit
from bayescop.runtime.types import Array, Seed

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
    #: What `update` reweighted, if it did.
    origin: Origin | None = None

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
        if draws.law.copula.conditional_on_past:
            from bayescop.inference.rows import with_states

            draws = with_states(draws, observations)
        super().__init__(draws, diagnostics.problems, observations.rows_per_year)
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

    def _facts(self) -> list[str]:
        if not self.has_margins:
            return []
        law = self.draws.law
        kinds = ", ".join(dict.fromkeys(map(margins.name_of, law.margins)))
        copula = f"; copula: {copulas.name_of(law.copula)}" * (len(law.margins) > 1)
        return [
            f"Margins: {kinds}{copula}. Fitted to {self.observations.span()}.",
            *super()._facts(),
            *self.notes,
        ]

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

    @property
    def reweighted_rows(self) -> int:
        """How many of the last rows `update` took in by reweighting; 0 if the sampler has seen them all."""
        return 0 if self.origin is None else len(self.observations.index) - self.origin.rows

    @property
    def pareto_k(self) -> float:
        """That of the weights which those rows gave; NaN if there are none."""
        return math.nan if self.origin is None else self.origin.pareto_k

    def update(
        self,
        new_rows: Any,
        *,
        censored: Mapping[Any, Any] | None = None,
        missing: str | None = None,
        seed: Seed = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> "Fit":
        """A new fit that has also seen these rows, which must follow those of this one.

        The draws are reweighted. They are sampled afresh if Pareto k passes 0.7, if too few effective ones would be
        left for a band, or if the fit is in two stages or uses ranks. `seed` is for that; by default, this fit's.
        The new rows may have gaps if the fitted ones do, or with `missing="integrate"`.
        """
        if self.saved_kind != Fit.saved_kind:
            raise InputError(
                "A fit of extremes or of default counts cannot be updated: fit the longer record again."
            )
        return self.extended_to(
            appended(self.observations, new_rows, censored, missing), seed, workers, progress
        )

    def extended_to(self, data: Observations, seed: Seed, workers: int | None, progress: bool) -> "Fit":
        """`update`, given the fit's own rows and the new ones together."""
        from bayescop.inference.posterior import Request, sample_posterior

        seed, workers = seed_of(self.seed if seed is None else seed), worker_count(workers)
        data = observations_of(data, self.factors)
        law, data, notes = self.model.prepared(data, None, self.method, [self.method])
        origin = self.origin or Origin(
            self.draws.values, self.sampler_stats, self.diagnostics, len(self.observations.index)
        )
        if can_reweight(law, self.method):
            sampled, k = reweighted(origin, law, data, self.priors_by_path, workers)
            if sampled is not None:
                fit = Fit(self.model, data, *sampled, method=self.method, seed=self.seed, notes=notes)
                fit.origin = origin._replace(pareto_k=k)
                return fit.announced()
            if progress:
                announce(f"the new rows move the posterior too far to reweight it (Pareto k {k:.2f})")
        if not self.priors_known:
            raise InputError(
                "These rows need a new run of the sampler, which only your own PyMC model can make."
            )
        request = Request({}, seed, workers, progress, earlier=self.diagnostics.settings)
        sampled = sample_posterior(law, data, request, self.method == "two-stage", self.draws.mean())
        return Fit(self.model, data, *sampled, method=self.method, seed=seed, notes=notes).announced()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` and ArviZ can open. An existing file is replaced whole or not at all."""
        storage.write(path, *self.saved_form())

    def saved_form(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """The record and the groups that `restored` takes."""
        run = {
            "kind": self.saved_kind,
            "seed": self.seed,
            "settings": dataclasses.asdict(self.diagnostics.settings),
            "diagnostics": self.diagnostics.table.to_dict("list"),
            "versions": self.versions,
            "extra": encode(self.extra),
        }
        record, groups = run | self._record(), self._groups()
        if self.origin is not None:
            record["origin"], groups["origin"] = self.origin.record(), self.origin.group(self._variables)
        return record, groups

    def _record(self) -> dict[str, Any]:
        """What this kind of fit saves besides its run and its groups."""
        return {
            "margins": encode(self.model.margins),
            "copula": encode(self.model.copula),
            "floor": self.model.floor,
            "law": encode(self.draws.law),
            "factors": self.factors,
            "index": encode_index(self.observations.index),
            "reordered": self.observations.reordered,
            "across": {
                name: [encode_index(pd.DatetimeIndex(list(own))), list(own.values())]
                for name, own in self.observations.across.items()
            },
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
            model_of(decode(record["margins"]), decode(record["copula"]), floor=record.get("floor")),
            Observations(
                x,
                factors,
                decode_index(record["index"]),
                censored,
                draws.changes,
                reordered=record.get("reordered", False),
                across={
                    name: dict(zip(decode_index(days), changes, strict=True))
                    for name, (days, changes) in record.get("across", {}).items()
                },
            ),
            draws,
            *cls._saved_run(record, groups, variables.labels()),
            record["priors"],
            extra=decode(record["extra"]),
            **{name: record[name] for name in ("method", "seed", "notes", "versions")},
        )
        fit.log_likelihood = groups["log_likelihood"]["x"].to_numpy().reshape(draws.size, x.shape[1])
        if "origin" in record:
            fit.origin = Origin.restored(record["origin"], groups["origin"], variables, fit.diagnostics)
        return fit

    def announced(self) -> Self:
        """This fit, after a warning if it did not converge."""
        warn_about_fit(self.problems)
        return self
