"""Reflections followed across the lane: the nearest offset's channels, stacked along straight lines."""

import numpy as np

from processing.arrays import Complex1, Complex2, Complex3, Doubles1, Doubles2, Ints1, Singles1, Singles2
from processing.compiled import kernel, parabola_peak

FAINTEST = 0.04  # of the strongest peak
ALIKE = 0.8  # a peak against the mean size of its parts; less is an alias of the sparse array


@kernel
def _stack(traces: Singles2, channels: Ints1, shifts: Doubles1, out: Singles1) -> None:
    """The mean of the channels, each read `shifts` samples later. Complex numbers come as real pairs."""
    for i in range(len(out)):
        out[i] = 0
    for n in range(len(channels)):
        whole = int(np.floor(shifts[n]))
        late = np.float32((shifts[n] - whole) / len(channels))
        early = np.float32(1 / len(channels)) - late
        first = max(-whole, 0)
        source, target = traces[channels[n], 2 * (first + whole) :], out[2 * first :]
        for i in range(min(len(target), len(source) - 2)):
            target[i] += early * source[i] + late * source[i + 2]


@kernel
def peaks(
    traces: Complex2,
    channels: Ints1,
    shifts: Doubles2,
    samples: int,
    floor: float,
    found: Doubles2,
) -> int:
    """Fill a row of `found` for each peak of the envelope above `floor`, and give their count.

    A row is the peak's sample, its tilt in steps from the middle row of `shifts`, and the stack there.
    """
    tilts, pairs = len(shifts), traces.view(np.float32)
    stack = np.empty((tilts, 2 * samples), np.float32)
    envelope = np.empty((tilts + 1, samples), np.float32)
    best = envelope[tilts]
    for i in range(samples):
        best[i] = 0
    for tilt in range(tilts):
        _stack(pairs, channels, shifts[tilt], stack[tilt])
        for i in range(samples):
            envelope[tilt, i] = np.sqrt(stack[tilt, 2 * i] ** 2 + stack[tilt, 2 * i + 1] ** 2)
            best[i] = max(best[i], envelope[tilt, i])
    for i in range(samples):
        floor = max(floor, FAINTEST * best[i])

    count = 0
    for i in range(1, samples - 1):
        if best[i] <= floor or best[i] <= best[i - 1] or best[i] < best[i + 1]:
            continue
        j = 0
        while j < tilts - 1 and envelope[j, i] < best[i]:
            j += 1
        if tilts > 1 and (j == 0 or j == tilts - 1):
            continue  # steeper than any layer
        parts = 0.0
        for n in range(len(channels)):
            parts += abs(traces[channels[n], int(np.rint(i + shifts[j, n])) % traces.shape[1]])
        if best[i] * len(channels) < ALIKE * parts:
            continue
        between = parabola_peak(envelope[j - 1, i], best[i], envelope[j + 1, i]) if tilts > 1 else 0.0
        found[count, 0] = i + parabola_peak(envelope[j, i - 1], best[i], envelope[j, i + 1])
        found[count, 1] = j - tilts // 2 + between
        found[count, 2], found[count, 3] = stack[j, 2 * i], stack[j, 2 * i + 1]
        count += 1
    return count


@kernel
def scan_phases(
    spectra: Complex3,
    stack: Complex2,
    compression: Complex1,
    residual: Complex2,
    channels: Ints1,
    lines: Doubles2,
    across_m: Doubles1,
    frequency_ghz: Doubles1,
    phases: Doubles2,
) -> None:
    """phases[scan, line]: each scan's phase against the stack's, at each line's time and tilt.

    `spectra` has these channels alone. `residual` is the stack times `compression`, less the direct waves.
    The frequencies are evenly spaced.
    """
    scans, frequencies = len(spectra), len(frequency_ghz)
    steering = np.zeros(frequencies, np.complex64)
    for line in range(len(lines)):
        change, at_stack = np.zeros(scans, np.complex64), 0j
        for n in range(len(channels)):
            c = channels[n]
            phase = 2 * np.pi * (lines[line, 0] + lines[line, 1] * across_m[c])
            first, step = phase * frequency_ghz[0], phase * (frequency_ghz[1] - frequency_ghz[0])
            value, turn = complex(np.cos(first), np.sin(first)), complex(np.cos(step), np.sin(step))
            for f in range(frequencies):
                at_stack += value * residual[c, f]
                steering[f] = value * compression[f]
                value *= turn
            for scan in range(scans):
                real = imag = np.float32(0)
                for f in range(frequencies):
                    part = steering[f] * (spectra[scan, n, f] - stack[c, f])
                    real, imag = real + part.real, imag + part.imag
                change[scan] += complex(real, imag)
        for scan in range(scans):
            turned = (at_stack + change[scan]) * at_stack.conjugate()
            phases[scan, line] = np.arctan2(turned.imag, turned.real)
