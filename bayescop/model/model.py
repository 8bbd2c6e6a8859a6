"""A choice of margins and a copula."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr
from scipy import stats

from bayescop.copulas import Copula, Independence, Nested, Vine
from bayescop.copulas.flipped import unflipped
from bayescop.core import compat
from bayescop.core.display import of_parts
from bayescop.core.family import generator, seed_of, whole_number
from bayescop.core.parallel import worker_count
from bayescop.data.observations import Observations, observations_of
from bayescop.inference.nuts import Settings
from bayescop.law import Draws, Law
from bayescop.margins import Empirical, Margin
from bayescop.margins.losses import finite_number
from bayescop.margins.volatility import Volatility
from bayescop.model.posterior import Drawn
from bayescop.model.predictive import prior_groups
from bayescop.model.suitability import NO_RANKS_WITH_GAPS, doubts, doubts_about_stages, refuse_unsuitable
from bayescop.risk.record import Evidence
from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.runtime.types import Array, Seed
from bayescop.special import xp

if TYPE_CHECKING:
    from bayescop.model.estimate import Estimate
    from bayescop.model.fit import Fit

FIT_METHODS = ("joint", "two-stage", "ranks")
MLE_METHODS = ("two-stage", "joint", "ranks", "tau")


def sampler_settings(chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that were given, checked."""
    names = [field.name for field in dataclasses.fields(Settings)]
    for name in chosen.keys() - set(names):
        raise unknown("sampler setting", name, names)
    given = {name: value for name, value in chosen.items() if value is not None}
    Settings(**given)
    return given


def _changes(data: Observations) -> tuple[str, ...] | None:
    return tuple(data.changes.get(name, "") for name in data.factors) if data.changes else None


def _at_mode(margin: Margin, column: Observations) -> Margin:
    from bayescop.inference.posterior import posterior_mode

    return posterior_mode(Model(margin).law_for(column), column).margins[0]


def _ranked(margin: Margin, column: Observations) -> Margin:
    """The column's own distribution; or for a moving volatility, at its posterior mode, that of the residuals."""
    if not isinstance(margin, Volatility):
        return Empirical()
    fixed = _at_mode(margin, column)
    return fixed.with_fields(residuals=np.sort(fixed.standardised(column.x[0])[1]))


