"""Small simulated arrays for tests."""

import contextlib
import time
from pathlib import Path

import numpy as np
import yaml

from drivers import Array, ArraySettings, DeviceError, TcpTransport, Trigger, UsbTransport
from processing.survey.geometry import Geometry
from simulators import FaultScript, GatherScene, Route, SimulatedArray, TcpServer, UsbBackend, Vehicle

CONFIG = Path(__file__).parents[2] / "config"
SPACING_M, COUNTS = 0.06, 120


def shipped(model, kind, name):
    return model(**yaml.safe_load((CONFIG / kind / f"{name}.yaml").read_text()))


def geometry(transmitters=2, receivers=6):
    tx_m = [(0.3 * (tx - (transmitters - 1) / 2), 0.2) for tx in range(transmitters)]
    rx_m = [(0.15 * (rx - (receivers - 1) / 2), 0.0) for rx in range(receivers)]
    return Geometry(np.repeat(tx_m, receivers, axis=0), np.tile(rx_m, (transmitters, 1)), 0.01)


def ricker(time_ns):
    square = (np.pi * 0.9 * time_ns) ** 2
    return (1 - 2 * square) * np.exp(-square)


def gathers(dt_ns=0.1, air=True):
    """Seven scans, each with its wavelet 0.5 ns later than the last."""
    layout = geometry()
    time_ns = np.arange(0, 25, dt_ns) - 2 - layout.offset_m[:, None] / 0.3
    traces = np.array([ricker(time_ns - 0.5 * scan) for scan in range(7)])
    return GatherScene(layout, 5000 * traces, dt_ns, SPACING_M, 20_000 * ricker(time_ns) if air else None)


@contextlib.contextmanager
def rig(link="usb", scene=None, script=None, vehicle=None, silence_s=10.0, **device):
    """Gives a function that opens the driver, as soon as the array is there."""
    vehicle = vehicle or Vehicle(Route(speed_kmh=100), paced=False)
    simulated = SimulatedArray(scene or gathers(), vehicle, script, **device)
    with contextlib.ExitStack() as stack:
        backend = UsbBackend(simulated)
        port = stack.enter_context(TcpServer(simulated)).port if link == "tcp" else None

        def open_array():
            deadline_s = time.monotonic() + 30
            while True:
                try:
                    transport = TcpTransport("127.0.0.1", port) if port else UsbTransport(backend=backend)
                    stack.callback(transport.close)
                    return Array(transport, silence_s)
                except DeviceError:
                    if time.monotonic() > deadline_s:
                        raise
                    time.sleep(0.005)

        yield open_array


def script(*faults, **defects):
    return FaultScript(faults=faults, defects=defects)


def drive(open_array, scans, counts=COUNTS):
    """A host that opens the array again when it fails. Gives the frames, the last driver and the errors."""
    array, frames, errors = open_array(), [], []
    array.configure(ArraySettings())
    array.start(Trigger(counts, scans=scans))
    deadline_s = time.monotonic() + 60
    while not array.finished:
        assert time.monotonic() < deadline_s
        try:
            if frame := array.read(0.1):
                frames.append(frame)
        except DeviceError as error:
            errors.append(error)
            array.close()
            array = open_array()
            if not array.resume():
                break
    return frames, array, errors
