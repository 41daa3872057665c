"""The kernels against their peers: python -m benchmarks.peers [SECONDS]

Each pair takes turns on one thread for SECONDS, on the same input, and their answers are compared.
It prints a table of docs/speed.md, and exits 1 if a target is missed.
"""

import statistics
import sys
import time

import empymod
import numpy as np
from scipy import fft, special
from threadpoolctl import threadpool_limits

from benchmarks import numpy_semblance
from benchmarks.targets import Table
from daq.configuration.arrays import load_layout
from processing import ChainSettings
from processing.rays import semblance
from processing.rays.paths import Antennas, planes, reflection_times_ns
from processing.rays.reflectors import TRIALS
from processing.survey.ground import Ground
from processing.survey.places import places
from processing.traces.band import Band
from processing.traces.code import code_chips
from processing.traces.demodulation import Demodulator
from processing.waves.field import LayeredField

TURN_S = 0.01
SAMPLES, DT_NS = 320, 0.1
LANE = load_layout("lane").geometry()
PLACE = places(LANE, ChainSettings())[0]
WHEEL_PATH = LANE.select(PLACE.channels, PLACE.lateral_m)
BAND = Band(DT_NS, SAMPLES, ChainSettings())
# The simulator's default road: asphalt on a granular base.
ROAD = Ground(
    np.array([130.0, 190]), np.array([5.2, 8, 15]), np.array([0.002, 0.005, 0.02]), np.zeros(2), 10.0, 0.0
)


def interleaved(jobs, seconds):
    """The median CPU time of a call to each job. They take turns, so a change of load falls on all."""
    for job in jobs:
        job()
    times_s, end_s = [[] for _ in jobs], time.thread_time() + seconds
    while time.thread_time() < end_s:
        for job, own_s in zip(jobs, times_s, strict=True):
            started_s, calls = time.thread_time(), 0
            while (spent_s := time.thread_time() - started_s) < TURN_S:
                job()
                calls += 1
            own_s.append(spent_s / calls)
    return [statistics.median(own_s) for own_s in times_s]


def demodulation(table, seconds):
    coded = np.random.default_rng(0).integers(-20_000, 20_000, (1022, LANE.channels), np.int16)
    demodulate, chips = Demodulator(keep_samples=SAMPLES), code_chips(9).astype(np.float32) / 512
    code = np.zeros(len(coded), np.float32)
    code[::2] = chips
    spectrum, by_channel = fft.rfft(code).conj(), np.ascontiguousarray(coded.T)
    lags = SAMPLES // 2
    fast = fft.next_fast_len(len(chips) + lags, real=True)
    padded_spectrum = fft.rfft(chips, fast).conj()[:, None]
    wrapped = np.zeros((fast, 2 * LANE.channels), np.float32)

    def circular(samples, axis):
        spectra = fft.rfft(samples.astype(np.float32), axis=axis)
        spectra *= spectrum if axis else spectrum[:, None]
        traces = fft.irfft(spectra, len(coded), axis=axis, overwrite_x=True)
        return (traces if axis else traces.T)[:, :SAMPLES]

    def padded():
        """1022 has the factor 73, which suits no FFT: take each sample of a chip apart, wrap, and pad."""
        rows = coded.reshape(len(chips), -1)
        wrapped[: len(chips)], wrapped[len(chips) : len(chips) + lags] = rows, rows[:lags]
        spectra = fft.rfft(wrapped, axis=0)
        spectra *= padded_spectrum
        return fft.irfft(spectra, fast, axis=0, overwrite_x=True)[:lags].reshape(SAMPLES, -1).T

    jobs = [lambda: demodulate(coded), lambda: circular(coded, 0), lambda: circular(by_channel, 1), padded]
    ours, *peers = (job() for job in jobs)
    error = max(np.abs(peer - ours).max() for peer in peers) / np.abs(ours).max()
    ours_s, *layouts_s, padded_s = interleaved(jobs, seconds)
    name = "Demodulation of a `lane` scan"
    compare(table, name, "`scipy.fft`, the faster layout", ours_s, min(layouts_s), error, 1e-4, 20)
    compare(table, name, "`scipy.fft`, padded to a fast length", ours_s, padded_s, error, 1e-4)


