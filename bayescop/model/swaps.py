"""Draws whose margins come from one place and whose copula from another."""

import math
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from bayescop.copulas import Copula, Switching, name_of
from bayescop.copulas.switching import STATES
from bayescop.law import Draws, Law, evenly
from bayescop.margins import Margin
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


def _matched(ours: Sequence[str], theirs: Sequence[str], names: Mapping[str, str] | None) -> list[int]:
    """The other fit's axis for each of our factors."""
    names = {str(key): str(value) for key, value in (names or {}).items()}
    for name in names:
        if name not in ours:
            raise unknown("factor of this fit", name, ours)
    wanted = [names.get(name, name) for name in ours]
    for name in wanted:
        if name not in theirs:
            example = dict(zip(ours[:2], theirs, strict=False))
            raise InputError(
                f"The other fit has no factor {name!r}; it has {', '.join(theirs[:24])}. "
                f"Say which stands for which, such as factors={example}."
            )
        if wanted.count(name) > 1:
            raise InputError(f"The other fit's factor {name!r} cannot stand for more than one of ours.")
    return [theirs.index(name) for name in wanted]


def _part(draws: Draws, prefix: str) -> dict[str, Array]:
    return {path: value for path, value in draws.values.items() if path.startswith(prefix)}


def _states(draws: Draws) -> dict[str, Array]:
    """What a moving copula remembers of its own fit's rows. It goes with that copula through a swap."""
    free = {leaf.path for leaf in draws.law.free()}
    return {path: value for path, value in draws.values.items() if path not in free}


def _joined(
    ours: Draws, law: Law, kept: Mapping[str, Array], taken: Mapping[str, Array], other: Draws
) -> Draws:
    """Two fits are independent, so their draws are paired at random: equal seeds would tie the nth to the nth."""
    if not ours.values or not kept:
        return Draws(law, ours.factors, dict(taken), other.chains if taken else 1)
    order = np.random.default_rng(0).permutation(evenly(other.size, ours.size))
    if other is ours:
        order = np.arange(ours.size)
    return Draws(
        law, ours.factors, {**kept, **{path: value[order] for path, value in taken.items()}}, ours.chains
    )


def copula_from(ours: Draws, other: Draws, names: Mapping[str, str] | None) -> Draws:
    axes = _matched(ours.factors, other.factors, names)
    # A factor that is left out stays in a vine's edges, where it must not pass for one of ours.
    labels = [f"{name}'" if name in ours.factors else name for name in other.factors]
    for axis, name in zip(axes, ours.factors, strict=True):
        labels[axis] = name
    copula, values = other.law.copula.renamed(labels), _part(other, "copula.")
    if axes != list(range(len(other.factors))) and len(axes) > 1:
        # The subset of all draws at once says which of its parameters vary, and what their draws are.
        subset = other.at(slice(None)).copula.renamed(labels).of_factors(axes)
        fields = {leaf.path: leaf.value for leaf in subset.all_parameters("copula.")}
        fields |= {path: operator.attrgetter(path.removeprefix("copula."))(subset) for path in _states(other)}
        varying = {path: x for path, x in fields.items() if values and np.shape(x)[:2] == (other.size, 1)}
        values = {path: np.ascontiguousarray(x[:, 0]) for path, x in varying.items()}
        copula = subset.with_values(dict.fromkeys(values), "copula.")
    return _joined(ours, ours.law.with_fields(copula=copula), _part(ours, "margins."), values, other)


def margins_from(ours: Draws, other: Draws, names: Mapping[str, str] | None) -> Draws:
    axes = _matched(ours.factors, other.factors, names)
    values = {
        f"margins.{j}.{path.split('.', 2)[2]}": value
        for j, axis in enumerate(axes)
        for path, value in _part(other, f"margins.{axis}.").items()
    }
    kinds = tuple(other.law.change(axis) or ours.law.change(j) for j, axis in enumerate(axes))
    if other.law.floor is not None and len(axes) < len(other.factors):
        raise InputError(
            "The other fit's rows are those above a floor on their total, so take all its margins or none."
        )
    margins = tuple(other.law.margins[axis] for axis in axes)
    law = Law(margins, ours.law.copula, kinds if any(kinds) else None, other.law.floor)
    return _joined(ours, law, _part(ours, "copula."), values, other)


def _only(ours: Draws, law: Law) -> Draws:
    values = {leaf.path: ours.values[leaf.path] for leaf in law.free()}
    values |= _states(ours) if law.copula is ours.law.copula else {}
    return Draws(law, ours.factors, values, math.gcd(ours.chains, ours.size if values else 1))


def fixed_copula(ours: Draws, copula: Copula, names: Mapping[str, str] | None) -> Draws:
    if names:
        raise InputError("A fixed copula has no factor names: its axes are this fit's factors, in order.")
    copula = copula.for_factors(ours.factors)
    copula.require_values(numbers_only=True)
    copula.check_dim(len(ours.factors))
    return _only(ours, ours.law.with_fields(copula=copula))


def fixed_margins(ours: Draws, margins: Mapping[str, Margin]) -> Draws:
    chosen = dict(zip(ours.factors, ours.law.margins, strict=True))
    for name, margin in margins.items():
        if str(name) not in chosen:
            raise unknown("factor", name, chosen)
        if not isinstance(margin, Margin):
            raise InputError(f"The margin for {name!r} must be a margin; got {margin!r}.")
        margin.require_values(numbers_only=True)
        chosen[str(name)] = margin
    return _only(ours, ours.law.with_fields(margins=tuple(chosen.values())))


def in_state(ours: Draws, state: str) -> Draws:
    """The margins under one state of their switching copula."""
    if not isinstance(ours.law.copula, Switching):
        raise InputError(
            f"Only a Switching copula has a {state} state; this one is {name_of(ours.law.copula)}."
        )
    k = STATES.index(state)
    prefix = f"copula.components.{k}."
    values = {"copula." + path.removeprefix(prefix): value for path, value in _part(ours, prefix).items()}
    values = _part(ours, "margins.") | values
    law = ours.law.with_fields(copula=ours.law.copula.components[k])
    return Draws(law, ours.factors, values, ours.chains if values else 1)
