import errno
import math
import socket
import time

import numpy as np
import pytest
import usb.core

from drivers import (
    Array,
    ArrayDriver,
    ArraySettings,
    DeviceGone,
    DeviceNotFound,
    DeviceRefused,
    DeviceTimeout,
    Frame,
    ScanClock,
    TcpTransport,
    Trigger,
    UsbTransport,
    air_shot,
    encoder_step,
    open_plugin,
)
from drivers.array import protocol
from simulators import Route, SimulatedArray, UsbBackend, Vehicle
from tests.simulators.rig import COUNTS, drive, gathers, rig, script

both_links = pytest.mark.parametrize("link", ["usb", "tcp"])


@both_links
def test_a_drive_is_numbered_timed_and_measured_across_the_encoder_wrap(link):
    with rig(link) as open_array:
        frames, array, errors = drive(open_array, 100)
        assert isinstance(array, ArrayDriver) and array.identity.channels == 12
        assert array.stop().triggered == 100 and not errors
    assert [frame.number for frame in frames] == list(range(100))
    assert frames[0].encoder > 0 > frames[-1].encoder
    assert [encoder_step(frames[0].encoder, frame.encoder) for frame in frames] == list(range(0, 12_000, 120))
    assert np.diff([frame.utc_s for frame in frames]) == pytest.approx(0.00216, abs=1e-6)


@both_links
def test_stop_accounts_for_every_scan_triggered(link):
    with rig(link) as open_array:
        array = open_array()
        array.configure(ArraySettings())
        array.start(Trigger(COUNTS))
        first = array.read(30)
        stopped = array.stop()
        assert [frame.number for frame in (first, *stopped.frames)] == list(range(stopped.triggered))
        assert array.read(0.01) is None
        assert [frame.number for frame in air_shot(array, 5)] == list(range(5))


@pytest.mark.parametrize("kind", ["drop", "cut"])
def test_scans_lost_at_the_very_end_are_counted(kind):
    with rig(script=script({"kind": kind, "at_m": 0.48, "length_m": 9})) as open_array:
        frames, array, _ = drive(open_array, 10)
        assert (len(frames), array.stop().triggered) == (8, 10)


def test_a_standing_vehicle_is_not_a_silent_array():
    with rig(vehicle=Vehicle(Route(speed_kmh=0)), silence_s=0.5) as open_array:
        array = open_array()
        array.configure(ArraySettings())
        array.start(Trigger(COUNTS))
        assert array.read(30).number == 0
        assert array.read(0.8) is None


def test_an_array_stuck_on_one_frame_neither_holds_up_a_read_nor_passes_for_alive():
    bus = backend()
    array = Array(UsbTransport(backend=bus), silence_s=0.2)
    array.configure(ArraySettings())
    array.start(Trigger(COUNTS))
    while array.read(30).number < 3:
        pass
    stuck = bytes(bus.device._frame)

    def repeat(_handle, _endpoint, _interface, buffer, _timeout):
        memoryview(buffer)[: len(stuck)] = stuck
        return len(stuck)

    bus.bulk_read = repeat
    while array.read(0.001):
        pass
    with pytest.raises(DeviceTimeout):
        while True:
            array.read(30)
    assert array.counts.repeated_frames


def test_other_settings_change_the_scan_and_the_fastest_rate():
    with rig() as open_array:
        array = open_array()
        usual = array.configure(ArraySettings())
        assert array.configure(ArraySettings(10, 1, 10.0, 16)) == pytest.approx(usual / 2, rel=0.01)
        assert air_shot(array, 1)[0].samples.shape == (1023, 12)


def test_refusals_name_their_cause():
    with rig(scene=gathers(air=False)) as open_array:
        array = open_array()
        with pytest.raises(DeviceRefused, match="configure it first"):
            array.start(Trigger(COUNTS))
        array.configure(ArraySettings())
        with pytest.raises(DeviceRefused, match="no air shot"):
            air_shot(array)
    with pytest.raises(DeviceRefused, match="code_order is 7; it must be 8 to 12"):
        ArraySettings(code_order=7)
    with pytest.raises(DeviceRefused, match="exactly one"):
        Trigger()


def test_a_listener_that_is_no_array_times_out_and_one_that_hangs_up_is_gone():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = listener.getsockname()
        transport = TcpTransport(*address)
        with listener.accept()[0] as peer, pytest.raises(DeviceTimeout, match="nothing valid"):
            peer.sendall(b"hello\r\n" * 100)
            Array(transport, silence_s=0.2)
        transport = TcpTransport(*address)
        listener.accept()[0].close()
        with pytest.raises(DeviceGone):
            Array(transport)


