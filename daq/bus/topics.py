"""Every topic of the bus, declared once. A test holds the table in docs/bus.md to this one."""

import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from daq.bus.messages import (
    End,
    Event,
    Gathers,
    Health,
    Message,
    Position,
    Results,
    Setup,
    ThinGathers,
    ThinResults,
)

THIN_EVERY = 8  # scans, for each one on the thinned topics


class Topic(NamedTuple):
    message: type[Message]
    sender: Literal["supervisor", "source", "processing"]  # the role of the process that puts it on a socket
    when: str
    thins: type[Message] | None = None  # the topic that it takes one message in THIN_EVERY from


TOPICS = {
    topic.message.topic: topic
    for topic in (
        Topic(Setup, "supervisor", "on subscribing, and after an air shot"),
        Topic(Gathers, "source", "each scan"),
        Topic(Results, "processing", "each scan, once it is solved"),
        Topic(ThinGathers, "source", "every eighth scan", thins=Gathers),
        Topic(ThinResults, "processing", "those same scans", thins=Results),
        Topic(Position, "supervisor", "each GNSS report"),
        Topic(Event, "supervisor", "as it happens"),
        Topic(Health, "supervisor", "five times a second"),
        Topic(End, "supervisor", "last"),
    )
}
THIN_TOPIC = {topic.thins.topic: name for name, topic in TOPICS.items() if topic.thins}
RELAYED = {name for name, topic in TOPICS.items() if topic.sender != "supervisor"}  # the hub passes these on
# From acquisition to processing alone, so that a scan is solved while it waits for the next GNSS fix:
# its gathers with no time or position, and later their whole header with no payload.
UNPLACED, PLACED = b"unplaced", b"placed"
_SEQUENCE = re.compile(rb'(?<="sequence":)\d+')


def thin_header(header: bytes) -> bytes | None:
    """The header for the thinned topic, or None if that skips this message. Quicker than parsing it."""
    found = _SEQUENCE.search(header)
    assert found
    sequence, skipped = divmod(int(found[0]), THIN_EVERY)
    return None if skipped else _SEQUENCE.sub(b"%d" % sequence, header, count=1)


def unthinned(topic: bytes, sequence: int) -> int:
    """A message's sequence on the topic that has every scan."""
    return sequence * THIN_EVERY if topic.decode() in THIN_TOPIC.values() else sequence


def decode(frames: Sequence[Any]) -> Message:
    """The message in these frames. Anything else, or another version, is a ValueError."""
    topic = TOPICS.get(bytes(frames[0][:32]).decode(errors="replace")) if len(frames) == 3 else None
    if topic is None:
        raise ValueError("not a message of this bus")
    message = topic.message.from_parts(frames[1], frames[2])
    if isinstance(message, Gathers):
        sized = len(message.payload) == message.channels * (4 + 2 * message.samples)
        shaped = min(message.channels, message.samples) > 0
        if not (sized and shaped and all(0 <= channel < message.channels for channel in message.clipped)):
            raise ValueError("the gathers do not match their header")
    return message
