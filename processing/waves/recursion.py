"""TE and TM reflection from a stack of layers, with derivatives (Cao 2011, sections 3.2.1 and 3.2.2).

This is what the live chain spends most on. Every number here is eight neighbouring frequencies at once, and
their wavenumbers are taken a few at a time, so that all the scratch arrays stay in the nearest cache.
Medium 0 is the air around the antennas; the last is the half-space.
"""

import numpy as np

from processing import simd
from processing.arrays import Complex2, Complex3, Doubles1, Ints1
from processing.compiled import inner, kernel
from processing.simd import WIDTH, Complexes, as_complexes, complexes, multiply_add
from processing.waves.hankel import Quadrature

FADED = -16.0  # exp() of anything lower is lost in float32 beside 1
TINY = 1e-20  # keeps a fading echo out of the slow, denormal numbers
UNHEARD = 1e-4  # a step's echo, beside the surface's
BATCH = 8  # wavenumbers
TE, TM = 0, 1

# The scratch array is [medium, wavenumber, slot]. ECHO and THROUGH have a slot for each mode.
GAMMA, PASSAGE, ECHO, THROUGH, SLOTS = 0, 1, 2, 4, 6


@inner
def _inverse(z: Complexes) -> Complexes:
    scale = 1 / (z.real * z.real + z.imag * z.imag)
    return complexes(z.real * scale, 0 - z.imag * scale)


@inner
def _root(z: Complexes) -> Complexes:
    """The square root with a positive real part: fields fade away from the source."""
    large = simd.sqrt(0.5 * (simd.sqrt(z.real * z.real + z.imag * z.imag) + simd.copysign(z.real, 1)))
    small = 0.5 * simd.copysign(z.imag, 1) / large
    imag = simd.where_positive(z.real, small, large)
    return complexes(simd.where_positive(z.real, large, small), simd.copysign(imag, z.imag))


@inner
def _exp(z: Complexes) -> Complexes:
    """exp(z) for Re z under 2, to about 1e-5: a short series for exp(z / 16), squared four times."""
    phase = z.imag - 2 * np.pi * simd.rint(z.imag * (0.5 / np.pi))
    z = complexes(simd.where_positive(z.real - FADED, z.real, FADED), phase) * (1 / 16)
    series = multiply_add(1 / 6, z, 1 / 24 + z * (1 / 120))
    series = multiply_add(1, z, multiply_add(1, z, multiply_add(1 / 2, z, series)))
    for _ in range(4):
        real, imag = series.real, series.imag
        series = complexes(real * real - imag * imag, (real + real) * imag)
    return series


