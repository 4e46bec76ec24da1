"""Compiled inner loops of IVS and VS. They share one file because Numba's cache watches only that.

With P the fit's compliance, a constraint of strengths Λ changes a matrix X that follows the state by
−P Lᵀ (Λ⁻¹ + L P Lᵀ)⁻¹ L X. Here `spread` is P Lᵀ, `coupling` is L P Lᵀ, and `rough` is L X.
"""

import numpy as np
from numba import njit

from inversion.linalg import Array

MET, AT_FLOOR, OUT_OF_ITERATIONS = range(3)
# This part of the least strength counts as no constraint.
NEGLIGIBLE = 1e-8


@njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")
def change(spread: Array, coupling: Array, rough: Array, strength: Array) -> Array:
    """Return P Lᵀ (Λ⁻¹ + L P Lᵀ)⁻¹ L X."""
    rows, levels, columns = strength.size, spread.shape[0], rough.shape[1]
    # One elimination of [Λ⁻¹ + L P Lᵀ | L P | L X] gives both halves of the product, in long rows.
    left, right = rows, rows + levels
    width = (right + columns + 7) // 8 * 8
    work = np.zeros((rows, width))
    for i in range(rows):
        row = work[i]
        for j in range(rows):
            row[j] = coupling[i, j]
        row[i] += 1 / strength[i]
        for j in range(levels):
            row[left + j] = spread[j, i]
        for j in range(columns):
            row[right + j] = rough[i, j]
        k = 0
        while k + 4 <= i:  # four rows a pass, to load and store this one less often
            a, b, c, d = work[k, i], work[k + 1, i], work[k + 2, i], work[k + 3, i]
            for j in range(width):
                row[j] -= a * work[k, j] + b * work[k + 1, j] + c * work[k + 2, j] + d * work[k + 3, j]
            k += 4
        for last in range(k, i):
            a = work[last, i]
            for j in range(width):
                row[j] -= a * work[last, j]
        scale = 1 / np.sqrt(max(row[i], 1 / strength[i]))
        for j in range(width):
            row[j] *= scale
    first, second = np.empty((rows, levels)), np.empty((rows, columns))
    for i in range(rows):
        for j in range(levels):
            first[i, j] = work[i, left + j]
        for j in range(columns):
            second[i, j] = work[i, right + j]
    return np.dot(first.T, second)


@njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")
def judge(changes: Array, kernel: Array, whitener: Array, spacing_km: Array, widths: Array) -> float:
    """Return the left side of eq. 12, and put that of eq. 13 in `widths`.

    `changes` holds the change of the kernel, and in the next column that of the profile.
    """
    levels = spacing_km.size
    distance = 0.0
    for i in range(levels):
        area = white = 0.0
        for j in range(levels):
            area += abs(kernel[i, j] - changes[i, j]) * spacing_km[j]
        for j in range(levels):
            white += whitener[i, j] * changes[j, levels]
        peak = abs(kernel[i, i] - changes[i, i])
        widths[i] = area / (peak * spacing_km[i]) if peak > 0 else np.inf
        distance += white * white
    return distance


@njit(cache=True, error_model="numpy")
def weaken(
    spread: Array,
    coupling: Array,
    rough: Array,
    kernel: Array,
    whitener: Array,
    spacing_km: Array,
    allowed_change: Array,
    allowed_distance: float,
    allowed_width: float,
    triangles: Array,
    strength: Array,
    floor: float,
    stride: int,
    max_iterations: int,
) -> tuple[int, int, bool, float, Array]:
    """Lower `strength` in place until eqs. 12 and 13 of Ridolfi & Sgheri (2011) hold.

    `strength` and each row of `triangles` run over the operator's rows and then over the levels. Returns
    the outcome, the iterations, whether J was widened, and the left sides of the two equations.
    """
    levels, rows = spread.shape
    widths, own_widths = np.empty(levels), np.empty(levels)
    judge(np.zeros((levels, levels + 1)), kernel, whitener, spacing_km, own_widths)
    chosen = np.zeros(levels, np.bool_)
    factor, before = np.ones(rows + levels), strength.copy()
    widened, iteration, taken = False, 0, 0
    while True:
        changes = change(spread, coupling, rough, strength[:rows])
        distance = judge(changes, kernel, whitener, spacing_km, widths)
        too_far, too_wide, count = not distance <= allowed_distance, False, 0
        for j in range(levels):
            wide = widths[j] > allowed_width
            too_wide |= wide
            chosen[j] = strength[rows + j] > floor and (wide or abs(changes[j, levels]) > allowed_change[j])
            count += chosen[j]
        if not (too_far or too_wide):
            if taken <= 1:
                return MET, iteration, widened, distance, widths
            # The last stride may have gone further than needed: go back, and on in single iterations.
            for i in range(rows + levels):
                strength[i] = before[i] * factor[i]
            iteration, taken, stride = iteration - taken + 1, 1, 1
            continue
        if count == 0:
            # Widen J, below the floor too. For eq. 12: the levels that moved too far, or failing that all.
            # For eq. 13: the neighbours of levels at which the fit itself meets it.
            moved = 0
            for j in range(levels):
                chosen[j] = (
                    abs(changes[j, levels]) > allowed_change[j] and strength[rows + j] > NEGLIGIBLE * floor
                )
                moved += chosen[j]
            for j in range(levels):
                helps = too_far and (chosen[j] or moved == 0)
                for i in range(levels):
                    helps |= own_widths[i] <= allowed_width < widths[i] and triangles[j, rows + i] < 1
                chosen[j] = helps and strength[rows + j] > NEGLIGIBLE * floor
                count += chosen[j]
            if count == 0:
                return AT_FLOOR, iteration, widened, distance, widths
            widened = True
        if iteration >= max_iterations:
            return OUT_OF_ITERATIONS, iteration, widened, distance, widths
        factor[:] = 1
        for j in range(levels):
            if chosen[j]:
                for i in range(rows + levels):
                    factor[i] *= triangles[j, i]
        taken = min(stride, max_iterations - iteration)
        for i in range(rows + levels):
            before[i] = strength[i]
            strength[i] *= factor[i] ** taken
        iteration += taken
