"""From a law with free parameters and its data to checked draws."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayescop.copulas import Independence
from bayescop.copulas.combination import Combination
from bayescop.core.parallel import single_threaded_blas
from bayescop.data.observations import Observations
from bayescop.inference import brief, cut, nuts
from bayescop.inference.diagnostics import WANTED_ESS, Diagnostics
from bayescop.inference.labels import ordered
from bayescop.inference.laplace import Mode, find_mode
from bayescop.inference.nuts import Settings, Trace
from bayescop.inference.target import Target
from bayescop.inference.variables import Variables
from bayescop.law import Draws, Law
from bayescop.runtime.errors import announce
from bayescop.runtime.types import Array, Gradient

_ATTEMPTS = 3
_SMALL_STEPS = 0.95
T = TypeVar("T")


class _Plan(NamedTuple):
    """A run by `brief`, which stops at the first of these lengths that is good enough."""

    chains: int
    tune: int
    lengths: tuple[int, ...]


#: With more parameters, the largest R-hat passes its limit by chance unless the chains are long.
_MANY = 60
_FOR_A_BACKTEST = _Plan(2, 60, (800, 1200, 1800, 2600))
_FOR_A_COSTLY_MODEL = _Plan(4, 80, (400, 500, 650, 850, 1100, 1500, 2000))
_TUNING_MOVES = 60
#: Short moves are given up if the smallest bulk ESS is less than this share of the draws.
_POOREST, _POOREST_IF_COSTLY = 0.25, 0.0125


class Request(NamedTuple):
    """How to sample. `given` holds the `Settings` that the user chose; the others may be raised.

    `earlier` are the settings to try first, if a fit to fewer of the rows has shown what it takes. `brief`
    asks for no more effort than convergence needs.
    """

    given: Mapping[str, object]
    seed: int
    workers: int | None = None
    progress: bool = False
    earlier: Settings | None = None
    brief: bool = False


class Sampled(NamedTuple):
    draws: Draws
    stats: dict[str, Array]
    diagnostics: Diagnostics
    priors: dict[str, str]


def _usual_draws(size: int) -> int:
    return 1000 if size > _MANY else Settings.draws


def until_converged(
    attempt: Callable[[Settings], tuple[T, Diagnostics]],
    request: Request,
    size: int,
    target_accept: float = Settings.target_accept,
) -> tuple[T, Diagnostics]:
    """Sample `size` parameters; and again, harder, if that went badly and the user left the effort to us."""
    usual = Settings(draws=_usual_draws(size), target_accept=target_accept)
    if request.earlier and request.earlier.tune >= usual.tune:  # a shorter warm-up is no guide for NUTS
        usual = request.earlier
    settings = dataclasses.replace(usual, **request.given)  # type: ignore[arg-type]
    for left in reversed(range(_ATTEMPTS)):
        if request.progress:
            announce(
                f"sampling {size} parameters: {settings.chains} chains of {settings.tune} + {settings.draws} draws"
            )
        result, diagnostics = attempt(settings)
        stronger = diagnostics.stronger()
        if stronger is None or not left or request.given.keys() & {"draws", "tune"}:
            break
        settings = dataclasses.replace(stronger, **request.given)  # type: ignore[arg-type]
    return result, diagnostics


def _plan_for(request: Request, size: int, costly: bool) -> _Plan | None:
    """None if the user's settings are those of NUTS."""
    given: Mapping[str, Any] = request.given
    if given.keys() - {"draws", "chains"}:
        return None
    if costly and not given:
        return _FOR_A_COSTLY_MODEL
    if request.brief and size <= _MANY and not given:
        return _FOR_A_BACKTEST
    lengths = (given["draws"],) if "draws" in given else (_usual_draws(size), 2 * _usual_draws(size))
    return _Plan(given.get("chains", Settings.chains), _TUNING_MOVES, lengths)


