"""Time zero, the wavelet, and each channel's delay and gain."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processing.errors import ProcessingError
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.traces.band import WAVELET_PERIODS, Band
from processing.waves.field import LayeredField
from processing.waves.hankel import air_field

PULSE_SHARE = 0.6  # a live channel has this share of its energy in a quarter of the window; noise has not
DIPOLE_LIKE = 0.98  # correlation with a point dipole's air wave above which the antennas count as such
WAVELET_SPREADS, DAMPING = 3, 3e-4
SHIELDED = 0.5  # halfway between a dipole and an aperture


class DepthOffset(NamedTuple):
    """What is added to every fitted depth for the antennas' phase centre, and its deviation."""

    mm: float
    sd_mm: float


@dataclass(frozen=True, eq=False)
class Levelling:
    correction: np.ndarray  # [channel, frequency], makes all channels alike; 0 for a dead one
    wavelet: np.ndarray  # [frequency], what the layered field is multiplied by
    zero_ns: float  # when its peak leaves the transmitter
    short_wavelets: np.ndarray  # [frequency, n], spans whatever the ground may make of it
    shielding: float  # a first guess at Ground.shielding
    in_air: bool  # from an air shot, and not from the air wave on the road
    depth_offset: DepthOffset | None = None  # from a calibration
    antennas: np.ndarray | None = None  # from a calibration: the fit's unknowns for them
    scale: float = 1.0  # of the antennas, as scale.py has it


def first_arrival_ns(traces: np.ndarray, dt_ns: float) -> float:
    """When the strongest channels first stir: enough to place the window."""
    level = np.abs(np.diff(np.nan_to_num(traces.astype(float), posinf=0, neginf=0)))
    return float(np.argmax(level.max(axis=0, initial=0) >= 0.2 * level.max(initial=0))) * dt_ns


def from_air_shot(geometry: Geometry, band: Band, air: np.ndarray) -> Levelling:
    """Level on the spectra of a shot with the antennas lifted clear."""
    live = holds_a_pulse(band, air)
    if not live.any():
        raise ProcessingError("the air shot holds no pulse on any channel; take it again, or leave it out")
    separation_m, spread_of = geometry.spreads()
    dipole = air_field(geometry.to_dipoles(separation_m), band.frequency_ghz)[spread_of]
    nearest = np.flatnonzero(live)[np.argmin(geometry.offset_m[live])]
    delay_ns, gain, likeness = _match(band, air, dipole * air[nearest] / dipole[nearest])
    bare = np.quantile(likeness[live], 0.25) >= DIPOLE_LIKE
    if not bare:
        # Real antennas change their pulse with offset, and differently on the ground: that is
        # no fault of a channel, so compare like with like.
        delay_ns, gain = _against_own_spread(geometry, band, air, live, keep_scatter=True)
    correction = _correction(band, delay_ns, gain, live)

    alike = live & (spread_of == spread_of[nearest])
    wavelet = (air * correction / dipole)[alike].mean(axis=0)
    pulse = wavelet * band.frequency_ghz
    zero_ns = peak_ns(band, pulse)
    short = band.short_wavelets(zero_ns, WAVELET_PERIODS / band.centre_ghz(pulse))
    return Levelling(correction, wavelet, zero_ns, short, 0.0 if bare else SHIELDED, in_air=True)


def from_air_wave(geometry: Geometry, band: Band, spectra: np.ndarray) -> Levelling | None:
    """Level on a scan of the road, by what arrives first. None where it holds no signal."""
    spread_of = geometry.spreads()[1]
    live = holds_a_pulse(band, spectra)
    if not live.any():
        return None
    near = live & (spread_of == spread_of[live].min())
    period_ns = 1 / band.centre_ghz(np.abs(spectra[near]).mean(axis=0))
    envelope = np.abs(band.analytic(spectra[near] * np.hanning(spectra.shape[1] + 2)[1:-1] ** 0.5))
    risen = envelope > 0.4 * envelope.max(axis=1, keepdims=True)
    onset_ns = np.where(risen, band.signed_ns(band.time_ns), np.inf).min(axis=1)
    zero_ns = float(np.median(onset_ns - geometry.offset_m[near] / LIGHT_M_PER_NS)) + period_ns / 2

    # The air wave alone: a dip below would otherwise pass for channel delays.
    late = band.signed_ns(band.time_ns - zero_ns - geometry.offset_m[:, None] / LIGHT_M_PER_NS) / period_ns
    gate = np.cos(np.pi / 2 * np.clip(np.abs(late + 0.25) - 0.75, 0, 1)) ** 2
    correction = np.ones_like(spectra)
    for _ in range(3):  # the gate moves with the delays found
        early = band.from_analytic(band.analytic(spectra * correction) * gate)
        delay_ns, gain = _against_own_spread(geometry, band, early, live, keep_scatter=False)
        correction = correction * _correction(band, delay_ns, gain, np.ones_like(live))

    # The wavelet is the short pulse that best explains the near offsets over some uniform ground.
    # At one offset the two waves cancel at some frequency, which leaves the wavelet unknown there.
    used = np.flatnonzero(live & np.isin(spread_of, np.unique(spread_of[live])[:WAVELET_SPREADS]))
    fade = np.exp(-np.maximum(late[used], 0)) * geometry.offset_m[used, None]

    def faded(near: np.ndarray) -> np.ndarray:
        return band.from_analytic(band.analytic(near) * fade)

    data = faded((spectra * correction)[used]).ravel()
    field = LayeredField(geometry.select(used), band.frequency_ghz)
    short = band.short_wavelets(zero_ns, period_ns)

    def fitted(shielding: float, permittivity: float) -> tuple[float, float, float, np.ndarray]:
        direct = field.half_space(geometry.gap_mm, permittivity, shielding)[field.spread_of]
        design = faded(direct * short.T[:, None]).reshape(len(short.T), -1).T
        gram = design.conj().T @ design  # damped, for the fading leaves the wavelet's end next to free
        shares = np.linalg.solve(gram + DAMPING * gram.trace() * np.eye(len(gram)), design.conj().T @ data)
        return float(np.linalg.norm(data - design @ shares)), shielding, permittivity, short @ shares

    coarse = itertools.starmap(fitted, itertools.product((0.0, SHIELDED), np.geomspace(2.5, 30, 26)))
    _, shielding, permittivity, _ = min(coarse, key=lambda fit: fit[0])
    fine = (fitted(shielding, permittivity * ratio) for ratio in np.geomspace(0.92, 1.08, 17))
    wavelet = min(fine, key=lambda fit: fit[0])[-1]
    zero_ns = peak_ns(band, wavelet * band.frequency_ghz)
    short = band.short_wavelets(zero_ns, WAVELET_PERIODS * period_ns)
    return Levelling(correction.astype(np.complex64), wavelet, zero_ns, short, shielding, in_air=False)


