"""The acquisition process: reads the devices, demodulates, records and publishes. It waits for nobody."""

import contextlib
import dataclasses
import math
import shutil
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from daq.bus import sockets
from daq.bus.clients import Reply, Request
from daq.bus.messages import Event, Gathers, Position, Setup, known, pack_traces
from daq.bus.topics import PLACED, UNPLACED
from daq.configuration.text import all_readable
from daq.configuration.vehicle import AIR_SHOT_WORDS
from daq.errors import UserError
from daq.storage.opening import open_survey
from daq.storage.recording import compact
from daq.storage.recording.recorder import Recorder
from daq.storage.recording.setup import pack_arrays
from daq.storage.recording.sizes import scan_bytes, waiting_bytes
from daq.storage.results.folder import RECORDING
from daq.vehicle.live.child import Parent
from daq.vehicle.live.devices import Devices
from daq.vehicle.live.free_running import FreeRunning
from daq.vehicle.live.jobs import REPORT_S, Acquire
from daq.vehicle.live.locator import Locator
from daq.vehicle.live.receiver import Receiver
from daq.vehicle.live.scanner import Scanner, Taken
from drivers import DeviceError, Frame

_POLL_S = 0.005
_BATCH_S = 0.025  # of scans sent together: the processing is slower when it wakes for each
_HELD_BYTES = 160 * 2**20  # of scans waiting for a fix; past this they wait in the array's own queue


