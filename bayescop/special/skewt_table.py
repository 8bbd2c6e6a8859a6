"""A table of the standard skew-t law for one (alpha, nu), and the kernels that read it.

In s = asinh(c z), both logit F and log f are smooth and turn linear in the tails, so a few dozen
polynomial panels hold them, and their derivatives in s, alpha and nu, on the whole line.

F comes from the Mills ratio R = F / (dF/ds). With φ = log(dF/ds) it solves R' + φ'R = 1, which is
integrated from each tail towards the median by collocation. Unlike a quadrature of f, this keeps its
relative accuracy however fast the tail falls. A derivative M = (∂F/∂p) / (dF/ds) solves the same
equation with ∂φ/∂p on the right. The skewing factor T_{nu+1} comes from `skewing`, or else from
the table for (0, nu + 1).

A table is a flat array: a header, then one record a panel. A record holds the coefficients, in
eight lanes, and then the panel's ends. The first and last panels are straight lines to infinity.

Constants go to helpers as `np.int64`, since Numba would compile a helper again for each plain one.
"""

import math

import numpy as np
from numba import float64, int64

from bayescop.runtime.types import Array
from bayescop.special import simd, skewing
from bayescop.special.jit import helper, routine, stage
from bayescop.special.pointers import FLOATS, as_integers, onward
from bayescop.special.simd import DEGREE, LANES, horner_lanes

NODES = DEGREE + 1
# The lanes: two values, each followed by its derivatives in the argument, in alpha and in nu.
FIRST, SECOND = 0, 4
# The header.
ALPHA, NU, STRETCH, PANELS = 0, 1, 2, 3
# The rest of it says where to start looking, for each of some even cells of s and of logit F.
_CELLS_AT, _CELLS, _PER_UNIT = 8, 64, 4.0
HEADER = _CELLS_AT + 2 * _CELLS
# A record, after its coefficients.
S_LOW, V_LOW, MIDDLE, PER_HALF, PER_RISE, SLOPE_LOW, SLOPE_HIGH = range(NODES * LANES, NODES * LANES + 7)
RECORD = (NODES + 1) * LANES

WIDTH = 0.5
MOST_PANELS_A_SIDE = 128
CAPACITY = HEADER + (2 * MOST_PANELS_A_SIDE + 2) * RECORD
_MOST_NODES = 2 * MOST_PANELS_A_SIDE * DEGREE + LANES  # a multiple of LANES keeps what follows aligned
_BLOCK = 256
# Scratch space: the inner table, then rows of one number a node, then room for a panel or a block of points.
_ROWS = 10
_SMALL = CAPACITY + (_ROWS + LANES) * _MOST_NODES
WORKSPACE = _SMALL + 8 * _BLOCK

_X = -np.cos(np.pi * np.arange(NODES) / DEGREE)
_VANDERMONDE = np.vander(_X, increasing=True)
_TO_COEFFICIENTS = np.ascontiguousarray(np.linalg.inv(_VANDERMONDE))
_DERIVATIVE = (_VANDERMONDE[:, :-1] * np.arange(1, NODES)) @ _TO_COEFFICIENTS[1:]
_INTEGRAL = np.ascontiguousarray(np.linalg.inv(_DERIVATIVE[1:, 1:]))


@helper
def _layout(alpha: float, nu: float) -> tuple[float, float, int, int]:
    """Return c, the width and number of the even panels, and the number of all panels on one side."""
    stretch = math.hypot(1.0, alpha) / min(1.0, math.sqrt(nu))
    bend = math.asinh(stretch * math.sqrt(nu))  # where the tails turn into power laws
    if not bend < 600.0:
        return stretch, WIDTH, 1, 1
    even = min(int(bend / WIDTH) + 2, MOST_PANELS_A_SIDE - 16)
    width = max(WIDTH, bend / even)
    end = min(bend + max(12.0, 26.0 / nu), 700.0)
    count = even
    while _edge(count, width, even) < end:
        count += 1
    return stretch, width, even, count


@helper
def _edge(index: int, width: float, even: int) -> float:
    if index <= even:
        return index * width
    return min(even * width + 1.4 * (math.exp(0.53 * (index - even)) - 1.0), 700.0)


@helper
def table_size(alpha: float, nu: float) -> int:
    return HEADER + (2 * _layout(alpha, nu)[3] + 2) * RECORD


