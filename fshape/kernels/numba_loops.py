"""The sums over pairs, written so that LLVM turns each inner loop into SIMD.

That takes one contiguous float32 row for each coordinate, float32 constants, no branch and an inlined exponential.
Rows are summed in float32 and combined in float64. Each loop fills the rows from `start` to `stop` for a whole batch.
Everything that is inlined stays in this file, because Numba's cache notices changes to the caller's file alone.

A `ladder` is (1/σ², w₀, w₁, w₂, w₃): weights of Gaussians of widths σ, σ/2, σ/4 and σ/8, which share one exponential.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from fshape._util import compiling
from fshape._util.arrays import Array

F = np.float32
LOG2_E = F(np.log2(np.e))
TILE = 512  # points whose rows stay in the first-level cache while all controls pass by
LANES = 16  # rows are padded to a multiple of this, which spares the scalar end of a loop
GROUP = 16  # neighbouring Diracs that share one list of partners
# Without SSE4.1, `rint` is a call into a library, which keeps the loop around it from becoming SIMD.
_TRIPLE, _, _FEATURES = cpu_target.target_context.codegen().magic_tuple()
HAS_ROUNDING = not _TRIPLE.startswith("x86") or "+sse4.1" in _FEATURES

inlined = njit(fastmath=True, inline="always", error_model="numpy")
compiled, inner = partial(compiling.compiled, fastmath=True), partial(compiling.inner, fastmath=True)


@intrinsic
def _float_from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return types.float32(types.int32), generate


@intrinsic
def _use_widest_vectors(typing_context: Any) -> Any:
    """On Intel's processors, LLVM otherwise uses half of each AVX-512 register. On others this changes nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        attributes = builder.function.attributes
        if isinstance(attributes, set):  # llvmlite's own `add` takes no attribute with a value
            set.add(attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


@inlined
def _exp2(power: Any) -> Any:
    _use_widest_vectors()  # for the function that this is inlined into
    power = max(power, F(-60))  # keeps later products clear of slow subnormal numbers
    whole = np.rint(power) if HAS_ROUNDING else F(np.int32(np.int32(power + F(64.5)) - np.int32(64)))
    r = power - whole
    # Chebyshev interpolant of (2^r - 1) / r on [-½, ½].
    series = F(0.69314718) + r * (F(0.24022349) + r * (F(0.05550381) + r * (F(0.00966637) + r * F(0.00133813))))
    return (F(1) + r * series) * _float_from_bits(np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)))


@inlined
def _fourth_power(value: Any) -> Any:
    value = max(value, F(2**-15))
    return (value * value) * (value * value)


@inlined
def _rungs(squared: Any, ladder: Any) -> Any:
    first = _exp2(-ladder[0] * LOG2_E * squared)
    second = _fourth_power(first)
    third = _fourth_power(second)
    return first, second, third, _fourth_power(third)


@inlined
def _sum(ladder: Any, rungs: Any) -> Any:
    return ladder[1] * rungs[0] + ladder[2] * rungs[1] + ladder[3] * rungs[2] + ladder[4] * rungs[3]


@inlined
def _slopes(ladder: Any) -> Any:
    """The ladder of s, where the gradient of the given ladder's sum is s (x - y)."""
    rate, w0, w1, w2, w3 = ladder
    return rate, F(-2) * rate * w0, F(-8) * rate * w1, F(-32) * rate * w2, F(-128) * rate * w3


@inlined
def _padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@inner
def _fill_rows(rows: Array, vectors: Array) -> None:
    for i in range(len(vectors)):
        for axis in range(3):
            rows[axis * TILE + i] = vectors[i, axis]


@inner
def _add_rows(vectors: Array, rows: Array) -> None:
    for i in range(len(vectors)):
        for axis in range(3):
            vectors[i, axis] += rows[axis * TILE + i]


