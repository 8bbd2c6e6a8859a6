"""Whether chains can be trusted, and what to do if not."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescop.core import compat
from bayescop.inference.nuts import Settings
from bayescop.runtime.types import Array

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
#: Default settings are raised until the bulk ESS reaches this, which steadies the ends of a band.
WANTED_ESS = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Diagnostics:
    """`table` has ess_bulk, ess_tail and r_hat for each parameter."""

    table: pd.DataFrame
    divergences: int
    settings: Settings

    @classmethod
    def of(cls, samples: Array, labels: Sequence[str], diverging: Array, settings: Settings) -> "Diagnostics":
        """From samples with shape (chain, draw, parameter)."""
        columns = ["ess_bulk", "ess_tail", "r_hat"]
        table = pd.DataFrame(compat.convergence_statistics(samples).T, list(labels), columns)
        return cls(table, int(diverging.sum()), settings)

    @property
    def problems(self) -> tuple[str, ...]:
        settings, problems = self.settings, []
        r_hat, ess = (
            self.table["r_hat"].fillna(np.inf),
            self.table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1),
        )
        if r_hat.max() > LARGEST_R_HAT:
            problems.append(
                f"The chains disagree about {r_hat.idxmax()} (R-hat {r_hat.max():.3f}, above {LARGEST_R_HAT}). "
                f"Fit again with tune={max(3 * settings.tune, 500)} and draws={max(2 * settings.draws, 1000)}; "
                "if they still disagree, the data do not determine this model, so choose a simpler one."
            )
        if ess.min() < SMALLEST_ESS:
            problems.append(
                f"The draws of {ess.idxmin()} are worth only {ess.min():.0f} independent ones (ESS), and a band "
                f"needs {SMALLEST_ESS}. Fit again with draws={max(4 * settings.draws, 500)}."
            )
        if self.divergences:
            problems.append(
                f"The sampler diverged on {self.divergences} draws, so it may have missed part of the posterior. "
                f"Fit again with target_accept={1 - (1 - settings.target_accept) / 4:.4g}, or with tighter priors."
            )
        return tuple(problems)

    def stronger(self) -> Settings | None:
        """Settings that may do better; None if these did well enough."""
        if not self.problems and self.table["ess_bulk"].min() >= WANTED_ESS:
            return None
        old = self.settings
        accept = 1 - (1 - old.target_accept) / (4 if self.divergences else 1)
        only_diverged = len(self.problems) == 1 and self.divergences
        draws = old.draws * (1 if only_diverged and self.table["ess_bulk"].min() >= WANTED_ESS else 2)
        return dataclasses.replace(old, draws=draws, tune=2 * old.tune, target_accept=round(accept, 6))
