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
from bayescop.credit.states import States
from bayescop.runtime.types import Array

#: The standard deviation, in steps, of the normal noise that makes a loss off the lattice band-limited.
BLUR = 2.0
#: Steps left free at each end for that noise.
MARGIN = 16
_NEGLIGIBLE = math.log(1e-13)
_CELLS = 1 << 16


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
        self.cutoffs = np.unique(np.geomspace(8, self.omega.size, 2 * size.bit_length() - 8).round()).astype(
            int
        )
        self.cutoffs = np.append(self.cutoffs[self.cutoffs < self.omega.size], self.omega.size)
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

    def _transforms(self, states: States) -> Iterator[tuple[Array, Array]]:
        """Some states' indices, and their weighted characteristic functions as far as those are not 0."""
        p = states.p[:, : self.split.classes]
        mostly, m = p > 0.5, np.arange(1, self.order + 1)
        series = (-((-np.minimum(p, 1 - p)[..., None]) ** m) / m) @ _powers(self.order)[1:, 1:]
        even = series.reshape(len(p), -1)
        odd = np.where(mostly[..., None], -series, series).reshape(len(p), -1)
        shift = mostly @ self.class_totals + self.origin
        bound = np.log(states.weights)[:, None] - (p * (1 - p)) @ self.damping
        needed = np.sum(bound + self.log_blur[self.cutoffs[:-1]] > _NEGLIGIBLE, axis=1)
        for rung in np.unique(needed):
            count, chosen = self.cutoffs[rung], np.flatnonzero(needed == rung)
            for part in slices(chosen.size, max(8, _CELLS // count)):
                rows = chosen[part]
                size = even[rows] @ self.cosines[:, :count] + self.log_blur[:count]
                phase = odd[rows] @ self.sines[:, :count] - np.outer(shift[rows], self.omega[:count])
                phi = np.exp(np.maximum(size, -60.0) + 1j * phase) * states.weights[rows, None]
                for kind, z in zip(self.split.large.kind, self.large_z, strict=True):
                    phi *= 1 + states.p[rows, kind, None] * z[:count]
                yield rows, phi

    def masses(self, states: States, nothing: float = 0.0) -> Array:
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

    def beyond(self, states: States, thresholds: Array) -> Array:
        """E[L_g; L > x], from E[D e^(−iωL)] = φ p e / (1 + p z) for each loan's default D, with e = z + 1.

        For the small loans that ratio is again a polynomial in e and 1/e, and a power of e is a shift.
        """
        large, order, positions = self.split.large, self.order, thresholds[:, None] / self.step
        parts, result = list(self._transforms(states)), np.zeros((thresholds.size, large.groups))
        for kind, loss, group, z in zip(large.kind, large.loss, large.group, self.large_z, strict=True):
            joint = np.zeros((1, self.omega.size), dtype=complex)
            for rows, phi in parts:
                p, near = states.p[rows, kind, None], z[: phi.shape[1]]
                joint[0, : near.size] += (phi * p / (1 + p * near)).sum(axis=0) * (near + 1)
            result[:, group] += loss * self._tail(self._tails(joint), np.zeros(1, int), positions)[:, 0]
        shifts = np.arange(-order, order + 1)
        for kind, (steps, amounts) in enumerate(self._cells):
            p = states.p[:, kind, None]
            rare = np.minimum(p, 1 - p)
            series = rare * (-rare) ** np.arange(order) @ _powers(order)[:-1, :-1]
            defaulting = np.column_stack([np.zeros((len(p), order + 1)), series])
            coefficients = np.where(p > 0.5, (shifts == 0) - defaulting[:, ::-1], defaulting)
            used = np.flatnonzero(states.weights @ np.abs(coefficients) > 1e-13)
            joint = np.zeros((used.size, self.omega.size), dtype=complex)
            for rows, phi in parts:
                joint[:, : phi.shape[1]] += (coefficients[rows][:, used].T @ phi.view(float)).view(complex)
            moved = positions[..., None] - np.outer(steps, shifts[used])
            result += self._tail(self._tails(joint), np.arange(used.size), moved).sum(axis=-1) @ amounts
        return result
