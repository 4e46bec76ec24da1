"""The kernel that sums Voigt lines on any rising grid.

The grid is halved again and again into a tree of cells. Seen from a cell's width away or more, a line is
smooth, so it is added at the cell's 8 Chebyshev nodes alone. Only in the smallest cells around its centre
and its cut is it added at the grid's points. At the end each cell hands its polynomial down to its halves,
and the smallest to their points. A line then costs the logarithm of the number of points, and is within
5e-5 of its own value.
"""

import math
from functools import lru_cache

import numpy as np

from rtm import voigt
from rtm.constants import HITRAN_TEMPERATURE_K, SECOND_RADIATION_CM_K, Array, Indices
from rtm.jit import inline, kernel
from rtm.simd import Vector, add_to, exp, filled, if_less, item, load, store, vector_zeros

LEVELS_AT_ONCE = 32  # their sums around one line stay in the second-level cache
_LANES = 8
_BLOCKS_IN_LEAF = 2
_NODES = np.cos(np.pi * (np.arange(_LANES) + 0.5) / _LANES)[None]
_NODE_WEIGHTS = 1 / np.prod(_NODES.T - _NODES + np.eye(_LANES), axis=1)
_HOT_K = 350.0  # the choice of form rests on widths at this temperature, so that it does not jump with T

# Columns of the line table; DOPPLER is the 1/e half-width at 1 K.
CENTRE, INTENSITY, AIR_WIDTH, SELF_WIDTH, ENERGY, EXPONENT, SHIFT, DOPPLER, ISOTOPOLOGUE = range(9)
# Rows of the level table.
PRESSURE_ATM, INVERSE_T, INVERSE_ROOT_T, LOG_T_RATIO, VMR = range(5)
# Rows of one line's state at the levels, in Doppler widths where they are widths or shifts.
_PER_WIDTH, _X_SHIFT, _Y, _PEAK, _LOG_PEAK_BY_T, _Y_BY_T, _Y_BY_VMR, _X_BY_T = range(8)
# Columns of the tree, whose cells stand parents first.
_FIRST, _STOP, _PARENT, _AFTER = range(4)


@lru_cache(maxsize=64)
def _tree(blocks: int) -> Indices:
    cells: list[list[int]] = []

    def split(first: int, stop: int, parent: int) -> None:
        own = len(cells)
        cells.append([first, stop, parent, 0])
        if stop - first > _BLOCKS_IN_LEAF:
            middle = first + math.ceil((stop - first) / (2 * _BLOCKS_IN_LEAF)) * _BLOCKS_IN_LEAF
            split(first, middle, own)
            split(middle, stop, own)
        cells[own][_AFTER] = len(cells)

    split(0, blocks, -1)
    return np.array(cells)


def sum_lines(
    lines: Array,
    levels: Array,
    partition: Array,
    grid_cm1: Array,
    options: tuple[float, bool, bool],
    sigma: Array,
    chosen: range,
) -> None:
    """Add the lines to `sigma` (block, level, channel, lane) at the `chosen` levels.

    `levels` is (block of levels, row, lane), and `partition` (block of levels, isotopologue, 2, lane) holds
    Q(296 K)/Q(T) and d ln Q/dT, both for the chosen levels alone. `grid_cm1` is (block, lane). The options
    are the cut in cm-1, whether to remove the pedestal, and whether to divide each line by tanh(c₂ν/2T) at
    its centre.
    """
    tree = _tree(len(grid_cm1))
    edges_cm1 = np.c_[grid_cm1[tree[:, _FIRST], 0], grid_cm1[tree[:, _STOP] - 1, -1]]
    half_cm1 = np.maximum(np.diff(edges_cm1) / 2, 1e-7)  # a lone point still needs distinct nodes
    nodes_cm1 = edges_cm1.mean(axis=1, keepdims=True) + half_cm1 * _NODES
    sums = vector_zeros((len(tree), len(chosen), sigma.shape[2]))
    state = vector_zeros((len(levels), 8))
    cells = (tree, edges_cm1, nodes_cm1, sums)
    _add_lines(lines, levels, partition, grid_cm1, options, cells, state, sigma, chosen.start)
    _hand_down(grid_cm1, cells, vector_zeros((_LANES,)), sigma, chosen.start)


