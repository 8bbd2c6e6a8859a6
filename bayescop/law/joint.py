"""Margins joined by a copula."""

import numpy as np
from scipy import special

from bayescop.copulas import Copula, Independence
from bayescop.core.family import Family, Leaf, family
from bayescop.margins import Margin
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


def _logits(u: Array) -> Array:
    """A uniform that has rounded to 0 or 1 stands for the last representable step."""
    return np.clip(special.logit(u), -745.0, 36.8)


@family
class Law(Family):
    """The joint law of the factors. Its parameters have paths such as `margins.0.nu` and `copula.rho`.

    `changes` has each factor's kind of change, such as "log", or "" where that is not known.
    """

    margins: tuple[Margin, ...]
    copula: Copula
    changes: tuple[str, ...] | None = None

    def change(self, axis: int) -> str:
        return self.changes[axis] if self.changes else ""

    def free(self) -> list[Leaf]:
        return [leaf for leaf in self.all_parameters() if leaf.free]

    def copula_term(self, v: Tensor) -> Tensor:
        d = len(self.margins)
        return (self.copula if d > 1 else Independence()).logpdf_at_logits(v, d)

    def history_term(self, v: Tensor) -> Tensor:
        """`copula_term` for rows in order of time, each given those before it."""
        d = len(self.margins)
        return (self.copula if d > 1 else Independence()).history_logpdf(v, d)

    def states(self, v: Tensor, rows: int) -> dict[str, Tensor]:
        """What the copula remembers of a history with these logits, by path."""
        return {
            f"copula.{path}": x for path, x in self.copula.state_after(v, len(self.margins), rows).items()
        }

    def after(self, x: Array) -> "Law":
        """The law of the row after this history, for parameters that are numbers."""
        each = zip(self.margins, x, strict=True)
        law = self.with_fields(
            margins=tuple(m.given_data(row) if m.conditional_on_past else m for m, row in each)
        )
        if not self.copula.conditional_on_past:
            return law
        return law.with_values(self.states(self.observed(x)[0], x.shape[1]))

    def along(self, x: Array) -> "Law":
        """The law of each row of a history and then of the next, from which `on_paths` picks."""
        margins = tuple(margin.along(row) for margin, row in zip(self.margins, x, strict=True))
        copula = self.copula.along(self.observed(x)[0]) if self.copula.conditional_on_past else self.copula
        return self.with_fields(margins=margins, copula=copula)

    def on_paths(self, rows: Array, each: int) -> "Law":
        """The law of a run of `each` paths for every one of these rows."""
        margins = tuple(margin.on_paths(rows, each) for margin in self.margins)
        return self.with_fields(margins=margins, copula=self.copula.on_paths(rows, each))

    def observed(self, x: Array, first: int = 0) -> tuple[Array, Array]:
        """The logit and the margin's log-density of a history's values from row `first` on, with one row a factor."""
        terms = [margin.later_terms(row, first) for margin, row in zip(self.margins, x, strict=True)]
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
        return self.quantiles(self._uniforms(size, rng))

    def history(self, size: int, rng: np.random.Generator) -> Array:
        """Draws that follow each other in time, as the rows of a table do."""
        logits = _logits(self._uniforms(size, rng, in_series=True))
        return np.stack([margin.series_at_logits(v) for margin, v in zip(self.margins, logits, strict=True)])

    def conditional(self) -> bool:
        return self.copula.conditional_on_past or any(margin.conditional_on_past for margin in self.margins)
