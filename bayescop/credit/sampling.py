"""Draws from the posterior of a default history, on a quadrature rule that is checked afterwards."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayescop.comparison import bridge
from bayescop.core.parallel import single_threaded_blas
from bayescop.credit.likelihood import DefaultModel
from bayescop.inference import nuts
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.laplace import Mode, find_mode
from bayescop.inference.posterior import Request, briefly, until_converged
from bayescop.law import evenly
from bayescop.runtime.types import Array
from bayescop.tape import Program

#: The root mean square error of the log-likelihood over the posterior, beyond which the rule is refined.
_TOLERANCE = 0.02
_FINENESS = (0.3, 0.42, 0.6, 1.0, 1.7, 3.0)
_TRIALS, _CHECKED_DRAWS = 12, 40


class Sampled(NamedTuple):
    """`values` has the shape (chain, draw, parameter), and `log_likelihood` (chain, draw, year)."""

    values: Array
    log_likelihood: Array
    stats: Mapping[str, Array]
    diagnostics: Diagnostics
    quadrature_error: float
    #: The log marginal likelihood, and its standard error.
    evidence: tuple[float, float]

    @property
    def problems(self) -> tuple[str, ...]:
        if self.quadrature_error <= _TOLERANCE:
            return self.diagnostics.problems
        return (
            *self.diagnostics.problems,
            f"The integral over the common factor is off by about {self.quadrature_error:.2g} in the "
            "log-likelihood. The counts may not suit this copula, or may leave it undetermined: try another, "
            "or tighter priors.",
        )


@single_threaded_blas()
def sample_defaults(model: DefaultModel, request: Request) -> Sampled:
    """By the coarsest rule that is accurate enough, which a trial near the mode foretells."""
    for fineness in _FINENESS:
        nodes, program, mode = _prepared(model, fineness)
        near = mode.point + np.random.default_rng(0).standard_normal((_TRIALS, model.size)) @ mode.root.T
        if _error(model, nodes, program, near) <= _TOLERANCE / 3 or fineness == _FINENESS[-1]:
            sampled = _sampled(model, nodes, program, mode, request)
            if sampled.quadrature_error <= _TOLERANCE:
                break
    return sampled


def _error(model: DefaultModel, nodes: Any, program: Program, z: Array) -> float:
    found = program.evaluate(["values", "pointwise"], z)
    exact = np.array([model.exact(row, nodes) for row in found["values"]])
    return math.sqrt(np.mean(np.square((exact - found["pointwise"]).sum(axis=1))))


def _prepared(model: DefaultModel, fineness: float) -> tuple[Any, Program, Mode]:
    """A rule that suits the bulk of the posterior, its program, and the mode. Each is needed to find the other."""
    z, values = model.guess()
    around, years = values[None], len(model.history.years)
    for _ in range(2):
        program = model.program(model.nodes(around, fineness))
        mode = find_mode(program.gradient("log_posterior"), z, years)
        covariance = mode.root @ mode.root.T
        # Two standard deviations each way in each of the copula's parameters, with what moves along.
        reach = (2 * covariance / np.sqrt(np.diag(covariance))[:, None])[len(model.history.ratings) :]
        z, around = mode.point, mode.point + np.vstack([np.zeros(model.size), reach, -reach]).clip(-3, 3)
        around = program.evaluate(["values"], around)["values"]
    nodes = model.nodes(around, fineness)
    return nodes, model.program(nodes), mode


def _sampled(model: DefaultModel, nodes: Any, program: Program, mode: Mode, request: Request) -> Sampled:
    def output(name: str, z: Array) -> Array:
        found = program.evaluate([name], z.reshape(-1, model.size))[name]
        return found.reshape(*z.shape[:-1], *found.shape[1:])

    def checked(trace: nuts.Trace, settings: nuts.Settings) -> tuple[nuts.Trace, Diagnostics]:
        return trace, Diagnostics.of(
            output("values", trace.z), model.labels, trace.stats["diverging"], settings
        )

    def attempt(settings: nuts.Settings) -> tuple[nuts.Trace, Diagnostics]:
        return checked(
            nuts.sample(gradient, mode, settings, request.seed, request.workers, request.progress), settings
        )

    gradient = functools.partial(program.gradient, "log_posterior")
    found = briefly(gradient, mode, checked, request, model.costly)
    trace, diagnostics = found or until_converged(attempt, request, model.size)
    values, by_year = output("values", trace.z), output("pointwise", trace.z)
    z = np.concatenate(trace.z)
    error = _error(model, nodes, program, z[evenly(len(z), _CHECKED_DRAWS)])
    evidence = bridge.log_evidence(
        functools.partial(output, "log_posterior"), trace.z, np.random.default_rng(request.seed)
    )
    return Sampled(values, by_year, trace.stats, diagnostics, error, evidence)
