"""What follows from draws of a law's parameters, whether they come from a fit, a stress or fixed numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.copulas import Copula
from bayescop.core.display import Display, Displayed
from bayescop.core.family import generator, seed_of, whole_number
from bayescop.core.parallel import keep_freed_memory, slices
from bayescop.core.summary import describe, marked
from bayescop.inference.variables import Variables
from bayescop.law import Draws, evenly
from bayescop.margins import Margin
from bayescop.model import swaps
from bayescop.positions.portfolio import as_portfolio
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.engine import METHODS, Engine
from bayescop.risk.measures import Levels, Measure, measures_of
from bayescop.risk.record import Evidence
from bayescop.risk.replay import replayed, stretch_of
from bayescop.risk.scenarios import conditions_of
from bayescop.risk.year.engine import YearEngine, frequency_of, with_events
from bayescop.risk.year.result import YearRisk, beyond_the_claims
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array, Seed
from bayescop.special.skewt import simulating

_MOST_ROWS = 40


class Drawn:
    """Anything that has a number, or draws, for every parameter."""

    draws: Draws
    #: Why the numbers should not be trusted, in plain words; empty if the fit converged.
    problems: tuple[str, ...] = ()
    #: That of the rows which the margins were fitted to, if those had dates.
    rows_per_year: float | None = None

    @property
    def row_draws(self) -> Draws:
        """The draws of a whole row's law. They differ from `draws` for a fit to a part of the rows."""
        return self.draws

    def _evidence(self) -> Evidence:
        return Evidence()

    def _cautions(self, measures: list[Measure]) -> list[str]:
        """Warnings that belong with any risk from these draws."""
        return []

    def risk(
        self,
        book: Any,
        var: Levels = None,
        es: Levels = None,
        *,
        seed: Seed = None,
        given: Any = None,
        horizon: int = 1,
        method: str = "auto",
        paths: int | None = None,
        workers: int | None = None,
        cluster: Any = None,
        events: Any = None,
        most_draws: int | None = None,
    ) -> BookRisk:
        """The book's VaR and ES for each draw, and their predictive values.

        Parameters
        ----------
        book
            A `Portfolio`, a dict of positions, or one position.
        var, es
            A level or a list of them. With neither, VaR 99% and ES 97.5%.
        given
            A scenario: `At`, `Below` or `Above`, or a list of them, on the moves over the whole horizon. Each draw
            then weighs as much as it makes the scenario likely.
        horizon
            The number of rows' time over which the factors' moves add up; simple returns compound, and
            bonds and options age.
        method
            "auto" integrates where it can, which is for monotone positions on one or two factors;
            "simulation" never does.
        paths
            Simulated paths a draw. The summary's `mc_error` says whether there were enough.
        workers, cluster
            The number of local threads; or a Dask client, or its scheduler's address.
        events
            A law of `counts` or a fit of one. A row is then an event, and the loss is the total of a year's.
        most_draws
            Use no more draws than this, evenly spread. It is quicker, and the band is noisier.
        """
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        draws, measures = self.row_draws, measures_of(var, es)
        conditions, horizon = conditions_of(given, draws.factors), whole_number("horizon", horizon)
        paths = None if paths is None else whole_number("paths", paths, 256)
        book = as_portfolio(book).paced(self.rows_per_year)
        settings = measures, seed_of(seed), paths, method, workers
        evidence, cautions = self._evidence(), self._cautions(measures)
        if most_draws is not None and whole_number("most_draws", most_draws, 2) < draws.size:
            kept = evenly(draws.size, most_draws)
            log_prior = None if evidence.log_prior is None else evidence.log_prior[kept]
            draws, evidence = draws.take(kept), Evidence(evidence.rows, log_prior)
        if events is None:
            if horizon > 1:  # so that simple returns compound
                draws = draws.knowing(book.stated_changes())
            engine = Engine(draws, *settings, horizon=horizon, cluster=cluster)
            return BookRisk(engine.under(conditions), book, self.problems, evidence, cautions)
        if conditions or horizon > 1:
            raise InputError("The total of a year's events takes no scenario and no horizon.")
        frequency = frequency_of(events)
        engine = YearEngine(with_events(draws, frequency), *settings, cluster=cluster)
        cautions += beyond_the_claims(frequency, measures, len(evidence.rows.index)) if evidence.rows else []
        problems = [*self.problems, *(f"Counts: {problem}" for problem in frequency.problems)]
        return YearRisk(engine, book, problems, evidence, [*cautions, *frequency.notes])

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
        """The moves of the rows from `start` to `end`, as one shock to today's book, in the table of a scenario.

        The two are dates, months or years. `data` has other changes than the fitted ones. The model gives the moves
        of factors that the stretch lacks, from those of the others.
        """
        return replay_over([self], np.ones(1), book, (start, end), data, band, seed)

    def dated_rows(self) -> pd.DataFrame:
        if (rows := self._evidence().rows) is None:
            raise InputError(
                "These parameters have no rows of their own: give the changes to replay as data."
            )
        return rows.frame()

    def sample(self, size: int, seed: Seed = None) -> pd.DataFrame:
        """Simulated rows of the next period, each from a draw picked at random."""
        draws, rng = self.row_draws, generator(seed)
        picked = rng.integers(draws.size, size=whole_number("size", size, 0))
        x = np.empty((len(draws.factors), size))
        order = np.argsort(picked, kind="stable")
        keep_freed_memory()
        with simulating():
            for rows in np.split(order, np.flatnonzero(np.diff(picked[order])) + 1) if size else ():
                law = draws.at(int(picked[rows[0]]))
                for part in slices(rows.size, 1 << 15):
                    x[:, part if draws.size == 1 else rows[part]] = law.sample(part.stop - part.start, rng)
        return marked(pd.DataFrame(x.T, columns=list(draws.factors), copy=False), self.problems)

    def simulate(self, rows: int, seed: Seed = None) -> pd.DataFrame:
        """One simulated history, from one draw. Under a GARCH margin, each row depends on those before."""
        draws, rng = self.row_draws, generator(seed)
        x = draws.at(int(rng.integers(draws.size))).history(whole_number("rows", rows, 0), rng)
        return marked(pd.DataFrame(x.T, columns=list(draws.factors)), self.problems)

    def with_copula(self, source: "Drawn | Copula", factors: Mapping[str, str] | None = None) -> "Posterior":
        """These margins under the copula of another fit, or under a fixed copula.

        Factors are matched by name, or by `factors`, which maps our names to the other fit's.
        """
        if isinstance(source, Copula):
            return Posterior(
                swaps.fixed_copula(self.row_draws, source, factors), self.problems, self.rows_per_year
            )
        other = drawn(source, "with_copula takes a fit or a copula")
        return Posterior(
            swaps.copula_from(self.row_draws, other.row_draws, factors),
            _both(self, other),
            self.rows_per_year,
        )

    def with_margins(
        self, source: "Drawn | Mapping[str, Margin]", factors: Mapping[str, str] | None = None
    ) -> "Posterior":
        """This copula with the margins of another fit, or with fixed margins for some of the factors."""
        if isinstance(source, Mapping):
            return Posterior(swaps.fixed_margins(self.row_draws, source), self.problems, self.rows_per_year)
        other = drawn(source, "with_margins takes a fit or a dict of margins")
        draws = swaps.margins_from(self.row_draws, other.row_draws, factors)
        return Posterior(draws, _both(self, other), other.rows_per_year or self.rows_per_year)

    def crisis(self) -> "Posterior":
        """These margins under the crisis state of their `Switching` copula, for as long as any horizon lasts."""
        return Posterior(swaps.in_state(self.row_draws, "crisis"), self.problems, self.rows_per_year)

    def calm(self) -> "Posterior":
        """The same for the calm state, which can cost a hedged book more."""
        return Posterior(swaps.in_state(self.row_draws, "calm"), self.problems, self.rows_per_year)