def briefly(
    gradient: Callable[[], Gradient],
    mode: Mode,
    checked: Callable[[Trace, Settings], tuple[T, Diagnostics]],
    request: Request,
    costly: bool,
) -> tuple[T, Diagnostics] | None:
    """A run of short moves that went well; or None, if that is not called for or the posterior needs NUTS."""
    if (plan := _plan_for(request, mode.point.size, costly)) is None:
        return None
    if request.progress:
        announce(f"sampling {mode.point.size} parameters: {plan.chains} chains of short moves")
    retries, least_ess = 2 * costly, 0 if request.brief else WANTED_ESS
    for trace in brief.longer_and_longer(
        gradient, mode, request.seed, *plan, request.workers, request.progress
    ):
        draws = trace.z.shape[1]
        result, diagnostics = checked(trace, Settings(draws, plan.tune, plan.chains))
        ess = diagnostics.table["ess_bulk"].min()
        retries -= bool(diagnostics.divergences)
        # Moves of one length can stick in a posterior that is far from normal, which NUTS then explores better.
        if retries < 0 or not ess > draws * plan.chains * (_POOREST_IF_COSTLY if costly else _POOREST):
            return None
        enough = "draws" in request.given or (not diagnostics.problems and ess >= least_ess)
        if enough and not diagnostics.divergences:
            return result, diagnostics
    return None


def _target_accept(law: Law, data: Observations) -> float:
    """Higher where the posterior bends sharply: at a moving end of the support, or a mixture's small weight."""
    if any(margin.needs_small_steps(x) for margin, x in zip(law.margins, data.by_factor, strict=True)):
        return _SMALL_STEPS
    return 0.9 if any(isinstance(leaf.owner, Combination) for leaf in law.free()) else Settings.target_accept


@single_threaded_blas()
def posterior_mode(law: Law, data: Observations) -> Law:
    if not law.free():
        return law
    target = Target(law, data)
    mode = find_mode(target.program.gradient("log_posterior"), target.start("log_posterior"), target.rows)
    return Draws(law, data.factors, target.values(mode.point[None])).mean()


@single_threaded_blas()
def sample_posterior(
    law: Law, data: Observations, request: Request, two_stage: bool = False, start: Law | None = None
) -> Sampled:
    """`start` is a law with numbers near the posterior's, such as the mean of an earlier fit."""
    target = first = Target(law, data)
    if two_stage and 0 < target.space.margin_size < target.space.size:
        first = Target(law.with_fields(copula=Independence()), data)
    mode = find_mode(first.program.gradient("log_posterior"), first.start("log_posterior", start), first.rows)
    variables = Variables(law, data.factors)

    def gradient() -> Gradient:
        return first.program.gradient("log_posterior")

    def attempt(settings: Settings) -> tuple[tuple[Draws, Trace], Diagnostics]:
        return checked(
            nuts.sample(gradient, mode, settings, request.seed, request.workers, request.progress), settings
        )

    def checked(trace: Trace, settings: Settings) -> tuple[tuple[Draws, Trace], Diagnostics]:
        if first is not target:
            trace = cut.sample_copula(target, trace, settings, request.seed, request.workers)
        z = trace.z.reshape(-1, target.space.size)
        # By way of the saved form, so that a fit is the same to the last bit once it is loaded.
        values = variables.values(variables.dataset(ordered(law, target.values(z), data.x), settings.chains))
        samples = variables.matrix(values).reshape(*trace.z.shape[:2], -1)
        diagnostics = Diagnostics.of(samples, variables.labels(), trace.stats["diverging"], settings)
        return (Draws(law, data.factors, values, settings.chains), trace), diagnostics

    accept, size, found = _target_accept(law, data), target.space.size, None
    if accept == Settings.target_accept or (target.space.mixture and accept < _SMALL_STEPS):
        found = briefly(gradient, mode, checked, request, law.copula.costly)
    (draws, trace), diagnostics = found or until_converged(attempt, request, size, accept)
    stats = {name: np.asarray(value) for name, value in trace.stats.items()}
    log_prior = target.evaluate(["log_prior"], trace.z.reshape(-1, size), 1)["log_prior"]
    stats["log_prior"] = log_prior.reshape(trace.z.shape[:2])
    return Sampled(draws, stats, diagnostics, target.space.priors())
