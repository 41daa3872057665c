"""The modified free-space method: permittivity from the phase that a sample adds between two antennas.

Muller (2016), section 2.6.2 and Papers III to VI. It leaves out the multiples within the sample, which
in a thin one add to the phase, so there they are fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import find_peaks

from processing.errors import ProcessingError
from processing.lab.stepped import Pulses
from processing.survey.geometry import LIGHT_M_PER_NS

BAND_GHZ = (1.0, 2.0)
THIN_MM = 100.0
MAX_PERMITTIVITY = 100.0
MIN_POINTS = 8
MAX_DRIFT_DEG, MAX_DRIFT_DB = 2.0, 0.5  # between a reference and its repeat
_CROSS_CHECK = 0.1  # the share by which a time-domain value may differ
_NOISY_DEG = 20.0  # of phase from point to point, beyond which unwrapping cannot be trusted

DOUBTS = {
    "thin_sample": f"the sample is under {THIN_MM:g} mm thick, where the antennas' near field matters",
    "ambiguous_phase": "the whole turns of phase are in doubt; give the expected permittivity",
    "noisy_phase": "too little signal comes through for a steady phase; gate it, or use a thinner sample",
    "coarse_sweep": "the frequencies are too far apart to time a wet sample; use more points",
    "cross_check_differs": f"a time-domain value differs by over {100 * _CROSS_CHECK:g} %; see the plot",
    "implausible": "the sample seems faster than air or slower than water; check its thickness and files",
}


@dataclass(frozen=True, eq=False)
class Permittivity:
    frequency_ghz: np.ndarray  # of the band
    real: np.ndarray
    loss: np.ndarray  # unreliable: it counts reflection and the antennas' changed coupling as loss
    turns: int  # of 360 degrees, added to the phase at the band's first frequency
    from_s21_time: float  # NaN where no pulse stands out
    from_s11_time: float
    echoes_ns: tuple[float, float]  # from the sample's two faces, in S11
    flags: tuple[str, ...]  # keys of DOUBTS
    multiples_fitted: bool

    @property
    def mean(self) -> float:
        return float(self.real.mean())


def in_band(frequency_ghz: np.ndarray, band_ghz: tuple[float, float]) -> np.ndarray:
    low, high = band_ghz
    if not 0 < low < high:
        raise ProcessingError(f"the band is {low:g} to {high:g} GHz; give a rising pair above 0")
    inside = (frequency_ghz >= low * (1 - 1e-9)) & (frequency_ghz <= high * (1 + 1e-9))
    if frequency_ghz[0] > low * 1.01 or frequency_ghz[-1] < high * 0.99 or inside.sum() < MIN_POINTS:
        raise ProcessingError(
            f"the sweep has {len(frequency_ghz)} points from {frequency_ghz[0]:g} to {frequency_ghz[-1]:g} "
            f"GHz; choose a band within it that holds {MIN_POINTS} or more, not {low:g} to {high:g} GHz"
        )
    return inside


def check_settings(
    frequency_ghz: np.ndarray, thickness_mm: float, band_ghz: tuple[float, float], gate_ns: float | None
) -> None:
    if not 1 <= thickness_mm <= 2000:
        raise ProcessingError(f"the thickness is {thickness_mm:g} mm; it must be 1 to 2000")
    in_band(frequency_ghz, band_ghz)
    least_ns, most_ns = 2 / np.ptp(frequency_ghz), Pulses(frequency_ghz).period_ns
    if gate_ns is not None and not least_ns <= gate_ns <= most_ns:
        raise ProcessingError(
            f"the gate is {gate_ns:g} ns; for this sweep it must be {least_ns:.3g} to {most_ns:.3g}"
        )


def permittivity(
    frequency_ghz: np.ndarray,
    sample: np.ndarray,
    reference: np.ndarray,
    thickness_mm: float,
    band_ghz: tuple[float, float] = BAND_GHZ,
    gate_ns: float | None = None,
    expected: float | None = None,
) -> Permittivity:
    """`sample` and `reference` are [S11 or S21, frequency]. `gate_ns` is a Blackman window's whole width."""
    check_settings(frequency_ghz, thickness_mm, band_ghz, gate_ns)
    if expected is not None and not 1 <= expected <= MAX_PERMITTIVITY:
        raise ProcessingError(
            f"the expected permittivity is {expected:g}; it must be 1 to {MAX_PERMITTIVITY:g}"
        )
    inside, pulses = in_band(frequency_ghz, band_ghz), Pulses(frequency_ghz)
    if not (sample[1, inside].all() and reference[1, inside].all()):
        raise ProcessingError("S21 is zero in the band; measure the transmission from port 1 to port 2")
    air_ns = thickness_mm / 1e3 / LIGHT_M_PER_NS
    through, empty = sample[1], reference[1]

    delay_ns = _group_delay_ns(pulses, frequency_ghz, through * empty.conj(), band_ghz)
    arrival_ns = pulses.peak_ns(pulses.envelope(empty))

    def over_reference(s21: np.ndarray) -> np.ndarray:
        if gate_ns is None:
            return s21[inside] / empty[inside]
        kept = pulses.gated(s21, arrival_ns + delay_ns, gate_ns)
        return kept[inside] / pulses.gated(empty, arrival_ns, gate_ns)[inside]

    # With the pulse's delay taken out, little phase is left to unwrap. The whole turns are those that
    # bring the phase delay nearest the group delay, or nearest the delay of the expected permittivity.
    f_ghz, ratio = frequency_ghz[inside], over_reference(through)
    left = np.unwrap(-np.angle(ratio * np.exp(2j * np.pi * f_ghz * delay_ns))) / (2 * np.pi)
    cycles = left + f_ghz * delay_ns
    likely_ns = delay_ns if expected is None else (np.sqrt(expected) - 1) * air_ns
    off = float(np.mean(cycles - f_ghz * likely_ns))
    cycles -= round(off)

    index = 1 + cycles / (f_ghz * air_ns)  # the root of equation 17
    attenuation_db = -20 * np.log10(np.abs(ratio))
    loss = attenuation_db * index / (8.686 * np.pi * f_ghz * air_ns)  # equation 18

    envelope = pulses.envelope(sample[1])
    late_ns = float(pulses.since(arrival_ns, pulses.peak_ns(envelope)))
    from_s21 = (1 + late_ns / air_ns) ** 2 if envelope.max() > _floor(envelope) else np.nan
    echoes_ns = _faces_ns(pulses, sample[0] - reference[0], air_ns)
    from_s11 = ((echoes_ns[1] - echoes_ns[0]) / (2 * air_ns)) ** 2

    mean = float(np.mean(index**2))  # with the multiples still in it, as they are in the time-domain values
    if thin := thickness_mm < THIN_MM:

        def modelled(slab_index: complex) -> np.ndarray:
            return over_reference(empty * _slab(slab_index, frequency_ghz * air_ns))

        index = _without_multiples(index, ratio, f_ghz * air_ns, modelled)
    raised = {
        "thin_sample": thin,
        "ambiguous_phase": abs(off - round(off)) > 1 / 3,
        "noisy_phase": 360 * np.std(np.diff(left, 2)) / np.sqrt(6) > _NOISY_DEG,
        "coarse_sweep": 0.9 * pulses.period_ns < (np.sqrt(MAX_PERMITTIVITY) - 1) * air_ns,
        "cross_check_differs": any(abs(value / mean - 1) > _CROSS_CHECK for value in (from_s21, from_s11)),
        "implausible": not 0.98 <= index.mean() <= np.sqrt(MAX_PERMITTIVITY),
    }
    flags = tuple(name for name in DOUBTS if raised[name])
    return Permittivity(f_ghz, index**2, loss, round(cycles[0]), from_s21, from_s11, echoes_ns, flags, thin)