def replay_over(
    members: Sequence[Drawn],
    weights: Array,
    book: Any,
    span: tuple[Any, Any],
    data: Any,
    band: float,
    seed: Seed,
) -> pd.DataFrame:
    seed, first = seed_of(seed), members[0]
    book, own = as_portfolio(book), first.row_draws
    rows, kinds = stretch_of(first.dated_rows() if data is None else data, *span, own.factors, own.changes)
    engines = [
        Engine(member.row_draws.knowing(book.stated_changes() | kinds), [], seed) for member in members
    ]
    problems = list(dict.fromkeys(problem for member in members for problem in member.problems))
    return marked(replayed(engines, weights, book, rows, band), problems)


def drawn(source: Any, expectation: str) -> Drawn:
    if hasattr(source, "members"):
        raise InputError(f"{expectation}. An ensemble has several: give one of its members.")
    source = source if isinstance(source, Drawn) else getattr(source, "model", source)
    if not isinstance(source, Drawn):
        raise InputError(f"{expectation}; got {source!r}.")
    return source


def _both(first: Drawn, second: Drawn) -> tuple[str, ...]:
    return tuple(dict.fromkeys(first.problems + second.problems))


class Posterior(Drawn, Displayed):
    """Draws of the parameters of margins and a copula."""

    def __init__(self, draws: Draws, problems: Sequence[str], rows_per_year: float | None = None) -> None:
        self.draws, self.problems, self.rows_per_year = draws, tuple(problems), rows_per_year
        self._variables = Variables(draws.law, draws.factors)

    @property
    def factors(self) -> tuple[str, ...]:
        return self.draws.factors

    @property
    def converged(self) -> bool:
        return not self.problems

    def unmarked_summary(self, band: float) -> pd.DataFrame:
        """`summary` without the warning, for callers that give it themselves."""
        table = describe(self._variables.matrix(self.draws.values), self._variables.labels(), band)
        return table.drop(columns="median")

    def summary(self, band: float = 0.9) -> pd.DataFrame:
        """One row a free parameter, with its equal-tailed band."""
        return marked(self.unmarked_summary(band), self.problems)

    def _facts(self) -> list[str]:
        return [f"{self.draws.size:,} draws of the parameters, with 90% bands."]

    def _display(self) -> Display:
        table, notes = self.unmarked_summary(0.9), []
        if len(table) > _MOST_ROWS:
            notes = [
                f"The range of each variable's posterior means. summary() lists all {len(table):,} parameters."
            ]
            table = _by_variable(table)
        return Display(type(self).__name__, table, notes, self.problems, self._facts())


def _by_variable(table: pd.DataFrame) -> pd.DataFrame:
    """One row a variable, with its worst diagnostics."""
    groups = table.groupby([label.partition("[")[0] for label in table.index], sort=False)
    means = groups["mean"].agg(count="size", lowest="min", median="median", highest="max")
    worst = {"sd": "median", "ess_bulk": "min", "ess_tail": "min", "r_hat": "max"}
    return means.join(groups.agg({name: how for name, how in worst.items() if name in table}))
