"""The digital half of the simulated array: commands in, packets out, and the triggers and queue between."""

import math
import struct
import time
from collections import deque
from typing import NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from drivers import ArraySettings, DeviceRefused, Trigger, encoder_step
from drivers.array import protocol
from drivers.array.protocol import Kind, Packet, State
from simulators.array.receivers import Receivers
from simulators.faults import Fault, FaultScript, Unplugged
from simulators.ground.scenes import Scene
from simulators.vehicle import Vehicle

_SAMPLES_PER_S = 128e6  # of each receiver's converter, which samples the repeating code in equivalent time
_CLOCK_RATE = 1 + 20e-6  # an ordinary crystal
_FIRST_COUNT = 2**31 - 5000  # so that every drive crosses the encoder's wrap
_OUTAGES = ("unplug", "power_cut", "stall")
_SIGNAL_FAULTS = ("dead_channel", "clipping", "interference")


class _Scan(NamedTuple):
    number: int
    time_s: float
    distance_m: float
    encoder: int
    faults: list[Fault]


class SimulatedArray:
    """The device behind `UsbBackend` and `TcpServer`. One thread at a time may use it.

    It has no thread of its own: whenever it is read, it first takes the scans that fell due meanwhile.
    The road is rendered here for `settings`, and again only if the host asks for others.
    """

    def __init__(
        self,
        scene: Scene,
        vehicle: Vehicle,
        script: FaultScript | None = None,
        settings: ArraySettings | None = None,
        counts_per_m: float = 2000.0,
        queue_mb: float = 128.0,
    ) -> None:
        self._scene, self.vehicle, self._script = scene, vehicle, script or FaultScript()
        self._script.check_channels(scene.geometry.channels)
        self._counts_per_m, self._queue_bytes = counts_per_m, queue_mb * 2**20
        self._transmitters = len(np.unique(scene.geometry.tx_m, axis=0))
        self._commands = protocol.Parser(max_body_bytes=256)
        self._queue: deque[_Scan] = deque()
        self._outgoing: deque[memoryview] = deque()
        self._struck: set[Fault] = set()
        self._outage: Fault | None = None  # it comes once the scans ahead of it are sent
        self._back_s = -math.inf  # when the cable is in again
        self._link_free_s = self._sent_s = 0.0
        self._set_up(settings or ArraySettings())
        self._power_up(vehicle.now_s())

    @property
    def plugged(self) -> bool:
        return self.vehicle.now_s() >= self._back_s or not self.vehicle.paced

    def opened(self) -> None:
        """It learns of a new host only from IDENTIFY."""

    def write(self, data: bytes) -> None:
        if not self.plugged:
            raise Unplugged
        for packet in self._commands.feed(data):
            if self._stalled and packet.kind != Kind.IDENTIFY:
                continue
            try:
                reply = protocol.pack(Kind.REPLY, packet.tag, self._obey(packet))
                opens = packet.kind in (Kind.START, Kind.RESUME)
            except (DeviceRefused, struct.error) as error:
                reply = protocol.pack(Kind.REFUSAL, packet.tag, str(error).encode())
                opens = False
            self._replies.append((reply, opens))

    def read_into(self, buffer: memoryview, timeout_s: float) -> int:
        """Fill the buffer with as much of the stream as is ready, waiting for the first byte only."""
        deadline_s, filled = time.monotonic() + timeout_s, 0
        if not self.plugged:
            raise Unplugged
        if limit := self._script.defects.link_mb_per_s:
            time.sleep(max(0.0, self._link_free_s - time.monotonic()))
            buffer = buffer[: int(limit * 1e4)]
        while filled < len(buffer):
            if self._outgoing or self._produce():
                part = self._outgoing.popleft()
                count = min(len(part), len(buffer) - filled)
                buffer[filled : filled + count] = part[:count]
                filled += count
                if count < len(part):
                    self._outgoing.appendleft(part[count:])
            elif filled or (left_s := deadline_s - time.monotonic()) <= 0:
                break
            elif self._outage and self._streaming:
                self._strike(self._outage)
            else:
                due_s = self._due_s - self.vehicle.now_s() if self.vehicle.paced else math.inf
                time.sleep(max(0.0, min(left_s, due_s, 0.02)))
        if filled:
            self._sent_s = time.monotonic()
            self._link_free_s = self._sent_s + (filled / limit / 1e6 if limit else 0.0)
        return filled

    def _power_up(self, time_s: float) -> None:
        self._powered_s = time_s - 2.0  # it has been on long enough to time one GNSS second
        self._zero_m = self._script.wheel_m(self.vehicle.motion(time_s)[0])
        self._trigger: Trigger | None = None
        self._due_s = math.inf
        self._triggered = self._overflowed = self._missed = 0
        self._streaming = self._stalled = self._configured = False
        self._replies: deque[tuple[bytes, bool]] = deque(maxlen=64)  # and whether scans follow each

    def _set_up(self, settings: ArraySettings) -> None:
        channels = self._scene.geometry.channels
        self._samples_at = protocol.BODY_AT + protocol.SCAN.size + protocol.flag_bytes(channels)
        body_bytes = self._samples_at - protocol.BODY_AT + 2 * channels * settings.samples
        if body_bytes > protocol.MAX_BODY_BYTES:
            raise DeviceRefused("a scan would pass 16 MiB; lower code_order or samples_per_chip")
        self._receivers = Receivers(self._scene, settings, self._script.defects)
        self._frame = bytearray(
            protocol.header(Kind.SCAN, 0, body_bytes) + bytes(body_bytes + protocol.CRC.size)
        )
        samples = np.frombuffer(self._frame, np.int16, channels * settings.samples, self._samples_at)
        self._samples = samples.reshape(self._receivers.shape)
        self._scan_s = self._transmitters * settings.stacks * settings.samples / _SAMPLES_PER_S

    def _obey(self, packet: Packet) -> bytes:
        if packet.version != protocol.VERSION:
            raise DeviceRefused(f"it speaks protocol version {protocol.VERSION}")
        self.catch_up()
        match packet.kind:
            case Kind.IDENTIFY:  # a new session: scanning goes on, but waits in the queue for RESUME
                self._outgoing.clear()
                self._replies.clear()
                self._streaming = self._stalled = False
                channels = self._scene.geometry.channels
                return protocol.IDENTITY.pack(channels, b"Underlane simulated array", b"SIM-0001", b"1")
            case Kind.CONFIGURE:
                settings = protocol.unpack_settings(packet.body)
                self._halt()
                self._queue.clear()
                if protocol.pack_settings(settings) != protocol.pack_settings(self._receivers.settings):
                    self._set_up(settings)
                self._configured = True
                return protocol.RATE.pack(1 / self._scan_s)
            case Kind.START:
                self._start(protocol.unpack_trigger(packet.body))
            case Kind.RESUME:
                self._streaming = False  # until the reply has gone ahead of the scans
            case Kind.STOP:
                self._halt()
                if not self._streaming:
                    self._queue.clear()
            case _:
                raise DeviceRefused(f"it has no command {packet.kind}")
        return self._status()

    def _halt(self) -> None:
        self._trigger, self._due_s, self._outage = None, math.inf, None

    def _start(self, trigger: Trigger) -> None:
        if not self._configured:
            raise DeviceRefused("it has no settings; configure it first")
        if trigger.lifted and not self._scene.has_air:
            raise DeviceRefused("the gathers it plays have no air shot; go without one")
        now_s = self.vehicle.depart() if trigger.counts_per_scan else self.vehicle.now_s()
        self._halt()
        self._queue.clear()
        self._trigger, self._lifted, self._streaming = trigger, trigger.lifted, False
        self._triggered = self._overflowed = self._missed = 0
        self._started_s = self._due_s = now_s
        self._busy_s = -math.inf
        self._due_m = self._scanned_m = self.vehicle.motion(now_s)[0]
        self._start_m = self._script.wheel_m(self._due_m)

    def _status(self) -> bytes:
        state = State.IDLE if self._trigger is None else State.SCANNING
        if self._trigger and 0 < self._trigger.scans <= self._triggered and not (self._queue or self._outage):
            state = State.FINISHED
        return protocol.STATUS.pack(self._triggered, self._overflowed % 2**32, self._missed % 2**32, state)

    def catch_up(self) -> None:
        """Take the scans that have fallen due."""
        if self.vehicle.paced:
            now_s = self.vehicle.now_s()
            while self._due_s <= now_s and not self._outage:
                self._take_scan()

    def _take_scan(self) -> None:
        trigger, time_s, distance_m = self._trigger, self._due_s, self._due_m
        assert trigger
        self.vehicle.advance(time_s)
        step_m = abs(trigger.counts_per_scan / self._counts_per_m)
        moved_m, self._scanned_m = distance_m - self._scanned_m, distance_m
        driving = step_m or (self.vehicle.depart_s is not None and not trigger.lifted)
        faults = self._script.at(distance_m, step_m or moved_m) if driving else []
        kinds = {fault.kind for fault in faults}
        for fault in faults:
            if fault.kind in _OUTAGES and fault not in self._struck:
                self._outage = fault
                return
        if time_s < self._busy_s:
            self._missed += 1
        else:
            self._busy_s = time_s + self._scan_s - 1e-6
            if "overflow" in kinds or len(self._queue) * len(self._frame) >= self._queue_bytes:
                self._overflowed += 1
            elif kinds.isdisjoint(("drop", *_OUTAGES)):
                counts = round((self._script.wheel_m(distance_m) - self._zero_m) * self._counts_per_m)
                encoder = encoder_step(0, _FIRST_COUNT + counts)
                self._queue.append(_Scan(self._triggered, time_s, distance_m, encoder, faults))

        self._triggered += 1
        if self._triggered == trigger.scans:
            self._due_s = math.inf
        elif trigger.interval_s:
            self._due_s = self._started_s + self._triggered * trigger.interval_s / _CLOCK_RATE
            if late_us := self._script.defects.trigger_jitter_us:
                self._due_s += np.random.default_rng(self._triggered).uniform(0, late_us / 1e6)
            self._due_m = self.vehicle.motion(self._due_s)[0]
        else:
            self._due_m = self._script.distance_m(self._start_m + self._triggered * step_m)
            forward = trigger.counts_per_scan * self._counts_per_m > 0
            self._due_s = self.vehicle.time_at(self._due_m, time_s) if forward else math.inf

    def _strike(self, fault: Fault) -> None:
        self._struck.add(fault)
        self._outage, self._streaming = None, False
        if fault.kind == "stall":
            self._stalled = True
            return
        back_s = self.vehicle.time_at(fault.at_m + fault.length_m, self._due_s)
        self._back_s = back_s if math.isfinite(back_s) else self._due_s
        if fault.kind == "power_cut":
            self.vehicle.advance(self._back_s)
            self._power_up(self._back_s)
        raise Unplugged

    def _produce(self) -> bool:
        """Put the next packet on the wire, if one is ready."""
        self.catch_up()
        if self._streaming and not self.vehicle.paced:
            while not (self._queue or self._outage or self._replies) and math.isfinite(self._due_s):
                self._take_scan()
        if self._streaming and self._queue:
            self._send(self._queue.popleft())
        elif self._replies:
            reply, opens = self._replies.popleft()
            self._outgoing.append(memoryview(reply))
            self._streaming = (self._streaming or opens) and self._trigger is not None
        elif self._streaming and not self._outage and time.monotonic() > self._sent_s + protocol.HEARTBEAT_S:
            self._sent_s = time.monotonic()
            self._outgoing.append(memoryview(protocol.pack(Kind.HEARTBEAT, 0, self._status())))
        return bool(self._outgoing)

    def _send(self, scan: _Scan) -> None:
        spoilers = [fault for fault in scan.faults if fault.kind in _SIGNAL_FAULTS]
        place_m = None if self._lifted else scan.distance_m
        clipped = self._receivers.sample(
            self._samples, scan.number, place_m, scan.time_s - self._started_s, spoilers
        )
        second = math.floor(scan.time_s)
        back_s = self._script.time_back_s(self.vehicle.motion(second)[0])  # as told at the last pulse
        pulse = (self._clock_ns(second), second - back_s, round(1e9 * _CLOCK_RATE))
        if self._script.defects.no_pulse:
            pulse = (0, 0, 0)
        frame = memoryview(self._frame)
        protocol.SCAN.pack_into(
            frame,
            protocol.BODY_AT,
            *(scan.number, self._clock_ns(scan.time_s), *pulse, scan.encoder),
            *(self._overflowed % 2**32, self._missed % 2**32, *self._samples.shape[::-1]),
        )
        flags, flags_at = (
            np.packbits(clipped, bitorder="little").tobytes(),
            protocol.BODY_AT + protocol.SCAN.size,
        )
        frame[flags_at : flags_at + len(flags)] = flags
        protocol.CRC.pack_into(
            frame, len(frame) - protocol.CRC.size, crc32(frame[protocol.BODY_AT : -protocol.CRC.size])
        )
        faults, every = scan.faults, self._script.defects.corrupt_every
        if every and (scan.number + 1) % every == 0:
            faults = [*faults, Fault(kind="corrupt", at_m=0)]
        self._outgoing += _damaged(frame, scan.number, faults) if faults else [frame]

    def _clock_ns(self, time_s: float) -> int:
        return round((time_s - self._powered_s) * 1e9 * _CLOCK_RATE)


def _damaged(frame: memoryview, number: int, faults: list[Fault]) -> list[memoryview]:
    """What the link makes of one frame."""
    random, ahead, copies = np.random.default_rng(number), [], 1
    for fault in faults:
        if fault.kind == "garbage":
            noise = random.bytes(fault.bytes)
            ahead.append(memoryview((noise[:7] + protocol.SYNC + noise)[: fault.bytes]))
        elif fault.kind == "cut":
            frame = frame[: random.integers(1, max(2, len(frame) - protocol.CRC.size))]
        elif fault.kind == "corrupt":
            frame = memoryview(bytearray(frame))
            frame[random.integers(len(frame))] ^= 1 << int(random.integers(8))
        elif fault.kind == "repeat":
            copies += 1
    return ahead + [frame] * copies
