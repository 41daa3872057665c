"""The Ilmsens driver, through ctypes, against the stand-in for its maker's library."""

import contextlib
import ctypes
import zlib

import numpy as np
import pytest
import scipy.fft

from drivers import ArraySettings, DeviceGone, DeviceNotFound, DeviceRefused, DeviceTimeout, Trigger
from drivers.ilmsens.code import chips
from drivers.ilmsens.driver import Ilmsens, IlmsensSettings
from drivers.ilmsens.hal import Hal, ModConfig, ModInfo, load_library
from processing.traces.code import code_chips
from processing.traces.correlation import Correlator
from simulators import FaultScript, GatherScene, Route, Vehicle
from simulators.ilmsens import SimulatedHal
from tests.simulators.rig import geometry

DT_NS = 1 / 13.312
ECHO = 40 + 9 * np.arange(8)  # each channel's one sample
SCAN_S = 2 * 49 * 512 * 511 / 13.312e9


def library(*faults, channels=8, **options):
    traces = np.eye(200)[ECHO[:channels]]
    scene = GatherScene(geometry(1, channels), traces[None], DT_NS, 1.0, traces)
    vehicle = Vehicle(Route(speed_kmh=3.6 * 0.01 / SCAN_S), paced=False)  # a scan every 10 mm
    vehicle.depart()
    return SimulatedHal(scene, vehicle, FaultScript(faults=faults), **options)


@contextlib.contextmanager
def scanning(hal, scans, channels=8, silence_s=2.0, **settings):
    with contextlib.closing(Ilmsens(hal, IlmsensSettings(channels, **settings), silence_s)) as radar:
        radar.start(Trigger(interval_s=1 / radar.configure(ArraySettings()), scans=scans))
        yield radar


def frames_of(radar):
    frames = []
    while not radar.finished:
        frames += filter(None, [radar.read(0.1)])
    return frames


def echoes(radar, frame):
    own = radar.sampling
    traces = Correlator(own.code, own.samples, own.samples)(frame.samples)
    assert (np.sort(np.abs(traces))[:, -2] < 0.01 * traces.max(axis=1)).all()  # one echo each, and positive
    return traces.argmax(axis=1).tolist()


def test_the_codes_are_those_of_the_makers_reference_files():
    checksums = {order: zlib.crc32(bytes(chip > 0 for chip in chips(order))) for order in (9, 12, 15)}
    assert checksums == {9: 0x9E1038F4, 12: 0x75178F9D, 15: 0xA3320054}
    assert list(chips(9)) == (-np.roll(code_chips(9), -2)).tolist()
    assert np.abs(scipy.fft.rfft(chips(15))[1:]) ** 2 == pytest.approx(2**15)


def test_the_structures_have_the_published_layout():
    assert (ctypes.sizeof(ModConfig), ModConfig.clock_ghz.offset, ModConfig.receivers.offset) == (32, 8, 24)
    offsets = [getattr(ModInfo, name).offset for name, _ in ModInfo._fields_]
    assert (offsets, ctypes.sizeof(ModInfo)) == ([0, 32, 40, 48, 56, 72, 76, 80, 88, 92, 100], 104)


@pytest.mark.parametrize(("averages", "per_s"), [(1, 1038), (3, 346), (32, 32.4)])
def test_its_rate_is_the_guides_and_its_volts_do_not_depend_on_averaging(averages, per_s):
    with scanning(library(), 2, averages=averages) as radar:
        first, second = frames_of(radar)
    assert 1 / (second.clock_s - first.clock_s) == pytest.approx(per_s, rel=2e-3)
    assert np.abs(first.samples).max() == pytest.approx(0.6 * 0.8, rel=0.01)


@pytest.mark.parametrize(("channels", "order"), [(8, 9), (3, 9), (2, 12)])
def test_each_receiver_is_its_channel_though_sensor_numbers_change_and_cables_wrap_the_echo(channels, order):
    hal = library(channels=channels, order=order, cable_ns=36)
    for _ in range(3):
        with scanning(hal, 1, channels, order=order, cable_ns=36) as radar:
            assert [module.transmitting for module in hal.modules] == [True] + [False] * (
                len(hal.modules) - 1
            )
            assert echoes(radar, *frames_of(radar)) == ECHO[:channels].tolist()
        assert not any(module.transmitting or module.opened for module in hal.modules)


def test_modules_are_taken_in_the_order_named_or_with_a_warning_if_they_have_no_names():
    with scanning(library(names=tuple("DBCA")), 1, modules="DBCA") as radar:
        assert echoes(radar, *frames_of(radar)) == ECHO.tolist() and not radar.warning
    with scanning(library(names=("",) * 4), 1) as radar:
        assert echoes(radar, *frames_of(radar)) == ECHO.tolist() and "no names" in radar.warning


@pytest.mark.parametrize("kind", ["overflow", "corrupt"])
def test_scans_lost_by_all_modules_or_by_one_are_counted_and_the_rest_still_match(kind):
    fault = {"kind": kind, "at_m": 0.105, "length_m": 0.03}
    with scanning(library(), 30) as radar:
        clean = frames_of(radar)
    with scanning(library(fault), 30) as radar:
        frames = frames_of(radar)
        assert (radar.stop().triggered, radar.counts.overflowed_scans) == (30, 3)
    assert [frame.number for frame in frames] == [*range(10), *range(13, 30)]
    assert all(np.array_equal(frame.samples, clean[frame.number].samples) for frame in frames)


def test_a_receiver_at_full_scale_is_flagged():
    with scanning(library({"kind": "clipping", "at_m": 0.015, "channels": [5]}), 3) as radar:
        assert [np.flatnonzero(frame.clipped).tolist() for frame in frames_of(radar)] == [[], [5], []]


@pytest.mark.parametrize(("kind", "error"), [("unplug", DeviceGone), ("stall", DeviceTimeout)])
def test_an_outage_is_an_error_and_opening_again_mends_it(kind, error):
    hal = library({"kind": kind, "at_m": 0.05, "length_m": 1})
    with scanning(hal, 0, silence_s=0.1) as radar, pytest.raises(error):
        frames_of(radar)
    with scanning(hal, 5) as radar:
        assert len(frames_of(radar)) == 5


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"channels": 10}, DeviceNotFound, "4 Ilmsens modules are plugged in and the layout needs 5"),
        ({"channels": 4}, DeviceRefused, "name them under modules"),
        ({"modules": "ABCD"}, DeviceNotFound, "those plugged in are 'SIM-01'"),
        ({"order": 12}, DeviceRefused, "check order"),
        ({"averages": 6000}, DeviceRefused, "1 to 5461"),
    ],
)
def test_what_does_not_suit_the_modules_is_named(settings, error, cause):
    with pytest.raises(error, match=cause), scanning(library(), 1, **settings):
        pass


def test_a_missing_or_wrong_library_is_named(tmp_path):
    with pytest.raises(DeviceNotFound, match="install it from its maker"):
        load_library(str(tmp_path / "libilmsens_hal.so"))
    with pytest.raises(DeviceRefused, match="no ilmsens_hal_initHAL"):
        Hal(object())


def test_the_stand_in_refuses_calls_out_of_the_guides_order():
    hal = Hal(library())
    sensors = list(range(1, hal("initHAL") + 1))
    assert hal("setMLBS", sensors, allowed=(-2,)) == -2
    hal("openSensors", sensors)
    hal("setupSensors", sensors, ModConfig(9, 0, 13.312, 0, 0, 2))
    assert hal("measRun", sensors, 2, allowed=(-2,)) == -2
