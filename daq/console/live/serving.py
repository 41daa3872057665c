"""The console's process: subscribes to the thinned topics, serves browsers, and passes on their orders."""

import asyncio
import contextlib
import os
import time
from typing import Any

import zmq
from pydantic import BaseModel, Field, ValidationError
from starlette.routing import BaseRoute, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect

from daq.bus import clients, sockets
from daq.bus.messages import MAX_MESSAGE_BYTES, End, Event, Health, Setup, ThinGathers, ThinResults
from daq.bus.topics import decode
from daq.console.live.board import Board, Seen
from daq.console.server import call, json_of, serving
from daq.errors import UserError
from daq.vehicle.live.child import Parent
from daq.vehicle.live.console import Serve

FRAME_S = 0.25  # between a browser's updates, and between looks at the bus
_BUSY_FRAME_S = 1.0  # a browser on the same computer then takes less from a run that is short of time
_BEHIND_S = 0.5
_BEHIND_M = 5.0
_NICENESS = 5  # acquisition and processing come first
_FAREWELL_S = 0.6  # for browsers to learn that the run has ended


class Ready(BaseModel):
    """A browser has drawn the last update, and wants the next for this place across the lane."""

    place: int = Field(0, ge=0)


def _is_pressed(health: Health) -> bool:
    behind = health.backlog_m > max(_BEHIND_M, _BEHIND_S * health.speed_kmh / 3.6)
    return health.state == "scanning" and behind


class Console:
    def __init__(self, board: Board) -> None:
        self.board = board
        self.bus: dict[str, Any] | None = None  # as in bus.json
        self.browsers = 0

    def routes(self) -> list[BaseRoute]:
        return [WebSocketRoute("/feed", self._feed), call("/order", clients.Request, self._order)]

    async def _feed(self, socket: WebSocket) -> None:
        """One update for each request, so nothing queues for a browser that has stalled."""
        await socket.accept()
        seen = Seen()
        self.browsers += 1
        try:
            while True:
                ready = Ready.model_validate_json((await socket.receive()).get("text") or "")
                news = self.board.news(seen, ready.place)
                await socket.send_text(json_of(news).decode())
                await asyncio.sleep(_BUSY_FRAME_S if _is_pressed(news["health"]) else FRAME_S)
        except (WebSocketDisconnect, ValidationError):
            with contextlib.suppress(WebSocketDisconnect, RuntimeError):
                await socket.close()
        finally:
            self.browsers -= 1

    def _order(self, request: clients.Request) -> clients.Reply:
        if self.bus is None:
            raise UserError("the run is still starting; try again in a moment")
        return clients.ask(self.bus["control"], request.model_dump(), self.bus["keys"])


def _read(socket: zmq.Socket, board: Board) -> None:
    for _ in range(sockets.QUEUE):
        if (frames := sockets.receive(socket)) is None:
            return
        board.take(decode(frames))


def work(parent: Parent, job: Serve) -> None:
    console = Console(Board(job.replay))
    socket = sockets.new_socket(zmq.Context.instance(), zmq.SUB, MAX_MESSAGE_BYTES)
    socket.reconnect_ivl = 10**9  # the port of a run that has ended may pass to another
    with socket, serving(job.address, "live", console.routes()) as port:
        parent.report("ready", port)
        if hasattr(os, "nice"):
            os.nice(_NICENESS)
        stopping = False
        while not stopping:
            for kind, value in parent.orders():
                stopping |= kind == "stop"
                if kind == "bus":
                    console.bus = value
                    clients.connect(socket, value["address"], "address", value["keys"], 0)
                    for topic in (Setup, Health, Event, End, ThinGathers, ThinResults):
                        socket.subscribe(topic.topic)
            time.sleep(FRAME_S / 2)
            _read(socket, console.board)
        if console.browsers:
            time.sleep(_FAREWELL_S)
