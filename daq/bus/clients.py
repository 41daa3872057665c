"""What another program uses to listen to a run and to control it."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self

import zmq
from pydantic import BaseModel, Field

from daq.bus import ADDRESS_FILE, sockets
from daq.bus.keys import secure_client
from daq.bus.messages import MAX_MESSAGE_BYTES, End, Health, Message
from daq.bus.topics import THIN_TOPIC, TOPICS, decode
from daq.errors import UserError


class Request(BaseModel):
    """One frame of JSON to the control socket."""

    version: Literal[1] = 1
    command: Literal["start", "pause", "stop", "air-shot", "mark", "status"]
    note: str = Field("", max_length=1000)
    ago_s: float = Field(0.0, ge=0, le=300)  # a mark belongs where the array was this long ago


class Reply(BaseModel):
    version: Literal[1] = 1
    ok: bool
    text: str
    health: Health | None = None


def connect(socket: zmq.Socket, run: str | Path, role: str, keys: Path | str | None, wait_s: float) -> None:
    """`run` is an address, or the results folder of a run, which names its addresses in bus.json."""
    try:
        address = str(run)
        if not address.startswith("tcp://"):
            path, deadline_s = Path(run) / ADDRESS_FILE, time.monotonic() + wait_s
            while not path.exists() and time.monotonic() < deadline_s:
                time.sleep(0.05)
            addresses = json.loads(path.read_text("utf-8"))
            address, keys = addresses[role], keys or addresses["keys"]
        if keys:
            secure_client(socket, Path(keys))
        socket.connect(address)
    except (OSError, ValueError, KeyError, TypeError, zmq.ZMQError):
        raise UserError(
            f"no run is going at {run}; name a running run's --out folder or its address"
        ) from None


class Subscriber:
    """Iterate over it for the messages of these topics, until the run ends.

    Once it is made, the subscription is in force. `missed` counts the messages dropped because this program
    read too slowly, and `rejected` those that were not messages. A run silent for `timeout_s` is an error.
    """

    def __init__(
        self, run: str | Path, *topics: str, keys: Path | str | None = None, timeout_s: float = 30.0
    ) -> None:
        if unknown := set(topics) - set(TOPICS):
            raise UserError(f"there is no topic {unknown.pop()!r}; choose from {', '.join(TOPICS)}")
        self.missed = self.rejected = 0
        self._run, self._timeout_s = run, timeout_s
        self._topics = set(topics) or set(TOPICS) - set(THIN_TOPIC.values())
        self._next: dict[str, int] = {}
        self._socket = sockets.new_socket(zmq.Context.instance(), zmq.SUB, MAX_MESSAGE_BYTES)
        try:
            connect(self._socket, run, "address", keys, timeout_s)
            # Health comes last and is answered at once, so the first message proves them all.
            for topic in (*self._topics - {"health"}, "end", "health"):
                self._socket.subscribe(topic)
            self._wait()
        except BaseException:
            self.close()
            raise

    def _wait(self) -> None:
        if not self._socket.poll(round(self._timeout_s * 1e3)):
            raise UserError(f"{self._run} sent nothing for {self._timeout_s:g} s; check the run and the keys")

    def __iter__(self) -> Iterator[Message]:
        while not self._socket.closed:
            self._wait()
            try:
                message = decode(self._socket.recv_multipart())
            except ValueError:
                self.rejected += 1
                continue
            if isinstance(message, End):
                self.close()
            if message.topic in self._topics:
                self.missed += max(message.sequence - self._next.get(message.topic, message.sequence), 0)
                self._next[message.topic] = message.sequence + 1
                yield message

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def control(
    run: str | Path, command: str, note: str = "", keys: Path | str | None = None, timeout_s: float = 30.0
) -> Reply:
    """Send start, pause, stop, air-shot, mark or status. The reply comes once it has been done."""
    return ask(run, {"version": 1, "command": command, "note": note[:1001]}, keys, timeout_s)


def ask(run: str | Path, request: dict[str, Any], keys: Path | str | None, timeout_s: float = 30.0) -> Reply:
    with sockets.new_socket(zmq.Context.instance(), zmq.REQ, MAX_MESSAGE_BYTES) as socket:
        socket.immediate = True
        socket.sndtimeo = round(min(timeout_s, 5.0) * 1e3)
        socket.rcvtimeo = round(timeout_s * 1e3)
        connect(socket, run, "control", keys, 0.0)
        try:
            socket.send(json.dumps(request).encode())
            return Reply.model_validate_json(socket.recv())
        except (zmq.Again, ValueError):
            raise UserError(
                f"the run at {run} does not answer; check that it is going, and the keys"
            ) from None