def _pseudo_observations(law: Law, data: Observations) -> Array:
    """The ranks of the data; or for a moving volatility, at its posterior mode, those of the residuals."""
    x = data.x.copy()
    for j, margin in enumerate(law.margins):
        if isinstance(margin, Volatility):
            own = margin.with_values(
                {x.path: None for x in margin.all_parameters() if xp.is_symbolic(x.value)}
            )
            x[j] = _at_mode(own, data.columns([j])).standardised(x[j])[1]
    return stats.rankdata(x, axis=1) / (x.shape[1] + 1)


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Model(Drawn):
    """Margins joined by a copula.

    `margins` is one margin for every column, a dict from column to margin, or a list in the columns'
    order. A dict's order is the order of the copula's axes. If every parameter is a number, `risk` and
    `sample` need no fit.

    With a `floor`, the rows are those of a listing that shows only totals above it. A fit takes it to be 0 if every
    column has a mass at zero, but no row is all zeros.
    """

    margins: Margin | dict[str, Margin] | tuple[Margin, ...]
    copula: Copula
    floor: float | None
    #: The data, if the parameters are estimates from them.
    _fitted_to: ClassVar[Observations | None] = None

    def __init__(
        self,
        margins: Margin | Mapping[Any, Margin] | Sequence[Margin],
        copula: Copula | None = None,
        *,
        floor: float | None = None,
    ) -> None:
        copula = Independence() if copula is None else copula
        kept: Any = margins
        if isinstance(margins, Mapping):
            kept = {str(name): margin for name, margin in margins.items()}
        elif isinstance(margins, list | tuple):
            kept = tuple(margins)
        listed = kept.values() if isinstance(kept, dict) else kept if isinstance(kept, tuple) else [kept]
        if not listed or not all(isinstance(margin, Margin) for margin in listed):
            raise InputError(
                f"margins must be a margin such as margins.SkewT(), or a dict of them; got {margins!r}."
            )
        if not isinstance(copula, Copula):
            raise InputError(f"copula must be a copula such as copulas.StudentT(); got {copula!r}.")
        if len(listed) > 1:
            copula.check_dim(len(listed))
        if isinstance(kept, dict) and isinstance(unflipped(copula), Vine | Nested):
            copula = copula.for_factors(list(kept))
        if floor is not None:
            if (floor := finite_number("floor", floor)) < 0 or any(
                x.lowest_value() < 0 or x.goes_by_ranks for x in listed
            ):
                raise InputError(
                    "A floor is 0 or more, and needs margins of losses with formulas, such as LogNormal()."
                )
            floor = floor if floor or all(margin.has_mass_at_zero for margin in listed) else None
        self.__dict__.update(margins=kept, copula=copula, floor=floor)

    def __repr__(self) -> str:
        floor = "" if self.floor is None else f", floor={self.floor:g}"
        return f"Model(margins={self.margins!r}, copula={self.copula!r}{floor})"

    def _repr_html_(self) -> str:
        margins: Any = {"every column": self.margins} if isinstance(self.margins, Margin) else self.margins
        named = margins.items() if isinstance(margins, dict) else enumerate(margins)
        parts = {f"margin of {name}": repr(margin) for name, margin in named} | {"copula": repr(self.copula)}
        parts |= {} if self.floor is None else {"floor": f"{self.floor:g}"}
        return of_parts("Model", parts, "family").html()

    @property
    def draws(self) -> Draws:  # type: ignore[override]
        """The fixed parameters as one draw."""
        if isinstance(self.margins, Margin):
            raise InputError(
                "Without data, a Model needs its factors' names: give a dict of margins, or fit it."
            )
        named = (
            self.margins
            if isinstance(self.margins, dict)
            else {str(j): m for j, m in enumerate(self.margins)}
        )
        for family in (*named.values(), self.copula):
            family.require_values(numbers_only=True)
        changes = None if self._fitted_to is None else _changes(self._fitted_to)
        return Draws(
            Law(tuple(named.values()), self.copula.for_factors(list(named)), changes, self.floor),
            tuple(named),
            {},
        )

    def _evidence(self) -> Evidence:
        return Evidence(self._fitted_to)

    @property
    def rows_per_year(self) -> float | None:  # type: ignore[override]
        return None if self._fitted_to is None else self._fitted_to.rows_per_year

    def listed_margins(self, d: int) -> list[Margin]:
        """The margins of d columns."""
        if isinstance(self.margins, Margin):
            return [self.margins] * d
        margins = list(self.margins.values() if isinstance(self.margins, dict) else self.margins)
        if len(margins) != d:
            raise InputError(f"The model has {len(margins)} margins, but the data has {d} columns.")
        return margins

    def observations_for(
        self, data: Any, censored: Mapping[Any, Any] | None = None, missing: str | None = None
    ) -> Observations:
        """The data, checked, with the columns in the order of the margins."""
        return observations_of(
            data, list(self.margins) if isinstance(self.margins, dict) else None, censored, missing
        )

    def law_for(self, data: Observations, ranks: bool = False, symbolic: bool = False) -> Law:
        """The law for these data, checked against them. With `symbolic`, it may hold PyMC variables."""
        margins = self.listed_margins(len(data.factors))
        if ranks and data.seen is not None:
            raise InputError(f"{NO_RANKS_WITH_GAPS}: use method='joint'.")
        if ranks:
            margins = [_ranked(margin, data.columns([j])) for j, margin in enumerate(margins)]
        given = tuple(margin.given_data(x) for margin, x in zip(margins, data.by_factor, strict=True))
        law = Law(given, self.copula.for_factors(data.factors), _changes(data), self._floor_for(given, data))
        if law.is_symbolic() and not symbolic:
            raise InputError(
                "A Model with PyTensor parameters is sampled by PyMC: call its to_pymc or use Joint inside your own "
                "model, and give the trace to its posterior."
            )
        refuse_unsuitable(law, data)
        if isinstance(law.copula, Vine) and law.copula.pairs is None:
            return law.with_fields(
                copula=law.copula.chosen_for(_pseudo_observations(law, data), data.factors)
            )
        return law

    def _floor_for(self, margins: Sequence[Margin], data: Observations) -> float | None:
        """Rows in which nothing is lost are seldom listed. Where they are only rare, allowing for that does no harm."""
        only_losses = (
            len(margins) > 1 and all(x.has_mass_at_zero for x in margins) and data.x.any(axis=0).all()
        )
        return 0.0 if self.floor is None and only_losses else self.floor

    def _as_chosen(self, law: Law) -> "Model":
        """This model, with the vine that was chosen for the law if it left that open."""
        left_open = isinstance(self.copula, Vine) and self.copula.pairs is None
        return Model(self.margins, law.copula, floor=self.floor) if left_open else self

    def prepared(
        self, data: Any, censored: Any, method: str, methods: Sequence[str], missing: str | None = None
    ) -> tuple[Law, Observations, list[str]]:
        """The law and the rows for one of these methods, and the warnings about them, which are given too."""
        if method not in methods:
            raise unknown("method", method, methods)
        observations = self.observations_for(data, censored, missing)
        law = self.law_for(observations, ranks=method == "ranks")
        if law.floor is not None and method != "joint":
            raise InputError(
                "Which rows a listing shows depends on margins and copula together, so they cannot be fitted in "
                "stages: use method='joint'."
            )
        notes = doubts(law, observations) + doubts_about_stages(law, observations) * (method != "joint")
        for note in notes:
            warn(note)
        return law, observations, notes

    def fit(
        self,
        data: Any,
        *,
        seed: Seed = None,
        method: str = "joint",
        censored: Mapping[Any, Any] | None = None,
        missing: str | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = None,
        sampler: str | None = None,
        start: "Fit | None" = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> "Fit":
        """Sample the posterior.

        Parameters
        ----------
        data
            Changes or losses, one column a factor: a pandas or Polars table, or a NumPy array.
        method
            "joint" fits everything at once. "two-stage" fits the margins alone, and then the copula for
            each of their draws. "ranks" fits the copula to the ranks, and assumes no margins;
            under a GARCH margin, to the ranks of its residuals at the posterior mode.
        censored
            For a column, flags that are true where the real value is at least the one recorded; or the
            name of the column of `data` that holds them.
        missing
            "integrate" uses every value that was observed, and integrates out those that are NaN.
        draws, tune, chains, target_accept, sampler
            By default 4 chains of 500 draws, or 1,000 for over 60 parameters. Short Hamiltonian moves are tried
            first. NUTS takes over if they do poorly, or if one of `tune` (200), `target_accept` (0.8 or more) and
            `sampler` ("nutpie" or "pymc") is given. Unless `draws` or `tune` is given, a run that converges poorly
            is repeated with more effort.
        start
            An earlier fit of this model, from whose posterior mean the search for the mode may start.
        """
        chosen = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        given = sampler_settings(chosen | {"sampler": sampler})
        whole_seed, workers = seed_of(seed), worker_count(workers)
        law, observations, notes = self.prepared(data, censored, method, FIT_METHODS, missing)
        if not law.free() and isinstance(law.copula, Vine) and law.copula.choice:
            raise InputError(
                "The vine found no dependence worth a parameter, so there is nothing to fit: use Independence()."
            )
        if not law.free():
            raise InputError(
                "Every parameter of this model is fixed, so there is nothing to fit: call its risk."
            )
        from bayescop.inference.posterior import Request, sample_posterior
        from bayescop.model.fit import Fit

        def paths(own: Law) -> set[str]:
            """Those of a vine may differ, as its structure follows the data."""
            return {leaf.path for leaf in own.free() if not leaf.edge}

        if start is not None and not (isinstance(start, Fit) and paths(start.draws.law) == paths(law)):
            raise InputError("start must be a fit of the same model.")
        request, near = (
            Request(given, whole_seed, workers, progress),
            None if start is None else start.draws.mean(),
        )
        sampled = sample_posterior(law, observations, request, method == "two-stage", near)
        fit = Fit(self._as_chosen(law), observations, *sampled, method=method, seed=whole_seed, notes=notes)
        return fit.announced()

    def mle(
        self,
        data: Any,
        *,
        method: str = "two-stage",
        censored: Mapping[Any, Any] | None = None,
        missing: str | None = None,
    ) -> "Estimate":
        """Point estimates. Priors are ignored.

        "two-stage" maximises each margin's likelihood and then the copula's, "joint" all at once, and
        "ranks" the copula's on the ranks. "tau" is "two-stage" with the copula's main parameter from
        Kendall's tau.
        """
        from bayescop.model.estimate import estimate

        law, observations, _ = self.prepared(data, censored, method, MLE_METHODS, missing)
        return estimate(Model, law, observations, method)

    def prior_predictive(self, data: Any, *, draws: int = 200, seed: Seed = None) -> Any:
        """Parameters drawn from the prior, and a table like `data` for each, in the form that ArviZ takes.

        The data only give the size of the tables and the scale of the default priors.
        """
        observations, rng = self.observations_for(data), generator(seed)
        groups = prior_groups(self.law_for(observations), observations, whole_number("draws", draws), rng)
        observed = xr.Dataset(
            {"x": (("row", "factor"), observations.x.T)}, {"factor": list(observations.factors)}
        )
        return compat.inference_data(groups | {"observed_data": observed})

    def to_pymc(
        self, data: Any, *, censored: Mapping[Any, Any] | None = None, name: str | None = None
    ) -> Any:
        """This model of these data as a `pm.Model`, with the priors and the variables' names that `fit` has.

        Its one observed variable is `x`. With a `name`, or with PyMC variables for parameters, it is added to the
        current model instead: the name is then the observed variable's, and starts those of the others.
        """
        from bayescop.model.to_pymc import pymc_model

        observations = self.observations_for(data, censored)
        law = self.law_for(observations, symbolic=True)
        for note in doubts(law, observations):
            warn(note)
        return pymc_model(law, observations, name)

    def posterior(self, idata: Any, data: Any = None, *, name: str | None = None) -> "Fit":
        """A fit from any sampler's trace of `to_pymc`'s model, or of a `Joint` of these margins and this copula.

        `name` picks among several observed variables. `data` is the table that was observed: it is needed only for
        its labels, or if the trace lacks it. Parameters that are PyMC variables are worked out from the trace.
        """
        from bayescop.model.fit import Fit
        from bayescop.model.from_pymc import PyMCTrace

        trace = PyMCTrace.of(idata, name)
        observations = trace.rows(list(self.margins) if isinstance(self.margins, dict) else None, data)
        law = self.law_for(observations, symbolic=True)
        sampled, notes = trace.sampled(law, observations), doubts(law, observations)
        freed = sampled.draws.law
        model = Model(
            dict(zip(observations.factors, freed.margins, strict=True)), freed.copula, floor=law.floor
        )
        fit = Fit(
            model if law.is_symbolic() else self._as_chosen(law),
            observations,
            *sampled,
            method="joint",
            seed=0,
            notes=notes,
        )
        return fit.announced()