@inline
def _set_state(line: Array, levels: Array, partition: Array, over_tanh: bool, state: Array) -> None:
    """Scale one line to every level, eight levels at a time."""
    quantum_k, energy_k = SECOND_RADIATION_CM_K * abs(line[CENTRE]), SECOND_RADIATION_CM_K * line[ENERGY]
    kind, sign = int(line[ISOTOPOLOGUE]), -1.0 if over_tanh else 1.0  # (1 - e) / tanh is 1 + e
    for block in range(len(levels)):
        inverse_t, pressure = load(levels, (block, INVERSE_T)), load(levels, (block, PRESSURE_ATM))
        per_width = load(levels, (block, INVERSE_ROOT_T)) * (1 / line[DOPPLER])
        stimulated = sign * exp(-quantum_k * inverse_t)
        population = exp(energy_k * (1 / HITRAN_TEMPERATURE_K - inverse_t)) * load(
            partition, (block, kind, 0)
        )
        broadening = pressure * per_width * exp(line[EXPONENT] * load(levels, (block, LOG_T_RATIO)))
        y_by_vmr = broadening * (line[SELF_WIDTH] - line[AIR_WIDTH])
        y = broadening * line[AIR_WIDTH] + y_by_vmr * load(levels, (block, VMR))
        log_slope = (energy_k - quantum_k * stimulated / (1.0 - stimulated)) * inverse_t - 0.5
        store(state, (block, _PER_WIDTH), per_width)
        store(state, (block, _X_SHIFT), line[SHIFT] * pressure * per_width)
        store(state, (block, _Y), y)
        store(state, (block, _PEAK), line[INTENSITY] * population * (1.0 - stimulated) * per_width)
        store(state, (block, _LOG_PEAK_BY_T), log_slope * inverse_t - load(partition, (block, kind, 1)))
        store(state, (block, _Y_BY_T), -(line[EXPONENT] + 0.5) * y * inverse_t)
        store(state, (block, _Y_BY_VMR), y_by_vmr)
        store(state, (block, _X_BY_T), -0.5 * inverse_t)


@inline
def _add_profile(
    offset_cm1: Vector, scale: Vector, form: int, state: Array, count: int, sums: Array, row: int, first: int
) -> None:
    """Add `scale` times the line, at eight offsets from its centre, to one row of sums at every level."""
    for level in range(count):
        block, lane = level >> 3, level & 7
        x = offset_cm1 * item(state, (block, _PER_WIDTH, lane)) - item(state, (block, _X_SHIFT, lane))
        y = item(state, (block, _Y, lane))
        if form == 2:
            value, by_x, by_y = voigt.lorentz(x, y)
        elif form == 1 or y > voigt.SERIES_BEYOND:
            value, by_x, by_y = voigt.series(x, y)
        else:
            value, by_x, by_y = voigt.core(x, y)
        peak, at = scale * item(state, (block, _PEAK, lane)), first + level
        add_to(sums, (row, at, 0), peak * value)
        if sums.shape[2] > 1:
            by_t = value * item(state, (block, _LOG_PEAK_BY_T, lane)) + by_y * item(
                state, (block, _Y_BY_T, lane)
            )
            add_to(sums, (row, at, 1), peak * (by_t + by_x * x * item(state, (block, _X_BY_T, lane))))
        if sums.shape[2] > 2:
            add_to(sums, (row, at, 2), peak * (by_y * y - by_x * item(state, (block, _X_SHIFT, lane))))
            add_to(sums, (row, at, 3), peak * by_y * item(state, (block, _Y_BY_VMR, lane)))


@inline
def _form(distance_cm1: float, doppler_cm1: float) -> int:
    """0 for the core, 1 for the series and 2 for a Lorentzian."""
    widths = distance_cm1 / doppler_cm1
    return int(widths > voigt.SERIES_BEYOND) + int(widths > voigt.LORENTZ_BEYOND)


@inline
def _within(offset_cm1: Vector, cut_cm1: float) -> Vector:
    return if_less(cut_cm1 * cut_cm1, offset_cm1 * offset_cm1, 0.0, 1.0)


