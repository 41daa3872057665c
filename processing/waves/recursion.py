"""TE and TM reflection from a stack of layers, with derivatives (Cao 2011, sections 3.2.1 and 3.2.2).

The loops over wavenumber are what the live chain spends most on. They vectorise only in float32,
with real and imaginary parts stored apart and with no library call, hence the small helpers here.
Medium 0 is the air around the antennas; the last is the half-space.
"""

import numpy as np

from processing.compiled import Complex, Real, kernel

HALF: Real = np.float32(0.5)
ONE: Real = np.float32(1)
TWO: Real = np.float32(2)
TURN = np.float32(2 * np.pi)
FADED: Real = np.float32(-16)  # exp() of anything lower is lost in float32 beside 1
TINY = np.float32(1e-20)  # keeps a fading echo out of the slow, denormal numbers

# Rows of the scratch array, per medium. Each holds a complex number per wavenumber.
GAMMA, PASSAGE, ECHO, THROUGH, SLOTS = 0, 1, 2, 4, 6  # ECHO and THROUGH: TE, then TM


@kernel
def _get(rows: np.ndarray, row: int, i: int) -> Complex:
    return complex(rows[row, 0, i], rows[row, 1, i])


@kernel
def _put(rows: np.ndarray, row: int, i: int, value: Complex) -> None:
    rows[row, 0, i] = value.real
    rows[row, 1, i] = value.imag


@kernel
def _scaled(z: Complex, factor: Real) -> Complex:
    return complex(z.real * factor, z.imag * factor)


@kernel
def _inverse(z: Complex) -> Complex:
    return _scaled(z.conjugate(), ONE / (z.real * z.real + z.imag * z.imag))


@kernel
def _root(z: Complex) -> Complex:
    """The square root with a positive real part: fields fade away from the source."""
    large = np.sqrt(HALF * (np.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)))
    small = HALF * abs(z.imag) / large
    real, imag = (large, small) if z.real > 0 else (small, large)
    return complex(real, imag if z.imag >= 0 else -imag)


@kernel
def _exp(z: Complex) -> Complex:
    """exp(z) for Re z under 2, to about 1e-5: a short series for exp(z / 16), squared four times."""
    phase = z.imag - TURN * np.rint(z.imag / TURN)
    z = _scaled(complex(max(z.real, FADED), phase), np.float32(1 / 16))
    series = ONE + _scaled(z, np.float32(1 / 5))
    series = ONE + _scaled(z, np.float32(1 / 4)) * series
    series = ONE + _scaled(z, np.float32(1 / 3)) * series
    series = ONE + _scaled(z, HALF) * series
    series = ONE + z * series
    series *= series
    series *= series
    series *= series
    return series * series


@kernel
def _most(start: np.ndarray) -> int:
    most = 0
    for f in range(len(start) - 1):
        most = max(most, start[f + 1] - start[f])
    return most


@kernel
def _vertical(real: np.ndarray, imag: np.ndarray, k2: Complex, thickness_m: Real, medium: np.ndarray) -> None:
    """One medium's vertical wavenumber, and what a passage down and up through it does to a wave."""
    for i in range(medium.shape[2]):
        gamma = _root(complex(real[i], imag[i]) - k2)
        _put(medium, GAMMA, i, gamma)
        _put(medium, PASSAGE, i, _exp(_scaled(gamma, -TWO * thickness_m)))


@kernel
def _climb(upper: np.ndarray, lower: np.ndarray, ratio: Complex, mode: int) -> None:
    """Carry the echo from the top of the lower medium to the top of the upper one.

    `ratio` is 1 for TE, and the lower permittivity over the upper for TM.
    """
    for i in range(upper.shape[2]):
        above, below = _get(upper, GAMMA, i), _get(lower, GAMMA, i)
        above *= ratio
        echo = _get(lower, ECHO + mode, i)
        # R = (r + echo) / (1 + r echo), with Fresnel's r = step / total cleared of its fraction.
        total, step = above + below, _scaled(above - below, np.float32(1 - 2 * mode))
        inverse = _inverse(total + step * echo)
        passed = _get(upper, PASSAGE, i) * inverse
        _put(upper, ECHO + mode, i, (step + total * echo) * passed)
        _put(upper, THROUGH + mode, i, _scaled(above * inverse, TWO * TWO) * below * passed)  # d(up) / d(low)


