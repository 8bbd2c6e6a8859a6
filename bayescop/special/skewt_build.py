"""Builds the table of the standard skew-t law for one (alpha, nu).

F comes from the Mills ratio R = F / (dF/ds). With φ = log(dF/ds) it solves R' + φ'R = 1, which is
integrated from each tail towards the median by collocation. Unlike a quadrature of f, this keeps its
relative accuracy however fast the tail falls. A derivative M = (∂F/∂p) / (dF/ds) solves the same
equation with ∂φ/∂p on the right. The skewing factor T_{nu+1} comes from `skewing`, or else from
the table for (0, nu + 1).
"""

import math

import numpy as np
from numba import float64, int64

from bayescop.runtime.types import Array
from bayescop.special import simd, skewing
from bayescop.special.jit import helper, routine
from bayescop.special.pointers import FLOATS, onward
from bayescop.special.simd import DEGREE, LANES
from bayescop.special.skewt_table import (
    ALPHA,
    CAPACITY,
    FIRST,
    HEADER,
    MIDDLE,
    MOST_PANELS_A_SIDE,
    NODES,
    NU,
    PANELS,
    PER_HALF,
    PER_RISE,
    READER_SPACE,
    RECORD,
    S_LOW,
    SECOND,
    SLOPE_HIGH,
    SLOPE_LOW,
    STRETCH,
    V_LOW,
    forward,
)

WIDTH = 0.5
# Scratch space: a reader's, the inner table, rows of one number a node, and the equations of eight panels.
# Rows that lie a constant apart need no checks for overlap.
_ROW = 2 * MOST_PANELS_A_SIDE * DEGREE + LANES
_INNER = READER_SPACE
_S, _PHI, _Z, _U, _RATIOS, _BY_LANE, _BY_NODE, _SAMPLES = (
    _INNER + CAPACITY + k * _ROW for k in (0, 1, 2, 3, 4, 7, 15, 23)
)
_V, _LOGF = _BY_LANE + FIRST * _ROW, _BY_LANE + SECOND * _ROW
_LANE_ROWS = np.arange(LANES) * _ROW
#: An equation has a column for each unknown, one for the panel's first ratio, and one for each of the three sources.
_COLUMNS = DEGREE + 4
_SLOPES, _SYSTEM = _SAMPLES + 4 * NODES * LANES, _SAMPLES + 5 * NODES * LANES
WORKSPACE = _SYSTEM + DEGREE * _COLUMNS * LANES

_X = -np.cos(np.pi * np.arange(NODES) / DEGREE)
_VANDERMONDE = np.vander(_X, increasing=True)
_TO_COEFFICIENTS = np.ascontiguousarray(np.linalg.inv(_VANDERMONDE))
_DERIVATIVE = (_VANDERMONDE[:, :-1] * np.arange(1, NODES)) @ _TO_COEFFICIENTS[1:]
#: From the values at the nodes, of which the first is not used, to the integrals up to each later one.
_INTEGRAL = np.hstack([np.zeros((DEGREE, 1)), np.linalg.inv(_DERIVATIVE[1:, 1:])]).copy("C")
_MINUS_INTEGRAL_IN_LANES = np.repeat(-_INTEGRAL, LANES)
_BLANK_SYSTEM = np.repeat(np.eye(DEGREE, _COLUMNS) + (np.arange(_COLUMNS) == DEGREE), LANES)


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
def _cell(work: Array, row: int, column: int) -> Array:
    return onward(work, _SYSTEM + (row * _COLUMNS + column) * LANES)


