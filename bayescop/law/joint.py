"""Margins joined by a copula."""

import numpy as np
from scipy import special

from bayescop.copulas import Copula, Independence
from bayescop.core.family import Family, Leaf, family
from bayescop.data.gaps import count_before, observed, seen_in
from bayescop.law.frequency import Frequency
from bayescop.margins import Margin
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_FEWEST_LISTED = 1e-4


def _logits(u: Array) -> Array:
    """A uniform that has rounded to 0 or 1 stands for the last representable step."""
    return np.clip(special.logit(u), -745.0, 36.8)


def over_all_rows(terms: Tensor, seen: Array) -> Tensor:
    """From terms for the observed values on the last axis, those for every row, with 0 in the gaps."""
    if seen.all():
        return terms
    if not seen.any():
        return np.zeros(seen.size)
    return terms[..., np.maximum(np.cumsum(seen) - 1, 0)] * seen.astype(float)


@family
class Law(Family):
    """The joint law of the factors. Its parameters have paths such as `margins.0.nu` and `copula.rho`.

    `changes` has each factor's kind of change, such as "log", or "" where that is not known. With a `floor`, the
    rows are those whose total is above it. `events` says how many make up a year.
    """

    margins: tuple[Margin, ...]
    copula: Copula
    changes: tuple[str, ...] | None = None
    floor: float | None = None
    events: Frequency | None = None

    def change(self, axis: int) -> str:
        return self.changes[axis] if self.changes else ""

    def free(self) -> list[Leaf]:
        return [leaf for leaf in self.all_parameters() if leaf.free]

    def copula_term(self, v: Tensor) -> Tensor:
        d = len(self.margins)
        return (self.copula if d > 1 else Independence()).logpdf_at_logits(v, d)

    def history_term(self, v: Tensor, marks: Array | None = None) -> Tensor:
        """`copula_term` for rows in order of time, each given those before it. `marks` are as in `copulas.gaps`."""
        d = len(self.margins)
        copula = self.copula if d > 1 else Independence()
        return copula.history_logpdf(v, d) if marks is None else copula.marked_logpdf(v, marks)

    def _copula_seeing(self, seen: Array | None) -> Copula:
        return self.copula if seen is None else self.copula.for_gaps(seen)

    def states(self, v: Tensor, rows: int, seen: Array | None = None) -> dict[str, Tensor]:
        """What the copula remembers of a history with these logits, by path."""
        states = self._copula_seeing(seen).state_after(v, len(self.margins), rows)
        return {f"copula.{path}": x for path, x in states.items()}

    def after(self, x: Array) -> "Law":
        """The law of the row after this history, for parameters that are numbers."""
        each = zip(self.margins, map(observed, x), strict=True)
        law = self.with_fields(
            margins=tuple(m.given_data(row) if m.conditional_on_past else m for m, row in each)
        )
        if not self.copula.conditional_on_past:
            return law
        return law.with_values(self.states(self.observed(x)[0], x.shape[1], seen_in(x)))

    def along(self, x: Array) -> "Law":
        """The law of each row of a history and then of the next, from which `on_paths` picks.

        A margin's state stands still through its gaps.
        """
        margins = [margin.along(observed(row)) for margin, row in zip(self.margins, x, strict=True)]
        if (seen := seen_in(x)) is not None:
            margins = [
                margin.on_paths(count_before(own), 1) for margin, own in zip(margins, seen, strict=True)
            ]
        moving = self.copula.conditional_on_past
        copula = self._copula_seeing(seen).along(self.observed(x)[0]) if moving else self.copula
        return self.with_fields(margins=tuple(margins), copula=copula)

    def on_paths(self, rows: Array, each: int) -> "Law":
        """The law of a run of `each` paths for every one of these rows."""
        margins = tuple(margin.on_paths(rows, each) for margin in self.margins)
        return self.with_fields(margins=margins, copula=self.copula.on_paths(rows, each))

    def observed(self, x: Array, first: int = 0) -> tuple[Array, Array]:
        """The logit and the margin's log-density of a history's values from row `first` on, and 0 in its gaps."""
        terms = []
        for margin, row, seen in zip(self.margins, x, ~np.isnan(x), strict=True):
            own = (
                margin.later_terms(observed(row), int(seen[:first].sum()))
                if seen[first:].any()
                else (0.0, 0.0)
            )
            terms.append([over_all_rows(each, seen[first:]) for each in own])
        return xp.stack([logit for logit, _ in terms]), xp.stack([logpdf for _, logpdf in terms])

    def logpdf(self, x: Tensor) -> Tensor:
        """The log-density of x, which has the factors on its first axis."""
        logits, logpdfs = zip(
            *(margin.logit_cdf_and_logpdf(x[j]) for j, margin in enumerate(self.margins)), strict=True
        )
        return sum(logpdfs, self.copula_term(xp.stack(logits)))

    def _uniforms(self, size: int, rng: np.random.Generator, in_series: bool = False) -> Array:
        d, draw = len(self.margins), self.copula.series_uniforms if in_series else self.copula.sample_uniforms
        return draw(size, d, rng) if d > 1 else rng.random((1, size))

    def quantiles(self, u: Array) -> Array:
        return np.stack(
            [margin.quantile_at_logit(v) for margin, v in zip(self.margins, _logits(u), strict=True)]
        )

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of the next row, with the factors on the first axis."""
        if self.floor is None:
            return self.quantiles(self._uniforms(size, rng))
        found, tried = np.empty((len(self.margins), 0)), 0
        while found.shape[1] < size:
            if tried > 1e5 and found.shape[1] < _FEWEST_LISTED * tried:
                raise InputError(
                    f"Next to no row of this model has a total above its floor of {self.floor:g}."
                )
            batch = min(int(1.1 * (size - found.shape[1]) * (tried + 1) / (found.shape[1] + 1)) + 8, 1 << 18)
            x, tried = self.quantiles(self._uniforms(batch, rng)), tried + batch
            found = np.hstack([found, x[:, self.listed(x)]])
        return found[:, :size]

    def listed(self, x: Array) -> Array:
        """Which of these rows are above the floor."""
        return x.sum(axis=0) > (-np.inf if self.floor is None else self.floor)

    def rows_at(self, v: Array) -> Array:
        """The values at these logits of the listed rows' own margins, which under a floor are simulated."""
        if self.floor is None:
            return np.array(
                [margin.quantile_at_logit(row) for margin, row in zip(self.margins, v, strict=True)]
            )
        listed = self.sample(100_000, np.random.default_rng(0))
        return np.array([np.quantile(own, special.expit(row)) for own, row in zip(listed, v, strict=True)])

    def history(self, size: int, rng: np.random.Generator) -> Array:
        """Draws that follow each other in time, as the rows of a table do."""
        if self.floor is not None:
            return self.sample(size, rng)
        logits = _logits(self._uniforms(size, rng, in_series=True))
        return np.stack([margin.series_at_logits(v) for margin, v in zip(self.margins, logits, strict=True)])

    def conditional(self) -> bool:
        return self.copula.conditional_on_past or any(margin.conditional_on_past for margin in self.margins)
