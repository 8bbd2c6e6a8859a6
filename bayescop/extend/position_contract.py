"""What must hold for every position. Its factors are given simulated moves of about 1%."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayescop.extend.shared_contract import agree
from bayescop.margins import Normal
from bayescop.model.model import Model
from bayescop.positions.base import Position
from bayescop.positions.portfolio import as_portfolio
from bayescop.runtime.types import Array

_SPREAD = 0.01


class _AnyFactor(dict[str, Array]):
    """Moves that gain whichever factor is asked for."""

    def __missing__(self, factor: str) -> Array:
        return self.setdefault(str(factor), np.zeros(2))

    __getattr__ = __missing__


def _factors(position: Position) -> list[str]:
    position(moves := _AnyFactor())
    return list(moves) or ["x"]


def _losses(position: Position, paths: int) -> tuple[Callable[[Array], Array], Array]:
    factors, book = _factors(position), as_portfolio(position).aged(1)
    return lambda x: book.position_losses(factors, x)[0], np.random.default_rng(1).normal(
        0, _SPREAD, (len(factors), paths)
    )


def it_gives_one_number_a_path(position: Position) -> None:
    losses, x = _losses(position, 1000)
    np.testing.assert_equal(np.isfinite(losses(5 * x)), True)


def a_paths_profit_depends_on_that_path_alone(position: Position) -> None:
    losses, x = _losses(position, 20)
    agree(losses(x), [losses(path[:, None])[0] for path in x.T], rtol=1e-12)


def its_risk_is_that_of_plain_simulation(position: Position) -> None:
    losses, x = _losses(position, 400_000)
    worst = np.sort(losses(x).reshape(20, -1))[:, -1000:].mean(axis=1)
    found = Model(dict.fromkeys(_factors(position), Normal(0, _SPREAD))).risk(
        position, es=0.95, seed=1, paths=1 << 16
    )
    value, error = found.summary().iloc[0][["predictive", "mc_error"]]
    agree(value, worst.mean(), atol=5 * np.hypot(error, worst.std() / np.sqrt(worst.size)))


def checks_for(position: Position) -> list[Callable[[Any], None]]:
    return [
        it_gives_one_number_a_path,
        a_paths_profit_depends_on_that_path_alone,
        its_risk_is_that_of_plain_simulation,
    ]