def _slab(index: complex, wavelengths: np.ndarray) -> np.ndarray:
    """What a slab passes, over what the air in its place would: Airy's sum of all its multiples.

    `wavelengths` is its thickness in wavelengths of air.
    """
    fresnel, one_way = (1 - index) / (1 + index), np.exp(-2j * np.pi * index * wavelengths)
    return (1 - fresnel**2) * one_way / (1 - (fresnel * one_way) ** 2) * np.exp(2j * np.pi * wavelengths)


def _without_multiples(
    index: np.ndarray, ratio: np.ndarray, wavelengths: np.ndarray, modelled: Callable[[complex], np.ndarray]
) -> np.ndarray:
    """Fit one lossy slab to the band, and take the phase of its multiples out of each frequency's index."""

    def corrected(real: float, model: np.ndarray) -> np.ndarray:
        added = -np.angle(model * np.exp(2j * np.pi * (real - 1) * wavelengths))
        return index - added / (2 * np.pi * wavelengths)

    def misfit(unknowns: np.ndarray) -> np.ndarray:
        model = modelled(complex(unknowns[0], -unknowns[1]))
        # The amplitude is less to be trusted, and only has to say how much the multiples fade.
        nepers = 0.1 * np.log(np.abs(ratio) / (np.abs(model) + 1e-30))
        return np.concatenate(
            [corrected(unknowns[0], model) - unknowns[0], nepers / (2 * np.pi * wavelengths)]
        )

    highest = 2 * np.sqrt(MAX_PERMITTIVITY)
    start = [np.clip(index.mean(), 1, highest - 1), 0.01]
    real, loss = least_squares(misfit, start, bounds=([0.5, 0], [highest, highest])).x
    return corrected(real, modelled(complex(real, -loss)))