@kernel
def _echoes(
    k_squared: np.ndarray,
    first: int,
    k0_squared: Complex,
    permittivity: np.ndarray,
    thickness_m: np.ndarray,
    stack: np.ndarray,
) -> None:
    """The recursion, bottom up, at one frequency: fill the scratch array of every medium."""
    media = len(thickness_m)
    real, imag = k_squared[0, first:], k_squared[1, first:]
    for m in range(media):
        _vertical(real, imag, k0_squared * permittivity[m], thickness_m[m], stack[m])
    for mode in range(2):
        for i in range(stack.shape[3]):
            _put(stack[media - 1], ECHO + mode, i, np.complex64(0))
        for m in range(media - 2, -1, -1):
            ratio = permittivity[m + 1] * _inverse(permittivity[m]) if mode else np.complex64(1)
            _climb(stack[m], stack[m + 1], ratio, mode)


@kernel
def _descend(
    upper: np.ndarray,
    lower: np.ndarray,
    mode: int,
    k0_squared: Complex,
    permittivity: Complex,
    thickness_m: Real,
    carried: np.ndarray,
    by_permittivity: np.ndarray,
    by_thickness: np.ndarray,
) -> None:
    """One step of the chain rule, top down: R's derivatives by the lower medium's two properties.

    `carried` holds dR / d(echo at the medium's top). With Y the admittance, gamma for TE and
    permittivity / gamma for TM, a medium's two faces give dR / d(ln Y) = -carried * (1 - echo^2) / 2
    and the same at its bottom with the sign turned.
    """
    sign, tm = np.float32(2 * mode - 1), _scaled(_inverse(permittivity), np.float32(mode))
    for i in range(upper.shape[2]):
        weight = _get(carried, mode, i) * _get(upper, THROUGH + mode, i)
        _put(carried, mode, i, weight)
        gamma, echo = _get(lower, GAMMA, i), _get(lower, ECHO + mode, i)
        inverse = _inverse(gamma)
        gamma_rate = _scaled(k0_squared * inverse, -HALF)  # d(gamma) / d(permittivity)
        admittance_rate = tm - _scaled(gamma_rate * inverse, sign)
        by_passage = _scaled(weight * echo, -TWO)
        _put(by_thickness, mode, i, by_passage * gamma)
        # At the bottom face the echo is R / passage; the two faces together leave this factor.
        passage = _get(lower, PASSAGE, i)
        faces = (passage - ONE) * (ONE + echo * echo * _inverse(passage))
        value = _scaled(weight * faces * admittance_rate, HALF) + _scaled(
            by_passage * gamma_rate, thickness_m
        )
        _put(by_permittivity, mode, i, value)


@kernel
def _radiate(
    air: np.ndarray,
    mode: int,
    k0: Complex,
    shielding: Complex,
    size_m2: Real,
    pattern: np.ndarray,
    table: np.ndarray,
) -> None:
    """Weigh the echo by both antennas' pattern: an electric dipole plus a magnetic one across it.

    The magnetic dipole sends cos(angle) times as much TE, and 1 / cos(angle) times as much TM.
    Two Gaussian currents of variance `size_m2` send and take exp(-size k^2), here over its value for the
    air wave. The table's first four rows get the field and its derivatives by shielding, size and height.
    """
    to_cosine = _inverse(complex(-k0.imag, k0.real))
    field, by_shielding, by_size, by_height = table[0], table[1], table[2], table[3]
    for i in range(air.shape[2]):
        gamma = _get(air, GAMMA, i)
        cosine = gamma * to_cosine
        magnetic = _inverse(cosine) if mode else cosine
        one_way, echo = ONE + magnetic * shielding, _get(air, ECHO + mode, i)
        spread_out = one_way * _exp(_scaled(gamma * gamma, -size_m2))
        returned = one_way * spread_out * echo
        _put(pattern, mode, i, one_way * spread_out)
        _put(field, mode, i, returned)
        _put(by_shielding, mode, i, _scaled(spread_out * magnetic * echo, TWO))
        _put(by_size, mode, i, -returned * gamma * gamma)
        _put(by_height, mode, i, _scaled(returned * gamma, -TWO))


@kernel
def _integrate(table: np.ndarray, weights: np.ndarray, field: np.ndarray, f: int) -> None:
    """The Hankel transform at one frequency. BLAS takes ten times as long on matrices this small."""
    for row in range(field.shape[0]):
        for spread in range(field.shape[1]):
            real = imag = np.float32(0)
            for i in range(table.shape[2]):
                te = _get(table, 2 * row, i) * _get(weights, 2 * spread, i)
                tm = _get(table, 2 * row + 1, i) * _get(weights, 2 * spread + 1, i)
                real += te.real + tm.real
                imag += te.imag + tm.imag
            field[row, spread, f] = complex(real, imag)


