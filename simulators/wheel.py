"""A simulated counter on a separate wheel of the simulated vehicle, on a pseudo-terminal or a socket."""

import numpy as np

from drivers import encoder_step
from drivers.gnss import checksum
from simulators.faults import FaultScript
from simulators.running import Running
from simulators.terminal import Pty, SocketLine, has_pseudo_terminals
from simulators.vehicle import Vehicle

_INTERVAL_S = 0.02
_FIRST_COUNT = 2**31 - 5000  # so that every drive crosses the wrap


class SimulatedWheel(Running):
    """It keeps to the clock, so the vehicle must be paced. Open `address` to read it."""

    def __init__(
        self, vehicle: Vehicle, script: FaultScript | None = None, counts_per_m: float = 2000.0
    ) -> None:
        super().__init__()
        self._vehicle, self._script, self._counts_per_m = vehicle, script or FaultScript(), counts_per_m
        self._line = Pty(None, "wheel") if has_pseudo_terminals() else SocketLine()
        self.address = self._line.name

    def _run(self) -> None:
        random, script = np.random.default_rng(0), self._script
        powered_s, zero, last_m, sent = self._vehicle.now_s() - 2, -_FIRST_COUNT, 0.0, 0
        while not self._closing.wait(_INTERVAL_S):
            time_s = self._vehicle.now_s()
            distance_m = self._vehicle.motion(time_s)[0]
            faults, last_m = script.at(distance_m, distance_m - last_m), distance_m
            kinds = {fault.kind for fault in faults}
            counts = round(script.wheel_m(distance_m) * self._counts_per_m)
            if "power_cut" in kinds:
                powered_s, zero = time_s, counts
            if kinds & {"serial_unplug", "power_cut"}:
                self._line.unplug()
                continue
            self._line.plug()
            body = f"PULW,{round(1e3 * (time_s - powered_s))},{encoder_step(zero, counts)}".encode()
            sent, every = sent + 1, script.defects.corrupt_every
            spoilt = "serial_corrupt" in kinds or bool(every and sent % every == 0)
            garbage = b"".join(
                random.bytes(fault.bytes) for fault in faults if fault.kind == "serial_garbage"
            )
            self._line.write(garbage + b"$%s*%02X\r\n" % (body, checksum(body) ^ spoilt))

    def _release(self) -> None:
        self._line.close()
