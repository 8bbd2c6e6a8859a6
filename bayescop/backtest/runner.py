"""Runs a backtest's windows side by side, and keeps each as it finishes."""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayescop.backtest import baselines, schedule
from bayescop.backtest.forecast import Task, WindowResult
from bayescop.backtest.result import Backtest
from bayescop.comparison.ensemble import Ensemble
from bayescop.core import scheduling
from bayescop.core.family import seed_of
from bayescop.core.summary import band_levels
from bayescop.data.gaps import INTEGRATE
from bayescop.data.observations import Observations, observations_of
from bayescop.data.wording import count
from bayescop.inference.reweighting import can_reweight
from bayescop.model.model import FIT_METHODS, Model, sampler_settings
from bayescop.model.suitability import doubts
from bayescop.positions.portfolio import as_portfolio
from bayescop.risk.measures import Levels, Measure, measures_of
from bayescop.runtime.errors import ConvergenceWarning, InputError, announce, unknown, warn
from bayescop.runtime.files import write_text
from bayescop.runtime.progress import Progress
from bayescop.runtime.types import Seed

#: Windows come in runs of this many, in which each starts from the one before. The runs are independent,
#: and their length is fixed so that the results do not depend on the number of workers.
_RUN = 4


def _named(models: Any) -> dict[str, Ensemble]:
    named = {str(name): x for name, x in models.items()} if isinstance(models, Mapping) else {"model": models}
    if not named or not all(isinstance(model, Model | Ensemble) for model in named.values()):
        raise InputError(f"A backtest takes a Model or an Ensemble, or a dict of named ones; got {models!r}.")
    for name in named.keys() & baselines.PLAIN.keys():
        raise InputError(
            f"The name {name!r} belongs to a method that every backtest includes: choose another."
        )
    return {name: x if isinstance(x, Ensemble) else Ensemble({name: x}) for name, x in named.items()}


def _saved(path: Path) -> WindowResult | None:
    try:
        return WindowResult(**json.loads(path.read_text(encoding="utf-8")))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError):
        announce(f"{path} cannot be read, so its window is fitted again")
        return None


def _outcomes(
    tasks: Mapping[str, Sequence[Task]], folder: Path | None, workers: int | None, client: Any, progress: bool
) -> dict[tuple[str, int], WindowResult]:
    done: dict[tuple[str, int], WindowResult] = {}
    job = Progress("windows", sum(map(len, tasks.values())), progress)
    for turn in range(_RUN):
        waiting = []
        for name, k in ((name, k) for name, own in tasks.items() for k in range(turn, len(own), _RUN)):
            task = dataclasses.replace(tasks[name][k], near=done[name, k - 1].means if turn else None)
            path = folder / f"{task.key()}.json" if folder else None
            if outcome := path and _saved(path):
                done[name, k] = outcome
                job.skip()
            else:
                waiting.append(((name, k), task, path))
        for position, outcome in scheduling.completed(
            Task.run, [task for _, task, _ in waiting], workers, client
        ):
            place, task, path = waiting[position]
            done[place] = outcome
            if path:
                write_text(path, json.dumps(dataclasses.asdict(outcome)))
            job.finished(f"{place[0]}, from {task.data.where(task.fitted)}")
    return done


def rolling(
    models: Model | Ensemble | Mapping[str, Model | Ensemble],
    data: Any,
    book: Any,
    var: Levels = None,
    es: Levels = None,
    *,
    window: int = 1000,
    refit: int | str = 63,
    growing: bool = False,
    learn: bool | None = None,
    start: Any = None,
    band: float = 0.9,
    seed: Seed = 0,
    method: str = "joint",
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool = True,
    **settings: Any,
) -> Backtest:
    """Forecast each row's VaR and ES from the rows before it, beside four methods in common use.

    Parameters
    ----------
    window, growing
        Each fit sees the last `window` rows; with `growing`, every earlier row, and at least that many.
    refit
        Rows between fits; or "weekly", "monthly", "quarterly" or "yearly". Between fits, volatilities and a
        moving copula follow the data.
    learn
        Whether each day reweights the draws, as `Fit.update` does, with a further fit when the weights wear out.
        By default it does, unless the fit is in two stages or uses ranks.
    start
        The date or row number of the first forecast; by default the first that has a whole window.
    folder
        Where to keep each window as it finishes. A later run reuses those whose inputs are unchanged.
    workers, cluster
        The number of local processes; or a Dask client, or its scheduler's address.
    method, settings
        As in `Model.fit`.
    """
    named, book, asked, seed = _named(models), as_portfolio(book), measures_of(var, es), seed_of(seed)
    if method not in FIT_METHODS:
        raise unknown("method", method, FIT_METHODS)
    band_levels(band)
    settings, observations = sampler_settings(settings), observations_of(data, missing=INTEGRATE)
    if observations.censored is not None or observations.seen is not None:
        raise InputError("A backtest needs each day's loss, so the data cannot be censored or have gaps.")
    book = book.paced(observations.rows_per_year).aged(1)
    named = {name: ensemble.for_columns(len(observations.factors)) for name, ensemble in named.items()}
    windows = schedule.windows(observations, window, refit, growing, start)
    losses = book.losses_on_rows(observations).sum(axis=0)
    # An ES is judged with the VaR at its level.
    measures = list(dict.fromkeys([*asked, *(Measure("VaR", measure.level) for measure in asked)]))
    if learn not in (None, True, False):
        raise InputError(f"learn must be true or false; got {learn!r}.")
    tasks: dict[str, list[Task]] = {}
    notes: dict[str, None] = {}
    for name, ensemble in named.items():
        notes |= dict.fromkeys(
            _doubts(ensemble, observations.rows(slice(windows[0].oldest, None)), method, learn)
        )
        tasks[name] = [
            Task(
                ensemble,
                observations.rows(slice(each.oldest, each.stop)),
                each.first - each.oldest,
                book,
                measures,
                band,
                int(np.random.SeedSequence([seed, k]).generate_state(1)[0]),
                method,
                learn is not False,
                settings,
            )
            for k, each in enumerate(windows)
        ]
    for note in notes:
        warn(note)
    with scheduling.connected(cluster) as client:
        if progress:
            announce(f"backtesting {', '.join(named)}: {count(len(windows), 'window')} each")
        done = _outcomes(tasks, None if folder is None else Path(folder), workers, client, progress)
    rivals = baselines.forecasts(observations, book, windows, growing, measures)
    rivals = {name + " (built in)" * (name in named): figures for name, figures in rivals.items()}
    outcomes = {name: [done[name, k] for k in range(len(windows))] for name in named}
    members = {name: list(ensemble.members) for name, ensemble in named.items()}
    result = Backtest(observations.index, losses, windows, outcomes, members, rivals, measures, asked, band)
    if result.problems:
        warn(" ".join(result.problems), ConvergenceWarning)
    return result


def _doubts(ensemble: Ensemble, data: Observations, method: str, learn: bool | None) -> list[str]:
    """Warnings about the data; or an InputError, if the models cannot be tested as asked."""
    rows = [model.observations_for(data) for model in ensemble.members.values()]
    laws = [
        x.law_for(own, ranks=method == "ranks")
        for x, own in zip(ensemble.members.values(), rows, strict=True)
    ]
    ensemble.require_scores(laws)
    if learn and not all(can_reweight(law, method) for law in laws):
        raise InputError(
            "A fit in two stages or to ranks cannot learn by reweighting: refit it more often instead."
        )
    return [note for law, own in zip(laws, rows, strict=True) for note in doubts(law, own, clustering=False)]
