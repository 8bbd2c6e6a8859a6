"""Point estimates of a model's parameters."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescop.core.display import Display, Displayed
from bayescop.core.parallel import single_threaded_blas
from bayescop.core.summary import marked
from bayescop.data.observations import Observations
from bayescop.inference import maximum
from bayescop.inference.variables import Variables
from bayescop.law import Draws, Law
from bayescop.runtime.errors import ConvergenceWarning, InputError, warn

if TYPE_CHECKING:
    from bayescop.model.model import Model

_RESAMPLES = 100


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimate(Displayed):
    """What `Model.mle` returns. `model` has the estimates as its fixed parameters.

    `loglik`, `aic` and `bic` are the whole model's; `copula_loglik`, `copula_aic` and `copula_bic` count
    the copula's term and parameters alone. `se` holds the standard errors of `params`.
    """

    model: "Model"
    method: str
    params: pd.Series
    se: pd.Series
    loglik: float
    margin_loglik: pd.Series
    rows: int
    problems: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def aic(self) -> float:
        return 2 * self._count("") - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.rows) * self._count("") - 2 * self.loglik

    @property
    def copula_loglik(self) -> float:
        return self.loglik - float(self.margin_loglik.sum())

    @property
    def copula_aic(self) -> float:
        return 2 * self._count("copula") - 2 * self.copula_loglik

    @property
    def copula_bic(self) -> float:
        return math.log(self.rows) * self._count("copula") - 2 * self.copula_loglik

    def _count(self, prefix: str) -> int:
        """The number of free parameters; a mixture's weights add up to 1, and loadings can rotate."""
        labels = [label for label in self.params.index if label.startswith(prefix)]
        mixtures = {label.rpartition(",")[0] for label in labels if label.startswith("copula_weights")}
        latent = [
            x.value.shape[1] for x in self.model.copula.all_parameters() if x.parameter.kind == "loadings"
        ]
        turns = sum(math.comb(k, 2) for k in latent) if any("copula_loadings" in x for x in labels) else 0
        return len(labels) - len(mixtures) - turns

    def summary(self) -> pd.DataFrame:
        """One row a parameter: its estimate and standard error."""
        return marked(pd.DataFrame({"estimate": self.params, "se": self.se}), self.problems)

    def _display(self) -> Display:
        table = pd.DataFrame({"estimate": self.params, "se": self.se})
        scores = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return Display("Maximum likelihood", table, [scores], self.problems, digits=5)


@single_threaded_blas()
def estimate(
    model_of: "type[Model]", law: Law, data: Observations, method: str, errors: bool = True
) -> Estimate:
    variables, notes, problems, fitted = Variables(law, data.factors), list[str](), list[str](), law
    se = pd.Series(np.nan, variables.labels())
    if method == "tau":
        if data.censored is not None or data.seen is not None or len(data.factors) < 2:
            raise InputError("Kendall's tau needs two or more columns with no censored or missing values.")
        copula, notes = maximum.from_kendall_tau(law.copula, data.x)
        fitted = law.with_fields(copula=copula)
        if errors:
            se.update(_tau_errors(law, data))
    if fitted.free():
        found = maximum.maximum_likelihood(fitted, data, method == "joint", errors)
        se.update(pd.Series(found.errors, Variables(fitted, data.factors).labels()))
        fitted, notes, problems = found.draws.mean(), notes + found.notes, found.problems
    for note in notes:
        warn(note)
    if problems:
        warn(" ".join(problems), ConvergenceWarning)
    params = variables.matrix({leaf.path: np.asarray(leaf.value)[None] for leaf in fitted.all_parameters()})[
        0
    ]
    fitted = fitted.after(data.x)
    model = model_of(dict(zip(data.factors, fitted.margins, strict=True)), fitted.copula, floor=law.floor)
    model.__dict__.update(problems=tuple(problems), _fitted_to=data)
    loglik = float(maximum.log_likelihood(fitted, data).sum())
    by_margin = pd.Series(maximum.margin_logliks(fitted, data), list(data.factors))
    return Estimate(
        model, method, pd.Series(params, se.index), se, loglik, by_margin, len(data.index), tuple(problems)
    )


def _tau_errors(law: Law, data: Observations) -> pd.Series:
    """Standard errors of the parameter that tau determines, by leaving out each of some groups of rows."""
    rows = np.random.default_rng(0).permutation(len(data.index))
    groups = np.array_split(rows, min(rows.size, _RESAMPLES if len(data.factors) < 6 else 20))
    copulas = [maximum.from_kendall_tau(law.copula, np.delete(data.x, group, axis=1))[0] for group in groups]
    known = {leaf.path for leaf in copulas[0].all_parameters("copula.") if not leaf.free}
    variables = Variables(law, data.factors, [leaf for leaf in law.free() if leaf.path in known])
    each = [{leaf.path: leaf.value for leaf in copula.all_parameters("copula.")} for copula in copulas]
    draws = Draws(
        law, data.factors, {path: np.array([one[path] for one in each]) for path in variables.shapes}
    )
    return pd.Series(
        variables.matrix(draws.values).std(axis=0) * math.sqrt(len(groups) - 1), variables.labels()
    )
