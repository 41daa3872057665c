"""The driver for arrays that speak our wire protocol, over any transport."""

import math
import secrets
import struct
import time
from collections import deque

import numpy as np

from drivers.array import protocol
from drivers.array.interface import ArraySettings, Frame, Identity, LinkCounts, Stopped, Trigger
from drivers.array.protocol import Kind, Packet, State
from drivers.errors import DeviceError, DeviceRefused, DeviceTimeout
from drivers.transports import Transport

_POLL_S = 0.1
_MAX_DRAIN_BYTES = 512 * 2**20  # more than any array's queue
_HOLDOVER_S = 600.0  # at 1 ppm of change in the clock's rate, 0.6 ms


def _text(field: bytes | memoryview) -> str:
    text = bytes(field[:300]).rstrip(b"\0").decode(errors="replace")
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class Array:
    """An ArrayDriver. It takes over the transport and asks the array who it is.

    A scanning array sends heartbeats when it has no scans, so `silence_s` without either is a DeviceTimeout.
    """

    def __init__(self, transport: Transport, silence_s: float = 2.0) -> None:
        self.counts = LinkCounts()
        self.finished = False
        self._transport = transport
        self._silence_s = silence_s
        self._parser = protocol.Parser(self.counts)
        self._packets: deque[Packet] = deque()
        self._tag = secrets.randbelow(2**16)  # so that a reply left over from another program is not ours
        self._samples = 0
        self._scanning = False
        self._limit = 0
        self._next_number = 0
        self._quiet_s = 0.0
        try:
            channels, *names = self._ask(Kind.IDENTIFY, protocol.IDENTITY)
        except DeviceError:
            self.close()
            raise
        model, serial, firmware = map(_text, names)
        self.identity = Identity(model, serial, firmware, channels)
        self.counts.bad_frames = self.counts.skipped_bytes = 0  # the tail of an earlier session

    def configure(self, settings: ArraySettings) -> float:
        self._scanning = False
        (max_scans_per_s,) = self._ask(Kind.CONFIGURE, protocol.RATE, protocol.pack_settings(settings))
        self._samples = settings.samples
        return max_scans_per_s

    def start(self, trigger: Trigger) -> None:
        self._note(*self._ask(Kind.START, protocol.STATUS, protocol.pack_trigger(trigger)))
        self._scanning, self._next_number, self._limit = True, 0, trigger.scans

    def resume(self) -> bool:
        status = self._ask(Kind.RESUME, protocol.STATUS)
        self._note(*status)
        self._scanning = status[-1] != State.IDLE
        return self._scanning

    def read(self, timeout_s: float) -> Frame | None:
        deadline_s, listened = time.monotonic() + timeout_s, False
        while True:
            while self._packets:
                if frame := self._take(self._packets.popleft()):
                    return frame
            left_s = deadline_s - time.monotonic()
            if self.finished or not self._scanning or (listened and left_s <= 0):
                return None
            self._receive(min(_POLL_S, left_s))
            listened = True

    def stop(self) -> Stopped:
        frames: list[Frame] = []
        status = self._ask(Kind.STOP, protocol.STATUS, keep=frames)
        self._note(*status)
        self._scanning = False
        return Stopped(status[0], tuple(frames))

    def close(self) -> None:
        self._transport.close()

    def _receive(self, timeout_s: float) -> None:
        if self._quiet_s > self._silence_s:
            raise DeviceTimeout(
                f"the array has sent nothing valid for {self._silence_s:g} s; check its cable and power"
            )
        before_s = time.monotonic()
        self._packets += self._parser.feed(self._transport.read(timeout_s))
        # Only time spent listening counts as silence: a host that was held up has not heard any.
        self._quiet_s += min(time.monotonic() - before_s, 2 * _POLL_S)

    def _ask(
        self, kind: Kind, reply: struct.Struct, body: bytes = b"", keep: list[Frame] | None = None
    ) -> tuple:
        """Send a command and wait for its reply. Scans ahead of the reply go to `keep`."""
        self._tag = (self._tag + 1) % 2**16
        self._transport.write(protocol.pack(kind, self._tag, body), self._silence_s)
        self._quiet_s, passed_bytes = 0.0, 0
        deadline_s = time.monotonic() + 10 * self._silence_s
        while passed_bytes < _MAX_DRAIN_BYTES and time.monotonic() < deadline_s:
            if not self._packets:
                self._receive(_POLL_S)
                continue
            packet, self._quiet_s = self._packets.popleft(), 0.0
            if packet.version != protocol.VERSION:
                raise DeviceRefused(
                    f"the array speaks protocol version {packet.version} and this program version "
                    f"{protocol.VERSION}; update the older of the two"
                )
            if packet.kind == Kind.REFUSAL and packet.tag == self._tag:
                raise DeviceRefused(f"the array refused to {kind.name.lower()}: {_text(packet.body)}")
            if packet.kind == Kind.REPLY and packet.tag == self._tag and len(packet.body) >= reply.size:
                return reply.unpack_from(packet.body)
            passed_bytes += len(packet.body)
            if keep is not None and (frame := self._take(packet)):
                keep.append(frame)
        raise DeviceTimeout(f"the array does not answer {kind.name.lower()}; switch it off and on")

    def _note(self, _triggered: int, overflowed: int, missed: int, state: int) -> None:
        self.counts.overflowed_scans, self.counts.missed_triggers = overflowed, missed
        self.finished = state == State.FINISHED

    def _take(self, packet: Packet) -> Frame | None:
        if packet.version != protocol.VERSION:
            self.counts.bad_frames += 1
        elif packet.kind == Kind.HEARTBEAT and len(packet.body) >= protocol.STATUS.size:
            self._note(*protocol.STATUS.unpack_from(packet.body))
            self._quiet_s = 0.0
        elif packet.kind == Kind.SCAN:
            return self._frame(packet.body)
        return None

    def _frame(self, body: memoryview) -> Frame | None:
        if len(body) < protocol.SCAN.size:
            self.counts.bad_frames += 1
            return None
        number, clock_ns, pulse_ns, pulse_utc_s, second_ns, encoder, overflowed, missed, channels, samples = (
            protocol.SCAN.unpack_from(body)
        )
        samples_at = protocol.SCAN.size + protocol.flag_bytes(channels)
        expected = (self.identity.channels, self._samples or samples, samples_at + 2 * channels * samples)
        if (channels, samples, len(body)) != expected:
            self.counts.bad_frames += 1
            return None
        if number < self._next_number:
            self.counts.repeated_frames += 1
            return None
        self._next_number, self._quiet_s = number + 1, 0.0
        self.counts.overflowed_scans, self.counts.missed_triggers = overflowed, missed
        self.finished = self._next_number == self._limit
        flags = np.frombuffer(body[protocol.SCAN.size : samples_at], np.uint8)
        since_pulse_s = (clock_ns - pulse_ns) / (second_ns or 1e9)
        timed = pulse_utc_s and 0 <= since_pulse_s <= _HOLDOVER_S
        return Frame(
            number,
            encoder,
            clock_ns / 1e9,
            np.frombuffer(body[samples_at:], "<i2").reshape(samples, channels),
            np.unpackbits(flags, count=channels, bitorder="little").view(bool),
            pulse_utc_s + since_pulse_s if timed else math.nan,
        )
