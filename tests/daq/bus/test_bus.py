import contextlib
import json
import random
import shutil
import socket
import threading
import tracemalloc

import numpy as np
import pytest
import zmq

from daq import Subscriber, UserError, control
from daq.bus import sockets
from daq.bus.clients import Reply
from daq.bus.hub import Hub
from daq.bus.keys import make_keys
from daq.bus.messages import End, Gathers, Health, pack_traces
from daq.bus.topics import decode
from daq.configuration.bus import BusConfig
from tests.daq.recordings import gathers_of


@contextlib.contextmanager
def serving(**config):
    hub, done = Hub(BusConfig(**config)), threading.Event()

    def serve():
        while not done.is_set():
            hub.turn(0.01)
            hub.publish(Health())
            for envelope, request in hub.requests():
                hub.reply(envelope, Reply(ok=True, text=request.note))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield hub.addresses
        assert thread.is_alive()
    finally:
        done.set()
        thread.join()
        hub.close()


def test_packed_traces_keep_each_channel_to_sixteen_bits():
    traces = np.random.default_rng(0).normal(size=(3, 50)).astype("f4") * np.float32([[1e4], [1e-3], [0]])
    sent = Gathers(number=1, chainage_m=2, acquired_s=3, channels=3, samples=50, payload=pack_traces(traces))
    error = abs(decode([bytes(frame) for frame in sent.frames()]).traces - traces)
    assert (error.max(axis=1) <= abs(traces).max(axis=1) / 65000).all()


def test_two_buses_do_not_collide_and_a_taken_port_is_explained():
    with serving() as one, serving() as other:
        assert len({*one.values(), *other.values()}) == 4
        with pytest.raises(UserError, match="choose another port"):
            Hub(BusConfig(port=int(one["address"].rsplit(":")[-1])))


def test_garbage_neither_stops_the_bus_nor_stays_in_memory():
    chance = random.Random(5)
    with serving() as addresses, zmq.Context() as context:
        tracemalloc.start()
        for address in addresses.values():
            with socket.create_connection(("127.0.0.1", int(address.rsplit(":")[-1]))) as raw:
                raw.sendall(chance.randbytes(20_000))
        for kind, address in ((zmq.XSUB, addresses["address"]), (zmq.DEALER, addresses["control"])):
            with context.socket(kind) as peer:
                peer.linger, peer.sndtimeo = 5000, 5000
                peer.connect(address)
                for _ in range(1000):
                    peer.send_multipart(
                        [chance.randbytes(chance.randrange(900)) for _ in range(chance.randint(1, 3))]
                    )
                peer.send(bytes(100_000))
        assert not control(addresses["control"], "explode").ok
        assert not control(addresses["control"], "mark", "x" * 5000).ok
        assert control(addresses["control"], "mark", "\U0001f6a7" * 1000).text == "\U0001f6a7" * 1000
        with Subscriber(addresses["address"], "health") as bus:
            assert next(iter(bus)).state == "starting"
        kept_bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert kept_bytes < 500_000


def test_a_subscriber_passes_over_garbage_and_counts_what_it_missed():
    good = [bytes(frame) for frame in gathers_of(0).frames()]
    later = json.dumps(json.loads(good[1]) | {"version": 2}).encode()
    bad = [
        [b"gathers"],
        [b"gathers", b"{", b""],
        [*good[:2], b"short"],
        [good[0], later, good[2]],
        [b"ending", b"", b""],
    ]
    with zmq.Context() as context, context.socket(zmq.XPUB) as source:

        def publish():
            while source.recv() != b"\1health":
                pass
            for frames in (good, *bad, gathers_of(9, sequence=4).frames(), End(summary={}).frames()):
                source.send_multipart(frames)

        address, thread = sockets.bind(source), threading.Thread(target=publish)
        thread.start()
        bus = Subscriber(address, "gathers")
        assert [message.number for message in bus] == [0, 9]
        thread.join()
    assert (bus.rejected, bus.missed) == (5, 3)


def test_with_keys_only_known_clients_are_let_in(tmp_path):
    vehicle, friend, stranger = (tmp_path / name for name in ("vehicle", "friend", "stranger"))
    friend.mkdir()
    for path in make_keys(vehicle, "tablet"):
        shutil.copy(path, friend)
    assert (vehicle / "server.key_secret").stat().st_mode & 0o077 == 0
    make_keys(stranger, "tablet")
    shutil.copy(vehicle / "server.key", stranger)
    with serving(keys=vehicle) as addresses:
        assert control(addresses["control"], "mark", "hello", keys=friend).text == "hello"
        with Subscriber(addresses["address"], keys=friend) as bus:
            assert next(iter(bus)).topic == "health"
        for keys in (None, stranger):
            with pytest.raises(UserError, match="sent nothing"):
                Subscriber(addresses["address"], keys=keys, timeout_s=0.3)
            with pytest.raises(UserError, match="does not answer"):
                control(addresses["control"], "stop", keys=keys, timeout_s=0.3)
