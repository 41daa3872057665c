"""A ground as the even slices that the recursion takes: a film of water, and layers with a gradient."""

import numpy as np

from processing.arrays import Complex2, Complex4, Doubles1, Doubles2
from processing.compiled import inner, kernel
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.waves.unknowns import FILM, LAYERED, starts

# The slices' echoes add up at the frequency whose period is the two-way time through one, so that
# is kept above the band by this factor.
MARGIN, MOST_SLICES = 1.1, 24
WATER_STATIC, WATER_OPTICAL, WATER_RELAXATION_GHZ = 80.0, 5.0, 17.0  # Debye's law at 20 degrees C

# A slice's medium, its share of that one's thickness, how far below its middle it lies in those
# thicknesses, and its refractive index over the medium's.
MEDIUM, SHARE, FROM_MIDDLE, INDEX = range(4)


def water(frequency_ghz: np.ndarray) -> np.ndarray:
    """Its complex permittivity."""
    return WATER_OPTICAL + (WATER_STATIC - WATER_OPTICAL) / (1 + 1j * frequency_ghz / WATER_RELAXATION_GHZ)


@inner
def has_extras(values: np.ndarray) -> bool:
    """A film or a gradient. With either, a slice of water lies on top, if only of no thickness."""
    (gradient, sag), found = starts(values)[4:], values[FILM] != 0
    for i in range(gradient, sag):
        found |= values[i] != 0
    return found


@kernel
def slices_of(values: Doubles1, highest_ghz: float) -> np.ndarray:
    """[slice, MEDIUM to INDEX]. The refractive index rises evenly through each layer, and its mean is the
    layer's own."""
    layers, _, thickness, _, gradient, _ = starts(values)
    slices, n = np.empty((layers * MOST_SLICES + 1, 4)), 0
    for m in range(layers + 1):
        count, rise = 1, values[gradient + m] if m < layers else 0.0
        if rise:
            two_way_ns = 2e-3 * values[thickness + m] * np.exp(values[LAYERED + m] / 2) / LIGHT_M_PER_NS
            count = min(max(int(np.ceil(MARGIN * two_way_ns * highest_ghz)), 2), MOST_SLICES)
        for number in range(count):
            slices[n, MEDIUM], slices[n, SHARE] = m, 1 / count
            slices[n, FROM_MIDDLE] = (number + 0.5) / count - 0.5
            slices[n, INDEX], n = 1 + rise * slices[n, FROM_MIDDLE] / 2, n + 1
    return slices[:n]


@kernel
def by_layer(fields: Complex4, slices: Doubles2, permittivity: Complex2) -> np.ndarray:
    """The rows of `LayeredField.under` for the water and the slices, turned into those for the layers."""
    (points, _, spreads, frequencies), media = fields.shape, len(permittivity)
    rows, gradients = np.zeros((points, 3 + 3 * media, spreads, frequencies), np.complex64), 3 + 2 * media
    for point in range(points):
        given, found = fields[point], rows[point]
        for row in range(4):
            _add(found[row], 1.0, given[row])
        _add(found[-1], 1.0, given[5])
        for n in range(len(slices)):
            m, index, own = int(slices[n, MEDIUM]), slices[n, INDEX], 6 + 2 * n
            _add(found[4 + 2 * m], index**2, given[own])
            if m < media - 1:
                _add(found[5 + 2 * m], slices[n, SHARE], given[own + 1])
                _add(found[gradients + m], index * slices[n, FROM_MIDDLE], given[own])
        for m in range(media - 1):
            for spread in range(spreads):
                for f in range(frequencies):
                    found[gradients + m, spread, f] *= permittivity[m, f]
    return rows


@kernel
def _add(total: Complex2, share: float, part: Complex2) -> None:
    summed, given = total.view(np.float32), part.view(np.float32)
    for spread in range(len(total)):
        for i in range(given.shape[1]):
            summed[spread, i] += np.float32(share) * given[spread, i]
