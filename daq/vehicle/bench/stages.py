"""The CPU time that each stage takes for one scan, on the scans of a recorded drive."""

import contextlib
import itertools
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from daq.bus.messages import Gathers, pack_traces
from daq.solving.radar import radar_of_survey
from daq.solving.solver import WRITE_SCANS
from daq.storage.recording import compact, mcap
from daq.storage.recording.drive import Drive
from daq.storage.results.tables import Tables
from processing.legs import chain_for
from processing.multi_offset.front import FrontEnd
from processing.multi_offset.kernels import load_kernels
from processing.survey.places import channels_of, places
from processing.survey.results import ScanResult
from processing.traces.demodulation import Demodulator

ACQUISITION = ("demodulate", "pack", "checksum")
PROCESSING = ("level", "rays", "waveform", "write results")
MAX_SCANS = 1000


def stage_costs_ms(drive: Drive, scratch: Path) -> dict[str, float]:
    """The chain is one call, so its stages are differences: of its front end, the rays, and all of it."""
    setup, settings, radar = drive.setup, drive.settings, radar_of_survey(drive)
    demodulate = Demodulator(setup.code_order, setup.samples_per_chip, setup.samples)
    # Demodulation takes the same time whatever the samples are.
    coded = np.random.default_rng(0).integers(-999, 999, (demodulate.samples, len(setup.tx_m)), np.int16)

    def compacted(traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stored = compact.pack(traces, setup.dt_ns, settings.high_ghz)
        return stored, compact.unpack(stored, *traces.shape)

    traces = demodulate(coded)  # which loads the kernels
    if setup.content == "compact":
        compacted(traces)
    front = FrontEnd(radar, channels_of(places(drive.geometry, radar.suited(settings))), settings)
    chains = {"rays": chain_for(radar, settings)}
    if settings.method == "wave":
        rays = chain_for(radar, settings.model_copy(update={"method": "ray"}))
        chains = {"rays": rays, "waveform": chains["rays"]}
    load_kernels(settings.method)
    for chain in chains.values():
        chain.warm_up()
    spent_s: dict[str, float] = defaultdict(float)

    @contextlib.contextmanager
    def stage(name: str) -> Iterator[None]:
        started_s = time.thread_time()
        yield
        spent_s[name] += time.thread_time() - started_s

    label, count = mcap.Label(mcap.VERSION, mcap.Channel.SCAN, 0, 0), 0
    unwritten: list[ScanResult] = []
    scans = (message for message in drive.messages() if isinstance(message, Gathers))
    with threadpool_limits(1), contextlib.closing(Tables(scratch)) as tables:
        for gathers in itertools.islice(scans, MAX_SCANS):
            count += 1
            with stage("demodulate"):
                traces = demodulate(coded)
            with stage("pack"):
                if setup.content == "compact":
                    stored, traces = compacted(traces)
                payload = pack_traces(traces)
            with stage("checksum"):
                if setup.content != "compact":
                    stored = coded.view(np.uint8).ravel() if setup.content == "raw" else payload
                mcap.chunk_parts(label, [mcap.Entry(mcap.Channel.SCAN, 0, gathers.header(), stored)])
            scan = gathers.scan()
            with stage("level"):
                front.push(scan)
            for name, chain in chains.items():
                with stage(name):
                    results = chain.push(scan)
            unwritten += results
            if len(unwritten) >= WRITE_SCANS or count == min(MAX_SCANS, drive.scan_count):
                with stage("write results"):
                    tables.write(unwritten)
                unwritten = []
    spent_s["waveform"] -= spent_s["rays"]
    spent_s["rays"] -= spent_s["level"]
    return {name: 1e3 * max(spent_s[name], 0) / max(count, 1) for name in ACQUISITION + PROCESSING}
