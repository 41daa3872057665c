import re

from daq.bus import messages
from daq.bus.topics import TOPICS
from daq.vehicle.live.processes import PROCESSES
from tests.manual import table


def test_every_message_has_a_topic_and_a_process_to_send_it():
    kinds = [kind for kind in vars(messages).values() if isinstance(kind, type) and "topic" in vars(kind)]
    assert {kind.topic: kind for kind in kinds} == {name: topic.message for name, topic in TOPICS.items()}
    assert {topic.sender for topic in TOPICS.values()} <= {process.role for process in PROCESSES}


def test_the_manual_lists_the_topics_and_only_fields_that_they_have():
    rows = table("bus.md", "Topic")
    assert [row[:3] for row in rows] == [[f"`{name}`", t.sender, t.when] for name, t in TOPICS.items()]
    for row, topic in zip(rows, TOPICS.values(), strict=True):
        assert set(re.findall(r"`(\w+)`", row[3])) <= set(topic.message.model_fields)
