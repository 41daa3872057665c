"""processing.rays.semblance.scan_trials in NumPy: the same arithmetic in float32, with every trial and
channel in one array. The only Python loops are over layers, legs and Newton's four steps."""

import numpy as np

from processing.rays.paths import NS_PER_M, THINNEST_M


def _vertical(permittivity, slowness_squared):
    return np.sqrt(np.maximum(permittivity - slowness_squared, 0))


def _rays(table, cover, depth, slope, index):
    """Time and horizontal slowness [trial, channel]. The lists hold a number or a column an interface."""
    tx_x, step_x, step_y, offset, midpoint = table
    layers = range(1, len(depth))
    fastest = np.minimum(min(index[1:-1], default=np.float32(1e3)), index[-1])
    ratio = {j: (index[j] / fastest) ** 2 for j in layers}
    thickness = {
        j: np.maximum(depth[j] - depth[j - 1] + (slope[j] - slope[j - 1]) * midpoint, THINNEST_M)
        for j in layers
    }
    tangent = offset / sum(2 * thickness[j] / np.sqrt(ratio[j]) for j in layers)  # the first step, from 0
    for _ in range(3):
        squared, reach, rate = tangent * tangent, 0, 0
        for j in layers:
            inverse = 1 / (ratio[j] + (ratio[j] - 1) * squared)
            run = 2 * thickness[j] * np.sqrt(inverse)
            reach, rate = reach + run, rate + run * ratio[j] * inverse
        tangent += (offset - reach * tangent) / rate
    squared = tangent * tangent
    horizontal = fastest * tangent / np.sqrt(1 + squared)
    gap_m, skid_m, skid_permittivity = cover
    time = 2 * NS_PER_M * gap_m * _vertical(1, horizontal**2)
    if skid_m:
        time += 2 * NS_PER_M * skid_m * _vertical(skid_permittivity, horizontal**2)

    shares = {
        j: thickness[j] / offset * tangent / np.sqrt(ratio[j] + (ratio[j] - 1) * squared) for j in layers
    }
    x, z, reach, sxx, sxy, syy, gx, gy = tx_x, 0, 0, 0, 0, 0, 0, 0
    for j, start, end in [(j, j - 1, j) for j in layers] + [(j, j, j - 1) for j in reversed(layers)]:
        a, b, slowness = slope[start], slope[end], index[j] * NS_PER_M
        share = shares[j] if end else 1 - reach
        dx, dy = share * step_x, share * step_y
        x = x + dx
        dz = depth[end] + b * x - z
        length = np.sqrt(dx * dx + dy * dy + dz * dz + 1e-8)
        inverse = 1 / length
        ua, uy, w = (dx + a * dz) * inverse, dy * inverse, slowness * inverse
        wa, wy = w * ua, w * uy
        yy, xy = w - wy * uy, -wa * uy
        time += slowness * length
        if start:
            sxx, sxy, syy = sxx + w * (1 + a * a) - wa * ua, sxy + xy, syy + yy
            gx, gy = gx - slowness * ua, gy - slowness * uy
            scale = 1 / (sxx * syy - sxy * sxy)
            ixx, ixy, iyy = syy * scale, -sxy * scale, sxx * scale
            move_x, move_y = ixx * gx + ixy * gy, ixy * gx + iyy * gy
            time -= 0.5 * (gx * move_x + gy * move_y)
        if not end:
            break
        ub = (dx + b * dz) * inverse
        yx = -wy * ub
        sxx, sxy, syy, gx, gy = w * (1 + b * b - ub * ub), yx, yy, slowness * ub, slowness * uy
        if start:
            xx = w * (1 + a * b) - wa * ub
            px, py = ixx * xx + ixy * yx, ixy * xx + iyy * yx
            qx, qy = ixx * xy + ixy * yy, ixy * xy + iyy * yy
            sxx, sxy, syy = sxx - xx * px - yx * py, sxy - xx * qx - yx * qy, syy - xy * qx - yy * qy
            gx, gy = gx + xx * move_x + yx * move_y, gy + xy * move_x + yy * move_y
        z, reach = z + dz, reach + share
    return time, horizontal


def _turn(table, slowness, top, last, shielding):
    squared, along = slowness * slowness, (table[2] / table[3]) ** 2
    air = np.empty(slowness.shape, np.complex64)
    air.real, air.imag = _vertical(1, squared), -_vertical(squared, 1)
    down = _vertical(top, squared)
    te, tm = (1 + shielding * air) / (air + down), (air + shielding) / (top * air + down)
    mixed = te * te * (1 - along) + tm * tm * (along * top * (1 - 2 * squared / last))
    return mixed.conj() * (1 / (np.abs(mixed) + 1e-12))


def scan_trials(table, cover, above, shielding, index, depth_m, slope, traces, dt_ns, weight):
    """Each trial's semblance and stack, for one more interface below those `above`."""
    columns = [
        [*known, trial[:, None]] for known, trial in zip(above.T, (depth_m, slope, index), strict=True)
    ]
    time_ns, slowness = _rays(table, cover, *columns)
    turn = _turn(table, slowness, columns[2][1] ** 2, columns[2][-1] ** 2, shielding)
    channels, samples = traces.shape
    position = time_ns * (1 / dt_ns)
    inside = (position < samples - 1) & (weight > 0)
    position *= inside
    whole = np.floor(position)
    at = whole.astype(np.intp) + samples * np.arange(channels)
    used = inside * weight
    late = (position - whole) * used
    value = (traces.take(at) * (used - late) + traces.take(at + 1) * late) * turn
    total, count = value.sum(axis=1), np.maximum(inside.sum(axis=1), 1)
    return np.abs(total) ** 2 / (count * np.vecdot(value, value).real + 1e-30), total / count
