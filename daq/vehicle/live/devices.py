"""The devices that a vehicle file names, real or simulated, opened through the same drivers."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import drivers
from daq.configuration.loader import find, load, validate
from daq.configuration.vehicle import Vehicle
from daq.errors import UserError
from daq.storage.opening import open_survey
from daq.vehicle.live.analyser import real_radar, simulated_radar
from daq.vehicle.live.ilmsens import real_modules, simulated_modules
from daq.vehicle.live.sampling import sampling_of, to_traces
from drivers.analyser.connect import open_link
from drivers.analyser.radar import SteppedRadar
from drivers.wheel import WheelCounter
from processing.survey.geometry import Geometry
from processing.traces.demodulation import Demodulator

if TYPE_CHECKING:
    import simulators

MAX_GROUND_BYTES = 2e9


class Devices:
    """`vehicle` and `geometry` are those in force: a gather file played as the ground brings its own."""

    def __init__(self, vehicle: Vehicle) -> None:
        array = vehicle.array
        self.vehicle = vehicle
        self.geometry: Geometry = array.layout.geometry()
        self.settings = drivers.ArraySettings(
            array.code_order, array.samples_per_chip, array.chip_rate_ghz, array.stacks
        )
        self.can_be_lifted = True
        self.motion: simulators.Vehicle | None = None
        self._backend: Any = None
        self._gnss_port = vehicle.gnss.port
        self._wheel_port = vehicle.encoder.port
        self._running = contextlib.ExitStack()
        self.radar: SteppedRadar | None = None  # the array, where that is a network analyser
        self._open_modules: Callable[[], drivers.ArrayDriver] | None = None  # where it is Ilmsens's
        self.sampling: drivers.Sampling | None = None  # known once an array that has its own is open
        self._was_opened = False
        self._stamped_number, self._epoch_s = math.inf, 0.0
        if array.analyser and not vehicle.free_running and vehicle.gnss.link == "simulated":
            # Its vehicle would drive off and leave the analyser.
            self.vehicle = vehicle.changed("the analyser", gnss={"link": "none"})
        if "simulated" in (array.link, self.vehicle.gnss.link, vehicle.encoder.link):
            self._simulate()
        if array.link == "analyser":
            self.radar = real_radar(self.vehicle, self.geometry)
        elif array.link == "ilmsens":
            self._open_modules = real_modules(array, self.geometry.channels)

    @property
    def dt_ns(self) -> float:
        return (self.sampling or self.settings).dt_ns

    @property
    def trace_samples(self) -> int:
        return self.vehicle.array.kept_samples(self.sampling.samples if self.sampling else None)

    @property
    def unpaced(self) -> bool:
        return self.motion is not None and not self.motion.paced

    def now_s(self) -> float:
        """For a run's length. Unpaced, time passes only as scans are taken."""
        return self.motion.now_s() if self.motion and self.unpaced else time.monotonic()

    def stamped(self, frame: drivers.Frame) -> drivers.Frame:
        """Unpaced, arrivals tell no time, so a free-running radar with no pulse is given the vehicle's."""
        if not (self.unpaced and (self.radar or self._open_modules)):
            return frame
        if frame.number <= self._stamped_number:  # it has been started again
            self._epoch_s = self.now_s() - frame.clock_s
        self._stamped_number, time_s = frame.number, self._epoch_s + frame.clock_s
        return dataclasses.replace(frame, clock_s=time_s, utc_s=time_s)

    @property
    def counts_per_m(self) -> float:
        encoder = self.vehicle.encoder
        return -encoder.counts_per_m if encoder.counts_down else encoder.counts_per_m

    def _simulate(self) -> None:
        import simulators
        from simulators.wheel import SimulatedWheel

        simulation, gnss = self.vehicle.simulation, self.vehicle.gnss
        route = validate(
            simulators.Route, simulation.route | {"speed_kmh": simulation.speed_kmh}, "simulation.route"
        )
        script = self._script()
        array, encoder = self.vehicle.array, self.vehicle.encoder
        standing = array.analyser and not self.vehicle.free_running
        # Only a simulated array can move an unpaced clock, and only a simulated receiver can follow it.
        if not (simulation.paced or standing) and (array.link != "simulated" or gnss.link == "serial"):
            raise UserError("an unpaced simulation cannot keep time with a real device; set paced: true")
        if not simulation.paced and encoder.link in ("serial", "simulated"):
            raise UserError("an unpaced simulation cannot keep time with a separate wheel; set paced: true")
        motion = simulators.Vehicle(route, simulation.paced)
        self.motion = None if standing else motion
        if array.link == "simulated":
            scene = self._scene()
            if array.analyser:
                self.radar = simulated_radar(self.vehicle, scene, script, self.motion, self._running)
            elif array.ilmsens:
                self._open_modules = simulated_modules(array, scene, motion, script)
            else:
                device = simulators.SimulatedArray(scene, motion, script, self.settings, self.counts_per_m)
                self._backend = simulators.UsbBackend(device)
        if gnss.link == "simulated":
            receiver = simulators.SimulatedGnss(motion, script, (gnss.right_m, gnss.ahead_m))
            self._gnss_port = self._running.enter_context(receiver).address
        if encoder.link == "simulated":
            self._wheel_port = self._running.enter_context(
                SimulatedWheel(motion, script, self.counts_per_m)
            ).address

    def _script(self) -> "simulators.FaultScript | None":
        import simulators

        faults = self.vehicle.simulation.faults
        return load(simulators.FaultScript, Path(faults)) if faults else None

    def _scene(self) -> "simulators.GatherScene | simulators.RoadScene":
        import simulators

        simulation = self.vehicle.simulation
        if simulation.ground:
            return self._play(simulation.ground)
        return simulators.RoadScene(load(simulators.Road, find("roads", simulation.road)), self.geometry)

    def _play(self, path: Path) -> "simulators.GatherScene":
        """Take the file's geometry, trace length and chainages, so that the run's results match its own."""
        import simulators

        survey = open_survey(path)
        shape = (survey.scan_count, survey.geometry.channels, survey.samples)
        if 4 * math.prod(shape) > MAX_GROUND_BYTES:
            raise UserError(
                f"{path} is over 2 GB of traces, too long to play; cut it with `underlane convert`"
            )
        traces, chainage_m = np.empty(shape, np.float32), []
        for index, scan in enumerate(survey.scans()):
            traces[index] = scan.traces
            chainage_m.append(scan.stamp.chainage_m)
        if not chainage_m:
            raise UserError(f"{path} has no scan to play; name another")
        step_m = float(np.median(np.diff(chainage_m))) if len(chainage_m) > 1 else self.vehicle.spacing_m
        spacing_m = round(abs(step_m), 9)
        if not 0.005 <= spacing_m <= 1:
            raise UserError(f"{path} has scans {spacing_m:g} m apart; to be played they must be 0.005 to 1 m")
        code = self.settings
        if own := self.vehicle.array.ilmsens:
            code = drivers.ArraySettings(min(own.order, 12), 1, own.clock_ghz)
        samples = round(survey.samples * survey.dt_ns / code.dt_ns)
        counts = max(1, round(spacing_m * self.vehicle.encoder.counts_per_m))
        from_file = {
            "start_chainage_m": chainage_m[0],
            "direction": "increasing" if step_m > 0 else "decreasing",
        }
        self.vehicle = self.vehicle.changed(
            str(path),
            array={"scan_spacing_mm": 1e3 * spacing_m, "trace_samples": min(samples, code.samples)},
            encoder={"counts_per_m": counts / spacing_m},
            survey=from_file | self.vehicle.survey.model_dump(exclude_defaults=True),
        )
        self.geometry, self.can_be_lifted = survey.geometry, survey.air is not None
        return simulators.GatherScene(
            survey.geometry, traces[: len(chainage_m)], survey.dt_ns, spacing_m, survey.air
        )

    def scans_in(self, seconds: float) -> int:
        """How many scans a simulated array takes in this long, or 0 for a real one, where only time tells."""
        if self.motion is None or self._backend is None or self.vehicle.free_running:
            return 0
        ahead = type(self.motion)(self.motion.route, paced=False, depart_s=0.0)
        furthest_m = max(ahead.motion(float(time_s))[0] for time_s in np.linspace(0, seconds, 2001))
        return max(1, round(furthest_m / abs(self.vehicle.spacing_m)))

    def demodulator(self) -> Callable[[np.ndarray], np.ndarray]:
        """From a frame's samples to traces [channel, sample], at full speed. Open the array first."""
        array = self.vehicle.array
        if self.sampling:
            return to_traces(self.sampling, self.geometry.channels, self.trace_samples)
        if array.analyser:
            from processing.lab.stepped import ToTraces

            # A NanoVNA rounds its step to whole hertz, which is a millionth of a turn in a trace.
            frequency_ghz = array.analyser.sweep().frequency_hz / 1e9
            return ToTraces(frequency_ghz, self.dt_ns, self.trace_samples, array.analyser.cable_ns)
        demodulate = Demodulator(array.code_order, array.samples_per_chip, self.trace_samples)
        demodulate(np.zeros((self.settings.samples, self.geometry.channels), np.int16))
        return demodulate

    def open_array(self) -> drivers.ArrayDriver:
        if self.radar:
            return self.radar.open()
        config = self.vehicle.array
        array: drivers.ArrayDriver
        if self._open_modules:
            array = self._open_modules()
        elif config.link == "plugin":
            array = drivers.open_plugin(config.plugin or "", config.options)
        elif config.link == "tcp":
            array = drivers.Array(drivers.TcpTransport(config.host, config.port or 0), config.silence_s)
        elif config.link == "usb":
            array = drivers.Array(
                drivers.UsbTransport(config.usb_vendor, config.usb_product), config.silence_s
            )
        else:
            array = drivers.Array(drivers.UsbTransport(backend=self._backend), config.silence_s)
        if refusal := self._mismatch(array):
            array.close()
            raise drivers.DeviceRefused(refusal)
        self.sampling, self._was_opened = sampling_of(array), True
        return array

    def _mismatch(self, array: drivers.ArrayDriver) -> str:
        sampling, config = sampling_of(array), self.vehicle.array
        most = (sampling or self.settings).samples
        if array.identity.channels != self.geometry.channels:
            return (
                f"the array has {array.identity.channels} channels and its layout {self.geometry.channels}; "
                "name the right array.layout"
            )
        if self._was_opened and sampling != self.sampling:
            return "the array came back with another code or sample rate; set it as it was"
        if (kept := config.kept_samples(sampling.samples if sampling else None)) > most:
            return f"array.trace_samples is {kept}; with this array it must be 64 to {most}"
        if sampling and self.vehicle.recording.content == "raw":
            return "only samples of Underlane's own code are recorded raw; set recording.content to traces"
        return ""

    def open_wheel(self) -> WheelCounter:
        return WheelCounter(open_link(self._wheel_port or "", self.vehicle.encoder.baud))

    def open_gnss(self) -> drivers.Gnss:
        return drivers.Gnss.open(self._gnss_port or "", self.vehicle.gnss.baud, self.vehicle.gnss.silence_s)

    def close(self) -> None:
        self._running.close()
