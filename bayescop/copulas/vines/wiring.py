"""The order of work in a vine.

A slot holds the logit of one factor given some others. An edge reads two slots and writes two. The density runs up
the trees; a sample solves for the same slots from the top down.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescop.copulas.base import Copula
from bayescop.copulas.vines.edges import Edge, peeled
from bayescop.copulas.vines.steps import finite, pair_step
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


class _Link(NamedTuple):
    """An edge with some dependence: its position, and for each of its two ends the slots below and above it."""

    position: int
    below: tuple[int, ...]
    above: tuple[int, ...]


class _Step(NamedTuple):
    """Find a link's `end` from its other end, on the paths whose first factor is among the bits of `firsts`."""

    link: _Link
    end: int
    firsts: int
    other_needed: bool


class Wiring:
    """The first slots are the factors themselves. `order` is that in which they are drawn, as far as it can be kept."""

    def __init__(self, edges: tuple[Edge, ...], dependent: tuple[bool, ...], order: tuple[int, ...]) -> None:
        self.edges, self.order, self.owners = edges, order, list(range(len(order)))
        self.links: dict[int, _Link] = {}
        self._slots = {(j, frozenset[int]()): j for j in order}
        for position, edge in sorted(enumerate(edges), key=lambda each: len(each[1])):
            below = above = tuple(self._slots[j, frozenset(edge[2:])] for j in edge[:2])
            if dependent[position]:
                above = len(self.owners), len(self.owners) + 1
                self.owners += edge[:2]
                self.links[position] = _Link(position, below, above)
            self._slots |= {(j, frozenset(edge) - {j}): slot for j, slot in zip(edge, above, strict=False)}
        self._steps: dict[tuple[int, ...], tuple[list[_Step], set[int]]] = {}

    def _tops(self, first: int) -> list[int]:
        """Each factor's slot given all those drawn before it."""
        tops = {
            j: frozenset(self.edges[chain[-1]]) - {j} for j, chain in peeled(self.edges, self.order, [first])
        }
        return [self._slots[j, tops.get(j, frozenset())] for j in range(len(self.order))]

    def _upwards(
        self, pairs: Sequence[Copula], v: Tensor, also: Sequence[int]
    ) -> tuple[Tensor, list[Tensor]]:
        """The log-density, and the slots in `also`."""
        wanted = {slot for link in self.links.values() for slot in link.below}.union(also)
        slots, total = {j: v[j] for j in self.order}, xp.zeros_like(v[0])
        for position, below, above in self.links.values():
            a, b = (slots[slot] for slot in below)
            *given, logpdf = pairs[position].pair_terms(a, b, [slot in wanted for slot in above])
            found = {slot: x for slot, x in zip(above, given, strict=True) if slot in wanted}
            slots |= {slot: x if xp.is_symbolic(x) else finite(x) for slot, x in found.items()}
            total = total + logpdf
        return total, [slots[slot] for slot in also]

    def log_density(self, pairs: Sequence[Copula], v: Tensor) -> Tensor:
        return self._upwards(pairs, v, ())[0]

    def independent(self, pairs: Sequence[Copula], v: Array) -> Array:
        """Each factor's logit given those before it in the order."""
        return np.array(self._upwards(pairs, v, self._tops(self.order[0]))[1])

    def _schedule(self, firsts: tuple[int, ...]) -> list[_Step]:
        """Steps that serve all these first factors, each shared by as many as can be."""
        known, waiting = [0] * len(self.owners), dict[tuple[_Link, int], int]()
        for first in firsts:
            for slot in self._tops(first):
                known[slot] |= 1 << first
            for j, chain in peeled(self.edges, self.order, [first]):
                for position in set(chain) & self.links.keys():
                    task = self.links[position], self.edges[position].index(j)
                    waiting[task] = waiting.get(task, 0) | 1 << first
        read, steps = [0] * len(self.owners), []
        for (link, end), bits in waiting.items():
            read[link.below[1 - end]] |= bits

        def ready(task: tuple[_Link, int]) -> int:
            link, end = task
            return waiting[task] & known[link.above[end]] & known[link.below[1 - end]]

        while waiting:
            whole = next((task for task, bits in waiting.items() if ready(task) == bits), None)
            link, end = task = whole or max(waiting, key=lambda task: ready(task).bit_count())
            bits = ready(task)
            steps.append(_Step(link, end, bits, bool(bits & read[link.above[1 - end]])))
            known[link.below[end]] |= bits
            known[link.above[1 - end]] |= bits
            waiting[task] &= ~bits
            if not waiting[task]:
                del waiting[task]
        return steps

    def dependent(self, pairs: Sequence[Copula], w: Array, first: Array) -> Array:
        """The inverse of `independent`, where path i starts from the factor first[i]."""
        firsts = tuple(np.flatnonzero(np.bincount(first)).tolist())
        if firsts not in self._steps:
            self._steps[firsts] = self._schedule(firsts), set().union(*map(self._tops, firsts))

        @functools.cache
        def paths_of(bits: int) -> Array | slice:
            if bits.bit_count() == len(firsts):
                return slice(None)
            return np.flatnonzero(np.array([bool(bits >> j & 1) for j in range(len(w))])[first])

        slots, (steps, tops) = np.empty((len(self.owners), first.size)), self._steps[firsts]
        for slot in tops:  # on a path where it is no top, a step writes it
            slots[slot] = w[self.owners[slot]]
        for (position, below, above), end, bits, other_needed in steps:
            paths = paths_of(bits)
            other, own = slots[below[1 - end]][paths], slots[above[end]][paths]
            slots[below[end]][paths], back = pair_step(pairs[position], other, own, 1 - end, other_needed)
            if other_needed:
                slots[above[1 - end]][paths] = back
        return slots[: len(w)].copy()


wiring_of = functools.lru_cache(64)(Wiring)
