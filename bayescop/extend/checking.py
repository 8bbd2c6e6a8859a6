"""Runs the contract of margins, of copulas or of positions on an example."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescop.copulas import Copula
from bayescop.core.family import Family, Parameter
from bayescop.core.scheduling import quietly
from bayescop.margins import Margin
from bayescop.positions.base import Position
from bayescop.runtime.errors import InputError


def checks_for(example: Any) -> list[Callable[[Any], None]]:
    """Each takes the example, and fails by an exception. Its name states the fact that it checks."""
    from bayescop.extend import copula_contract, margin_contract, position_contract

    for base, contract in (
        (Copula, copula_contract),
        (Margin, margin_contract),
        (Position, position_contract),
    ):
        if isinstance(example, base):
            return contract.checks_for(example)
    raise InputError(f"check_family takes a margin, a copula or a position, or its class; got {example!r}.")


def _inside(parameter: Parameter) -> float:
    low, high = parameter.lower, parameter.upper
    if math.isfinite(low):
        return low + (0.7 * (high - low) if math.isfinite(high) else 1.5)
    return high - 1.5 if math.isfinite(high) else 0.3


def _example_of(cls: Any) -> Any:
    if inspect.isabstract(cls):
        raise InputError(f"{cls.__name__} must define {' and '.join(sorted(cls.__abstractmethods__))}.")
    numbers = (
        {name: _inside(each) for name, each in cls.parameters.items()} if issubclass(cls, Family) else {}
    )
    try:
        return cls(**numbers)
    except TypeError as error:
        raise InputError(
            f"Give check_family an example of {cls.__name__}, with its arguments ({error})."
        ) from None


def check_family(example: Any) -> list[str]:
    """Hold a margin, a copula or a position to what bayescop's own are held to, and list the facts that were checked.

    `example` has a number for each parameter; given a class, numbers are picked. Try several, near the ends of
    their ranges too. An AssertionError names every fact that does not hold.
    """
    example = _example_of(example) if isinstance(example, type) else example
    if isinstance(example, Family):
        example.require_values(numbers_only=True)
    facts, failures = [], []
    for check in checks_for(example):
        facts.append(check.__name__.replace("_", " "))
        try:
            with quietly(), np.errstate(all="ignore"):
                check(example)
        except Exception as error:  # whatever the family's own code raises is a finding too
            failures.append(
                (f"- {facts[-1]}: {type(error).__name__}: {' '.join(str(error).split())[:300]}", error)
            )
    if failures:
        lines = "\n".join(line for line, _ in failures)
        raise AssertionError(f"For {example!r}, it does not hold that\n{lines}") from failures[0][1]
    return facts
