"""Simulated drives for the chain, with no bus or process in between. The accuracy benchmark uses them too."""

from dataclasses import dataclass

import numpy as np

from daq.configuration.arrays import load_layout
from drivers import ArraySettings
from processing import Chain, ChainSettings, Flag, Geometry, Scan, Stamp
from processing.traces.demodulation import Demodulator
from simulators import Road, RoadScene
from simulators.array.receivers import Receivers
from simulators.faults import Defects

SPACING_M, DT_NS, SAMPLES = 0.06, 0.1, 320
DOUBT = int(Flag.UNCERTAIN | Flag.POOR_FIT | Flag.ASSUMED_PERMITTIVITY | Flag.THIN_LAYER | Flag.RAY_FALLBACK)


def road(thickness_mm, permittivity, conductivity=0.005, dip_deg=None, seed=0):
    """The same all along. `permittivity` ends with the subgrade's."""
    loss = np.broadcast_to(conductivity, len(permittivity)).tolist()
    dips = np.zeros(len(thickness_mm)) if dip_deg is None else dip_deg
    layers = [
        {"thickness_mm": d, "permittivity": e, "conductivity_s_per_m": s, "dip_deg": dip}
        for d, e, s, dip in zip(thickness_mm, permittivity, loss, dips, strict=False)
    ]
    subgrade = {"permittivity": permittivity[-1], "conductivity_s_per_m": loss[-1]}
    return Road(length_m=5, station_m=5, seed=seed, layers=layers, subgrade=subgrade)


# Muller (2016), Paper I, section 3. He gives no subgrade.
PAPER_I = road([150, 200, 100], [5, 7, 8, 14], 0.005)


def random_road(seed, max_dip_deg=0.0):
    """1 to 4 layers of 60 to 300 mm, permittivity 4 to 16 in any order, 1 to 15 mS/m."""
    rng = np.random.default_rng(seed)
    layers = 1 + seed % 4
    thickness_mm, permittivity = rng.uniform(60, 300, layers), rng.uniform(4, 16, layers + 1)
    loss, dip_deg = rng.uniform(0.001, 0.015, layers + 1), rng.uniform(-1, 1, layers) * max_dip_deg
    return road(thickness_mm, permittivity, loss, dip_deg, seed)


@dataclass
class Drive:
    geometry: Geometry
    air: np.ndarray | None
    scans: list[Scan]

    def chain(self, calibration=None, **settings):
        samples = self.scans[0].traces.shape[1]
        return Chain(self.geometry, DT_NS, samples, ChainSettings(**settings), self.air, calibration)

    def results(self, calibration=None, **settings):
        chain = self.chain(calibration, **settings)
        return [result for scan in self.scans for result in chain.push(scan)] + chain.finish()

    def altered(self, change):
        """`change(scan number, traces)` gives the new traces."""
        scans = [Scan(s.stamp, change(s.stamp.number, np.array(s.traces))) for s in self.scans]
        return Drive(self.geometry, self.air, scans)


def drive(over, scans=8, array="t02", first=0, noise_factor=1.0):
    """Coded samples from the simulator's receivers, demodulated."""
    geometry = load_layout(array).geometry() if isinstance(array, str) else array
    receivers = Receivers(RoadScene(over, geometry), ArraySettings(), Defects(noise_factor=noise_factor))
    demodulate, coded = Demodulator(keep_samples=SAMPLES), np.empty(receivers.shape, np.int16)

    def shot(number, distance_m):
        receivers.sample(coded, number, distance_m, 0.0, [])
        return demodulate(coded)

    numbers = range(first, first + scans)
    air = np.mean([shot(number, None) for number in range(16)], axis=0)
    return Drive(geometry, air, [Scan(Stamp(n, n * SPACING_M), shot(n, n * SPACING_M)) for n in numbers])


def depth_errors(result, truth):
    """For each interface with a reflection coefficient of 0.04 or more: the nearest reported depth's
    error, its stated deviation, and whether it is flagged as doubtful. One not found is infinitely off."""
    index = np.sqrt(truth.permittivity)
    rows = result.layers[np.isfinite(result.layers["depth_mm"])]
    errors = []
    for depth_mm in truth.depth_mm[np.abs(np.diff(index)) / (index[1:] + index[:-1]) >= 0.04]:
        if not len(rows):
            errors.append((np.inf, np.nan, False))
            continue
        row = rows[np.abs(rows["depth_mm"] - depth_mm).argmin()]
        errors.append((abs(row["depth_mm"] - depth_mm), row["depth_sd_mm"], bool(row["flags"] & DOUBT)))
    return errors


def bent(ideal):
    """The same drive through antennas whose pulse on the ground changes with offset."""
    frequency_ghz, offset_m = np.fft.rfftfreq(SAMPLES, DT_NS), ideal.geometry.offset_m[:, None]
    late_ns = 0.12 * np.sin(4 * offset_m)
    echo = 0.3 * np.cos(6 * offset_m) * np.exp(-2j * np.pi * frequency_ghz * 0.5)
    response = np.exp(-2j * np.pi * frequency_ghz * late_ns) * (1 + echo)
    return ideal.altered(lambda _, traces: np.fft.irfft(np.fft.rfft(traces) * response))
