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

    def observed(self, x: Array) -> tuple[Array, Array]:
        """The logit and the margin's log-density of each value of a history, with the factors on the first axis."""
        terms = [margin.history_terms(row) for margin, row in zip(self.margins, x, strict=True)]
        return xp.stack([logit for logit, _ in terms]), xp.stack([logpdf for _, logpdf in terms])

    def logpdf(self, x: Tensor) -> Tensor:
        """The log-density of x, which has the factors on its first axis."""
        logits, logpdfs = zip(
            *(margin.logit_cdf_and_logpdf(x[j]) for j, margin in enumerate(self.margins)), strict=True
        )
        return sum(logpdfs, self.copula_term(xp.stack(logits)))

    def _uniforms(self, size: int, rng: np.random.Generator) -> Array:
        d = len(self.margins)
        return self.copula.sample_uniforms(size, d, rng) if d > 1 else rng.random((1, size))

    def quantiles(self, u: Array) -> Array:
        return np.stack(
            [margin.quantile_at_logit(v) for margin, v in zip(self.margins, _logits(u), strict=True)]
        )

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of the next row, with the factors on the first axis."""
        return self.quantiles(self._uniforms(size, rng))

    def history(self, size: int, rng: np.random.Generator) -> Array:
        """Draws that follow each other in time, as the rows of a table do."""
        logits = _logits(self._uniforms(size, rng))
        return np.stack([margin.series_at_logits(v) for margin, v in zip(self.margins, logits, strict=True)])

    def conditional(self) -> bool:
        return any(margin.conditional_on_past for margin in self.margins)
