"""The law of the loss on one lattice, from its characteristic function.

Given the state, a loan that loses a with probability p has the factor 1 + p z, with z = e^(−iωa) − 1.
A few large loans are multiplied in one by one. For the others,

    log(1 + p z) = p z − (p z)²/2 + …

is a polynomial in e^(−iωa), whose sums over a class of loans are tabulated once. So a state costs the
same however many loans there are. For p above 1/2 the survivors are counted instead. The series is slow
only where |p z| is near 1, and there the many loans have damped the function to nothing.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse, special

from bayescop.core.parallel import slices
from bayescop.credit.curve import Loans, above
from bayescop.credit.states import EconomyStates
from bayescop.runtime.types import Array

#: The standard deviation, in steps, of the normal noise that makes a loss off the lattice band-limited.
BLUR = 2.0
#: Steps left free at each end for that noise.
MARGIN = 16
_NEGLIGIBLE = math.log(1e-13)
_CELLS = 1 << 16
_Transforms = list[tuple[Array, Array]]


class Split(NamedTuple):
    """The loans that are multiplied in one by one; and the others, each row being `share` of a loan."""

    large: Loans
    small: Loans
    share: Array
    #: The classes of the small loans come first; this is their number.
    classes: int


@functools.cache
def _powers(order: int) -> Array:
    """(e − 1)^m as a polynomial in e, one row for each m from 0 to the order."""
    m, j = np.indices((order + 1, order + 1))
    return special.comb(m, j) * (-1.0) ** (m - j)


class Lattice:
    """`size` points, `step` apart. Unless `exact`, losses are blurred and the point MARGIN stands for 0."""

    def __init__(self, split: Split, step: float, size: int, order: int, exact: bool) -> None:
        self.split, self.step, self.size, self.order, self.exact = split, step, size, order, exact
        self.origin = 0 if exact else MARGIN
        self.omega = 2 * np.pi * np.arange(size // 2 + 1) / size
        self.log_blur = -np.square(self.omega * BLUR * (not exact)) / 2
        self.large_z = np.expm1(-1j * np.outer(self._in_steps(split.large), self.omega))
        small, steps = split.small, self._in_steps(split.small)
        self.class_totals = np.bincount(small.kind, split.share * steps, split.classes)
        self.cosines, self.sines = self._tables(steps)
        # log |φ| ≤ −Σ p q (1 − cos ωa), so this bounds it at all frequencies from each cut-off on.
        rungs = np.unique(np.geomspace(8, self.omega.size, 2 * size.bit_length() - 8).round().astype(int))
        self.cutoffs = np.append(rungs[rungs < self.omega.size], self.omega.size)
        damping = np.minimum.accumulate(-self.cosines[::order, ::-1], axis=1)[:, ::-1]
        self.damping = damping[:, self.cutoffs[:-1]]

    def _in_steps(self, loans: Loans) -> Array:
        return np.round(loans.loss / self.step) if self.exact else loans.loss / self.step

    def _tables(self, steps: Array) -> tuple[Array, Array]:
        """Σ (e^(−ijωa) − 1) over each class, for j from 1 to the order: its real and imaginary parts."""
        split, classes = self.split, self.split.classes
        tables = np.empty((2, classes, self.order, self.omega.size))
        # Each loss is shared between its neighbours on a finer lattice, which keeps its mean.
        typical = np.average(steps, weights=steps) if steps.size else 1.0
        finer = 1 if self.exact else 1 << math.ceil(math.log2(min(max(8, 8 / typical), 256)))
        length, (below, rest) = finer * self.size, np.divmod(steps * finer, 1.0)
        where = np.outer(np.arange(1, self.order + 1), np.arange(self.omega.size)) % length
        signs, where = np.where(where > length // 2, -1.0, 1.0), np.minimum(where, length - where)
        for kind in range(classes):
            own = split.small.kind == kind
            cells, share = below[own].astype(int), split.share[own]
            histogram = np.bincount(cells, share * (1 - rest[own]), length)
            histogram += np.bincount((cells + 1) % length, share * rest[own], length)
            sums = fft.rfft(histogram)
            tables[:, kind] = sums.real[where] - sums.real[0], signs * sums.imag[where]
        return tables[0].reshape(-1, self.omega.size), tables[1].reshape(-1, self.omega.size)

    def _log_coefficients(self, p: Array) -> Array:
        """log(1 + p z) as multiples of e^j − 1, for j from 1 to the order; with 1 − p for a p above 1/2."""
        m = np.arange(1, self.order + 1)
        rare = np.minimum(p, 1 - p)[..., None]
        by_power_of_z = -((-rare) ** m) / m
        return by_power_of_z @ _powers(self.order)[1:, 1:]

    def _frequencies_needed(self, p: Array, weights: Array) -> Array:
        """For each state, the cut-off beyond which its weighted characteristic function is negligible."""
        log_bound = np.log(weights)[:, None] - (p * (1 - p)) @ self.damping + self.log_blur[self.cutoffs[:-1]]
        return self.cutoffs[np.sum(log_bound > _NEGLIGIBLE, axis=1)]

    def _transforms(self, states: EconomyStates) -> Iterator[tuple[Array, Array]]:
        """Some states' indices, and their weighted characteristic functions as far as those are not 0."""
        p = states.p[:, : self.split.classes]
        # Counting a class's survivors reflects its loss, and shifts it by the class's total.
        coefficients, by_survivors = self._log_coefficients(p), p > 0.5
        of_cosines = coefficients.reshape(len(p), -1)
        of_sines = np.where(by_survivors[..., None], -coefficients, coefficients).reshape(len(p), -1)
        shift = by_survivors @ self.class_totals + self.origin
        needed = self._frequencies_needed(p, states.weights)
        for count in np.unique(needed):
            chosen = np.flatnonzero(needed == count)
            for part in slices(chosen.size, max(8, _CELLS // count)):
                rows = chosen[part]
                log_modulus = of_cosines[rows] @ self.cosines[:, :count] + self.log_blur[:count]
                phase = of_sines[rows] @ self.sines[:, :count] - np.outer(shift[rows], self.omega[:count])
                phi = np.exp(np.maximum(log_modulus, -60.0) + 1j * phase) * states.weights[rows, None]
                for kind, z in zip(self.split.large.kind, self.large_z, strict=True):
                    phi *= 1 + states.p[rows, kind, None] * z[:count]
                yield rows, phi

    def masses(self, states: EconomyStates, nothing: float = 0.0) -> Array:
        """The probability of each point, without that of no loss at all, which is `nothing`."""
        total = -nothing * np.exp(self.log_blur - 1j * self.origin * self.omega)
        for _, phi in self._transforms(states):
            total[: phi.shape[1]] += phi.sum(axis=0)
        return fft.irfft(total, self.size)

    def _tail(self, tails: Array, rows: Array, positions: Array) -> Array:
        """Read rows of `_tails` at positions in steps, between which the mass is spread evenly."""
        below, rest = np.divmod(np.clip(positions + self.origin + 0.5, 0, self.size - 1e-9), 1.0)
        cells = below.astype(int) + rows * tails.shape[1]
        return tails.take(cells) * (1 - rest) + tails.take(cells + 1) * rest

    def _tails(self, transforms: Array) -> Array:
        masses = fft.irfft(transforms, self.size)
        return np.column_stack([masses.sum(axis=1), above(masses)])

    @functools.cached_property
    def _cells(self) -> list[tuple[Array, sparse.csr_array]]:
        """For each class: the whole numbers of steps that its loans lose, and each group's losses at each."""
        small, found = self.split.small, []
        below, rest = np.divmod(self._in_steps(small), 1.0)
        for kind in range(self.split.classes):
            own = small.kind == kind
            steps, cell = np.unique(np.append(below[own], np.ceil(below + rest)[own]), return_inverse=True)
            amounts = np.tile((small.loss * self.split.share)[own], 2) * np.append(1 - rest[own], rest[own])
            shape = (steps.size, small.groups)
            found.append((steps, sparse.csr_array((amounts, (cell, np.tile(small.group[own], 2))), shape)))
        return found

    def beyond(self, states: EconomyStates, thresholds: Array) -> Array:
        """E[L_g; L > x], from E[D e^(−iωL)] = φ p e / (1 + p z) for each loan's default D, with e = z + 1."""
        transforms, positions = list(self._transforms(states)), thresholds[:, None] / self.step
        large = self.split.large
        result = np.zeros((thresholds.size, large.groups))
        for kind, loss, group, z in zip(large.kind, large.loss, large.group, self.large_z, strict=True):
            result[:, group] += loss * self._large_defaults_beyond(
                states.p[:, kind], z, transforms, positions
            )
        for kind, (steps, amounts) in enumerate(self._cells):
            chances = self._small_defaults_beyond(
                states.p[:, kind], states.weights, steps, transforms, positions
            )
            result += chances @ amounts
        return result

    def _large_defaults_beyond(self, p: Array, z: Array, transforms: _Transforms, positions: Array) -> Array:
        """P(the loan defaults and L > x), for each x."""
        joint = np.zeros((1, self.omega.size), dtype=complex)
        for rows, phi in transforms:
            count = phi.shape[1]
            without_it = phi / (1 + p[rows, None] * z[:count])
            joint[0, :count] += (p[rows] @ without_it) * (z[:count] + 1)
        return self._tail(self._tails(joint), np.zeros(1, int), positions)[:, 0]

    def _default_coefficients(self, p: Array) -> Array:
        """p e / (1 + p z) as multiples of e^j, for j from −order to order; one row for each p."""
        order, rare = self.order, np.minimum(p, 1 - p)[:, None]
        by_power_of_z = rare * (-rare) ** np.arange(order)
        of_rare = np.column_stack([np.zeros((p.size, order + 1)), by_power_of_z @ _powers(order)[:-1, :-1]])
        one = np.arange(-order, order + 1) == 0
        return np.where(p[:, None] > 0.5, one - of_rare[:, ::-1], of_rare)

    def _small_defaults_beyond(
        self, p: Array, weights: Array, steps: Array, transforms: _Transforms, positions: Array
    ) -> Array:
        """The same for a class's loans, with one column for each size in `steps`. A power of e is a shift."""
        coefficients = self._default_coefficients(p)
        used = np.flatnonzero(weights @ np.abs(coefficients) > 1e-13)
        joint = np.zeros((used.size, self.omega.size), dtype=complex)
        for rows, phi in transforms:
            as_pairs = coefficients[rows][:, used].T @ phi.view(float)  # a real product is the faster
            joint[:, : phi.shape[1]] += as_pairs.view(complex)
        shifted = positions[..., None] - np.outer(steps, used - self.order)
        return self._tail(self._tails(joint), np.arange(used.size), shifted).sum(axis=-1)