def peak_ns(band: Band, pulse: np.ndarray) -> float:
    return float(band.signed_ns(band.time_ns)[np.abs(band.analytic(pulse)).argmax()])


def holds_a_pulse(band: Band, spectra: np.ndarray) -> np.ndarray:
    power = np.abs(band.analytic(np.nan_to_num(spectra))).astype(float) ** 2
    running = np.cumsum(np.hstack([power, power]), axis=1)
    quarter = band.fine_samples // 4
    return (running[:, quarter:] - running[:, :-quarter]).max(axis=1) > PULSE_SHARE * power.sum(axis=1)


def _match(band: Band, spectra: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, ...]:
    """Delay, gain (negative for a reversed antenna) and correlation of each channel to its reference."""
    cross = np.nan_to_num(spectra).astype(complex) * reference.conj()
    scale = np.maximum(np.abs(cross).max(axis=1, keepdims=True), 1e-300)
    delay_ns = band.time_ns[np.abs(band.analytic(cross / scale)).argmax(axis=1)]
    delay_ns = np.where(delay_ns > band.window_ns / 2, delay_ns - band.window_ns, delay_ns)
    for _ in range(3):  # from the envelope's peak to the nearest crest or trough
        aligned = cross * band.delay(-delay_ns)
        turn_ghz = (np.abs(aligned) @ band.frequency_ghz + 1e-300) / (np.abs(aligned).sum(axis=1) + 1e-300)
        delay_ns = delay_ns - np.angle(aligned.sum(axis=1) ** 2) / (4 * np.pi * turn_ghz)
    peak = (cross * band.delay(-delay_ns)).sum(axis=1).real
    size = np.linalg.norm(reference, axis=1) + 1e-30
    return delay_ns, peak / size**2, np.abs(peak) / size / (np.linalg.norm(spectra, axis=1) + 1e-30)


def _against_own_spread(
    geometry: Geometry, band: Band, spectra: np.ndarray, live: np.ndarray, keep_scatter: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Delay and gain as a transmitter's share plus a receiver's, less whatever goes with offset."""
    spread_of = geometry.spreads()[1]
    size = np.where(live, np.linalg.norm(np.nan_to_num(spectra), axis=1), 0)
    strongest = np.array([np.argmax(size * (spread_of == spread)) for spread in spread_of])
    delay_ns, gain, _ = _match(band, spectra, spectra[strongest])
    sign = np.sign(gain) * np.where(np.bincount(spread_of, np.sign(gain) * live) < 0, -1, 1)[spread_of]

    def members(keys: np.ndarray) -> np.ndarray:
        index = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return np.eye(index.max() + 1)[index]

    antennas, spreads = np.hstack([members(geometry.tx_m), members(geometry.rx_m)]), members(spread_of)
    trust = live * 1.0 if keep_scatter else size / size.max()
    # What the layout cannot tell apart goes to the offset, where it does no harm.
    rows = np.vstack(
        [
            np.hstack([antennas, spreads]) * trust[:, None],
            1e-3 * np.eye(len(antennas.T), len(antennas.T) + len(spreads.T)),
        ]
    )
    measured = np.column_stack([delay_ns, np.log(np.abs(gain) + 1e-30)])
    wanted = np.vstack(
        [np.where(live[:, None], measured, 0) * trust[:, None], np.zeros((len(antennas.T), 2))]
    )
    shares = np.linalg.lstsq(rows, wanted, rcond=None)[0]
    count = len(antennas.T)
    own = measured - spreads @ shares[count:] if keep_scatter else antennas @ shares[:count]
    return own[:, 0], np.exp(own[:, 1]) * (sign if keep_scatter else 1)


def _correction(band: Band, delay_ns: np.ndarray, gain: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Bring every live channel to the typical one."""
    delay_ns = delay_ns - np.median(delay_ns[live])
    gain = np.where(live, gain / np.median(np.abs(gain[live])), np.inf)
    return (band.delay(-np.where(live, delay_ns, 0)) / gain[:, None]).astype(np.complex64)
