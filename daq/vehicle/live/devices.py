"""The devices that a vehicle file names, real or simulated, opened through the same drivers."""

import contextlib
import math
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
from drivers.analyser.radar import SteppedRadar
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
        self._running = contextlib.ExitStack()
        self.radar: SteppedRadar | None = None  # the array, where that is a network analyser
        if array.analyser:
            self._set_up_analyser()
        elif "simulated" in (array.link, vehicle.gnss.link):
            self._simulate()

    @property
    def counts_per_m(self) -> float:
        encoder = self.vehicle.encoder
        return -encoder.counts_per_m if encoder.counts_down else encoder.counts_per_m

    def _simulate(self) -> None:
        import simulators

        simulation, gnss = self.vehicle.simulation, self.vehicle.gnss
        route = validate(
            simulators.Route, simulation.route | {"speed_kmh": simulation.speed_kmh}, "simulation.route"
        )
        script = self._script()
        # Only a simulated array can move an unpaced clock, and only a simulated receiver can follow it.
        if not simulation.paced and (self.vehicle.array.link != "simulated" or gnss.link == "serial"):
            raise UserError("an unpaced simulation cannot keep time with a real device; set paced: true")
        self.motion = simulators.Vehicle(route, simulation.paced)
        if self.vehicle.array.link == "simulated":
            scene = self._scene()
            device = simulators.SimulatedArray(scene, self.motion, script, self.settings, self.counts_per_m)
            self._backend = simulators.UsbBackend(device)
        if gnss.link == "simulated":
            receiver = simulators.SimulatedGnss(self.motion, script, (gnss.right_m, gnss.ahead_m))
            self._gnss_port = self._running.enter_context(receiver).address

    def _set_up_analyser(self) -> None:
        if self.vehicle.gnss.link == "simulated":  # its vehicle would drive off and leave the analyser
            self.vehicle = self.vehicle.changed("the analyser", gnss={"link": "none"})
        if self.vehicle.array.link == "simulated":
            scene = self._scene()
            self.radar = simulated_radar(self.vehicle, scene, self._script(), self._running)
        else:
            self.radar = real_radar(self.vehicle, self.geometry)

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
        samples = round(survey.samples * survey.dt_ns / self.settings.dt_ns)
        counts = max(1, round(spacing_m * self.vehicle.encoder.counts_per_m))
        from_file = {
            "start_chainage_m": chainage_m[0],
            "direction": "increasing" if step_m > 0 else "decreasing",
        }
        self.vehicle = self.vehicle.changed(
            str(path),
            array={"scan_spacing_mm": 1e3 * spacing_m, "trace_samples": min(samples, self.settings.samples)},
            encoder={"counts_per_m": counts / spacing_m},
            survey=from_file | self.vehicle.survey.model_dump(exclude_defaults=True),
        )
        self.geometry, self.can_be_lifted = survey.geometry, survey.air is not None
        return simulators.GatherScene(
            survey.geometry, traces[: len(chainage_m)], survey.dt_ns, spacing_m, survey.air
        )

    def scans_in(self, seconds: float) -> int:
        """How many scans a simulated array takes in this long, or 0 for a real one, where only time tells."""
        if self.motion is None or self._backend is None:
            return 0
        ahead = type(self.motion)(self.motion.route, paced=False, depart_s=0.0)
        furthest_m = max(ahead.motion(float(time_s))[0] for time_s in np.linspace(0, seconds, 2001))
        return max(1, round(furthest_m / abs(self.vehicle.spacing_m)))

    def demodulator(self) -> Callable[[np.ndarray], np.ndarray]:
        """From a frame's samples to traces [channel, sample], ready to run at full speed."""
        array = self.vehicle.array
        if array.analyser:
            from processing.lab.stepped import ToTraces

            # A NanoVNA rounds its step to whole hertz, which is a millionth of a turn in a trace.
            frequency_ghz = array.analyser.sweep().frequency_hz / 1e9
            return ToTraces(frequency_ghz, self.settings.dt_ns, array.trace_samples, array.analyser.cable_ns)
        demodulate = Demodulator(array.code_order, array.samples_per_chip, array.trace_samples)
        demodulate(np.zeros((self.settings.samples, self.geometry.channels), np.int16))
        return demodulate

    def open_array(self) -> drivers.ArrayDriver:
        if self.radar:
            return self.radar.open()
        config = self.vehicle.array
        array: drivers.ArrayDriver
        if config.link == "plugin":
            array = drivers.open_plugin(config.plugin or "", config.options)
        elif config.link == "tcp":
            array = drivers.Array(drivers.TcpTransport(config.host, config.port or 0), config.silence_s)
        elif config.link == "usb":
            array = drivers.Array(
                drivers.UsbTransport(config.usb_vendor, config.usb_product), config.silence_s
            )
        else:
            array = drivers.Array(drivers.UsbTransport(backend=self._backend), config.silence_s)
        if array.identity.channels != self.geometry.channels:
            array.close()
            raise drivers.DeviceRefused(
                f"the array has {array.identity.channels} channels and its layout {self.geometry.channels}; "
                "name the right array.layout"
            )
        return array

    def open_gnss(self) -> drivers.Gnss:
        return drivers.Gnss.open(self._gnss_port or "", self.vehicle.gnss.baud, self.vehicle.gnss.silence_s)

    def close(self) -> None:
        self._running.close()
