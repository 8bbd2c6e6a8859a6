"""An average of unlike models, whose weights follow their recent forecasts."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescop.comparison.mixed_risk import NEGLIGIBLE, AveragedRisk, given_weights, risk_over
from bayescop.comparison.recency import held_out, recent_weights
from bayescop.comparison.scores import optimism
from bayescop.copulas import Copula
from bayescop.core.display import Display, Displayed, of_parts
from bayescop.core.family import generator, seed_of, whole_number
from bayescop.core.scheduling import quietly
from bayescop.core.summary import marked
from bayescop.data.appending import appended
from bayescop.data.observations import Observations
from bayescop.law import Law
from bayescop.model import storage
from bayescop.model.fit import Fit
from bayescop.model.model import Model
from bayescop.model.posterior import Drawn, replay_over
from bayescop.risk.measures import Levels
from bayescop.runtime.errors import InputError, warn_about_fit
from bayescop.runtime.types import Array, Seed


def _one_at_a_time(*_: Any, **__: Any) -> Any:
    raise InputError("An ensemble has no draws and no likelihood of its own: take each of its members.")


class Pool:
    """Several laws of the next row, each with its probability in `weights`."""

    members: Mapping[str, Any]
    weights: pd.Series

    def __init__(self, members: Mapping[str, Drawn], weights: pd.Series) -> None:
        self.members, self.weights = dict(members), weights

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(
            f"{name}: {problem}" for name, member in self.members.items() for problem in member.problems
        )

    crisis = calm = _one_at_a_time
    draws = idata = property(_one_at_a_time)

    @property
    def converged(self) -> bool:
        return not self.problems

    def risk(
        self, book: Any, var: Levels = None, es: Levels = None, *, seed: Seed = None, **options: Any
    ) -> AveragedRisk:
        """The loss mixed over the members. The arguments are those of `Fit.risk`."""
        return risk_over(self.members, self.weights, book, var, es, seed, options)

    def replay(
        self,
        book: Any,
        start: Any,
        end: Any = None,
        *,
        data: Any = None,
        band: float = 0.9,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """`Fit.replay`, mixed over the members."""
        weights = self.weights[self.weights > NEGLIGIBLE]
        members = [self.members[name] for name in weights.index]
        return replay_over(
            members, (weights / weights.sum()).to_numpy(), book, (start, end), data, band, seed
        )

    def sample(self, size: int, seed: Seed = None) -> pd.DataFrame:
        """Simulated rows of the next period, each from a member picked at random."""
        rng = generator(seed)
        counts = rng.multinomial(whole_number("size", size, 0), self.weights.to_numpy())
        with quietly():
            parts = [
                member.sample(count, rng) for member, count in zip(self.members.values(), counts, strict=True)
            ]
        rows = pd.concat(map(pd.DataFrame, parts)).iloc[rng.permutation(size)]
        return marked(rows.reset_index(drop=True), self.problems)

    def simulate(self, rows: int, seed: Seed = None) -> pd.DataFrame:
        """One simulated history, from one draw of one member."""
        rng = generator(seed)
        return self.members[rng.choice(self.weights.index, p=self.weights.to_numpy())].simulate(rows, rng)

    def with_copula(self, source: Any, factors: Mapping[str, str] | None = None) -> "Pool":
        """Each member's margins under the copula of another fit, or under a fixed copula."""
        if isinstance(source, Copula) and len({member.draws.factors for member in self.members.values()}) > 1:
            raise InputError(
                "A fixed copula takes the factors in order, but the members have them in different orders."
            )
        return self._swapped(source, lambda member, own: member.with_copula(own, factors))

    def with_margins(self, source: Any, factors: Mapping[str, str] | None = None) -> "Pool":
        """Each member's copula with the margins of another fit, or with fixed margins."""
        return self._swapped(source, lambda member, own: member.with_margins(own, factors))

    def _swapped(self, source: Any, swap: Callable[[Drawn, Any], Drawn]) -> "Pool":
        """From another ensemble, each member takes from the one of its name."""
        sources = source.members if isinstance(source, Pool) else dict.fromkeys(self.members, source)
        if sources.keys() != self.members.keys():
            raise InputError(
                "To swap with another ensemble, it must have the same members. Or give one of them."
            )
        return Pool(
            {name: swap(member, sources[name]) for name, member in self.members.items()}, self.weights
        )