@compiled
def add_velocity(
    ladder: Any, start: int, stop: int, points: Array, controls: Array, momenta: Array, out: Array
) -> None:
    for subject in range(len(points)):
        c, p = controls[subject], momenta[subject]
        for low in range(start, stop, TILE):
            high = min(low + TILE, stop)
            # One buffer with constant offsets proves to the compiler that reads and writes do not overlap.
            tile = np.zeros(6 * TILE, F)
            _fill_rows(tile, points[subject, low:high])
            count = min(TILE, _padded(high - low))
            for j in range(len(c)):
                cx, cy, cz, px, py, pz = F(c[j, 0]), F(c[j, 1]), F(c[j, 2]), F(p[j, 0]), F(p[j, 1]), F(p[j, 2])
                for i in range(count):
                    dx, dy, dz = tile[i] - cx, tile[TILE + i] - cy, tile[2 * TILE + i] - cz
                    k = _sum(ladder, _rungs(dx * dx + dy * dy + dz * dz, ladder))
                    tile[3 * TILE + i] += k * px
                    tile[4 * TILE + i] += k * py
                    tile[5 * TILE + i] += k * pz
            _add_rows(out[subject, low:high], tile[3 * TILE :])


@compiled
def add_velocity_pullback(
    ladder: Any,
    start: int,
    stop: int,
    points: Array,
    controls: Array,
    momenta: Array,
    d_velocity: Array,
    d_points: Array,
    d_sources: Array,
) -> None:
    """`d_sources` has a row a control: the gradient in its position, then in its momentum."""
    slopes = _slopes(ladder)
    for subject in range(len(points)):
        c, p = controls[subject], momenta[subject]
        for low in range(start, stop, TILE):
            high = min(low + TILE, stop)
            tile = np.zeros(9 * TILE, F)
            _fill_rows(tile, points[subject, low:high])
            _fill_rows(tile[3 * TILE :], d_velocity[subject, low:high])
            count = min(TILE, _padded(high - low))
            for j in range(len(c)):
                cx, cy, cz, px, py, pz = F(c[j, 0]), F(c[j, 1]), F(c[j, 2]), F(p[j, 0]), F(p[j, 1]), F(p[j, 2])
                gx = gy = gz = hx = hy = hz = F(0)
                for i in range(count):
                    dx, dy, dz = tile[i] - cx, tile[TILE + i] - cy, tile[2 * TILE + i] - cz
                    ax, ay, az = tile[3 * TILE + i], tile[4 * TILE + i], tile[5 * TILE + i]
                    rungs = _rungs(dx * dx + dy * dy + dz * dz, ladder)
                    k, pull = _sum(ladder, rungs), _sum(slopes, rungs) * (ax * px + ay * py + az * pz)
                    tile[6 * TILE + i] += pull * dx
                    tile[7 * TILE + i] += pull * dy
                    tile[8 * TILE + i] += pull * dz
                    gx, gy, gz = gx - pull * dx, gy - pull * dy, gz - pull * dz
                    hx, hy, hz = hx + k * ax, hy + k * ay, hz + k * az
                for column, total in enumerate((gx, gy, gz, hx, hy, hz)):
                    d_sources[subject, j, column] += total
            _add_rows(d_points[subject, low:high], tile[6 * TILE :])


@compiled
def set_rows(rows: Array, first: int, columns: Array) -> int:
    """Copies each subject's columns into its rows from `first` on, and returns the next row."""
    subjects, count, width = columns.shape
    for subject in range(subjects):
        for row in range(width):
            for i in range(count):
                rows[subject, first + row, i] = columns[subject, i, row]
    return first + width


