"""Compile or load every kernel that a chain can need, by running one on a tiny array.

A kernel that is compiled in the middle of a drive would hold the results up for seconds.
"""

import functools

import numpy as np

from processing.multi_offset.chain import MultiOffsetChain
from processing.multi_offset.front import FrontEnd
from processing.radar import Radar
from processing.rays import reflectors
from processing.settings import ChainSettings, Method
from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.survey.scan import Scan, Stamp
from processing.waves.field import LayeredField
from processing.waves.solver import WaveSolver
from processing.waves.synthetic import Synthesiser, ricker_spectrum

GROUND = Ground(np.array([150.0]), np.array([5.0, 8.0]), np.full(2, 0.005), np.zeros(1), 10.0)
STATIONS = 3


@functools.cache
def load_kernels(method: Method) -> None:
    """The fit's come first, so that on a first run another process can compile the rays' meanwhile."""
    if method != "wave":
        reflectors.load_kernels()  # first, since they need none of the field's
    radar, scans = _drive()
    settings = ChainSettings(method=method, across="map", max_layers=1)
    if method == "wave":
        _fit_without_rays(radar, scans, settings)
        load_kernels("ray")  # a poor fit falls back on them
    chain = MultiOffsetChain(radar, settings)
    for scan in scans:
        chain.push(scan)
    chain.finish()


def load_later_kernels() -> None:
    """Those that `load_kernels` comes to late, for another process to compile on a first run."""
    LayeredField(_geometry(), np.linspace(0.5, 1.5, 8)).step_responses(
        GROUND, np.array([1, 1]), np.array([9.0, 9.0])
    )
    load_kernels("ray")


def _geometry() -> Geometry:
    tx_m = np.repeat([[-0.15, 0.2], [0.15, 0.2]], 6, axis=0)
    return Geometry(tx_m, np.tile(np.column_stack([np.arange(-2.5, 3) * 0.15, np.zeros(6)]), (2, 1)), 0.01)


def _fit_without_rays(radar: Radar, scans: list[Scan], settings: ChainSettings) -> None:
    front = FrontEnd(radar, np.arange(radar.geometry.channels), settings)
    assert front.levelling is not None
    solver = WaveSolver(radar.geometry, front.band, front.levelling, settings)
    for scan in scans:
        for _, station in front.push(scan):
            assert station is not None
            solver.solve(station, lambda: [GROUND], False)


@functools.cache
def _drive() -> tuple[Radar, list[Scan]]:
    """The air shot rings as shields do, and the channels differ in gain, so that the fit has all to do that
    real antennas give it."""
    geometry, dt_ns, samples = _geometry(), 0.2, 80
    frequency_ghz = np.fft.rfftfreq(samples, dt_ns)[1:]
    synthesiser, wavelet = Synthesiser(geometry, frequency_ghz), ricker_spectrum(frequency_ghz, 0.8, 2.0)
    air, traces = (synthesiser.traces(each, wavelet, samples) for each in (None, GROUND))
    air += np.roll(air, 14, axis=1) * (geometry.offset_m > 0.25)[:, None]
    step, gain = np.abs(traces).max(axis=1) / 30_000, 1 + 0.35 * np.cos(np.arange(12) * 2.4)
    counts, apart_m = (traces / step[:, None]).astype(np.int16), ChainSettings().station_m
    scans = [Scan(Stamp(n, n * apart_m), counts, scale=step * gain) for n in range(STATIONS)]
    return Radar(geometry, dt_ns, samples, air), scans