@helper
def _locate(table: Array, field: int, values: Array, size: int, records: Array) -> None:
    """Write where each record starts whose panel holds a value: from its cell's record, on by at most a few."""
    edges, last = onward(table, RECORD + field), HEADER + (int(table[PANELS]) - 1) * RECORD
    cells = as_integers(onward(table, _CELLS_AT + (field - S_LOW) * _CELLS))
    for i in range(size):
        cell = values[i] * _PER_UNIT + _CELLS // 2
        record = cells[int(min(cell, _CELLS - 1.0)) if cell > 0.0 else 0]
        record += RECORD * ((record < last) & (edges[min(record, last - RECORD)] <= values[i]))
        while record < last and edges[record] <= values[i]:
            record += RECORD
        records[i] = record


@helper
def _index(table: Array) -> None:
    """For s and for logit F, note the record in which each cell begins. The first cell begins at −∞."""
    last = HEADER + (int(table[PANELS]) - 1) * RECORD
    for field in range(S_LOW, V_LOW + 1):
        cells, record = as_integers(onward(table, _CELLS_AT + (field - S_LOW) * _CELLS)), HEADER
        for cell in range(_CELLS):
            while (
                cell and record < last and table[record + RECORD + field] < (cell - _CELLS // 2) / _PER_UNIT
            ):
                record += RECORD
            cells[cell] = record


@helper
def _evaluate(table: Array, records: Array, x: Array, size: int, lanes: Array) -> None:
    """Every lane of each point's panel, at its x. In a loop of its own, the processor overlaps the points."""
    for i in range(size):
        horner_lanes(table, records[i], x[i], lanes, i * LANES)


@routine(FLOATS, FLOATS, int64, FLOATS, FLOATS)
def forward(table: Array, z: Array, count: int, out: Array, work: Array) -> None:
    """Write logit F(z) and log f(z) with their derivatives to out, eight lanes a point."""
    spare = onward(work, _SMALL)
    stretch, records = table[STRETCH], as_integers(spare)
    s, x, rate = onward(spare, _BLOCK), onward(spare, 2 * _BLOCK), onward(spare, 3 * _BLOCK)
    for first in range(0, count, _BLOCK):
        block, lanes = onward(z, first), onward(out, first * LANES)
        size = min(count - first, _BLOCK)
        for i in range(size):
            y = abs(stretch * block[i])
            root = y if y > 1e150 else math.sqrt(1.0 + y * y)
            s[i] = math.copysign(simd.log(y + root), block[i])
            rate[i] = stretch / root
        _locate(table, np.int64(S_LOW), s, size, records)
        for i in range(size):
            x[i] = (s[i] - table[records[i] + MIDDLE]) * table[records[i] + PER_HALF]
        _evaluate(table, records, x, size, lanes)
        for i in range(size):
            lanes[i * LANES + FIRST + 1] *= rate[i]
            lanes[i * LANES + SECOND + 1] *= rate[i]
            if abs(s[i]) == math.inf:
                lanes[i * LANES + FIRST], lanes[i * LANES + SECOND] = s[i], -math.inf


@routine(FLOATS, FLOATS, int64, FLOATS, FLOATS)
def inverse(table: Array, v: Array, count: int, out: Array, work: Array) -> None:
    """Write the z with logit F(z) = v, and log f(z), with their derivatives to out, eight lanes a point."""
    stretch, last = table[STRETCH], HEADER + (int(table[PANELS]) - 1) * RECORD
    spare = onward(work, _SMALL)
    records, x, s = as_integers(spare), onward(spare, _BLOCK), onward(spare, 2 * _BLOCK)
    z, rate, per_half = onward(spare, 3 * _BLOCK), onward(spare, 4 * _BLOCK), onward(spare, 5 * _BLOCK)
    for first in range(0, count, _BLOCK):
        block, lanes = onward(v, first), onward(out, first * LANES)
        size = min(count - first, _BLOCK)
        _locate(table, np.int64(V_LOW), block, size, records)
        for i in range(size):
            record = records[i]
            t = (block[i] - table[record + V_LOW]) * table[record + PER_RISE]
            low, high = table[record + SLOPE_LOW], table[record + SLOPE_HIGH]
            cubic = t * (t * (6.0 - 4.0 * t) + (1.0 - t) * ((1.0 - t) * low - t * high))
            x[i] = t if (record == HEADER) | (record == last) else cubic - 1.0
            per_half[i], s[i] = table[record + PER_HALF], table[record + MIDDLE]
        # From that cubic, two of Newton's steps are enough for most points. The first needs only two lanes.
        for i in range(size):
            simd.horner_two_lanes(table, records[i], x[i], z, 2 * i)
        for i in range(size):
            x[i] += (block[i] - z[2 * i]) / z[2 * i + 1] * per_half[i]
        _evaluate(table, records, x, size, lanes)
        for i in range(size):
            own, left = onward(lanes, i * LANES), 20
            step = (block[i] - own[FIRST]) / own[FIRST + 1]
            while abs(step) > 1e-7 and left:
                x[i] += step * per_half[i]
                horner_lanes(table, records[i], x[i], own, 0)
                step, left = (block[i] - own[FIRST]) / own[FIRST + 1], left - 1
            own[SECOND] += step * own[SECOND + 1]
            s[i] += step
        for i in range(size):
            s[i] += x[i] / per_half[i]
        for i in range(size):
            growth = simd.exp(block[i] if abs(block[i]) == math.inf else s[i])
            z[i] = (growth - 1.0 / growth) * (0.5 / stretch)
            rate[i] = (growth + 1.0 / growth) * (0.5 / stretch)
        for i in range(size):
            at, second = i * LANES + FIRST, i * LANES + SECOND
            by_v = 1.0 / lanes[at + 1]
            by_alpha, by_nu, slope = -lanes[at + 2] * by_v, -lanes[at + 3] * by_v, lanes[second + 1]
            lanes[at], lanes[at + 1] = z[i], rate[i] * by_v
            lanes[at + 2], lanes[at + 3] = rate[i] * by_alpha, rate[i] * by_nu
            lanes[second + 1] = slope * by_v
            lanes[second + 2] += slope * by_alpha
            lanes[second + 3] += slope * by_nu


@helper
def pulled_back(n: int, first: Array, second: Array, lanes: Array, to_x: Array) -> tuple[float, float]:
    """For these slopes in each point's two values: add those in its argument to `to_x`; give those in alpha and nu."""
    by_alpha, by_nu = 0.0, 0.0
    for j in range(n):
        own_x, own_alpha, own_nu = simd.chained_lanes(onward(lanes, j * LANES), first[j], second[j])
        to_x[j] += own_x
        by_alpha += own_alpha
        by_nu += own_nu
    return by_alpha, by_nu


@helper
def _integrate(nodes: Array, s: Array, phi: Array, ratios: Array, start: int, step: int, work: Array) -> None:
    """Carry R and its two derivative ratios across one panel, from node `start` in direction `step`."""
    half = 0.5 * abs(s[start + step * DEGREE] - s[start])
    slope, system = onward(work, _SMALL), onward(work, _SMALL + 16)
    for i in range(NODES):
        total = 0.0
        for j in range(1, NODES):
            total += _DERIVATIVE[i, j] * (phi[start + step * j] - phi[start])
        slope[i] = total
    if math.isnan(ratios[3 * start]):  # the outer edge, where φ and its derivatives are straight lines
        ratio = half / slope[0]
        ratios[3 * start] = ratio
        for p in (1, 2):
            low, high = nodes[start * LANES + SECOND + 1 + p], nodes[(start + step) * LANES + SECOND + 1 + p]
            ratios[3 * start + p] = ratio * (low - ratio * (high - low) / abs(s[start + step] - s[start]))
    # Rows of 16: ten columns of the matrix, three right-hand sides, and padding.
    for i in range(DEGREE):
        row = onward(system, 16 * i)
        mass, by_alpha, by_nu = 0.0, 0.0, 0.0
        for j in range(DEGREE):
            weight, node = _INTEGRAL[i, j], (start + step * (j + 1)) * LANES
            row[j] = weight * slope[j + 1]
            mass += weight
            by_alpha += weight * nodes[node + SECOND + 2]
            by_nu += weight * nodes[node + SECOND + 3]
        row[i] += 1.0
        row[DEGREE + 3] = row[DEGREE + 4] = row[DEGREE + 5] = 0.0
        row[DEGREE] = ratios[3 * start] + half * mass
        row[DEGREE + 1] = ratios[3 * start + 1] + half * by_alpha
        row[DEGREE + 2] = ratios[3 * start + 2] + half * by_nu
    for k in range(DEGREE):
        simd.eliminate(system, k)
    for i in range(DEGREE):
        for p in range(3):
            ratios[3 * (start + step * (i + 1)) + p] = system[16 * i + DEGREE + p]


@helper
def _store(table: Array, nodes: Array, s: Array, panels: int) -> None:
    """Turn the lanes' values at the nodes into each panel's record."""
    for panel in range(panels):
        record, first = onward(table, HEADER + (panel + 1) * RECORD), panel * DEGREE
        values = onward(nodes, first * LANES)
        low, high = s[first], s[first + DEGREE]
        per_half = 2.0 / (high - low)
        for k in range(NODES):
            simd.combine_lanes(onward(_TO_COEFFICIENTS, k * NODES), values, record, k * LANES)
        slope_low, slope_high, sign = 0.0, 0.0, 1.0
        for k in range(DEGREE):
            slope = (k + 1) * record[(k + 1) * LANES + FIRST]
            record[k * LANES + FIRST + 1] = slope * per_half
            record[k * LANES + SECOND + 1] = (k + 1) * record[(k + 1) * LANES + SECOND] * per_half
            slope_low, slope_high, sign = slope_low + sign * slope, slope_high + slope, -sign
        record[DEGREE * LANES + FIRST + 1] = record[DEGREE * LANES + SECOND + 1] = 0.0
        rise = values[DEGREE * LANES] - values[0]
        record[S_LOW], record[V_LOW], record[MIDDLE] = low, values[0], 0.5 * (low + high)
        record[PER_HALF], record[PER_RISE] = per_half, 1.0 / rise
        record[SLOPE_LOW], record[SLOPE_HIGH] = rise / slope_low, rise / slope_high
    for side in range(2):
        record = onward(table, HEADER + side * (panels + 1) * RECORD)
        edge = side * panels * DEGREE
        inner = edge + (3 if side == 0 else -3)
        for k in range(NODES * LANES):
            record[k] = 0.0
        for lane in range(LANES):
            record[lane] = nodes[edge * LANES + lane]
            record[LANES + lane] = (record[lane] - nodes[inner * LANES + lane]) / (s[edge] - s[inner])
        for lane in (FIRST, SECOND):
            record[lane + 1], record[LANES + lane + 1] = record[LANES + lane], 0.0
        record[S_LOW], record[V_LOW], record[MIDDLE] = s[edge], record[FIRST], s[edge]
        record[PER_HALF], record[PER_RISE] = 1.0, 1.0 / record[FIRST + 1]
        record[SLOPE_LOW] = record[SLOPE_HIGH] = 0.0


@stage
def _fill(table: Array, alpha: float, nu: float, skewed: bool, terms: int, work: Array) -> None:
    """Build a table. If `skewed`, the start of `work` holds so many `terms`, or else the table for (0, nu + 1)."""
    stretch, width, even, side = _layout(alpha, nu)
    table[ALPHA], table[NU], table[STRETCH], table[PANELS] = alpha, nu, stretch, 2 * side + 2
    centre, n = side * DEGREE, 2 * side * DEGREE + 1
    rows = onward(work, CAPACITY)
    s, z, phi = rows, onward(rows, n), onward(rows, 2 * n)
    logf, by_nu, u = onward(rows, 3 * n), onward(rows, 4 * n), onward(rows, 5 * n)
    tail, ratios, nodes = onward(rows, 6 * n), onward(rows, 7 * n), onward(rows, _ROWS * _MOST_NODES)
    for panel in range(side):
        low, high = _edge(panel, width, even), _edge(panel + 1, width, even)
        for j in range(NODES):
            point = low + 0.5 * (high - low) * (1.0 + _X[j])
            s[centre + panel * DEGREE + j], s[centre - panel * DEGREE - j] = point, -point

    # log f up to a constant; z is kept as z / √(nu + z²), which cannot overflow.
    root = math.sqrt(nu)
    for i in range(n):
        growth = simd.exp(s[i])
        y = (growth - 1.0 / growth) * (0.5 / (stretch * root))
        size = max(abs(y), 1.0)
        small = min(abs(y), 1.0 / size)
        spread = simd.log1p(small * small) + 2.0 * simd.log(size)
        z[i] = y / size / math.sqrt(1.0 + small * small)
        u[i] = alpha * z[i]
        logf[i] = -0.5 * (nu + 1.0) * spread
        by_nu[i] = 0.5 * ((1.0 + 1.0 / nu) * z[i] * z[i] - spread)
        phi[i] = simd.log((growth + 1.0 / growth) * (0.5 / stretch))
    by_u, by_order = ratios, onward(ratios, n)
    if terms:
        skewing.by_series(work, terms, nu, n, u, logf, by_u, by_order)
    elif skewed:
        order_root = math.sqrt(nu + 1.0)
        for i in range(n):
            tail[i] = u[i] * order_root
        forward(work, tail, n, nodes, work)
        for i in range(n):
            node = onward(nodes, i * LANES)
            odds = simd.exp(-abs(node[FIRST]))
            logf[i] += min(node[FIRST], 0.0) - simd.log1p(odds)
            above = (odds if node[FIRST] > 0.0 else 1.0) / (1.0 + odds)
            by_u[i] = above * node[FIRST + 1] * order_root
            by_order[i] = above * node[FIRST + 3] + by_u[i] * u[i] * 0.5 / (nu + 1.0)
    for i in range(n):
        node = onward(nodes, i * LANES)
        slope, own = (by_u[i], by_order[i]) if skewed else (0.0, 0.0)
        node[SECOND + 2] = slope * z[i]
        node[SECOND + 3] = by_nu[i] + own - slope * u[i] * 0.5 * (1.0 - z[i] * z[i]) / nu
        phi[i] += logf[i]

    # The two sweeps meet at the panel edge nearest to the median, where neither tail is close to 1.
    median = math.asinh(0.7 * stretch * alpha / math.hypot(1.0, alpha))
    meet = centre + DEGREE * (round(median / width) if abs(median) < even * width else 0)
    ratios[0] = ratios[3 * (n - 1)] = math.nan
    for start in range(n - 1, meet, -DEGREE):
        _integrate(nodes, s, phi, ratios, start, np.int64(-1), work)
    above, above_alpha, above_nu = ratios[3 * meet], ratios[3 * meet + 1], ratios[3 * meet + 2]
    if skewed:
        for start in range(0, meet, DEGREE):
            _integrate(nodes, s, phi, ratios, start, np.int64(1), work)
    else:
        for i in range(3 * meet):
            ratios[i] = ratios[3 * (n - 1 - i // 3) + i % 3]
    mass = ratios[3 * meet] + above
    log_mass = math.log(mass) + phi[meet]
    mass_alpha, mass_nu = (
        (ratios[3 * meet + 1] + above_alpha) / mass,
        (ratios[3 * meet + 2] + above_nu) / mass,
    )

    for i in range(n):
        log_tail = simd.log(ratios[3 * i]) + phi[i] - log_mass
        tail[i] = simd.exp(log_tail)
        phi[i] = log_tail - simd.log1p(-tail[i])
    for i in range(n):
        node, sign = onward(nodes, i * LANES), 1.0 if i <= meet else -1.0
        node[FIRST], node[SECOND] = sign * phi[i], logf[i] - log_mass
        node[FIRST + 1] = node[SECOND + 1] = 0.0
        node[FIRST + 2] = sign * (ratios[3 * i + 1] / ratios[3 * i] - mass_alpha) / (1.0 - tail[i])
        node[FIRST + 3] = sign * (ratios[3 * i + 2] / ratios[3 * i] - mass_nu) / (1.0 - tail[i])
        node[SECOND + 2] -= mass_alpha
        node[SECOND + 3] -= mass_nu
    _store(table, nodes, s, 2 * side)
    _index(table)


@routine(FLOATS, float64, float64, int64, FLOATS)
def build(table: Array, alpha: float, nu: float, skewed: int, work: Array) -> None:
    """Make `table` the one for (alpha, nu), unless it is already.

    `skewed` is 1 or 0. Without it, alpha must be 0 and the derivatives in it are left at 0.
    """
    if table[ALPHA] == alpha and table[NU] == nu and table[PANELS] > 0.0:
        return
    if not nu > 0.0:
        nu = math.nan
    terms = skewing.series_for(alpha, nu, work) if skewed else 0
    for inner in range(0 if terms else skewed, -1, -1):
        _fill(work if inner else table, 0.0 if inner else alpha, nu + inner, skewed > inner, terms, work)
