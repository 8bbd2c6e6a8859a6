"""Paths under a scenario.

All rows but the last are drawn freely. The last is drawn from what it must do for the totals to meet the conditions,
and the path weighs as much as that is likely. If the rows are alike, any of them could have been the last, so a path
counts by the last one's share of their rarity (after Asmussen and Kroese 2006).

The numbers from which the copula makes a row are its inputs. One input
of a path is pushed into a tail, as a factor is without a scenario. Where few paths would count, half of them instead
have all their inputs shifted towards the scenario, by as much as a pilot finds (the cross-entropy method).
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas.held import FAR, Held
from bayescop.copulas.points import PathUniforms
from bayescop.law import Law
from bayescop.risk import sobol
from bayescop.risk.horizon import MOST_KEPT, Walk
from bayescop.risk.kernels import pushed
from bayescop.risk.paths import Design
from bayescop.risk.scenarios import Condition, described
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, simulating, t_logit_cdf, t_quantile

_PILOT, _ROUNDS, _ELITE = 1 << 13, 8, 150
#: The share of paths that count: enough as it is, enough for the usual number of paths, and the least that will do.
_AMPLE, _ENOUGH, _LEAST = 0.25, 0.1, 0.003


class _FarUniforms(PathUniforms):
    """Uniforms from their logits, which can lie much further out than uniforms can."""

    def __init__(self, logits: Array, d: int) -> None:
        super().__init__(xp.sigmoid(np.clip(logits, -34.0, 34.0)), d)
        self._logits, self.logit = logits, logits[self.SHARED :]

    @functools.cached_property
    def log_exponential(self) -> Array:
        return xp.log_softplus(-self.logit[: self.d])

    def part(self, paths: Array, selector: Array) -> PathUniforms:
        logits = self._logits[:, paths]
        logits[0] = special.logit(np.clip(selector, 0.0, 1.0))
        return _FarUniforms(logits, self.d)


class _Row(NamedTuple):
    """One row's inputs as logits: one for each condition, and then those that make up `points`."""

    inputs: Array
    points: PathUniforms
    #: The log of how much likelier they are on a shifted path than on a plain one.
    log_shifted: Array | float


class _Rows:
    """Each row's inputs, the same every time; and the paths' weights for the way in which they were drawn."""

    def __init__(self, design: "Conditioned", size: int, seed: np.random.SeedSequence) -> None:
        self.design, self.size, self.seed = design, size, seed
        count = len(design.conditions) + design.rows
        self._uniform = sobol.scrambled(1 + count, size, np.random.default_rng(seed))
        self._input, self._logit = pushed(self._uniform[0], design.chances.ravel(), design.stretches, FAR)
        self._shifted = np.random.default_rng(seed.generate_state(2)).random(size) < 0.5 * (
            design.shifts is not None
        )
        self.cut_short = np.flatnonzero((np.abs(self._logit) > FAR - 1e-6) & ~self._shifted)
        ratio, log_shifted, kept = np.zeros(size), np.zeros(size), []
        small = design.steps == 1 or design.steps * count * size <= MOST_KEPT
        for row, share in zip(self._made(), design.push_shares, strict=True):
            ratio += design.density_ratio(row.inputs) * share
            log_shifted += row.log_shifted
            kept += [row] * small
        if design.shifts is not None:
            ratio = (ratio + np.exp(np.minimum(log_shifted, 700.0))) / 2
        self.weights, self._kept = 1 / (size * ratio), kept

    def _made(self) -> Iterator[_Row]:
        design, rng = self.design, np.random.default_rng(self.seed.generate_state(4))
        chosen, log_shifted = rng.choice(design.steps, self.size, p=design.push_shares), 0.0
        for step in range(design.steps):
            last = step == design.steps - 1
            uniform = self._uniform[1:] if last else rng.uniform(1e-17, 1, self._uniform[1:].shape)
            inputs = np.log(uniform / (1 - uniform))
            own = np.flatnonzero((chosen == step) & ~self._shifted)
            inputs[self._input[own], own] = self._logit[own]
            if design.shifts is not None:
                shift = design.shifts[int(last)]
                with simulating():
                    scores = t_quantile(inputs, NORMAL) + shift[:, None] * self._shifted
                    inputs = t_logit_cdf(scores, NORMAL)
                log_shifted = shift @ scores - shift @ shift / 2
            yield _Row(inputs, _FarUniforms(inputs[len(design.conditions) :], len(design.axes)), log_shifted)

    def __iter__(self) -> Iterator[_Row]:
        return iter(self._kept or self._made())


