"""The publishing side of the bus, and the links between a run's processes."""

from collections.abc import Sequence
from typing import Any

import zmq

from daq.bus.messages import MAX_MESSAGE_BYTES
from daq.bus.topics import THIN_EVERY, THIN_TOPIC, TOPICS, thin_header
from daq.errors import UserError

# Messages queued at each end of a link: about half a second, and 20 MB, of `lane` gathers at 100 km/h.
QUEUE = 256
MAX_REQUEST_BYTES = 16384
# libzmq keeps a peer's subscriptions for as long as it stays. One that sends more than this is cut off.
_MAX_SUBSCRIPTION_BYTES = 128


def new_socket(context: zmq.Context, kind: int, max_bytes: int, queue: int = QUEUE) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = queue
    socket.maxmsgsize = max_bytes
    return socket


def bind(socket: zmq.Socket, host: str = "127.0.0.1", port: int = 0) -> str:
    try:
        socket.bind(f"tcp://{host}:{port or '*'}")
    except zmq.ZMQError as error:
        raise UserError(
            f"the bus cannot use {host}:{port} ({error.strerror}); choose another port, or 0"
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def inlet(context: zmq.Context, queue: int = QUEUE) -> zmq.Socket:
    """A subscriber to other processes of this run."""
    socket = new_socket(context, zmq.SUB, MAX_MESSAGE_BYTES, queue)
    # The port of a process that has ended may pass to another run, so put off reconnecting. Switching it off
    # is no use: libzmq then empties the queue when the peer leaves, even halfway through a message.
    socket.reconnect_ivl = 10**9
    return socket


def receive(socket: zmq.Socket) -> list[Any] | None:
    """The frames of a waiting message, as views of ZeroMQ's own memory."""
    try:
        frames = [socket.recv(zmq.DONTWAIT, copy=False)]
    except zmq.Again:
        return None
    while frames[-1].more:
        frames.append(socket.recv(copy=False))
    return [frame.buffer for frame in frames]


class Outlet:
    """A publisher that knows which topics are wanted, so that the others need not be made.

    A subscriber whose queue is full misses messages. With `patient`, `relay` fails instead.
    """

    def __init__(self, context: zmq.Context, patient: bool = False, queue: int = QUEUE) -> None:
        self.socket = new_socket(context, zmq.XPUB, _MAX_SUBSCRIPTION_BYTES, queue)
        self.socket.xpub_verbose = True
        self.socket.xpub_nodrop = patient
        self.socket.sndtimeo = 50 if patient else 0
        self.wanted: set[str] = set()
        self._prefixes: set[bytes] = set()

    def listen(self) -> bool:
        """Take in changes of subscription. True if someone subscribed."""
        joined = False
        for _ in range(1000):
            if not int(self.socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
                break
            request = self.socket.recv()
            action, prefix = request[:1], request[1:]
            if action == b"\1" and any(topic.encode().startswith(prefix) for topic in TOPICS):
                self._prefixes.add(prefix)
                joined = True
            elif action == b"\0":
                self._prefixes.discard(prefix)
            self.wanted = {topic for topic in TOPICS if topic.encode().startswith(tuple(self._prefixes))}
        return joined

    def wants(self, topic: str, sequence: int) -> bool:
        """Whether anyone would get this message, on its own topic or the thinned one."""
        return topic in self.wanted or (sequence % THIN_EVERY == 0 and THIN_TOPIC.get(topic) in self.wanted)

    def send(self, frames: Sequence[Any]) -> None:
        """Publish a message made here."""
        for each in self.copies(frames):
            self.relay(each)

    def copies(self, frames: Sequence[Any]) -> list[Sequence[Any]]:
        """The message, and the same on its thinned topic if that is wanted and due."""
        topic, header, payload = frames
        thin = THIN_TOPIC.get(topic.decode(), "")
        if thin in self.wanted and (header := thin_header(header)):
            return [frames, [thin.encode(), header, payload]]
        return [frames]

    def relay(self, frames: Sequence[Any]) -> bool:
        try:
            self.socket.send(frames[0], zmq.SNDMORE)
        except zmq.Again:
            return False
        for frame in frames[1:-1]:
            self.socket.send(frame, zmq.SNDMORE)
        self.socket.send(frames[-1])
        return True

    def close(self) -> None:
        """Subscribers get a moment to take what is queued, while the context is being ended."""
        self.socket.close(linger=1000)
