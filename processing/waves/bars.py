"""The echo of one steel bar that lies along the antennas' polarisation, under the road's surface.

With time as exp(+iwt), impedances in units of that of free space, and wavenumbers kx across the bar and ky
along it, the field that an antenna gives along a bar x aside and z deep is

    G(x, ky) = 1/pi * integral of dkx cos(kx x) [kx^2 T_te + ky^2 T_tm] / k^2 * exp(-gamma_0 h - gamma_1 z)

where T = (Z_0 + shielding) Z_1 / (Z_0 + Z_1). It drives the current G / Z_wire, so by reciprocity the echo is

    1/pi * integral of dky cos(ky y) G(x_tx, ky) G(x_rx, ky) / Z_wire,    Z_wire = k_0 q^2 H0(q r) / (4 k_1^2)

with q^2 = k_1^2 - ky^2, for a wire of radius r. Echoes between bars are left out.
"""

import functools

import numpy as np
from scipy import special

from processing.arrays import Complex3, Complex4, Ints2
from processing.compiled import kernel
from processing.simd import floats, fours, times
from processing.waves.field import LOSS_PER_S_PER_M
from processing.waves.hankel import air_wavenumber

RADIUS_M = 0.003  # it enters by its logarithm alone
LOSS_S_PER_M = 0.04  # of concrete, with what the other bars scatter out of a wave that passes them
DEPTH_MM = np.arange(30.0, 201.0, 10.0)
PITCH_M, REACH = 0.01, 45  # the table's steps aside from a channel's midpoint, and how many
# The sums repeat the antenna every 2.6 m across the bar and 1.4 m along it, which is too far to be heard.
_KX, _KY = ((np.arange(count) + 0.5) * 2 * np.pi / period_m for count, period_m in ((64, 2.6), (32, 1.4)))


@functools.lru_cache(maxsize=6)
def bar_echoes(
    spreads_m: tuple, frequency_ghz: tuple, height_m: float, permittivity: float, shielding: float
) -> np.ndarray:
    """[spread, depth, step aside, frequency], in the units of the layered field. The last step is zero.
    It takes four frequencies or more."""
    frequency, separation_m = np.array(frequency_ghz)[:, None, None], np.reshape(spreads_m, (-1, 2))
    k0, ky, k_squared = air_wavenumber(frequency), _KY[:, None], _KY[:, None] ** 2 + _KX**2
    medium = permittivity - 1j * LOSS_PER_S_PER_M * LOSS_S_PER_M / frequency
    # These are the large arrays, and the tables need no more than float32.
    above, below = (np.sqrt((k_squared - k0**2 * each).astype(np.complex64)) for each in (1 - 0.01j, medium))
    i_k0, own, share = (each.astype(np.complex64) for each in (1j * k0, medium, ky**2 / k_squared))
    te = (i_k0 + shielding * above) / (above + below)
    tm = (above / i_k0 + shielding) * below / (above * own + below)
    field = (te + share * (tm - te)) * np.exp(-height_m * above - 1e-3 * DEPTH_MM.item(0) * below)
    field = np.ascontiguousarray(field.T * (2 * _KX[0] / np.pi), np.complex64)  # [kx, ky, frequency]
    deeper = np.exp(np.ascontiguousarray(below.T) * float(1e-3 * (DEPTH_MM[0] - DEPTH_MM[1])))
    q = np.sqrt(k0**2 * medium - ky**2)
    current = (4 * k0 * medium / (q**2 * special.hankel2(0, q * RADIUS_M)))[..., 0].T * (2 * _KY[0] / np.pi)
    current = (np.cos(separation_m[:, 1, None, None] * ky) * current).astype(np.complex64, order="C")

    # How far the bar is from each of the two antennas, in half steps.
    half = np.rint(separation_m[:, :1] / PITCH_M).astype(int)
    near, far = np.abs(2 * np.arange(REACH) - half), 2 * np.arange(REACH) + half
    waves = np.cos(np.outer(np.arange(far.max() + 1) * PITCH_M / 2, _KX)).astype(np.float32)
    echoes = np.zeros((len(separation_m), len(DEPTH_MM), REACH + 1, len(frequency)), np.complex64)
    for depth in range(len(DEPTH_MM)):
        along = (waves @ field.view(np.float32).reshape(len(_KX), -1)).view(np.complex64)
        along = along.reshape(len(waves), *field.shape[1:])
        _add_echoes(along, near, far, current, depth, echoes)
        field *= deeper
    return echoes


@kernel
def _add_echoes(
    along: Complex3, near: Ints2, far: Ints2, current: Complex3, depth: int, echoes: Complex4
) -> None:
    """The sum over ky, from the field along[half step, ky, frequency] and current[spread, ky, frequency]."""
    fields, currents, found, frequencies = fours(along), fours(current), fours(echoes), along.shape[2]
    for spread in range(len(near)):
        for step in range(near.shape[1]):
            one, other = near[spread, step], far[spread, step]
            for first in range(0, frequencies, 4):
                f, total = min(first, frequencies - 4), floats(0)
                for k in range(along.shape[1]):
                    total += times(times(fields[one, k, f], fields[other, k, f]), currents[spread, k, f])
                found[spread, depth, step, f] = total