def drift(
    frequency_ghz: np.ndarray, first: np.ndarray, second: np.ndarray, band_ghz: tuple[float, float]
) -> tuple[float, float]:
    """The rms change of S21 over the band from one reference to the next, in degrees and dB."""
    inside = in_band(frequency_ghz, band_ghz)
    ratio = (second[inside] + 1e-30) / (first[inside] + 1e-30)
    changes = np.angle(ratio, deg=True), 20 * np.log10(np.abs(ratio))
    degrees, decibels = np.sqrt(np.mean(np.square(changes), axis=1))
    return float(degrees), float(decibels)


def _group_delay_ns(
    pulses: Pulses, frequency_ghz: np.ndarray, cross: np.ndarray, band_ghz: tuple[float, float]
) -> float:
    """From the pulses' correlation, in which the antennas cancel, over two octaves or more."""
    centre_ghz = np.sqrt(band_ghz[0] * band_ghz[1])
    low_ghz, high_ghz = min(band_ghz[0], centre_ghz / 2), max(band_ghz[1], centre_ghz * 2)
    near = (frequency_ghz >= low_ghz) & (frequency_ghz <= high_ghz)
    weights = np.zeros(len(near))
    weights[near] = np.hanning(near.sum())
    return float(pulses.since(0, pulses.peak_ns(np.abs(pulses.of(cross * weights)))))


def _floor(envelope: np.ndarray) -> float:
    """Below this a peak may be noise, or a side lobe."""
    return float(max(5 * np.median(envelope), 0.01 * envelope.max()))


def _faces_ns(pulses: Pulses, added: np.ndarray, air_ns: float) -> tuple[float, float]:
    """The near face gives the first strong echo that the sample adds; the far face, the next strongest."""
    envelope = pulses.envelope(added)
    peaks = find_peaks(np.pad(envelope, 1, mode="wrap"))[0] - 1
    peaks = peaks[envelope[peaks] > _floor(envelope)]
    if len(peaks) < 2:
        return np.nan, np.nan
    time_ns, height = (
        pulses.since(0, np.array([pulses.peak_ns(envelope, peak) for peak in peaks])),
        envelope[peaks],
    )
    near_ns = time_ns[height > 0.5 * height.max()].min()
    index = (time_ns - near_ns) / (2 * air_ns)
    possible = (index > 0.9) & (index < np.sqrt(MAX_PERMITTIVITY))
    return float(near_ns), float(time_ns[np.argmax(height * possible)]) if possible.any() else np.nan