@inner
def _by_group(values: np.ndarray) -> np.ndarray:
    """[n, frequency] as [group, n] of Complexes. The first group repeats its lowest frequency to fill up."""
    groups = -(-values.shape[1] // WIDTH)
    spare, grouped = groups * WIDTH - values.shape[1], np.empty((groups, len(values), 2 * WIDTH), np.float32)
    for n in range(len(values)):
        for f in range(groups * WIDTH):
            value = values[n, max(f - spare, 0)]
            grouped[f // WIDTH, n, f % WIDTH] = value.real
            grouped[f // WIDTH, n, WIDTH + f % WIDTH] = value.imag
    return grouped


@inner
def _ungroup(sums: np.ndarray, group: int, field: np.ndarray) -> None:
    """One group's sums[row, spread] into field[row, spread, frequency]."""
    first = group * WIDTH - -field.shape[2] % WIDTH
    for row in range(len(field)):
        for spread in range(field.shape[1]):
            for f in range(max(-first, 0), WIDTH):
                field[row, spread, first + f] = complex(sums[row, spread, f], sums[row, spread, WIDTH + f])


@inner
def _echoes(
    k_squared: np.ndarray, k0: Complexes, permittivity: np.ndarray, thickness_m: np.ndarray, stack: np.ndarray
) -> None:
    """The recursion, bottom up: fill the media's slots at these wavenumbers.

    PASSAGE is what a way down and up through the medium does to a wave, ECHO is the reflection seen from its
    top, and THROUGH is the derivative of that by the echo of the medium below.
    """
    last, count, none = len(permittivity) - 1, len(k_squared), complexes(0, 0)
    for m in range(last + 1):
        k2 = k0 * k0 * permittivity[m]
        for i in range(count):
            stack[m, i, GAMMA] = _root(k_squared[i] - k2)
    for m in range(last):
        for i in range(count):
            stack[m, i, PASSAGE] = _exp(stack[m, i, GAMMA] * (-2 * thickness_m[m]))
    for i in range(count):
        stack[last, i, PASSAGE] = none + 1e-7  # not zero, since it is divided by
        stack[last, i, ECHO + TE] = stack[last, i, ECHO + TM] = none
    for m in range(last - 1, -1, -1):
        ratio = permittivity[m + 1] * _inverse(permittivity[m])
        for mode in range(2):
            for i in range(count):
                above, below = stack[m, i, GAMMA], stack[m + 1, i, GAMMA]
                if mode == TM:
                    above, below = below, above * ratio
                # R = (r + echo) / (1 + r echo), with Fresnel's r = step / total cleared of its fraction.
                total, step, echo = above + below, above - below, stack[m + 1, i, ECHO + mode]
                inverse = _inverse(multiply_add(total, step, echo))
                passed = stack[m, i, PASSAGE] * inverse
                stack[m, i, ECHO + mode] = multiply_add(step, total, echo) * passed
                stack[m, i, THROUGH + mode] = (4 * above * below) * (inverse * passed)


@inner
def _radiate(
    stack: np.ndarray,
    count: int,
    k0: Complexes,
    shielding: complex,
    size_m2: float,
    pattern: np.ndarray,
    table: np.ndarray,
) -> None:
    """Weigh the echo by both antennas' pattern: an electric dipole plus a magnetic one across it.

    The magnetic dipole sends cos(angle) times as much TE, and 1 / cos(angle) times as much TM.
    Two Gaussian currents of variance `size_m2` send and take exp(-size k^2), here over its value for the
    air wave. The table's first four rows get the field and its derivatives by shielding, size and height.
    """
    to_cosine = _inverse(1j * k0)
    for i in range(count):  # in a loop of its own, where the processor can overlap the long series
        pattern[i, TE] = _exp(stack[0, i, GAMMA] * stack[0, i, GAMMA] * -size_m2)
    for i in range(count):
        gamma, size = stack[0, i, GAMMA], pattern[i, TE]
        for mode in range(2):
            magnetic = _inverse(gamma * to_cosine) if mode == TM else gamma * to_cosine
            one_way, echo = multiply_add(1, magnetic, shielding), stack[0, i, ECHO + mode]
            spread_out = one_way * size
            pattern[i, mode] = one_way * spread_out
            table[0, i, mode] = pattern[i, mode] * echo
            table[1, i, mode] = 2 * spread_out * (magnetic * echo)
            table[3, i, mode] = table[0, i, mode] * (-2 * gamma)
            table[2, i, mode] = table[3, i, mode] * (0.5 * gamma)


@inner
def _descend(
    stack: np.ndarray,
    count: int,
    m: int,
    k0: Complexes,
    permittivity: Complexes,
    thickness_m: float,
    carried: np.ndarray,
    table: np.ndarray,
    row: int,
) -> None:
    """One step of the chain rule, top down: R's derivatives by medium m's permittivity and thickness, into
    this row of the table and the next.

    `carried` holds dR / d(echo at the medium's top). With Y the admittance, gamma for TE and
    permittivity / gamma for TM, a medium's two faces give dR / d(ln Y) = -carried * (1 - echo^2) / 2
    and the same at its bottom with the sign turned.
    """
    half_k0_squared, per_permittivity = -0.5 * k0 * k0, _inverse(permittivity)
    for i in range(count):
        gamma, passage = stack[m, i, GAMMA], stack[m, i, PASSAGE]
        inverse = _inverse(gamma)
        gamma_rate = half_k0_squared * inverse  # d(gamma) / d(permittivity)
        te_rate, unpassed = gamma_rate * inverse, _inverse(passage)
        for mode in range(2):
            weight, echo = carried[i, mode] * stack[m - 1, i, THROUGH + mode], stack[m, i, ECHO + mode]
            carried[i, mode] = weight
            admittance_rate = per_permittivity - te_rate if mode == TM else te_rate
            # At the bottom face the echo is R / passage; the two faces together leave this factor.
            faces = (0.5 * passage - 0.5) * multiply_add(1, echo, echo * unpassed)
            by_passage = -2 * weight * echo
            table[row + 1, i, mode] = by_passage * gamma
            table[row, i, mode] = multiply_add(
                weight * (faces * admittance_rate), by_passage, gamma_rate * thickness_m
            )


@inner
def _integrate(table: np.ndarray, rows: int, weights: np.ndarray, sums: np.ndarray) -> None:
    """The Hankel transform: add table[row, wavenumber, mode] x weights[wavenumber, spread, mode] to the
    first `rows` of sums[row, spread]. Four rows share each weight, so the table has rows to spare."""
    for spread in range(weights.shape[1]):
        for row in range(0, rows - 1, 4):
            a = b = c = d = complexes(0, 0)
            for i in range(len(weights)):
                for mode in range(2):
                    weight = weights[i, spread, mode]
                    a = multiply_add(a, weight, table[row, i, mode])
                    b = multiply_add(b, weight, table[row + 1, i, mode])
                    c = multiply_add(c, weight, table[row + 2, i, mode])
                    d = multiply_add(d, weight, table[row + 3, i, mode])
            sums[row, spread] += a
            sums[row + 1, spread] += b
            if row + 2 < rows:
                sums[row + 2, spread] += c
            if row + 3 < rows:
                sums[row + 3, spread] += d
        if rows % 4 == 1:
            a, b = sums[rows - 1, spread], complexes(0, 0)
            for i in range(len(weights)):
                a = multiply_add(a, weights[i, spread, TE], table[rows - 1, i, TE])
                b = multiply_add(b, weights[i, spread, TM], table[rows - 1, i, TM])
            sums[rows - 1, spread] = a + b


@inner
def _has_faded(echo: np.ndarray, count: int) -> bool:
    """Past a layer's own wavenumber, a wave does so within a few centimetres."""
    power = simd.floats(0)
    for i in range(count):
        for mode in range(2):
            power += echo[i, mode].real * echo[i, mode].real + echo[i, mode].imag * echo[i, mode].imag
    return simd.totals(power, power, power, power)[0] < UNHEARD**2


@kernel
def reflected_field(
    quadrature: Quadrature,
    permittivity: Complex2,
    thickness_m: Doubles1,
    shielding: complex,
    size_m2: float,
    first_free: int,
    field: Complex3,
) -> None:
    """Fill field[row, spread, frequency].

    permittivity is [medium, frequency], and thickness_m [medium] ends with the half-space's 0. Row 0 is
    the reflected field. If there are more, the derivatives follow: by shielding, by size, by the
    thickness of medium `first_free`, then by each deeper medium's complex permittivity and thickness.
    """
    media, rows, spreads = len(permittivity), field.shape[0], field.shape[1]
    start, k_squared, weights, k0 = quadrature
    nodes, factors = as_complexes(k_squared), as_complexes(weights)
    by_group = as_complexes(_by_group(permittivity))
    stack = as_complexes(np.empty((media, BATCH, SLOTS, 2 * WIDTH), np.float32))
    table = as_complexes(np.zeros((rows + 5, BATCH, 2, 2 * WIDTH), np.float32))
    carried = as_complexes(np.empty((BATCH, 2, 2 * WIDTH), np.float32))
    for group in range(len(k0)):
        own_k0, own = as_complexes(k0)[group], by_group[group]
        sums = np.zeros((rows, spreads, 2 * WIDTH), np.float32)
        for first in range(start[group], start[group + 1], BATCH):
            count = min(BATCH, start[group + 1] - first)
            _echoes(nodes[first : first + count], own_k0, own, thickness_m, stack)
            _radiate(stack, count, own_k0, shielding, size_m2, carried, table)
            for m in range(1, media if rows > 1 else 0):
                row = 2 + 2 * (m - first_free) if m > first_free else rows + 3
                _descend(stack, count, m, own_k0, own[m], thickness_m[m], carried, table, row)
                for i in range(count if m == first_free else 0):
                    table[3, i, TE], table[3, i, TM] = table[row + 1, i, TE], table[row + 1, i, TM]
            _integrate(table, rows, factors[first : first + count], as_complexes(sums))
        _ungroup(sums, group, field)


@kernel
def step_responses(
    quadrature: Quadrature,
    permittivity: Complex2,
    thickness_m: Doubles1,
    shielding: complex,
    size_m2: float,
    steps: Ints1,
    step_m: Doubles1,
    field: Complex3,
) -> None:
    """Fill field[depth, spread, frequency] with the echo that one more interface would add.

    Each is a first-order reflection, per unit rise in ln(permittivity). Medium m holds steps[m]
    depths, step_m[m] apart and starting half a step below its top.
    """
    media, depths, spreads = len(permittivity), field.shape[0], field.shape[1]
    start, k_squared, weights, k0 = quadrature
    nodes, factors = as_complexes(k_squared), as_complexes(weights)
    by_group = as_complexes(_by_group(permittivity))
    stack = as_complexes(np.empty((media, BATCH, SLOTS, 2 * WIDTH), np.float32))
    table = as_complexes(np.zeros((4, BATCH, 2, 2 * WIDTH), np.float32))
    spare = as_complexes(np.empty((3, BATCH, 2, 2 * WIDTH), np.float32))
    carried, echo, passage = spare[0], spare[1], spare[2]
    for group in range(len(k0)):
        own_k0, own = as_complexes(k0)[group], by_group[group]
        sums = np.zeros((depths, spreads, 2 * WIDTH), np.float32)
        for first in range(start[group], start[group + 1], BATCH):
            count, depth = min(BATCH, start[group + 1] - first), 0
            _echoes(nodes[first : first + count], own_k0, own, thickness_m, stack)
            _radiate(stack, count, own_k0, shielding, size_m2, carried, table)
            for m in range(1, media):
                for i in range(count):
                    gamma = stack[m, i, GAMMA]
                    # Fresnel's r is -d(ln Y) / 2, and cos(angle)^2 is -gamma^2 / k^2.
                    secant = 0.25 * own_k0 * own_k0 * own[m] * _inverse(gamma * gamma)
                    half = _exp(gamma * -step_m[m])
                    for mode in range(2):
                        carried[i, mode] *= stack[m - 1, i, THROUGH + mode]
                        echo[i, mode] = carried[i, mode] * half * (-0.5 - secant if mode == TM else secant)
                        passage[i, mode] = half * half
                for done in range(0, steps[m], 4):
                    rows = min(4, steps[m] - done)
                    if _has_faded(echo, count):
                        depth += steps[m] - done
                        break
                    for i in range(count):
                        for mode in range(2):
                            value = echo[i, mode]
                            for row in range(rows):
                                table[row, i, mode] = value
                                value = multiply_add(TINY + TINY * 1j, value, passage[i, mode])
                            echo[i, mode] = value
                    _integrate(table, rows, factors[first : first + count], as_complexes(sums)[depth:])
                    depth += rows
        _ungroup(sums, group, field)