@dataclasses.dataclass(frozen=True)
class Conditioned(Design):
    """What `chances` pushes are the inputs. `shifts` are those of their normal scores, in earlier rows and the last.

    `efficiency` is the share of paths that count, by their weights.
    """

    conditions: Sequence[Condition] = ()
    steps: int = 1
    shifts: Array | None = None
    efficiency: float = 1.0

    siftable: ClassVar = False

    @classmethod
    def of(
        cls, free: Design, conditions: Sequence[Condition], steps: int, law: Law, factors: Sequence[str]
    ) -> "Conditioned":
        """From the design without a scenario. `law` is a typical draw."""
        shares = free.chances.sum(axis=(1, 2))
        by_input = _input_chances(free, conditions, steps)
        chances = np.append(shares.sum() / 2, shares)[:, None, None] * by_input
        stretches = np.append(1.0, free.stretches)
        design = cls(free.axes, free.rows, chances / chances.sum(), stretches, conditions, steps)
        if is_simple(conditions, steps):
            return design
        with np.errstate(all="ignore"), simulating():
            design = design.adapted(law)
        if design.efficiency < _LEAST:
            raise InputError(
                f"The scenario {described(conditions, factors)} is impossible under this model, or too unlikely to "
                "simulate: next to no path meets it. Ask for a milder one, or for fewer conditions."
            )
        return design

    def adapted(self, law: Law) -> "Conditioned":
        """With the shifts under which most paths count."""
        trial, tried = self, []
        for k in range(_ROUNDS):
            rows = trial.base(_PILOT, np.random.SeedSequence(k))
            log_weights = trial.weighted_moves(law, rows)[1] + np.log(rows.weights)
            if not np.any(log_weights > -np.inf):
                tried.append(dataclasses.replace(trial, efficiency=0.0))
                continue
            tried.append(
                dataclasses.replace(trial, efficiency=1 / np.sum(special.softmax(log_weights) ** 2) / _PILOT)
            )
            if tried[-1].efficiency > _AMPLE or (k >= 3 and tried[-1].efficiency > _ENOUGH):
                break
            possible = np.sort(log_weights[log_weights > -np.inf])
            elite = special.softmax(np.minimum(log_weights, possible[-min(_ELITE, possible.size)]))
            *earlier, last = (t_quantile(row.inputs, NORMAL) @ elite for row in rows)
            trial = dataclasses.replace(self, shifts=np.array([np.mean(earlier or [last], axis=0), last]))
        return max(tried, key=lambda design: design.efficiency)

    def base(self, size: int, seed: np.random.SeedSequence) -> Any:
        return _Rows(self, size, seed)

    def paths_needed(self, usual: int) -> int:
        return usual if self.efficiency >= _ENOUGH else 4 * usual

    @property
    def push_shares(self) -> Array:
        """How often each row is the one with the pushed input."""
        shares = np.append(np.ones(self.steps - 1), 1 + self.steps // 2)
        return shares / shares.sum()

    @functools.cached_property
    def _places(self) -> list[int]:
        return [self.axes.index(condition.axis) for condition in self.conditions]

    def _log_rarity(self, v: Array) -> Array:
        """Roughly minus the log-density of the held factors on a row."""
        return np.hypot(v[self._places], 1.5).sum(axis=0)

    def weighted_moves(self, law: Law, rows: _Rows) -> tuple[Array, Array]:
        """The factors' total moves, and the log of the probability or density that each path gives the scenario."""
        walk, first = Walk(self, law, rows.size), np.full(rows.size, self._places[0])
        rarities = []
        for step, row in enumerate(rows):
            if step < self.steps - 1:
                walk.take(v := np.clip(walk.copula.logits_given(first, row.inputs[0], row.points), -FAR, FAR))
                rarities.append(self._log_rarity(v))
        held, log_weight = dict[int, list[Held]](), np.zeros(rows.size)
        for condition, j, logits in zip(self.conditions, self._places, row.inputs, strict=False):
            needed, slope = (None, 1.0) if self.steps == 1 else walk.move_to(j, float(condition.value or 0.0))
            edge, log_density = condition.edge(walk.margins[j], needed)
            if condition.side:
                log_weight[np.broadcast_to(condition.side * edge == np.inf, rows.size)] = -np.inf
            else:
                log_weight += log_density + np.log(slope)
            edge = np.clip(np.nan_to_num(edge), -FAR, FAR) + np.zeros(rows.size)
            held.setdefault(j, []).append(Held(j, condition.side, edge, logits))
        v, of_copula = walk.copula.logits_under([own[0] for own in held.values()], row.points)
        log_weight += sum((each.log_indicator(v) for own in held.values() for each in own[1:]), of_copula)
        if rarities and not (
            walk.copula.conditional_on_past or any(x.conditional_on_past for x in walk.margins)
        ):
            last = self._log_rarity(v)
            log_weight += math.log(self.steps) + last - xp.logsumexp(np.array([*rarities, last]))
        walk.take(v, last=True)
        for condition, j in zip(self.conditions, self._places, strict=True):
            walk.total[j] = condition.holds(walk.total[j])
        lost = np.isnan(log_weight) | np.isnan(walk.total).any(axis=0)
        return np.where(lost, 0.0, walk.total), np.where(lost, -np.inf, log_weight)

    def log_chance(self, law: Law, rows: _Rows) -> float:
        with np.errstate(all="ignore"), simulating():
            return float(special.logsumexp(self.weighted_moves(law, rows)[1], b=rows.weights))

    def moves(self, law: Law, base: Any) -> tuple[Array, Array]:
        x, log_weight = self.weighted_moves(law, base)
        if is_simple(self.conditions, self.steps) or not np.any(log_weight > -np.inf):
            return x, base.weights.copy()  # the second is a draw that has no weight itself
        return x, special.softmax(log_weight + np.log(base.weights))


def is_simple(conditions: Sequence[Condition], steps: int) -> bool:
    """Whether every path is as likely, and a margin alone says how likely that is."""
    return len(conditions) == 1 and steps == 1


def _input_chances(free: Design, conditions: Sequence[Condition], steps: int) -> Array:
    """Which of a factor's own inputs leads to which tail depends on the copula, so both ends are pushed alike."""
    count, own = len(conditions), free.chances.sum(axis=(0, 2))
    chances, given = np.full((count + free.rows, 2), 0.01), [free.axes.index(x.axis) for x in conditions]
    for k, (condition, j) in enumerate(zip(conditions, given, strict=True)):
        chances[k, 0] += abs(condition.side) * (own[j] + 0.2)
    chances[0] += 0.3 * (steps > 1)
    # In earlier rows, and under some copulas, only the first factor is given, and the others have inputs as usual.
    others = 1 - own[given[0]]
    chances[count + 1] += 0.15 * others
    # A copula of two factors may take the other one from the first row, whichever is given.
    own = np.full(2, others / 2) if own.size == 2 else np.where(np.arange(own.size) == given[0], 0.0, own)
    chances[count + PathUniforms.SHARED :][: own.size] += own[:, None] / 2
    return chances
