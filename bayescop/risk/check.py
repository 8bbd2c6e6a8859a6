"""A forecast held against the rows that it was fitted to. docs/reading-results.md has the method."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescop.core.display import REFUTED
from bayescop.risk.blame import blame
from bayescop.risk.distribution import ALLOWANCE, LossLaw
from bayescop.risk.measures import Measure
from bayescop.risk.record import FEWEST_CASES, Chances, Record
from bayescop.risk.sample import historical, resolution
from bayescop.runtime.types import Array

_LOWER_LEVELS = (0.9, 0.95, 0.99, 0.995, 0.999)
#: A lower level is tested if it has this many exceptions to expect.
_FEWEST_EXPECTED = 5
#: The chance of a false alarm that the tests of the measures asked for share, and that those of lower levels do.
_ASKED_ALARMS, _LOWER_ALARMS = 0.02, 0.01
#: However significant, a gap counts only if it is this share of the figure: for one asked for, and a lower one.
_ASKED_GAP, _LOWER_GAP = 0.05, 0.15


class Trial(NamedTuple):
    """One measure against the cases. `side` is 1 if they show it to be too low, −1 if too high, and else 0."""

    measure: Measure
    forecast: float
    empirical: float
    p: float
    side: int


class Counts(NamedTuple):
    """The cases that surely lost more than a VaR, those that may have, and those that may have reached it."""

    over: int
    maybe_over: int
    maybe_reached: int
    expected: float


@dataclasses.dataclass(frozen=True)
class Check:
    """`law` is the predictive law behind the figures, if the record is of that."""

    record: Record
    chances: Chances
    law: LossLaw | None
    _dependence_moves: bool

    @classmethod
    def of(cls, records: Sequence[Record], shares: Array, law: LossLaw | None) -> "Check":
        """For a mixture of models, with these shares."""
        main = records[int(np.argmax(shares))]
        alike = np.array([record.direct == main.direct for record in records])
        each = [record.chances for record in records if record.direct == main.direct]
        chances = Chances.mixed(each, shares[alike] / shares[alike].sum()) if len(each) > 1 else each[0]
        moving = [record for record in records if record.conditional and record.direct == main.direct]
        exact = law if main.direct and alike.all() else None
        return cls(
            next(iter(moving), main), chances, exact, any(record.dependence_moves for record in moving)
        )

    @property
    def _size(self) -> int:
        return self.chances.beyond.size

    @property
    def _asked(self) -> list[Measure]:
        return self.record.engine.measures

    @functools.cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The cases' losses as of the next row. Under a moving copula, those as rare in its law as in their own."""
        if not self._dependence_moves:
            return self.record.bounds
        as_rare = self.chances.sample.quantile(np.maximum(self.chances.beyond, 0.01 / self._size))
        return as_rare, as_rare

    def _exact(self, measure: Measure) -> LossLaw | None:
        return self.law if any(measure.level == asked.level for asked in self._asked) else None

    def _forecast(self, measure: Measure) -> float:
        if (law := self._exact(measure)) is not None:
            return float(law.figures(measure)[0][0])
        return float(self.chances.sample.figures([measure])[0, 0])

    def _counts(self, level: float) -> Counts:
        measure, (sample, at_least, beyond) = Measure("VaR", level), self.chances
        var, (low, high) = self._forecast(measure), self._bounds
        if (law := self._exact(measure)) is not None:
            near = law.locate(level)[1]
            chance, atom = near.above[0, 0], near.atom[0, 0]
        else:
            chance = sample.chance_above(var)
            atom = sample.count_above(var, ties=True) - sample.count_above(var) > 1
        expected = self._size * float(min(chance, measure.tail) if atom > 0 else measure.tail)
        if self.record.conditional:
            over, reached = (int(np.sum(each <= measure.tail * ALLOWANCE)) for each in (at_least, beyond))
            return Counts(over, over, reached, expected)
        gap = resolution(var, sample.scale)
        over, maybe, reached = (
            int(np.sum(x)) for x in (low > var + gap, high > var + gap, high >= var - gap)
        )
        return Counts(over, maybe, reached, expected)

    def _chances_of_worse(self, measure: Measure) -> tuple[float, float]:
        """The chances, if the forecast is right, of data as far above it as these, and of data as far below it.

        VaR is judged by its count of exceptions. ES is judged by their depths, log(tail/chance), which are
        exponential: a binomial number of them add up to a mixture of gamma laws.
        """
        binomial = stats.binom(self._size, measure.tail)
        if measure.kind == "VaR":
            counts = self._counts(measure.level)
            return binomial.sf(counts.over - 1), binomial.cdf(counts.maybe_reached)
        least, most = (
            np.sum(np.log(measure.tail / np.clip(each, 1e-9 * measure.tail, measure.tail)))
            for each in self.chances[1:]
        )
        k = np.arange(1, binomial.isf(1e-15) + 2)
        masses = binomial.pmf(k)
        above = masses @ special.gammaincc(k, least) if least else 1.0
        return above, binomial.pmf(0) + masses @ special.gammainc(k, most)

    def _trial(self, measure: Measure, alarms: float, material: float) -> Trial:
        forecast, (above, below) = self._forecast(measure), self._chances_of_worse(measure)
        low, high = (historical(np.clip(x, -1e300, 1e300), [measure])[0] for x in self._bounds)
        side = 0
        if above < alarms / 2 and low - forecast > material * abs(forecast):
            side = 1
        elif below < alarms / 2 and forecast - high > material * abs(high):
            side = -1
        empirical = low if low == high else _product_limit(*self._bounds, measure)
        return Trial(measure, forecast, float(empirical), min(2 * min(above, below), 1.0), side)

    @functools.cached_property
    def trials(self) -> dict[Measure, Trial]:
        """The measures asked for, and then VaR at the levels of the ES and at lower ones, from the highest down."""
        top = max(measure.level for measure in self._asked)
        levels = {x for x in _LOWER_LEVELS if x < top and (1 - x) * self._size >= _FEWEST_EXPECTED}
        levels |= {measure.level for measure in self._asked}
        lower = [m for m in (Measure("VaR", x) for x in sorted(levels, reverse=True)) if m not in self._asked]
        groups = (self._asked, _ASKED_ALARMS, _ASKED_GAP), (lower, _LOWER_ALARMS, _LOWER_GAP)
        return {m: self._trial(m, alarms / len(group), gap) for group, alarms, gap in groups for m in group}

    @property
    def _failed(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if trial.side]

    @property
    def refuted(self) -> bool | None:
        return True if self._failed else False if self.record.direct else None

    def table(self) -> pd.DataFrame:
        rows: dict[float, dict[str, object]] = {}
        for measure, trial in sorted(
            self.trials.items(), key=lambda item: (item[0].level, item[0].kind == "ES")
        ):
            found = {"p": trial.p, "empirical": trial.empirical, "forecast": trial.forecast}
            if measure.kind == "ES":
                rows[measure.level] |= {f"es_{name}": value for name, value in found.items()}
                continue
            counts = self._counts(measure.level)
            rows[measure.level] = {"exceptions": counts.over, "expected": counts.expected, **found}
            if self.record.data.censored is not None:
                rows[measure.level]["undecided"] = counts.maybe_over - counts.over
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("level").sort_index()
        table["verdict"] = [self._verdict_at(level) for level in table.index]
        table.attrs = {"verdict": self.verdict, "notes": self.remarks(), "refuted": self.refuted}
        return table

    def _verdict_at(self, level: float) -> str:
        failed = [f"{x.measure.kind} {_TOO[x.side]}" for x in self._failed if x.measure.level == level]
        return ", ".join(failed) or ("beyond the data" if self._beyond(level) else "not refuted")

    def _beyond(self, level: float) -> bool:
        return self._size * (1 - level) * ALLOWANCE < 1

    @property
    def _cases(self) -> str:
        engine = self.record.engine
        if engine.horizon > 1:
            return f"{self._size:,} periods of {engine.horizon} rows" + " in the scenario" * bool(
                engine.conditions
            )
        return f"{self._size:,} rows" + " in the scenario" * bool(engine.conditions)

    @functools.cached_property
    def verdict(self) -> str:
        if not self._failed:
            what = "these figures" if self.record.direct else "its figures for one row with no scenario"
            return " ".join(
                [f"The fit's own {self._cases} do not refute {what}.", *self._gaps_within_chance()]
            )
        main, subject = self._failed[0], "For one row with no scenario, " * (not self.record.direct)
        counts = self._counts(main.measure.level)
        seen = f"{counts.over:,} of the {self._cases} lost more than "
        seen += "their own forecast of " * self.record.conditional + main.measure._replace(kind="VaR").label
        seen += f", where {counts.expected:.1f} were expected"
        seen = f"The data's own figure is {_shown(main.empirical)}, against {_shown(main.forecast)}: {seen}"
        if main.measure.kind == "ES":
            seen += f", and they went {'further' if main.side > 0 else 'less far'} than forecast"
        asked = [f"{x.measure.label} is {_TOO[x.side]}" for x in self._failed if x.measure in self._asked]
        parts = [f"{REFUTED}: {subject}{' and '.join(asked) or self._by_lower_level(main)}.", f"{seen}."]
        return " ".join([*parts, blame(self.record, main.measure, main.forecast, main.side)])

    def _gaps_within_chance(self) -> list[str]:
        trials = (self.trials[measure] for measure in self._asked if not self._beyond(measure.level))
        return [
            f"Their own {x.measure.label} is {_shown(x.empirical)}, against {_shown(x.forecast)}, but with about "
            f"{self._size * x.measure.tail:.0f} cases beyond that level such a gap can be chance."
            for x in trials
            if np.inf > abs(x.empirical - x.forecast) > 2 * _ASKED_GAP * abs(x.forecast)
        ]

    def _by_lower_level(self, failed: Trial) -> str:
        """A wrong shape can be too high at one level and too low at another, so each speaks for itself."""
        asked = self.trials[self._asked[0]]
        doubt = f"{failed.measure.label} is {_TOO[failed.side]}, so {asked.measure.label} cannot be trusted either"
        if self._beyond(asked.measure.level) or not abs(asked.empirical - asked.forecast) > 0:
            return doubt
        return f"{doubt} (it may be {_TOO[1 if asked.empirical > asked.forecast else -1]})"

    def beyond_the_data(self) -> list[str]:
        if not (far := [measure for measure in self._asked if self._beyond(measure.level)]):
            return []
        return [
            f"{' and '.join(measure.label for measure in far)} {'lie' if far[1:] else 'lies'} beyond the data: of "
            f"{self._cases}, {self._size * far[0].tail:.2g} would reach that level. There the figure comes from the "
            "shape of the model's tail, which neither the data nor the band can vouch for."
        ]

    def remarks(self) -> list[str]:
        """How to read the table."""
        indirect = (
            f"This check is of one row with no scenario. A scenario or a horizon is checked itself only on "
            f"{FEWEST_CASES} or more cases of it, with no censoring and no model that follows the past."
        )
        moving = "Each row meets its own forecast. The empirical figure is of the rows at the next row's volatility"
        moving += " and dependence." if self._dependence_moves else "."
        censored = "An undecided row is censored, and may or may not be an exception. p allows for both."
        found = [indirect] * (not self.record.direct) + [moving] * self.record.conditional
        if gaps := self.record.rows_with_gaps:
            found.append(
                f"{gaps:,} rows lack a factor that the book reads. For this check alone it was drawn from the model, "
                "given the rest of its row, so those rows can refute only what they observed."
            )
        return found + [censored] * (self.record.data.censored is not None)


_TOO = {1: "too low", -1: "too high"}


def _shown(value: float) -> str:
    return "unknown" if np.isnan(value) else f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.3g}"


def _product_limit(low: Array, high: Array, measure: Measure) -> float:
    """The Kaplan–Meier VaR of losses known to be at least `low`. NaN where censoring hides it, as it does an ES."""
    if measure.kind == "ES" or not np.isfinite(low).all():
        return np.nan
    curve = stats.ecdf(stats.CensoredData.right_censored(low, high > low)).sf
    reached = curve.quantiles[curve.probabilities <= measure.tail * ALLOWANCE]
    return float(reached[0]) if reached.size else np.nan