@compiled
def add_hamilton(ladder: Any, start: int, stop: int, states: Array, out: Array) -> None:
    """`states` has rows for controls and momenta. `out` gets velocity and force."""
    slopes = _slopes(ladder)
    for subject in range(len(states)):
        state = states[subject]
        for i in range(start, stop):
            cx, cy, cz, px, py, pz = state[:, i]
            vx = vy = vz = fx = fy = fz = F(0)
            for j in range(state.shape[1]):
                dx, dy, dz = cx - state[0, j], cy - state[1, j], cz - state[2, j]
                qx, qy, qz = state[3, j], state[4, j], state[5, j]
                rungs = _rungs(dx * dx + dy * dy + dz * dz, ladder)
                k, push = _sum(ladder, rungs), _sum(slopes, rungs) * (px * qx + py * qy + pz * qz)
                vx, vy, vz = vx + k * qx, vy + k * qy, vz + k * qz
                fx, fy, fz = fx - push * dx, fy - push * dy, fz - push * dz
            for column, total in enumerate((vx, vy, vz, fx, fy, fz)):
                out[subject, i, column] += total


@compiled
def add_hamilton_pullback(ladder: Any, start: int, stop: int, states: Array, out: Array) -> None:
    """As `add_hamilton`, with further rows for the gradients in velocity (a) and force (b)."""
    slopes = _slopes(ladder)
    bends = _slopes(slopes)
    for subject in range(len(states)):
        state = states[subject]
        for i in range(start, stop):
            cx, cy, cz, px, py, pz, ax, ay, az, bx, by, bz = state[:, i]
            gx = gy = gz = hx = hy = hz = F(0)
            for j in range(state.shape[1]):
                dx, dy, dz = cx - state[0, j], cy - state[1, j], cz - state[2, j]
                qx, qy, qz = state[3, j], state[4, j], state[5, j]
                ux, uy, uz = state[6, j], state[7, j], state[8, j]
                ex, ey, ez = bx - state[9, j], by - state[10, j], bz - state[11, j]
                rungs = _rungs(dx * dx + dy * dy + dz * dz, ladder)
                k, slope, bend = _sum(ladder, rungs), _sum(slopes, rungs), _sum(bends, rungs)
                alike, along = px * qx + py * qy + pz * qz, ex * dx + ey * dy + ez * dz
                radial = slope * (ax * qx + ay * qy + az * qz + ux * px + uy * py + uz * pz) - bend * alike * along
                shear, turn = slope * alike, slope * along
                gx += radial * dx - shear * ex
                gy += radial * dy - shear * ey
                gz += radial * dz - shear * ez
                hx, hy, hz = hx + k * ux - turn * qx, hy + k * uy - turn * qy, hz + k * uz - turn * qz
            for column, total in enumerate((gx, gy, gz, hx, hy, hz)):
                out[subject, i, column] += total