class Acquisition:
    def __init__(self, parent: Parent, job: Acquire, opened: contextlib.ExitStack) -> None:
        self._parent, self._job = parent, job
        self._written = 0
        self._room = job.vehicle.recording
        if self._room_bytes() <= 0:
            raise UserError(
                f"{job.out} has {shutil.disk_usage(job.out).free / 1e9:.1f} GB free and "
                f"recording.reserve_gb is {self._room.reserve_gb:g}; free some space or choose another --out"
            )
        devices = self._devices = opened.enter_context(contextlib.closing(Devices(job.vehicle)))
        vehicle = self._vehicle = devices.vehicle

        self._unplaced: list[Gathers] = []  # with a chainage, and not yet sent to the processing
        self._locator = Locator(vehicle, devices.counts_per_m, self._emit, self._unplaced.append)
        limit = devices.scans_in(job.seconds) if job.seconds else 0
        self._seconds = None if limit else job.seconds
        if vehicle.array.analyser:
            limit = vehicle.array.analyser.stations or 0
        self._scanner = opened.enter_context(contextlib.closing(Scanner(devices, limit, self._locator.say)))
        self._demodulate = devices.demodulator()
        self._free = None
        if vehicle.free_running:
            self._free = FreeRunning(devices, self._locator, self._locate, job.out, opened)
        elif devices.sampling and devices.sampling.free_running:
            raise UserError(
                "this radar has no encoder; set encoder.link to serial for a wheel, or none for GNSS"
            )
        self._receiver = None
        if vehicle.gnss.link != "none":
            self._receiver = opened.enter_context(contextlib.closing(Receiver(devices.open_gnss)))
        self._recorder: Recorder | None = None
        self._air = self._first_air_shot()
        self._setup = self._describe()
        self._recorder = Recorder(job.out / RECORDING, self._setup, self._room.segment_mb)
        opened.callback(self._recorder.close)
        self._record = self._recorder.add
        self._max_held = _HELD_BYTES // waiting_bytes(self._setup)
        self._prepare_compacting()
        self._outlet = opened.enter_context(contextlib.closing(sockets.Outlet(zmq.Context.instance())))
        self._published = 0
        self._warned = False  # that there is no air shot
        self._deadline_s = math.inf
        self._ending = ""
        parent.report("ready", (sockets.bind(self._outlet.socket), self._setup, self._air is not None))

    def _first_air_shot(self) -> np.ndarray | None:
        source, geometry = self._vehicle.air_shot, self._devices.geometry
        if source in AIR_SHOT_WORDS:
            automatic = source == "auto" or (source == "ask" and self._vehicle.array.link == "simulated")
            by_hand = self._devices.radar and self._devices.radar.by_hand
            if automatic and self._devices.can_be_lifted and not by_hand:
                return self._averaged(self._scanner.air_shot())
            return None
        stored = open_survey(Path(source))
        if stored.air is None:
            raise UserError(f"{source} has no air shot; name a drive or gather file that has one")
        same = (
            stored.air.shape == (geometry.channels, self._devices.trace_samples)
            and math.isclose(stored.dt_ns, self._devices.dt_ns)
            and np.allclose(stored.geometry.tx_m, geometry.tx_m, atol=1e-3)
            and np.allclose(stored.geometry.rx_m, geometry.rx_m, atol=1e-3)
        )
        if not same:
            raise UserError(
                f"the air shot in {source} has another layout, trace length or rate; take a new one"
            )
        return stored.air

    def _averaged(self, frames: list[Frame]) -> np.ndarray:
        shots = [self._demodulate(frame.samples) for frame in frames]
        return np.ascontiguousarray(np.mean(shots, axis=0))

    def _describe(self) -> Setup:
        vehicle, geometry, identity = self._vehicle, self._devices.geometry, self._scanner.identity
        return Setup(
            software=metadata.version("underlane"),
            started_s=time.time(),
            road=vehicle.survey.road,
            start_chainage_m=vehicle.survey.start_chainage_m,
            spacing_m=vehicle.spacing_m,
            dt_ns=self._devices.dt_ns,
            samples=self._devices.trace_samples,
            **{name: np.asarray(value).tolist() for name, value in vars(geometry).items()},
            content=vehicle.recording.content,
            code_order=vehicle.array.code_order,
            samples_per_chip=vehicle.array.samples_per_chip,
            instrument=f"{identity.model}, serial {identity.serial}, firmware {identity.firmware}",
            settings=vehicle.processing.model_dump(mode="json"),
            # A plug-in's options may hold a password, and the setup is published.
            vehicle=all_readable(
                vehicle.model_dump(
                    mode="json", exclude={"processing": True, "bus": True, "array": {"options"}}
                )
            ),
            payload=pack_arrays(self._air, self._job.calibration),
        )

    def run(self) -> dict[str, Any]:
        report_s = 0.0
        while not self._ending:
            for kind, value in self._parent.orders():
                if kind == "stop":
                    self._ending = value
                elif kind == "request":
                    self._parent.report("reply", (value[0], self._obey(value[1])))
                elif kind == "health":
                    self._record(value)
            if self._locator.held < self._max_held:
                self._hold(self._scanner.read(_POLL_S))
            else:
                time.sleep(_POLL_S)
            self._release()
            if (now_s := time.monotonic()) >= report_s:
                report_s = now_s + REPORT_S
                self._outlet.listen()
                self._check_disk()
                self._parent.report("state", self._state())
            if self._scanner.finished or self._devices.now_s() >= self._deadline_s:
                self._ending = self._ending or "finished"
        return self._finish()

    def _obey(self, request: Request) -> Reply:
        if request.command == "mark":
            (self._free or self._locator).add_mark(request.note, request.ago_s)
            return Reply(ok=True, text="Marked.")
        if request.command == "air-shot":
            return self._retake_air_shot()
        start = request.command == "start"
        if start != self._scanner.wanted:
            if self._devices.radar and (frames := self._devices.radar.air_shot()):
                self._keep_air_shot(frames)
                self._locator.say("note", "Air shot taken.")
            if start and self._air is None and not (self._published or self._warned):
                self._warned = True
                self._locator.say(
                    "warning", "There is no air shot, so the results will be less sure, and flagged."
                )
            self._scanner.wanted = start
            self._hold(self._scanner.read(0))
            if start and self._seconds:
                self._deadline_s = min(self._deadline_s, self._devices.now_s() + self._seconds)
            self._locator.say("note", "Scanning." if start else "Paused.")
        self._parent.report("state", self._state())
        return Reply(ok=True, text="Scanning." if start else "Paused.")

    def _retake_air_shot(self) -> Reply:
        if self._scanner.wanted:
            return Reply(ok=False, text="the array is scanning; pause and lift the antennas for an air shot")
        if self._devices.radar and not self._devices.can_be_lifted:
            return Reply(ok=False, text="the gather file being played has no air shot; go on without one")
        self._drain()
        try:
            frames = self._scanner.air_shot()
        except DeviceError as error:
            return Reply(ok=False, text=str(error))
        if not frames:
            self._warned = True
            return Reply(ok=True, text="Follow the prompts for the air shot.")
        self._keep_air_shot(frames)
        self._locator.say("note", "Air shot taken. Lower the antennas, then start.")
        return Reply(ok=True, text="Air shot taken.")

    def _keep_air_shot(self, frames: list[Frame]) -> None:
        assert self._recorder
        self._air = self._averaged(frames)
        changes = {
            "revision": self._setup.revision + 1,
            "payload": pack_arrays(self._air, self._job.calibration),
        }
        self._setup = self._setup.model_copy(update=changes)
        self._record(self._setup)
        self._prepare_compacting()
        self._recorder.flush()  # the processing reads it from there as soon as a scan names it
        self._parent.report("publish", self._setup)

    def _hold(self, scans: list[Taken]) -> None:
        for taken in scans:
            (self._free.stepper.add if self._free else self._locate)(taken)

    def _locate(self, taken: Taken) -> None:
        frame = taken.frame
        traces, stored = self._demodulate(frame.samples), None
        if self._setup.content == "raw":
            # Copied, because a plug-in's samples may be in any order and live in a buffer that it reuses.
            stored = frame.samples.astype("<i2", copy=False).tobytes()
        elif self._setup.content == "compact":
            stored, traces = self._compacted(traces)
        fields = {
            "setup": self._setup.revision,
            "channels": traces.shape[0],
            "samples": traces.shape[1],
            "clipped": np.flatnonzero(frame.clipped).tolist(),
            "payload": pack_traces(traces),
        }
        self._locator.add_scan(taken, fields, stored)

    def _prepare_compacting(self) -> None:
        """Take the chain's band, which follows the air shot, and load the kernels."""
        if self._setup.content == "compact":
            from daq.solving.radar import radar_of_setup  # slow to load

            radar = radar_of_setup(self._setup, self._job.calibration)
            self._high_ghz = radar.suited(self._vehicle.processing).high_ghz
            self._compacted(np.zeros(radar.shape, np.float32))

    def _compacted(self, traces: np.ndarray) -> tuple[bytes, np.ndarray]:
        """What to record, and the traces that it holds. The chain gets those, as it will in a replay."""
        stored = compact.pack(traces, self._setup.dt_ns, self._high_ghz)
        return stored.tobytes(), compact.unpack(stored, *traces.shape)

    def _release(self) -> None:
        for news in self._receiver.news() if self._receiver else ():
            if isinstance(news, str):
                self._locator.say("warning", news)
            else:
                self._locator.add_fix(*news)
                if self._free:
                    self._free.add_fix(*news)
                self._emit(
                    Position.model_validate({k: known(v) for k, v in dataclasses.asdict(news[0]).items()})
                )
        if self._free:
            self._free.release()
        if self._unplaced and time.time() > self._unplaced[0].acquired_s + _BATCH_S:
            self._send_unplaced()
        for gathers, stored in self._locator.release():
            self._send_unplaced()
            self._record(gathers, stored)
            frames = gathers.frames()
            self._outlet.send(frames)
            self._outlet.relay([PLACED, frames[1], b""])
            self._published += 1

    def _send_unplaced(self) -> None:
        for gathers in self._unplaced:
            self._outlet.relay([UNPLACED, gathers.header(), gathers.payload])
        self._unplaced.clear()

    def _drain(self) -> None:
        if self._free:
            self._free.drain(self._release)
        self._release()
        while self._locator.held:
            time.sleep(_POLL_S)
            self._release()

    def _emit(self, message: Event | Position) -> None:
        if self._recorder:
            self._recorder.add(message)
        self._parent.report("publish", message)

    def _room_bytes(self) -> float:
        room = shutil.disk_usage(self._job.out).free - 1e9 * self._room.reserve_gb
        return min(room, 1e9 * (self._room.max_gb or math.inf) - self._written)

    def _check_disk(self) -> None:
        assert self._recorder
        self._written = self._recorder.written_bytes
        if self._recorder.error:
            self._ending = f"the recording cannot be written ({self._recorder.error.strerror})"
        elif self._room_bytes() <= 0:
            self._ending = "the space for the recording is full"

    def _state(self) -> dict[str, Any]:
        assert self._recorder
        scanner, locator = self._scanner, self._locator
        settled = time.time() > self._setup.started_s + 3  # the receiver has had time to speak
        scanning = scanner.wanted and scanner.connected
        free = self._free
        waiting = free is not None and free.stepper.waiting_s > 0.5
        alarms = {
            "waiting for a distance": free is not None and free.has_no_distance,
            "no GNSS fix": self._receiver is not None and settled and not locator.has_fix,
            "GNSS sentences are being rejected": bool(self._receiver and self._receiver.rejection),
            "the wheel disagrees with GNSS": locator.drifting,
            "moving, but the wheel counts nothing forward": scanning
            and not waiting
            and locator.wheel_is_idle(),
        }
        left_km = max(self._room_bytes(), 0) / scan_bytes(self._setup) * abs(self._setup.spacing_m) / 1e3
        return {
            "state": "reconnecting" if not scanner.connected else "scanning" if scanner.wanted else "paused",
            "chainage_m": locator.last.chainage_m,
            "speed_kmh": round(locator.speed_kmh, 1),
            "scans_recorded": self._published,
            "scans_lost": locator.lost,
            "position_queue": locator.held + (free.stepper.held if free else 0),
            "recorder_queue": self._recorder.queued,
            "bad_frames": scanner.count("bad_frames"),
            "repeated_frames": scanner.count("repeated_frames"),
            "too_fast": scanner.too_fast or bool(free and free.stepper.too_fast),
            "air_shot": self._air is not None,
            "fix_quality": locator.fix.quality if locator.has_fix else 0,
            "satellites": locator.fix.satellites,
            "wheel_drift_pct": locator.drift.recent_pct and round(locator.drift.recent_pct, 2),
            "disk_free_gb": round(shutil.disk_usage(self._job.out).free / 1e9, 2),
            "disk_left_km": round(left_km, 2),
            "alarms": tuple(alarm for alarm, raised in alarms.items() if raised),
        }

    def _finish(self) -> dict[str, Any]:
        assert self._recorder
        scanner, locator = self._scanner, self._locator
        was_scanning, scanner.wanted = scanner.wanted, False
        self._hold(scanner.read(0))
        self._drain()
        if was_scanning and not scanner.connected:
            locator.say(
                "warning", "The run ended with the array away: no road after this was surveyed or counted."
            )
        expected = self._free.stepper.steps if self._free else scanner.triggered + locator.uncounted
        if expected > locator.last.number + 1:
            locator.lost += expected - locator.last.number - 1
            locator.say("gap", scanner.tail_cause)
        locator.say("end", self._ending, number=expected)
        self._recorder.flush()
        if self._recorder.error:
            self._check_disk()
        self._parent.report("state", self._state())
        drift_pct = locator.drift.overall_pct
        return {
            "ended": self._ending,
            "scans_triggered": expected,
            **(self._free.figures(scanner.triggered) if self._free else {}),
            "bad_frames": scanner.count("bad_frames"),
            "repeated_frames": scanner.count("repeated_frames"),
            "wheel_drift_pct": drift_pct and round(drift_pct, 3),
            "counts_per_m_by_gnss": None
            if drift_pct is None
            else round(self._vehicle.encoder.counts_per_m * (1 + drift_pct / 100), 2),
        }


def work(parent: Parent, job: Acquire) -> None:
    with contextlib.ExitStack() as opened:
        opened.callback(zmq.Context.instance().term)
        figures = Acquisition(parent, job, opened).run()
    parent.report("done", figures)