def test_a_port_that_is_not_listening_is_not_found():
    with socket.socket() as ours, pytest.raises(DeviceNotFound, match="nothing answers"):
        ours.bind(("127.0.0.1", 0))
        TcpTransport(*ours.getsockname())


def test_a_later_protocol_version_is_named(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        transport = TcpTransport(*listener.getsockname())
        with listener.accept()[0] as peer:
            with monkeypatch.context() as patch:
                patch.setattr(protocol, "VERSION", 2)
                peer.sendall(protocol.pack(protocol.Kind.REFUSAL))
            with pytest.raises(DeviceRefused, match="version 2"):
                Array(transport)


def backend():
    return UsbBackend(SimulatedArray(gathers(), Vehicle(paced=False)))


def failing(code):
    def fail(*_):
        raise usb.core.USBError("it failed", -1, code)

    return fail


@pytest.mark.parametrize(("code", "mend"), [(errno.EACCES, "udev rule"), (errno.EBUSY, "close the program")])
def test_a_usb_device_that_cannot_be_claimed_names_the_mend(code, mend):
    bus = backend()
    bus.claim_interface = failing(code)
    with pytest.raises(DeviceNotFound, match=mend):
        UsbTransport(backend=bus)


def test_a_halted_endpoint_is_cleared_and_another_product_is_not_taken():
    bus = backend()
    bus.bulk_read, bus.clear_halt = failing(errno.EPIPE), lambda *_: vars(bus).pop("bulk_read")
    assert Array(UsbTransport(backend=bus)).identity.channels == 12
    with pytest.raises(DeviceNotFound, match="1209:0002 is not plugged in"):
        UsbTransport(product=2, backend=bus)


def test_without_the_pulse_scans_are_timed_through_the_hosts_clock():
    with rig(script=script(no_pulse=True)) as open_array:
        assert math.isnan(drive(open_array, 1)[0][0].utc_s)
    random, clock, errors_s = np.random.default_rng(0), ScanClock(fix_delay_s=0.03), []
    for tick in range(12_000):  # the host is 7 s fast, and the array's clock gains 50 ppm then restarts
        true_s = 1.7e9 + tick / 100
        if tick % 10 == 0:
            clock.note_fix(true_s, true_s + 7.03 + random.exponential(0.02))
        frame = Frame(tick, 0, tick % 6000 / 100 * (1 + 50e-6), np.zeros(0), np.zeros(0))
        errors_s.append(clock.time_s(frame, true_s + 7 + random.exponential(0.01)) - true_s)
    assert np.abs(errors_s[1000:6000] + errors_s[6100:]).max() < 0.002


def test_with_the_pulse_arrival_plays_no_part():
    assert ScanClock().time_s(Frame(0, 0, 5.0, np.zeros(0), np.zeros(0), 1.7e9), time.time()) == 1.7e9


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    info = tmp_path / "acme_radar-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-radar\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[underlane.arrays]\nacme = acme_radar:connect\n"
        "hollow = builtins:dict\nbroken = acme_absent:connect\n"
    )
    (tmp_path / "acme_radar.py").write_text(
        "import drivers\n\ndef connect(backend):\n"
        "    return drivers.Array(drivers.UsbTransport(backend=backend))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_another_makers_driver_is_opened_with_its_options(plugin):
    assert len(drive(lambda: open_plugin("acme", {"backend": backend()}), 5)[0]) == 5


@pytest.mark.parametrize(
    ("name", "cause"),
    [("acne", "acme, broken"), ("acme", "backend"), ("hollow", "lacks part"), ("broken", "acme_absent")],
)
def test_a_plugin_that_cannot_work_says_why(plugin, name, cause):
    with pytest.raises(DeviceRefused, match=cause):
        open_plugin(name)


def test_a_device_with_no_windows_driver_says_what_to_install():
    bus = backend()
    bus.plugs[0].bound = False
    with pytest.raises(DeviceNotFound, match="WinUSB"):
        UsbTransport(backend=bus)


def test_stalled_endpoints_are_cleared():
    bus = backend()
    bus.plugs[0].stalled |= {0x01, 0x81}
    assert len(drive(lambda: Array(UsbTransport(backend=bus)), 5)[0]) == 5
