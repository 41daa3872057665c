"""The LibreVNA's driver against its simulator, over pyusb and a real socket."""

import contextlib
import itertools

import numpy as np
import pytest

from drivers import DeviceError, DeviceNotFound, DeviceRefused, SweepSettings, open_analyser
from drivers.analyser.librevna_packets import Kind, Parser, pack
from simulators.analyser.librevna import SimulatedLibreVna, uncorrected
from simulators.analyser.serving import OnSocket, plug
from simulators.analyser.targets import cable
from simulators.faults import AnalyserScript
from simulators.usb import UsbBus

SHORT = SweepSettings(100e6, 2.9e9, points=301, averages=1)


def board(**script):
    return SimulatedLibreVna(cable, AnalyserScript(**script))


def on_usb(instrument, timeout_s=0.2):
    return open_analyser("librevna", "usb", timeout_s, UsbBus(plug(instrument)))


def error_of(sweep):
    frequency_ghz = sweep.frequency_hz / 1e9
    return np.abs(np.array([sweep.s11, sweep.s21]) / uncorrected(frequency_ghz) - cable(frequency_ghz))


def test_what_is_sent_is_the_makers_packets_byte_for_byte():
    instrument, sent = board(), []
    feed = instrument.feed
    instrument.feed = lambda data: sent.append(data.hex()) or feed(data)
    analyser = on_usb(instrument)
    analyser.configure(SweepSettings(100e6, 3e9, 201, 1, 50_000))
    analyser.sweep()
    assert sent[:4] == [
        "5a0800141fb53d91",
        "5a08000ff37c581b",
        "5a27000200e1f50500000000005ed0b200000000c90050c3000018fc05400018fc0000056e77c5",
        "5a080020aa4189b0",
    ]
    assert Parser().feed(bytes.fromhex("5a080007c1f483155a08000a7c88326b")) == [(7, b""), (10, b"")]


@pytest.mark.parametrize("protocol", [13, 14])
@pytest.mark.parametrize("link", ["usb", "tcp"])
def test_mullers_sweep_is_read_right(link, protocol):
    instrument = board(old_firmware=protocol == 13)
    with contextlib.ExitStack() as stack:
        address = stack.enter_context(OnSocket(instrument)).address if link == "tcp" else None
        analyser = open_analyser("librevna", address, 30) if address else on_usb(instrument)
        stack.callback(analyser.close)
        assert analyser.configure(SweepSettings()) == pytest.approx(np.linspace(7.984e6, 4e9, 1001), abs=1)
        assert error_of(analyser.sweep()).max() < 2e-3
    assert (instrument.sweeps, analyser.bad_records, analyser.corrected) == (5, 0, False)
    assert analyser.identity.firmware == {13: "1.5.0", 14: "1.6.5"}[protocol]


@pytest.mark.parametrize(
    ("kind", "lost"), [("corrupt", 1), ("drop", 2), ("cut", 151), ("restart", 200), ("garbage", 0)]
)
def test_a_spoilt_sweep_is_counted_and_taken_again(kind, lost):
    analyser = on_usb(board(faults=[{"kind": kind, "at_sweep": 0}]))
    analyser.configure(SHORT)
    assert error_of(analyser.sweep()).max() < 2e-3 and analyser.bad_records == lost


@pytest.mark.parametrize(
    ("kind", "sweeps", "cause"),
    [
        ("silence", 1, "no whole answer"),
        ("unplug", 1, "was lost"),
        ("overload", 1, "overloaded"),
        ("corrupt", 4, "damaged 1 of 301"),
    ],
)
def test_a_fault_is_an_error_and_opening_again_mends_it(kind, sweeps, cause):
    instrument = board(faults=[{"kind": kind, "at_sweep": 0, "sweeps": sweeps}])
    analyser = on_usb(instrument)
    analyser.configure(SHORT)
    with pytest.raises(DeviceError, match=cause):
        analyser.sweep()
    analyser.close()
    analyser = on_usb(instrument)
    analyser.configure(SHORT)
    assert error_of(analyser.sweep()).max() < 2e-3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"stop_hz": 8e9}, "0.1 to 6000"),
        ({"points": 5001}, "2 to 4501"),
        ({"bandwidth_hz": 100_000}, "6 to 50000"),
        ({"bandwidth_hz": 30_000}, "ask for 25000"),
        ({"power_dbm": 5}, "-40.0 to 0"),
    ],
)
def test_a_setting_that_it_would_acknowledge_and_not_apply_is_refused(settings, cause):
    with pytest.raises(DeviceRefused, match=cause):
        on_usb(board()).configure(SweepSettings(**settings))


def test_another_protocol_and_none_or_two_on_usb_are_named():
    old = board()
    old.protocol = 12
    with pytest.raises(DeviceRefused, match="protocol 12"):
        on_usb(old)
    with pytest.raises(DeviceNotFound, match="no LibreVNA"):
        open_analyser("librevna", "usb", backend=UsbBus())
    with pytest.raises(DeviceRefused, match="plug in one"):
        open_analyser("librevna", "USB", backend=UsbBus(plug(board()), plug(board())))


@pytest.mark.parametrize("seed", range(20))
def test_packets_are_found_amid_noise_however_the_stream_is_cut(seed):
    random = np.random.default_rng(seed)
    sent = [(Kind.POINT, random.bytes(39)) if n % 3 else (Kind.STATUS, random.bytes(n)) for n in range(30)]
    stream = b"".join(random.bytes(9) + b"\x5a\x40\x00"[: n % 4] + pack(*one) for n, one in enumerate(sent))
    parser, cuts = Parser(), sorted({0, len(stream), *random.integers(len(stream), size=40)})
    pieces = [stream[a:b] for a, b in itertools.pairwise(cuts)]
    assert [packet for piece in [*pieces, b""] for packet in parser.feed(piece)] == sent