@routine(FLOATS)
def _solve(work: Array) -> None:
    """The collocation equations of eight panels, one in each lane, from their samples of φ and of the sources."""
    simd.copy(onward(_BLANK_SYSTEM, 0), onward(work, _SYSTEM), _BLANK_SYSTEM.size)
    for i in range(NODES):
        simd.combine_lanes(onward(_DERIVATIVE, i * NODES), onward(work, _SAMPLES), work, _SLOPES + i * LANES)
    for i in range(DEGREE):
        for j in range(1, NODES):
            weight = onward(_MINUS_INTEGRAL_IN_LANES, (i * NODES + j) * LANES)
            simd.subtract_product(_cell(work, i, j - 1), weight, onward(work, _SLOPES + j * LANES))
        for p in range(1, 4):
            source = onward(work, _SAMPLES + p * NODES * LANES)
            simd.combine_lanes(onward(_INTEGRAL, i * NODES), source, _cell(work, i, DEGREE + p), 0)
    for k in range(DEGREE):  # Gauss–Jordan
        for j in range(k + 1, _COLUMNS):
            simd.divide_lanes(_cell(work, k, j), _cell(work, k, k))
            for i in range(DEGREE):
                if i != k:
                    simd.subtract_product(_cell(work, i, j), _cell(work, i, k), _cell(work, k, j))


@helper
def _course(panel: int, upper: int, n: int) -> tuple[int, int]:
    """A panel's first node and its direction. The `upper` ones come first, and all run from a tail inwards."""
    return (n - 1 - panel * DEGREE, -1) if panel < upper else ((panel - upper) * DEGREE, 1)


@routine(FLOATS, int64, int64, int64)
def _integrate(work: Array, n: int, upper: int, panels: int) -> None:
    """Carry R and its two derivative ratios across the panels. Where the upper ones end is also put at node n."""
    s, phi, ratios = onward(work, _S), onward(work, _PHI), onward(work, _RATIOS)
    for first in range(0, panels, LANES):
        for lane in range(LANES):
            start, step = _course(min(first + lane, panels - 1), upper, n)
            half = 0.5 * abs(s[start + step * DEGREE] - s[start])
            for j in range(NODES):
                node, sample = start + step * j, onward(work, _SAMPLES + j * LANES + lane)
                sample[0], sample[NODES * LANES] = phi[node] - phi[start], half
                for p in range(2, 4):
                    sample[p * NODES * LANES] = half * work[_LOGF + p * _ROW + node]
        _solve(work)
        for lane in range(min(LANES, panels - first)):
            start, step = _course(first + lane, upper, n)
            if first + lane in (0, upper):  # the outer edge, where φ and its derivatives are straight lines
                ratio = ratios[start] = work[_SAMPLES + NODES * LANES + lane] / work[_SLOPES + lane]
                for p in range(1, 3):
                    source = onward(work, _LOGF + (p + 1) * _ROW + start)
                    rise = (source[step] - source[0]) / abs(s[start + step] - s[start])
                    ratios[p * _ROW + start] = ratio * (source[0] - ratio * rise)
            for p in range(3):
                own = onward(ratios, p * _ROW)
                for i in range(DEGREE):
                    solved = onward(_cell(work, i, 0), DEGREE * LANES + lane)
                    own[start + step * (i + 1)] = own[start] * solved[0] + solved[(p + 1) * LANES]
                if first + lane == upper - 1:
                    own[n] = own[start - DEGREE]


@routine(FLOATS, FLOATS, FLOATS, int64)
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