class Empymod:
    """empymod's kernel and an even sum over wavenumber. All that is fixed by the array is made beforehand."""

    def __init__(self, field, step, count, tapered):
        self._field, self._k = field, (np.arange(count) + 0.5) * step
        offset_m = np.hypot(*field.separation_m.T)
        cos_2phi = 2 * (field.separation_m[:, 1] / offset_m) ** 2 - 1
        # Fading the last share of the wavenumbers lets the sum end far sooner than cutting them off would.
        fade = np.clip((1 - self._k / (step * count)) / tapered, 0, 1)
        weight = (np.sin(np.pi / 2 * fade) ** 2 * step / 376.730313)[:, None]
        j0, j1 = (bessel(self._k[:, None] * offset_m) * weight for bessel in (special.j0, special.j1))
        self._bessel = [matrix.astype(complex) for matrix in (j0, j1 * cos_2phi / offset_m, j0 * cos_2phi)]

    def __call__(self, ground):
        mu, omega = 4e-7 * np.pi, 2e9 * np.pi * self._field.frequency_ghz[:, None]
        permittivity = np.r_[1, ground.permittivity] / (mu * 299_792_458**2)
        eta = np.r_[0, ground.conductivity_s_per_m] + 1j * omega * permittivity
        zeta = 1j * omega * mu * np.ones(len(permittivity))
        depth_m, z_m = np.r_[-np.inf, 0, ground.depth_mm * 1e-3], -ground.gap_mm * 1e-3
        parts = empymod.kernel.wavenumber(
            z_m, z_m, 0, 0, depth_m, eta, eta, zeta, zeta, self._k[None], 11, True, False, False
        )
        return self._field.air.T + sum(
            p[:, 0] @ matrix for p, matrix in zip(parts, self._bessel, strict=True)
        )


def worst(found, wanted):
    """The largest relative error at any one offset."""
    return (np.linalg.norm(found - wanted, axis=0) / np.linalg.norm(wanted, axis=0)).max()


def layered_field(table, seconds):
    # An even sum converges only at a complex frequency. This one fades the trace's end to a 400th.
    field = LayeredField(WHEEL_PATH, BAND.frequency_ghz - 0.03j)
    converged = Empymod(field, 0.1, 6000, 0.5)(ROAD)
    peer, count = next(
        (peer, count)
        for count in np.geomspace(100, 6000, 44).astype(int)
        for end in (130, 160, 200, 260)
        if worst((peer := Empymod(field, end / count, count, 1 - 90 / end))(ROAD), converged) < 0.01
    )
    ours_s, peer_s = interleaved([lambda: field(ROAD), lambda: peer(ROAD)], seconds)
    name = f"Layered field, {len(field.frequency_ghz)} frequencies by {len(field.separation_m)} offsets"
    error = worst(field(ROAD).T, converged)
    compare(table, name, f"empymod, {count} wavenumbers", ours_s, peer_s, error, 0.01, 30)


def trial_curves(table, seconds, index, target=None):
    """The base's bottom, dipping, in noisy traces that hold its reflection."""
    antennas, interfaces = Antennas.of(WHEEL_PATH), planes(ROAD)
    interfaces[1:, 1] = 0.01, 0.03
    late_ns = BAND.time_ns - reflection_times_ns(antennas, interfaces)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.05, (*late_ns.shape, 2)).view(complex)[..., 0]
    traces = (np.exp(-((late_ns / 0.7) ** 2) + 2j * np.pi * 0.9 * late_ns) + noise).astype(np.complex64)
    weight, dt_ns, shielding = np.ones(len(traces), np.float32), np.float32(BAND.fine_dt_ns), np.float32(0.2)
    found = np.zeros((semblance.TRIAL_ROWS, len(index)), np.float32)
    depth_m, slope, above = (
        0.13 + 0.19 * interfaces[-1, 2] / index,
        np.full_like(index, 0.03),
        interfaces[:-1],
    )
    found[:3] = depth_m, slope, index

    def ours():
        semblance.scan_trials(antennas, above, found, shielding, traces, dt_ns, weight)

    def peer():
        fixed, trials = (antennas.table, antennas.cover, above), (index, depth_m, slope)
        return numpy_semblance.scan_trials(*fixed, shielding, *trials, traces, dt_ns, weight)

    ours_s, peer_s = np.array(interleaved([ours, peer], seconds)) / (len(index) * len(traces))
    coherence, stack = peer()
    error = max(
        np.abs(coherence - found[semblance.SEMBLANCE]).max(),
        np.abs(stack - found[semblance.STACK_REAL] - 1j * found[semblance.STACK_IMAG]).max(),
    )
    name = f"Semblance per curve and trace, {len(index)} curves by {len(traces)} traces"
    compare(table, name, "NumPy, float32", ours_s, peer_s, error / coherence.max(), 1e-3, target)


def compare(table, name, peer, ours_s, peer_s, error, allowed, target=None):
    unit, scale = ("ns", 1e9) if ours_s < 1e-6 else ("ms", 1e3)
    ratio = peer_s / ours_s
    times = [f"{time_s * scale:.3g} {unit}" for time_s in (ours_s, peer_s)]
    met = error < allowed and (ratio >= target if target else None)
    table.row(name, peer, *times, f"{100 * error:.2g} %", f"{ratio:.1f}", target or "", met=met)


if __name__ == "__main__":
    threadpool_limits(1)
    each_s = float(sys.argv[1]) if sys.argv[1:] else 3.0
    results = Table("Kernel", "Peer", "Ours", "The peer", "Difference", "Times faster", "Target")
    demodulation(results, each_s)
    layered_field(results, each_s)
    trial_curves(results, each_s, TRIALS, target=20)  # the chain's widest search
    # More than the chain ever asks for at once, which spreads NumPy's cost per call.
    trial_curves(results, each_s, np.geomspace(TRIALS[0], TRIALS[-1], 512, dtype=np.float32))
    results.exit()