class Ensemble(Pool):
    """Named models, whose forecasts are mixed. It goes wherever a `Model` goes.

    Unless `weights` fixes them, a fit learns the weights from how well each model forecast the rows before, most of
    all the last year's. Without a fit they are equal.
    """

    def __init__(self, models: Mapping[str, Model], weights: Mapping[str, float] | None = None) -> None:
        if not (
            isinstance(models, Mapping) and models and all(isinstance(x, Model) for x in models.values())
        ):
            raise InputError(f"An Ensemble takes a dict of one or more named Models; got {models!r}.")
        members, self.learns_weights = {str(name): model for name, model in models.items()}, weights is None
        if len({frozenset(x.margins) for x in members.values() if isinstance(x.margins, dict)}) > 1:
            raise InputError("The models of an Ensemble must have the same factors.")
        even = dict.fromkeys(members, 1 / len(members))
        chosen = given_weights(even if weights is None else weights, members)
        super().__init__(members, chosen.reindex(list(members), fill_value=0.0))

    def __repr__(self) -> str:
        return f"Ensemble({self.members!r}{'' if self.learns_weights else f', weights={self.weights.to_dict()}'})"

    def _repr_html_(self) -> str:
        return of_parts(
            "Ensemble", {name: repr(model) for name, model in self.members.items()}, "model"
        ).html()

    def for_columns(self, count: int) -> "Ensemble":
        """The ensemble for a table of this many columns."""
        return self

    def require_scores(self, laws: list[Law]) -> None:
        """Raise an InputError if weights are to be learnt for laws whose rows have no density."""
        if self.learns_weights and laws[1:] and any(x.goes_by_ranks for law in laws for x in law.margins):
            raise InputError(
                "Ranks and empirical margins give the rows no density, from which an Ensemble could learn its "
                "weights. Give it weights."
            )

    def fit(
        self, data: Any, *, seed: Seed = None, start: "EnsembleFit | None" = None, **options: Any
    ) -> "EnsembleFit":
        """Fit each model. The arguments are those of `Model.fit`."""
        first = next(iter(self.members.values())).observations_for(
            data, options.get("censored"), options.get("missing")
        )
        if (suited := self.for_columns(len(first.factors))) is not self:
            return suited.fit(data, seed=seed, start=start, **options)
        if start is not None and not (
            isinstance(start, EnsembleFit) and start.members.keys() == self.members.keys()
        ):
            raise InputError("start must be a fit of the same ensemble.")
        seed, laws = seed_of(seed), []
        for name, model in self.members.items():
            observations = model.observations_for(data, options.get("censored"), options.get("missing"))
            laws.append(model.law_for(observations, ranks=options.get("method") == "ranks"))
            if not laws[-1].free():
                raise InputError(
                    f"Every parameter of the model {name!r} is fixed: leave one, such as mu, to be fitted."
                )
        self.require_scores(laws)
        with quietly():
            fits = {
                name: model.fit(data, seed=seed, start=start and start.members[name], **options)
                for name, model in self.members.items()
            }
        return EnsembleFit(self, fits).announced()

    mle = to_pymc = posterior = prior_predictive = _one_at_a_time


class EnsembleFit(Pool, Displayed):
    """What `Ensemble.fit` returns. `members` has each model's `Fit`, and `weights` its weight for the next row."""

    saved_kind: ClassVar[str] = "comparison.ensemble"
    members: Mapping[str, Fit]

    def __init__(self, model: Ensemble, members: Mapping[str, Fit]) -> None:
        self.model, self.members, self._first = model, dict(members), next(iter(members.values()))
        self.factors, self.observations = self._first.factors, self._first.observations
        self.notes = tuple(dict.fromkeys(note for fit in members.values() for note in fit.notes))
        self.weights = pd.Series(
            self._weights_before(len(self.observations.index)), list(members), name="weight"
        )

    @property
    def data(self) -> pd.DataFrame:
        """The table that was fitted."""
        return self._first.data

    @functools.cached_property
    def _scores(self) -> Array:
        return np.array([held_out(fit.log_likelihood) - optimism(fit) for fit in self.members.values()])

    def _weights_before(self, row: int) -> Array:
        learnt = self.model.learns_weights and row
        return recent_weights(self._scores[:, :row]) if learnt else self.model.weights.to_numpy()

    @functools.cached_property
    def weights_by_row(self) -> pd.DataFrame:
        """The weights that the rows before gave each fitted row."""
        rows = [self._weights_before(row) for row in range(len(self.observations.index))]
        return pd.DataFrame(rows, self.observations.index, list(self.members))

    def whole_rows(self) -> Observations:
        return self.observations

    def summary(self, band: float = 0.9) -> pd.DataFrame:
        """One row a member and parameter."""
        tables = {name: fit.unmarked_summary(band) for name, fit in self.members.items()}
        return marked(pd.concat(tables, names=["model"]), self.problems)

    def _display(self) -> Display:
        return Display("Fit of an ensemble", self.weights.to_frame(), problems=self.problems, digits=3)

    def update(
        self,
        new_rows: Any,
        *,
        censored: Mapping[Any, Any] | None = None,
        missing: str | None = None,
        seed: Seed = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> "EnsembleFit":
        """Each member's `Fit.update`, and the weights that follow."""
        unlike = any(x.observations.reordered or x.factors != self.factors for x in self.members.values())
        data = appended(dataclasses.replace(self.observations, reordered=unlike), new_rows, censored, missing)
        with quietly():
            fits = {
                name: fit.extended_to(data, seed, workers, progress) for name, fit in self.members.items()
            }
        return EnsembleFit(self.model, fits).announced()

    def announced(self) -> Self:
        """This fit, after its members' warnings."""
        warn_about_fit(self.problems, self.notes)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the members to one netCDF file, which `load` can open."""
        records, groups = [], dict[str, xr.Dataset]()
        for k, (name, fit) in enumerate(self.members.items()):
            record, own = fit.saved_form()
            records.append([name, record])
            groups |= {f"member{k}_{key}": group for key, group in own.items()}
        weights = None if self.model.learns_weights else self.weights.to_dict()
        storage.write(path, {"kind": self.saved_kind, "members": records, "weights": weights}, groups)

    @classmethod
    def restored(
        cls, record: Mapping[str, Any], groups: Mapping[str, xr.Dataset], model_of: type[Model]
    ) -> Self:
        """The fit that `save` wrote so."""
        fits = {}
        for k, (name, own) in enumerate(record["members"]):
            prefix = f"member{k}_"
            parts = {
                key.removeprefix(prefix): group for key, group in groups.items() if key.startswith(prefix)
            }
            fits[name] = Fit.restored(own, parts, model_of)
        return cls(Ensemble({name: fit.model for name, fit in fits.items()}, record["weights"]), fits)