@routine(FLOATS, float64, float64, int64, int64, FLOATS)
def _fill(table: Array, alpha: float, nu: float, skewed: int, terms: int, work: Array) -> None:
    """Build a table. If `skewed`, the inner table's space holds so many `terms`, or else the table for (0, nu + 1)."""
    stretch, width, even, side = _layout(alpha, nu)
    table[ALPHA], table[NU], table[STRETCH], table[PANELS] = alpha, nu, stretch, 2 * side + 2
    centre, n = side * DEGREE, 2 * side * DEGREE + 1
    s, z, phi, u = onward(work, _S), onward(work, _Z), onward(work, _PHI), onward(work, _U)
    v, logf, ratios = onward(work, _V), onward(work, _LOGF), onward(work, _RATIOS)
    by_alpha, by_nu, nodes = onward(logf, 2 * _ROW), onward(logf, 3 * _ROW), onward(work, _BY_NODE)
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
    by_u, by_order = ratios, onward(ratios, _ROW)
    if terms:
        skewing.by_series(onward(work, _INNER), terms, nu, n, u, logf, by_u, by_order)
    elif skewed:
        order_root = math.sqrt(nu + 1.0)
        for i in range(n):
            v[i] = u[i] * order_root
        forward(onward(work, _INNER), v, n, nodes, work)
        for i in range(n):
            logit = nodes[FIRST * n + i]
            odds = simd.exp(-abs(logit))
            logf[i] += min(logit, 0.0) - simd.log1p(odds)
            above = (odds if logit > 0.0 else 1.0) / (1.0 + odds)
            by_u[i] = above * nodes[(FIRST + 1) * n + i] * order_root
            by_order[i] = above * nodes[(FIRST + 3) * n + i] + by_u[i] * u[i] * 0.5 / (nu + 1.0)
    for i in range(n):
        slope, own = (by_u[i], by_order[i]) if skewed else (0.0, 0.0)
        by_alpha[i] = slope * z[i]
        by_nu[i] += own - slope * u[i] * 0.5 * (1.0 - z[i] * z[i]) / nu
        phi[i] += logf[i]

    # The two sweeps meet at the panel edge nearest to the median, where neither tail is close to 1.
    median = math.asinh(0.7 * stretch * alpha / math.hypot(1.0, alpha))
    meet = centre + DEGREE * (round(median / width) if abs(median) < even * width else 0)
    upper = (n - 1 - meet) // DEGREE
    _integrate(work, n, upper, 2 * side if skewed else upper)
    for p in range(0 if skewed else 3):
        for i in range(meet):
            ratios[p * _ROW + i] = ratios[p * _ROW + n - 1 - i]
    mass = ratios[meet] + ratios[n]
    log_mass = math.log(mass) + phi[meet]
    mass_alpha = (ratios[_ROW + meet] + ratios[_ROW + n]) / mass
    mass_nu = (ratios[2 * _ROW + meet] + ratios[2 * _ROW + n]) / mass

    for i in range(n):
        log_tail, sign = simd.log(ratios[i]) + phi[i] - log_mass, 1.0 if i <= meet else -1.0
        tail = simd.exp(log_tail)
        v[i], v[_ROW + i] = sign * (log_tail - simd.log1p(-tail)), 0.0
        v[2 * _ROW + i] = sign * (ratios[_ROW + i] / ratios[i] - mass_alpha) / (1.0 - tail)
        v[3 * _ROW + i] = sign * (ratios[2 * _ROW + i] / ratios[i] - mass_nu) / (1.0 - tail)
        logf[i], logf[_ROW + i] = logf[i] - log_mass, 0.0
        by_alpha[i] -= mass_alpha
        by_nu[i] -= mass_nu
    for i in range(0, n, LANES):
        simd.transpose(onward(work, _BY_LANE + i), _LANE_ROWS, onward(nodes, i * LANES), LANES)
    _store(table, nodes, s, 2 * side)


@routine(FLOATS, float64, float64, int64, FLOATS)
def build(table: Array, alpha: float, nu: float, skewed: int, work: Array) -> None:
    """Make `table` the one for (alpha, nu), unless it is already.

    `skewed` is 1 or 0. Without it, alpha must be 0 and the derivatives in it are left at 0.
    """
    if table[ALPHA] == alpha and table[NU] == nu and table[PANELS] > 0.0:
        return
    if not nu > 0.0:
        nu = math.nan
    spare = onward(work, _INNER)
    terms = skewing.series_for(alpha, nu, spare) if skewed else 0
    if skewed and not terms:
        _fill(spare, 0.0, nu + 1.0, 0, 0, work)
    _fill(table, alpha, nu, skewed, terms, work)
