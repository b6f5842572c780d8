"""The sums over pairs, written so that LLVM turns each inner loop into SIMD.

That takes one contiguous float32 row for each coordinate, float32 constants, no branch and an inlined exponential.
Rows are summed in float32 and combined in float64. Everything that is inlined stays in this file, because Numba's
cache notices changes to the caller's file alone.

A `ladder` is (1/σ², w₀, w₁, w₂): weights of Gaussians of widths σ, σ/2 and σ/4, which share one exponential.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from fshape.arrays import Array

F = np.float32
LOG2_E = F(np.log2(np.e))
TILE = 512  # points whose rows stay in the first-level cache while all controls pass by
LANES = 32  # rows are padded to a multiple of this, which spares the scalar end of a loop
GROUP = 16  # neighbouring Diracs that share one list of partners
REACH = 3.8  # in widths; beyond it a Gaussian is below 1e-6

compiled = njit(fastmath=True, nogil=True, cache=True, error_model="numpy")
inlined = njit(fastmath=True, inline="always", error_model="numpy")


@intrinsic
def _float_from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), generate


@inlined
def _exp2(power: Any) -> Any:
    power = max(power, F(-60))  # keeps later products clear of slow subnormal numbers
    whole = np.rint(power)
    r = power - whole
    # Chebyshev interpolant of (2^r - 1) / r on [-½, ½].
    series = F(0.69314718) + r * (F(0.24022349) + r * (F(0.05550381) + r * (F(0.00966637) + r * F(0.00133813))))
    exponent = np.int32((np.int32(whole) + np.int32(127)) << np.int32(23))
    return (F(1) + r * series) * _float_from_bits(exponent)  # type: ignore[call-arg]


@inlined
def _fourth_power(value: Any) -> Any:
    value = max(value, F(2**-15))
    return (value * value) * (value * value)


@inlined
def _rungs(squared: Any, rate: Any) -> tuple[Any, Any, Any]:
    wide = _exp2(-rate * LOG2_E * squared)
    middle = _fourth_power(wide)
    return wide, middle, _fourth_power(middle)


@inlined
def _derivative_weights(rate: Any, w0: Any, w1: Any, w2: Any) -> tuple[Any, Any, Any]:
    """Weights of the rungs in s, where the gradient of the weighted sum is s (x - y)."""
    return F(-2) * rate * w0, F(-8) * rate * w1, F(-32) * rate * w2


@inlined
def _padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@compiled
def _fill_rows(rows: Array, first_row: int, length: int, vectors: Array) -> None:
    for axis in range(3):
        start = (first_row + axis) * length
        for i in range(len(vectors)):
            rows[start + i] = vectors[i, axis]


@compiled
def _add_rows(vectors: Array, rows: Array, first_row: int) -> None:
    for i in range(len(vectors)):
        for axis in range(3):
            vectors[i, axis] += rows[(first_row + axis) * TILE + i]


@compiled
def add_velocity(ladder: Any, points: Array, controls: Array, momenta: Array, velocity: Array) -> None:
    rate, w0, w1, w2 = ladder
    for start in range(0, len(points), TILE):
        # One buffer with constant offsets proves to the compiler that reads and writes do not overlap.
        tile = np.zeros(6 * TILE, F)
        _fill_rows(tile, 0, TILE, points[start : start + TILE])
        count = min(TILE, _padded(len(points) - start))
        for j in range(len(controls)):
            cx, cy, cz = F(controls[j, 0]), F(controls[j, 1]), F(controls[j, 2])
            px, py, pz = F(momenta[j, 0]), F(momenta[j, 1]), F(momenta[j, 2])
            for i in range(count):
                dx, dy, dz = tile[i] - cx, tile[TILE + i] - cy, tile[2 * TILE + i] - cz
                e0, e1, e2 = _rungs(dx * dx + dy * dy + dz * dz, rate)
                k = w0 * e0 + w1 * e1 + w2 * e2
                tile[3 * TILE + i] += k * px
                tile[4 * TILE + i] += k * py
                tile[5 * TILE + i] += k * pz
        _add_rows(velocity[start : start + TILE], tile, 3)


@compiled
def add_velocity_pullback(
    ladder: Any, points: Array, controls: Array, momenta: Array, d_velocity: Array, d_points: Array, d_sources: Array
) -> None:
    """`d_sources` has a row a control: the gradient in its position, then in its momentum."""
    rate, w0, w1, w2 = ladder
    s0, s1, s2 = _derivative_weights(rate, w0, w1, w2)
    for start in range(0, len(points), TILE):
        tile = np.zeros(9 * TILE, F)
        _fill_rows(tile, 0, TILE, points[start : start + TILE])
        _fill_rows(tile, 3, TILE, d_velocity[start : start + TILE])
        count = min(TILE, _padded(len(points) - start))
        for j in range(len(controls)):
            cx, cy, cz = F(controls[j, 0]), F(controls[j, 1]), F(controls[j, 2])
            px, py, pz = F(momenta[j, 0]), F(momenta[j, 1]), F(momenta[j, 2])
            gx = gy = gz = hx = hy = hz = F(0)
            for i in range(count):
                dx, dy, dz = tile[i] - cx, tile[TILE + i] - cy, tile[2 * TILE + i] - cz
                ax, ay, az = tile[3 * TILE + i], tile[4 * TILE + i], tile[5 * TILE + i]
                e0, e1, e2 = _rungs(dx * dx + dy * dy + dz * dz, rate)
                k = w0 * e0 + w1 * e1 + w2 * e2
                pull = (s0 * e0 + s1 * e1 + s2 * e2) * (ax * px + ay * py + az * pz)
                tile[6 * TILE + i] += pull * dx
                tile[7 * TILE + i] += pull * dy
                tile[8 * TILE + i] += pull * dz
                gx, gy, gz = gx - pull * dx, gy - pull * dy, gz - pull * dz
                hx, hy, hz = hx + k * ax, hy + k * ay, hz + k * az
            for column, total in enumerate((gx, gy, gz, hx, hy, hz)):
                d_sources[j, column] += total
        _add_rows(d_points[start : start + TILE], tile, 6)


@compiled
def as_rows(columns: Array) -> Array:
    """The transpose in float32, padded with zeros."""
    rows = np.zeros((columns.shape[1], _padded(len(columns))), F)
    for i in range(len(columns)):
        for row in range(len(rows)):
            rows[row, i] = columns[i, row]
    return rows


@compiled
def add_hamilton(ladder: Any, state: Array, start: int, out: Array) -> None:
    """`state` has rows for controls and momenta. `out` gets velocity and force of the controls from `start` on."""
    rate, w0, w1, w2 = ladder
    s0, s1, s2 = _derivative_weights(rate, w0, w1, w2)
    for row in range(len(out)):
        cx, cy, cz, px, py, pz = state[:, start + row]
        vx = vy = vz = fx = fy = fz = F(0)
        for j in range(state.shape[1]):
            dx, dy, dz = cx - state[0, j], cy - state[1, j], cz - state[2, j]
            qx, qy, qz = state[3, j], state[4, j], state[5, j]
            e0, e1, e2 = _rungs(dx * dx + dy * dy + dz * dz, rate)
            k = w0 * e0 + w1 * e1 + w2 * e2
            push = (s0 * e0 + s1 * e1 + s2 * e2) * (px * qx + py * qy + pz * qz)
            vx, vy, vz = vx + k * qx, vy + k * qy, vz + k * qz
            fx, fy, fz = fx - push * dx, fy - push * dy, fz - push * dz
        for column, total in enumerate((vx, vy, vz, fx, fy, fz)):
            out[row, column] += total


@compiled
def add_hamilton_pullback(ladder: Any, state: Array, start: int, out: Array) -> None:
    """As `add_hamilton`, with further rows for the gradients in velocity (a) and force (b)."""
    rate, w0, w1, w2 = ladder
    s0, s1, s2 = _derivative_weights(rate, w0, w1, w2)
    t0, t1, t2 = _derivative_weights(rate, s0, s1, s2)
    for row in range(len(out)):
        cx, cy, cz, px, py, pz, ax, ay, az, bx, by, bz = state[:, start + row]
        gx = gy = gz = hx = hy = hz = F(0)
        for j in range(state.shape[1]):
            dx, dy, dz = cx - state[0, j], cy - state[1, j], cz - state[2, j]
            qx, qy, qz = state[3, j], state[4, j], state[5, j]
            ux, uy, uz = state[6, j], state[7, j], state[8, j]
            ex, ey, ez = bx - state[9, j], by - state[10, j], bz - state[11, j]
            e0, e1, e2 = _rungs(dx * dx + dy * dy + dz * dz, rate)
            k, slope, bend = w0 * e0 + w1 * e1 + w2 * e2, s0 * e0 + s1 * e1 + s2 * e2, t0 * e0 + t1 * e1 + t2 * e2
            alike, along = px * qx + py * qy + pz * qz, ex * dx + ey * dy + ez * dz
            radial = slope * (ax * qx + ay * qy + az * qz + ux * px + uy * py + uz * pz) - bend * alike * along
            shear, turn = slope * alike, slope * along
            gx, gy, gz = gx + radial * dx - shear * ex, gy + radial * dy - shear * ey, gz + radial * dz - shear * ez
            hx, hy, hz = hx + k * ux - turn * qx, hy + k * uy - turn * qy, hz + k * uz - turn * qz
        for column, total in enumerate((gx, gy, gz, hx, hy, hz)):
            out[row, column] += total


@compiled
def group_boxes(rows: Array, count: int) -> Array:
    """For each group of Diracs, the three lowest and the three highest coordinates of its centres."""
    boxes = np.empty((6, (count + GROUP - 1) // GROUP), F)
    for group in range(boxes.shape[1]):
        for axis in range(3):
            low = high = rows[axis, group * GROUP]
            for i in range(group * GROUP, min(count, (group + 1) * GROUP)):
                low, high = min(low, rows[axis, i]), max(high, rows[axis, i])
            boxes[axis, group], boxes[3 + axis, group] = low, high
    return boxes


@compiled
def _gather_partners(box: Array, second: Array, boxes: Array, partners: Array) -> int:
    """Copies the groups within reach of `box` side by side, and returns their padded length."""
    count = 0
    for group in range(boxes.shape[1]):
        squared = F(0)
        for axis in range(3):
            gap = max(F(0), max(box[axis] - boxes[3 + axis, group], boxes[axis, group] - box[3 + axis]))
            squared += gap * gap
        if squared < REACH**2:
            source, target = np.uint64(group * GROUP), np.uint64(count)  # unsigned: no test for negative indices
            for row in range(8):
                for i in range(np.uint64(GROUP)):
                    partners[row, target + np.uint64(i)] = second[row, source + np.uint64(i)]
            count += GROUP
    partners[:, count : _padded(count)] = 0
    return _padded(count)


@compiled
def varifold_sums(
    sharpness: Any, first: Array, first_boxes: Array, second: Array, second_boxes: Array, start: int, out: Array
) -> None:
    """Rows hold centre, direction, signal and mass, in units of their widths; `sharpness` is 2 / normal width².

    For each Dirac from `start` on, `out` gets the sums of k (x - y), k (u·v) v, k (f - g) and k, with masses in k.
    """
    partners = np.empty_like(second)
    count = 0
    for row in range(len(out)):
        i = start + row
        if row == 0 or i % GROUP == 0:
            count = _gather_partners(first_boxes[:, i // GROUP], second, second_boxes, partners)
        x, y, z, ux, uy, uz, f, _ = first[:, i]
        gx = gy = gz = hx = hy = hz = contrasts = total = F(0)
        for j in range(count):
            dx, dy, dz = x - partners[0, j], y - partners[1, j], z - partners[2, j]
            vx, vy, vz = partners[3, j], partners[4, j], partners[5, j]
            cosine, contrast = ux * vx + uy * vy + uz * vz, f - partners[6, j]
            squared = dx * dx + dy * dy + dz * dz + contrast * contrast
            k = partners[7, j] * _exp2(LOG2_E * (sharpness * (cosine * cosine - F(1)) - squared))
            turn = k * cosine
            gx, gy, gz = gx + k * dx, gy + k * dy, gz + k * dz
            hx, hy, hz = hx + turn * vx, hy + turn * vy, hz + turn * vz
            contrasts, total = contrasts + k * contrast, total + k
        for column, value in enumerate((gx, gy, gz, hx, hy, hz, contrasts, total)):
            out[row, column] = value
