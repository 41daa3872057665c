"""Small recordings, made without a run."""

import numpy as np

from daq.bus.messages import Event, Gathers, Setup, pack_traces
from daq.storage.recording.recorder import Recorder
from daq.storage.recording.setup import pack_arrays


def traces_of(number):
    return (100 * number + np.arange(32, dtype=np.float32)).reshape(2, 16)


def gathers_of(number, sequence=0):
    return Gathers(
        sequence=sequence,
        number=number,
        chainage_m=10 + 0.5 * number,
        latitude=-27.5,
        longitude=153.0,
        acquired_s=1e9 + number,
        channels=2,
        samples=16,
        payload=pack_traces(traces_of(number)),
    )


def start_recording(drive, segment_mb=1000, leg_scans=8192, content="traces", **more):
    setup = Setup(
        software="0.1.0",
        started_s=1e9,
        road="Sample Road",
        start_chainage_m=10,
        spacing_m=0.5,
        dt_ns=0.1,
        samples=16,
        tx_m=[(0, 0.1), (0, 0.1)],
        rx_m=[(0.1, -0.1), (0.3, -0.1)],
        antenna_height_m=0.01,
        skid_mm=0,
        skid_permittivity=1,
        content=content,
        code_order=9,
        samples_per_chip=2,
        instrument="none",
        settings={"method": "ray", "leg_scans": leg_scans},
        vehicle={},
        payload=pack_arrays(np.ones((2, 16)), {"gain": np.arange(3.0)}),
        **more,
    )
    return Recorder(drive / "recording", setup, segment_mb)


def record(drive, scans, segment_mb=1000, **more):
    recorder = start_recording(drive, segment_mb, **more)
    for number in range(scans):
        recorder.add(gathers_of(number, number))
        if number % 4 == 3:
            recorder.flush()
    recorder.add(Event(kind="mark", text="culvert", time_s=1e9, chainage_m=11))
    recorder.add(Event(kind="end", text="finished", time_s=1e9, number=scans))
    recorder.close()
    return drive