@compiled
def group_boxes(rows: Array, count: int) -> Array:
    """For each group of Diracs, the three lowest and the three highest coordinates of its centres."""
    boxes = np.empty((len(rows), 6, (count + GROUP - 1) // GROUP), F)
    for subject in range(len(rows)):
        for axis in range(3):
            row = rows[subject, axis]
            for group in range(boxes.shape[2]):
                low = high = row[group * GROUP]
                for i in range(group * GROUP, min(count, (group + 1) * GROUP)):
                    low, high = min(low, row[i]), max(high, row[i])
                boxes[subject, axis, group], boxes[subject, 3 + axis, group] = low, high
    return boxes


@inlined
def _outside(low: Any, high: Any, other_low: Any, other_high: Any) -> Any:
    gap = max(F(0), max(low - other_high, other_low - high))
    return gap * gap


@inner
def _gather_partners(reach: Any, box: Array, second: Array, boxes: Array, gaps: Array, near: Array, out: Array) -> int:
    """Copies the Diracs within reach of `box` side by side, and returns their padded length."""
    x0, y0, z0, x1, y1, z1 = box[0], box[1], box[2], box[3], box[4], box[5]
    groups = boxes.shape[1]
    for k in range(groups):
        gaps[k] = (
            _outside(x0, x1, boxes[0, k], boxes[3, k])
            + _outside(y0, y1, boxes[1, k], boxes[4, k])
            + _outside(z0, z1, boxes[2, k], boxes[5, k])
        )
    count, own, group = np.uint64(0), gaps[groups:], 0  # unsigned: no test for negative indices
    while group < groups:
        first = group
        while group < groups and gaps[group] < reach * reach:
            group += 1
        start, length = np.uint64(first * GROUP), np.uint64((group - first) * GROUP)
        for i in range(length):
            x, y, z = second[0, start + i], second[1, start + i], second[2, start + i]
            own[i] = _outside(x0, x1, x, x) + _outside(y0, y1, y, y) + _outside(z0, z1, z, z)
        for i in range(length):
            near[count] = start + i
            count += np.uint64(own[i] < reach * reach)
        while group < groups and not gaps[group] < reach * reach:
            group += 1
    padded = _padded(int(count))
    for row in range(len(second)):
        for i in range(count):
            out[row, i] = second[row, near[i]]
        for j in range(int(count), padded):
            out[row, j] = 0
    return padded


@inlined
def _row_sums(is_plain: bool, direction: Any, own: Array, partners: Array, count: int, spare: Array) -> Any:
    """Unless `is_plain`, `spare` brings the squared contrasts of further channels and takes the kernel's values."""
    constant, linear, square, even, odd = direction
    x, y, z, ux, uy, uz, f = own[0], own[1], own[2], own[3], own[4], own[5], own[7]
    gx = gy = gz = hx = hy = hz = total = contrasts = F(0)
    for j in range(count):
        dx, dy, dz = x - partners[0, j], y - partners[1, j], z - partners[2, j]
        vx, vy, vz = partners[3, j], partners[4, j], partners[5, j]
        t, contrast = ux * vx + uy * vy + uz * vz, f - partners[7, j]
        exponent = even * (t * t - F(1)) - (dx * dx + dy * dy + dz * dz + contrast * contrast)
        if is_plain:
            k = partners[6, j] * _exp2(LOG2_E * exponent)
            turn = k * (F(2) * even * t)
        else:
            gaussian = partners[6, j] * _exp2(LOG2_E * (exponent + odd * (t - F(1)) - spare[j]))
            k = spare[j] = gaussian * (constant + (linear + square * t) * t)
            turn = gaussian * (linear + F(2) * square * t) + k * (F(2) * even * t + odd)
        gx, gy, gz = gx + k * dx, gy + k * dy, gz + k * dz
        hx, hy, hz = hx + turn * vx, hy + turn * vy, hz + turn * vz
        total, contrasts = total + k, contrasts + k * contrast
    return gx, gy, gz, hx, hy, hz, total, contrasts


@inner
def _general_row(direction: Any, own: Array, partners: Array, count: int, out: Array) -> None:
    spare = np.zeros(count, F)
    for row in range(8, len(own)):
        level = own[row]
        for j in range(count):
            spare[j] += (level - partners[row, j]) * (level - partners[row, j])
    for column, value in enumerate(_row_sums(False, direction, own, partners, count, spare)):
        out[column] = value
    for row in range(8, len(own)):
        level, contrasts = own[row], F(0)
        for j in range(count):
            contrasts += spare[j] * (level - partners[row, j])
        out[row] = contrasts


@compiled
def varifold_sums(direction: Any, reach: Any, start: int, stop: int, first: Any, second: Any, out: Array) -> None:
    """`first` and `second` are rows (centre, direction, mass, signal) with their boxes; `start` begins a group."""
    is_plain = out.shape[2] == 8 and direction[0] == 1 and direction[1] == direction[2] == direction[4] == 0
    partners, gaps = np.empty_like(second[0][0]), np.empty(2 * second[0].shape[2], F)
    near = np.empty(second[0].shape[2], np.uint32)
    for subject in range(len(out)):
        for low in range(start, stop, GROUP):
            box = first[1][subject, :, low // GROUP]
            count = _gather_partners(reach, box, second[0][subject], second[1][subject], gaps, near, partners)
            for i in range(low, min(low + GROUP, stop)):
                own = first[0][subject, :, i]
                if is_plain:
                    for column, value in enumerate(_row_sums(True, direction, own, partners, count, gaps)):
                        out[subject, i, column] = value
                else:
                    _general_row(direction, own, partners, count, out[subject, i])