@kernel
def _add_lines(
    lines: Array,
    levels: Array,
    partition: Array,
    grid_cm1: Array,
    options: tuple[float, bool, bool],
    cells: tuple,
    state: Array,
    sigma: Array,
    first_level: int,
) -> None:
    tree, edges_cm1, nodes_cm1, sums = cells
    cut_cm1, pedestal, over_tanh = options
    count, one = sums.shape[1], filled(sums, 1.0)
    highest_atm, lowest_atm, hottest_k = 0.0, np.inf, _HOT_K
    for level in range(count):
        highest_atm = max(highest_atm, levels[level >> 3, PRESSURE_ATM, level & 7])
        lowest_atm = min(lowest_atm, levels[level >> 3, PRESSURE_ATM, level & 7])
        hottest_k = max(hottest_k, 1 / levels[level >> 3, INVERSE_T, level & 7])
    for index in range(len(lines)):
        line = lines[index]
        _set_state(line, levels, partition, over_tanh, state)
        centre_cm1, doppler_cm1 = line[CENTRE], line[DOPPLER] * math.sqrt(hottest_k)
        shift_cm1 = abs(line[SHIFT]) * highest_atm
        width_cm1 = 0.6 * min(line[AIR_WIDTH], line[SELF_WIDTH]) * lowest_atm  # a safe floor at any T
        cell = 0
        while cell < len(tree):
            low_cm1, high_cm1 = edges_cm1[cell, 0] - centre_cm1, edges_cm1[cell, 1] - centre_cm1
            gap_cm1 = max(low_cm1, -high_cm1)
            if gap_cm1 > cut_cm1:
                cell = tree[cell, _AFTER]
                continue
            distance_cm1 = math.sqrt(max(gap_cm1 - shift_cm1, 0.0) ** 2 + width_cm1**2)
            form = _form(distance_cm1, doppler_cm1)
            if form and distance_cm1 >= high_cm1 - low_cm1 and max(high_cm1, -low_cm1) <= cut_cm1:
                _add_profile(load(nodes_cm1, cell) - centre_cm1, one, form, state, count, sums, cell, 0)
                if pedestal:
                    _add_profile(one * cut_cm1, one * -1.0, 2, state, count, sums, cell, 0)
            elif tree[cell, _AFTER] > cell + 1:
                cell += 1
                continue
            else:
                for block in range(tree[cell, _FIRST], tree[cell, _STOP]):
                    offset_cm1 = load(grid_cm1, block) - centre_cm1
                    gap_cm1 = max(grid_cm1[block, 0] - centre_cm1, centre_cm1 - grid_cm1[block, _LANES - 1])
                    form = _form(max(gap_cm1 - shift_cm1, width_cm1), doppler_cm1)
                    inside = _within(offset_cm1, cut_cm1)
                    _add_profile(offset_cm1, inside, form, state, count, sigma, block, first_level)
                    if pedestal:
                        _add_profile(one * cut_cm1, inside * -1.0, 2, state, count, sigma, block, first_level)
            cell = tree[cell, _AFTER]


@inline
def _interpolate(
    at_cm1: Vector, cells: tuple, cell: int, basis: Array, target: Array, row: int, first: int
) -> None:
    """Add a cell's polynomials, at eight wavenumbers, to one row of the target."""
    _, _, nodes_cm1, sums = cells
    per_half_width = 2 * _NODES[0, 0] / (nodes_cm1[cell, 0] - nodes_cm1[cell, _LANES - 1])
    for node in range(_LANES):
        product = filled(basis, _NODE_WEIGHTS[node])
        for other in range(_LANES):
            if other != node:
                product *= (at_cm1 - nodes_cm1[cell, other]) * per_half_width
        store(basis, node, product)
    for level in range(sums.shape[1]):
        for channel in range(sums.shape[2]):
            total = load(target, (row, first + level, channel))
            for node in range(_LANES):
                total += load(basis, node) * item(sums, (cell, level, channel, node))
            store(target, (row, first + level, channel), total)


@kernel
def _hand_down(grid_cm1: Array, cells: tuple, basis: Array, sigma: Array, first_level: int) -> None:
    tree, _, nodes_cm1, sums = cells
    for cell in range(len(tree)):
        if cell > 0:
            _interpolate(load(nodes_cm1, cell), cells, tree[cell, _PARENT], basis, sums, cell, 0)
        if tree[cell, _AFTER] == cell + 1:
            for block in range(tree[cell, _FIRST], tree[cell, _STOP]):
                _interpolate(load(grid_cm1, block), cells, cell, basis, sigma, block, first_level)
