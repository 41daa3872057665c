"""TE and TM reflection from a stack of layers, with derivatives (Cao 2011, sections 3.2.1 and 3.2.2).

The loops over wavenumber are what the live chain spends most on. They vectorise only in float32,
with real and imaginary parts stored apart and with no library call, hence the small helpers here.
Medium 0 is the air around the antennas; the last is the half-space.
"""

import numpy as np

from processing.compiled import inline, kernel

ONE, HALF, TWO = np.float32(1), np.float32(0.5), np.float32(2)
TURN = np.float32(2 * np.pi)

# Rows of the scratch array, per medium. Each holds a complex number per wavenumber.
GAMMA, PASSAGE, ECHO, THROUGH, SLOTS = 0, 1, 2, 4, 6  # ECHO and THROUGH: TE, then TM


@inline
def _get(rows: np.ndarray, row: int, i: int) -> complex:
    return complex(rows[row, 0, i], rows[row, 1, i])


@inline
def _put(rows: np.ndarray, row: int, i: int, value: complex) -> None:
    rows[row, 0, i] = value.real
    rows[row, 1, i] = value.imag


@inline
def _scaled(z: complex, factor: np.floating) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inline
def _inverse(z: complex) -> complex:
    return _scaled(z.conjugate(), ONE / (z.real * z.real + z.imag * z.imag))


@inline
def _root(z: complex) -> complex:
    """The square root with a positive real part: fields fade away from the source."""
    large = np.sqrt(HALF * (np.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)))
    small = HALF * abs(z.imag) / large
    real, imag = (large, small) if z.real > 0 else (small, large)
    return complex(real, imag if z.imag >= 0 else -imag)


@inline
def _exp(z: complex) -> complex:
    """exp(z) for Re z <= 0, to about 1e-5: a short series for exp(z / 16), squared four times."""
    phase = z.imag - TURN * np.rint(z.imag / TURN)
    z = _scaled(complex(max(z.real, np.float32(-16)), phase), np.float32(1 / 16))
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
def _vertical(k_squared: np.ndarray, k2: complex, thickness_m: np.floating, medium: np.ndarray) -> None:
    """One medium's vertical wavenumber, and what a passage down and up through it does to a wave."""
    for i in range(medium.shape[2]):
        gamma = _root(complex(k_squared[0, i], k_squared[1, i]) - k2)
        _put(medium, GAMMA, i, gamma)
        _put(medium, PASSAGE, i, _exp(_scaled(gamma, -TWO * thickness_m)))


@kernel
def _climb(upper: np.ndarray, lower: np.ndarray, ratio: complex, mode: int) -> None:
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
def _descend(
    upper: np.ndarray,
    lower: np.ndarray,
    mode: int,
    k0_squared: complex,
    permittivity: complex,
    thickness_m: np.floating,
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
        value = _scaled(weight * faces * admittance_rate, HALF) + _scaled(by_passage * gamma_rate, thickness_m)
        _put(by_permittivity, mode, i, value)


@kernel
def reflected_field(
    start: np.ndarray,
    k_squared: np.ndarray,
    weights: np.ndarray,
    k0_squared: np.ndarray,
    permittivity: np.ndarray,
    thickness_m: np.ndarray,
    first_free: int,
    field: np.ndarray,
) -> None:
    """Fill field[frequency, row, spread by re, im]. The first three arguments are a Quadrature.

    permittivity is [frequency, medium] and thickness_m [medium], long for the half-space. Row 0 is
    the reflected field. Each medium from `first_free` down adds two rows: the derivative by its
    complex permittivity, then by its thickness.
    """
    media, rows = len(thickness_m), field.shape[1]
    most = 0
    for f in range(len(k0_squared)):
        most = max(most, start[f + 1] - start[f])
    store = np.empty((media * SLOTS + 2 * rows + 7) * 2 * most, np.float32)
    for f in range(len(k0_squared)):
        count = start[f + 1] - start[f]
        a = media * SLOTS * 2 * count
        b = a + rows * 4 * count
        c = b + 12 * count
        stack = store[:a].reshape(media, SLOTS, 2, count)
        table = store[a:b].reshape(rows, 2, 2, count)  # [row, mode, re or im, wavenumber]
        spare = store[b:c].reshape(3, 2, 2, count)
        nodes = store[c : c + 2 * count].reshape(2, count)
        for i in range(count):
            nodes[0, i], nodes[1, i] = k_squared[0, start[f] + i], k_squared[1, start[f] + i]

        for m in range(media):
            _vertical(nodes, k0_squared[f] * permittivity[f, m], thickness_m[m], stack[m])
        for mode in range(2):
            for i in range(count):
                _put(stack[media - 1], ECHO + mode, i, np.complex64(0))
                _put(spare[0], mode, i, np.complex64(1))
            for m in range(media - 2, -1, -1):
                ratio = permittivity[f, m + 1] * _inverse(permittivity[f, m]) if mode else np.complex64(1)
                _climb(stack[m], stack[m + 1], ratio, mode)
            for i in range(count):
                _put(table[0], mode, i, _get(stack[0], ECHO + mode, i))
            for m in range(1, media if rows > 1 else 0):
                row = 1 + 2 * (m - first_free)
                pair = table[row : row + 2] if m >= first_free else spare[1:]
                _descend(
                    stack[m - 1],
                    stack[m],
                    mode,
                    k0_squared[f],
                    permittivity[f, m],
                    thickness_m[m],
                    spare[0],
                    pair[0],
                    pair[1],
                )
        np.dot(table.reshape(rows, 4 * count), weights[4 * start[f] : 4 * start[f + 1]], field[f])
