"""The one address that subscribers know, and the control socket beside it."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import zmq

from daq.bus import keys, sockets
from daq.bus.clients import Reply, Request
from daq.bus.messages import Message
from daq.bus.topics import RELAYED
from daq.configuration.bus import BusConfig

_PUBLIC_QUEUE = 512
_BATCH = 200  # messages in one turn, so that a flood on one socket cannot starve the rest


class Hub:
    """Passes on the children's gathers and results, but asks for them only while someone subscribes."""

    def __init__(self, config: BusConfig) -> None:
        self._context = zmq.Context()
        self._outlet = sockets.Outlet(self._context, queue=_PUBLIC_QUEUE)
        self._control = sockets.new_socket(self._context, zmq.ROUTER, sockets.MAX_REQUEST_BYTES, 16)
        self._inlet = sockets.inlet(self._context)
        self._authenticator = None
        try:
            if config.keys:
                self._authenticator = keys.admit_clients(self._context, config.keys)
                keys.secure_server(self._outlet.socket, config.keys)
                keys.secure_server(self._control, config.keys)
            bound = {
                "address": sockets.bind(self._outlet.socket, config.host, config.port),
                "control": sockets.bind(self._control, config.host, config.control_port),
            }
        except BaseException:
            self.close()
            raise
        self.addresses = {
            role: address.replace("//0.0.0.0", "//127.0.0.1") for role, address in bound.items()
        }
        self._relayed: set[str] = set()
        self._sequences: Counter[str] = Counter()
        self._poller = zmq.Poller()
        for socket in (self._outlet.socket, self._control, self._inlet):
            self._poller.register(socket, zmq.POLLIN)

    def relay_from(self, address: str) -> None:
        self._inlet.connect(address)

    def turn(self, timeout_s: float) -> bool:
        """Wait for traffic and pass it on. True if a subscriber has joined."""
        self._poller.poll(round(timeout_s * 1e3))
        joined = self._outlet.listen()
        wanted = self._outlet.wanted & RELAYED
        for topic in wanted ^ self._relayed:
            (self._inlet.subscribe if topic in wanted else self._inlet.unsubscribe)(topic)
        self._relayed = wanted
        for _ in range(_BATCH):
            if (frames := sockets.receive(self._inlet)) is None:
                break
            self._outlet.relay(frames)
        return joined

    def drain(self) -> None:
        while self._inlet.poll(100 if self._relayed else 0):
            self.turn(0)

    def publish(self, message: Message) -> None:
        message.sequence = self._sequences[message.topic]
        self._sequences[message.topic] += 1
        if message.topic in self._outlet.wanted:
            self._outlet.send([message.topic.encode(), message.header(), b""])

    def requests(self) -> Iterator[tuple[list[bytes], Request]]:
        """Each waiting request, with the envelope to `reply` to."""
        for _ in range(_BATCH):
            if (frames := sockets.receive(self._control)) is None:
                return
            envelope = [bytes(frame) for frame in frames[: min(len(frames) - 1, 2)]]
            try:
                request = Request.model_validate_json(bytes(frames[-1]))
            except ValueError:
                commands = "start, pause, stop, air-shot, mark or status"
                self.reply(
                    envelope, Reply(ok=False, text=f"send {commands}, with a note of 1000 letters at most")
                )
            else:
                yield envelope, request

    def reply(self, envelope: Any, reply: Reply) -> None:
        with contextlib.suppress(zmq.ZMQError):
            self._control.send_multipart([*envelope, reply.model_dump_json().encode()], zmq.DONTWAIT)

    def close(self) -> None:
        self._inlet.close()
        self._control.close(linger=200)
        self._outlet.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
