"""Positions, events and health as plain JSON with schemas, for other MCAP tools. Underlane never reads them.

Foxglove knows a position and a log entry by their schemas' names (docs.foxglove.dev/docs/sdk/schemas). It
wants one type for each field, so what is unknown is left out, and is not null.
"""

import functools
import json
from typing import Any

from daq.bus.messages import Event, Health, Message, Position
from daq.storage.recording.mcap import Channel, Entry, Schema

_INFO, _WARNING = 2, 3  # Foxglove's levels
_TIME = {"type": "object", "title": "time", "properties": {n: {"type": "integer"} for n in ("sec", "nsec")}}
_TEXT, _NUMBER, _INTEGER = ({"type": name} for name in ("string", "number", "integer"))
_FIX = {
    "frame_id": _TEXT,
    "altitude": _NUMBER,
    "position_covariance": {"type": "array", "items": _NUMBER},
    "position_covariance_type": _INTEGER,
}
_LOG = {"level": _INTEGER, "message": _TEXT, "name": _TEXT, "file": _TEXT, "line": _INTEGER}
_UNSAID = {"version", "sequence", "payload"}


def _schema(name: str, message: type[Message], more: dict[str, Any]) -> Schema:
    fields = {}
    for field, about in message.model_json_schema()["properties"].items():
        known = about.get("anyOf", [about])[0]
        if field not in _UNSAID:
            fields[field] = {key: known[key] for key in ("type", "items") if key in known}
    schema = {"title": name, "type": "object", "properties": {"timestamp": _TIME} | more | fields}
    return Schema(name, json.dumps(schema).encode())


@functools.cache
def schemas() -> dict[Channel, Schema]:
    return {
        Channel.FIX: _schema("foxglove.LocationFix", Position, _FIX),
        Channel.LOG: _schema("foxglove.Log", Event, _LOG),
        Channel.HEALTH: _schema("underlane.Health", Health, {}),
    }


def entries(message: Position | Event | Health, time_ns: int) -> list[Entry]:
    """A report with no fix gives none, since a map has nowhere to put it."""
    fields = json.loads(message.model_dump_json(exclude=_UNSAID))
    channel = Channel.HEALTH
    if isinstance(message, Position):
        if message.latitude is None or message.longitude is None or not message.quality:
            return []
        unknown_error = {"position_covariance": [0] * 9, "position_covariance_type": 0}
        channel, fields = Channel.FIX, fields | unknown_error
        fields |= {"frame_id": "gnss", "altitude": message.altitude_m}
    elif isinstance(message, Event):
        level = _WARNING if message.kind in ("warning", "gap") else _INFO
        channel = Channel.LOG
        fields |= {"level": level, "message": message.text, "name": message.kind, "file": "", "line": 0}
    fields["timestamp"] = dict(zip(("sec", "nsec"), divmod(time_ns, 10**9), strict=True))
    known = {name: value for name, value in fields.items() if value is not None}
    return [Entry(channel, time_ns, json.dumps(known, separators=(",", ":")).encode())]