@kernel
def reflected_field(
    start: np.ndarray,
    k_squared: np.ndarray,
    weights: np.ndarray,
    k0: np.ndarray,
    permittivity: np.ndarray,
    thickness_m: np.ndarray,
    shielding: Complex,
    size_m2: Real,
    first_free: int,
    field: np.ndarray,
) -> None:
    """Fill field[row, spread, frequency]. The first three arguments are a Quadrature.

    permittivity is [frequency, medium] and thickness_m [medium], long for the half-space. Row 0 is
    the reflected field. If there are more, the derivatives follow: by shielding, by size, by the
    thickness of medium `first_free`, then by each deeper medium's complex permittivity and thickness.
    """
    media, rows, spreads = len(thickness_m), field.shape[0], field.shape[1]
    store = np.empty((media * SLOTS + 2 * rows + 10) * 2 * _most(start), np.float32)
    for f in range(len(k0)):
        count = start[f + 1] - start[f]
        a = media * SLOTS * 2 * count
        b = a + (rows + 2) * 4 * count
        c = b + 12 * count
        stack = store[:a].reshape(media, SLOTS, 2, count)
        table = store[a:b].reshape(rows + 2, 2, 2, count)  # [row, mode, real or imaginary, wavenumber]
        spare = store[b:c].reshape(3, 2, 2, count)
        k0_squared = k0[f] * k0[f]
        _echoes(k_squared, start[f], k0_squared, permittivity[f], thickness_m, stack)
        for mode in range(2):
            _radiate(stack[0], mode, k0[f], shielding, size_m2, spare[0], table)
            for m in range(1, media if rows > 1 else 0):
                row = 2 + 2 * (m - first_free)
                by_permittivity = table[row] if m > first_free else spare[1]
                by_thickness = table[row + 1] if m >= first_free else spare[2]
                _descend(
                    stack[m - 1],
                    stack[m],
                    mode,
                    k0_squared,
                    permittivity[f, m],
                    thickness_m[m],
                    spare[0],
                    by_permittivity,
                    by_thickness,
                )
        share = weights[4 * spreads * start[f] : 4 * spreads * start[f + 1]]
        _integrate(table.reshape(-1, 2, count), share.reshape(2 * spreads, 2, count), field, f)


@kernel
def step_responses(
    start: np.ndarray,
    k_squared: np.ndarray,
    weights: np.ndarray,
    k0: np.ndarray,
    permittivity: np.ndarray,
    thickness_m: np.ndarray,
    shielding: Complex,
    size_m2: Real,
    steps: np.ndarray,
    step_m: np.ndarray,
    field: np.ndarray,
) -> None:
    """Fill field[depth, spread, frequency] with the echo that one more interface would add.

    Each is a first-order reflection, per unit rise in ln(permittivity). Medium m holds steps[m]
    depths, step_m[m] apart and starting half a step below its top.
    """
    media, spreads = len(thickness_m), field.shape[1]
    store = np.empty((media * SLOTS + 10) * 2 * _most(start), np.float32)
    for f in range(len(k0)):
        count = start[f + 1] - start[f]
        a = media * SLOTS * 2 * count
        stack = store[:a].reshape(media, SLOTS, 2, count)
        spare = store[a : a + 20 * count].reshape(5, 2, 2, count)
        carried, echo, passage = spare[0], spare[1], spare[2]
        share = weights[4 * spreads * start[f] : 4 * spreads * start[f + 1]].reshape(2 * spreads, 2, count)
        _echoes(k_squared, start[f], k0[f] * k0[f], permittivity[f], thickness_m, stack)
        for mode in range(2):
            _radiate(stack[0], mode, k0[f], shielding, size_m2, carried, spare[1:])
        depth = 0
        for m in range(1, media):
            upper, lower, k2 = stack[m - 1], stack[m], k0[f] * k0[f] * permittivity[f, m]
            for mode in range(2):
                for i in range(count):
                    weight = _get(carried, mode, i) * _get(upper, THROUGH + mode, i)
                    gamma = _get(lower, GAMMA, i)
                    # Fresnel's r is -d(ln Y) / 2, and cos(angle)^2 is -gamma^2 / k2.
                    secant = _scaled(k2 * _inverse(gamma * gamma), np.float32(0.25 - 0.5 * mode))
                    half = _exp(_scaled(gamma, -step_m[m]))
                    _put(carried, mode, i, weight)
                    _put(echo, mode, i, weight * half * (secant - HALF * np.float32(mode)))
                    _put(passage, mode, i, half * half)
            for _ in range(steps[m]):
                _integrate(echo, share, field[depth : depth + 1], f)
                for mode in range(2):
                    for i in range(count):
                        _put(echo, mode, i, _get(echo, mode, i) * _get(passage, mode, i) + TINY)
                depth += 1
