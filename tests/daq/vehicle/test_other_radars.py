"""Whole runs and acceptance tests of radars that sample in their own way, or have no encoder."""

import contextlib
import dataclasses
import itertools

import numpy as np
import pytest
import yaml

from daq import open_survey
from daq.bus.clients import Request
from daq.configuration.loader import find, load, validate
from daq.configuration.vehicle import Vehicle, load_vehicle
from daq.errors import UserError
from daq.vehicle.check.array import ArrayAcceptance, ArrayLimits
from daq.vehicle.live.acquisition import Acquisition
from daq.vehicle.live.devices import Devices
from daq.vehicle.live.jobs import Acquire
from drivers import Array, ArraySettings, DeviceRefused, Sampling, UsbTransport
from drivers.ilmsens.driver import Ilmsens, IlmsensSettings
from processing import Chain
from processing.traces.code import code_chips
from processing.traces.demodulation import Demodulator
from simulators import Road, RoadScene, Route, SimulatedArray, UsbBackend
from simulators import Vehicle as Motion
from simulators.ilmsens import SimulatedHal
from tests.daq.driving import here, rows, same_layers, summary, underlane, write_yaml
from tests.simulators.rig import geometry, shipped

LAYERS = [
    {"thickness_mm": 160, "thickness_wander_mm": 15, "permittivity": 5.2},
    {"thickness_mm": 210, "thickness_wander_mm": 15, "permittivity": 9},
]


def vehicle_file(folder, name, faults=(), **sections):
    """A shipped vehicle on a road whose depths wander."""
    write_yaml(
        folder / "road.yaml", length_m=12, station_m=0.25, layers=LAYERS, subgrade={"permittivity": 16}
    )
    write_yaml(folder / "faults.yaml", faults=list(faults))
    content = yaml.safe_load(find("vehicles", name).read_text()) | {"recording": {"reserve_gb": 0.05}}
    content["simulation"] |= {"road": "road.yaml", "faults": "faults.yaml"}
    content["array"]["silence_s"] = 60
    for section, keys in sections.items():
        content[section] = content.get(section, {}) | keys
    return write_yaml(folder / "vehicle.yaml", **content)


class Supervisor:
    """Starts an acquisition in this process, and keeps its warnings."""

    def __init__(self):
        self._orders, self.warnings = [("request", (None, Request(command="start")))], []

    def orders(self):
        orders, self._orders = self._orders, []
        return orders

    def report(self, kind, value):
        if kind == "publish" and getattr(value, "kind", "") == "warning":
            self.warnings.append(value.text)


def acquire(config, seconds):
    out, supervisor = config.parent / "drive", Supervisor()
    out.mkdir()
    with contextlib.ExitStack() as opened:
        figures = Acquisition(supervisor, Acquire(load_vehicle(config), out, None, seconds), opened).run()
    return open_survey(out), figures | {"warnings": " ".join(supervisor.warnings)}


def worst_depth_mm(drive, folder, first=0, last=None):
    road, chain = (
        load(Road, folder / "road.yaml"),
        Chain(drive.geometry, drive.dt_ns, drive.samples, air=drive.air),
    )
    results = [
        r for scan in itertools.islice(drive.scans(), first, last) for r in chain.push(scan)
    ] + chain.finish()
    assert results
    return max(np.abs(r.layers["depth_mm"] - road.truth(r.stamp.chainage_m).depth_mm).max() for r in results)


def test_four_ilmsens_modules_and_gnss_drive_through_a_stop_and_a_tunnel(tmp_path):
    speeds = [
        {"at_s": at_s, "kmh": kmh} for at_s, kmh in [(1, 80), (4, 0), (5, 0), (8, 80), (9, 80), (13, 70)]
    ]
    scan_m = 80 / 3.6 * 2 * 49 * 512 * 511 / 13.312e9
    faults = [
        {"kind": "overflow", "at_m": 100.5 * scan_m, "length_m": 20 * scan_m},
        {"kind": "corrupt", "at_m": 200.5 * scan_m, "length_m": 5 * scan_m},  # one module alone
        {"kind": "unplug", "at_m": 95, "length_m": 100 * scan_m},
        {"kind": "lost_fix", "at_m": 115, "length_m": 60},
    ]
    simulation = {"paced": False, "route": {"speeds": speeds, "bend_length_m": 400}}
    config = vehicle_file(tmp_path, "ilmsens", faults, simulation=simulation)
    out, again = tmp_path / "drive", tmp_path / "again"
    underlane("run", "--config", config, "--seconds", 13.5, "--out", out)
    facts, stamps = summary(out), [scan.stamp for scan in open_survey(out).scans()]

    # The other modules are 5 scans behind that one from then on, and those go when they are unplugged.
    faults[2] |= {"at_m": 95 - 5 * scan_m, "length_m": 105 * scan_m}
    assert (facts["free_scans_lost"], facts["free_scans_unplaced"]) == (20 + 5 + 105, 0)
    assert facts["free_scans"] + facts["free_scans_lost"] == pytest.approx(13.5 * 519.2, abs=2)
    causes = ["the array's queue overflowed"] * 2 + ["the array was disconnected"]
    assert [gap["cause"] for gap in facts["gaps"]] == causes
    for gap, fault in zip(facts["gaps"], faults, strict=False):
        assert (gap["from_m"], gap["scans"] * 0.06) == pytest.approx(
            (fault["at_m"], fault["length_m"]), abs=0.15
        )
    assert facts["scans_recorded"] + facts["scans_lost"] == round(stamps[-1].chainage_m / 0.06) + 1

    motion = Motion(Route(speed_kmh=80, **simulation["route"]), depart_s=round(stamps[0].time_s))
    true_m = {round(stamp.chainage_m, 4): motion.motion(stamp.time_s)[0] for stamp in stamps}
    start_m = motion.motion(stamps[0].time_s)[0]
    assert np.array(list(true_m)) + start_m == pytest.approx(list(true_m.values()), rel=0.005, abs=0.005)
    off_m = max(abs(at_m - start_m - chainage_m) for chainage_m, at_m in true_m.items())
    unfixed = [stamp.chainage_m for stamp in stamps if np.isnan(stamp.latitude)]
    assert (unfixed[0], unfixed[-1]) == pytest.approx((115, 175), abs=2.5)
    assert "is estimated" in (out / "run.log").read_text()

    road, layers = load(Road, tmp_path / "road.yaml"), rows(out)
    truth_mm = {chainage_m: road.truth(at_m).depth_mm for chainage_m, at_m in true_m.items()}
    errors_mm = [float(r["depth_mm"]) - truth_mm[float(r["chainage_m"])][int(r["layer"]) - 1] for r in layers]
    print(f"chainage {off_m:.3f} m of {stamps[-1].chainage_m:.0f}, depth {np.abs(errors_mm).max():.2f} mm")
    assert len(layers) == 2 * len(stamps) and np.abs(errors_mm).max() < 3
    underlane("replay", out, "--out", again)
    assert same_layers(out, again)


def test_our_own_array_takes_its_distance_from_a_separate_wheel_and_records_raw(tmp_path):
    faults = [
        {"kind": "serial_garbage", "at_m": 1, "length_m": 1},
        {"kind": "serial_unplug", "at_m": 3, "length_m": 1},
    ]
    sections = {"encoder": {"link": "simulated", "counts_down": True}, "recording": {"content": "raw"}}
    array = {"layout": "warr", "scan_spacing_mm": 100, "top_speed_kmh": 30}
    config = vehicle_file(tmp_path, "simulated", faults, array=array, simulation={"speed_kmh": 9}, **sections)
    drive, figures = acquire(config, 3)
    assert (drive.losses()["scans_lost"], figures["free_scans_lost"]) == (0, 0) and drive.scan_count > 70
    assert "Reopening" in figures["warnings"] and worst_depth_mm(drive, tmp_path) < 3


def test_an_analyser_works_on_the_move(tmp_path):
    sections = {
        "encoder": {"link": "none"},
        "gnss": {"link": "simulated"},
        "simulation": {"paced": False, "speed_kmh": 12},
    }
    drive, _ = acquire(vehicle_file(tmp_path, "walking", **sections), 3)
    assert (
        drive.scan_count >= 20 and not drive.losses()["scans_lost"] and worst_depth_mm(drive, tmp_path, 1) < 3
    )


class OwnWay:
    """A plug-in made of our simulated array, set as it chooses, whose frames are converted."""

    OWN = ArraySettings(8, 3, 4.0)

    def __init__(self, vehicle, kind):
        scene = RoadScene(load(Road, vehicle.parent / "road.yaml"), geometry(1, 8))
        self.motion = Motion(Route(speed_kmh=60), paced=False)
        self._array = Array(
            UsbTransport(backend=UsbBackend(SimulatedArray(scene, self.motion, settings=self.OWN))), 60
        )
        if kind == "traces":
            demodulate = Demodulator(8, 3, 500)
            self.sampling, self._convert = (
                Sampling(self.OWN.dt_ns, 500),
                lambda raw: demodulate(raw).T.astype(float),
            )
        else:  # 32 bits, of a code that is ours negated and begun 40 chips on
            self.sampling = Sampling(self.OWN.dt_ns, self.OWN.samples, -np.roll(code_chips(8), 40))
            self._convert = lambda raw: np.roll(raw, 120, axis=0).astype(np.int32) * -50_000

    def __getattr__(self, name):
        return getattr(self._array, name)

    def configure(self, _):
        return self._array.configure(self.OWN)

    def read(self, timeout_s):
        return (frame := self._array.read(timeout_s)) and self._converted(frame)

    def stop(self):
        stopped = self._array.stop()
        return dataclasses.replace(stopped, frames=tuple(map(self._converted, stopped.frames)))

    def _converted(self, frame):
        return dataclasses.replace(frame, samples=self._convert(frame.samples))


def plugged_in(tmp_path, monkeypatch, kind, array=None, **sections):
    layout = geometry(1, 8)
    rows_m = {
        "transmitters": {"across_m": [0], "along_m": 0.2},
        "receivers": {"across_m": layout.rx_m[:, 0].tolist()},
    }
    array = {"layout": rows_m, "link": "plugin", "plugin": "own"} | (array or {})
    config = vehicle_file(tmp_path, "bench", array=array, gnss={"link": "none"}, **sections)
    plugin = OwnWay(config, kind)
    monkeypatch.setattr("drivers.open_plugin", lambda *_: plugin)
    return config, plugin


@pytest.mark.parametrize("kind", ["traces", "coded"])
def test_a_plugin_with_its_own_sampling_is_checked_recorded_and_solved(tmp_path, monkeypatch, kind):
    config, plugin = plugged_in(tmp_path, monkeypatch, kind)
    tests = ArrayAcceptance(plugin, geometry(1, 8), ArraySettings(), 0.06, ArrayLimits(speed_kmh=2), 2)
    assert [outcome for outcome in tests.run() if not outcome.passed] == []
    drive, _ = acquire(config, 0.2)
    assert (drive.dt_ns, drive.samples) == (1 / 12, plugin.sampling.samples)
    assert worst_depth_mm(drive, tmp_path, last=30) < 3


@pytest.mark.parametrize(
    ("array", "sections", "cause"),
    [({"trace_samples": 600}, {}, "64 to 500"), ({}, {"recording": {"content": "raw"}}, "recorded raw")],
)
def test_what_a_plugins_sampling_cannot_give_is_refused(tmp_path, monkeypatch, array, sections, cause):
    config, _ = plugged_in(tmp_path, monkeypatch, "traces", array, **sections)
    with pytest.raises(DeviceRefused, match=cause):
        Devices(load_vehicle(config)).open_array()


@pytest.mark.parametrize(
    ("sections", "cause"),
    [({"encoder": {"link": "array"}}, "has no encoder"), ({"gnss": {"link": "none"}}, "add a gnss")],
)
def test_a_radar_with_no_source_of_distance_is_refused(tmp_path, sections, cause):
    with pytest.raises(UserError, match=cause):
        acquire(vehicle_file(tmp_path, "ilmsens", simulation={"road": "plain"}, **sections), 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"array": {"layout": "t02", "link": "Ilmsens"}}, "a layout with one"),
        ({"array": {"layout": "warr", "ilmsens": {"modules": ["A", "B"]}}}, "take 4 Ilmsens modules"),
        ({"array": {"layout": "warr", "ilmsens": {}, "link": "usb"}}, "needs link: ilmsens"),
        ({"array": {"layout": "warr"}, "encoder": {"link": "serial"}}, "needs a port"),
        (
            {
                "array": {"layout": "warr", "analyser": {"model": "librevna", "address": "usb"}},
                "encoder": {"link": "none"},
            },
            "needs a switch",
        ),
    ],
)
def test_a_vehicle_that_cannot_work_is_refused(content, cause):
    with pytest.raises(UserError, match=cause):
        validate(Vehicle, content, "test")


def test_the_shipped_modules_and_wheel_pass_their_checks(tmp_path):
    """The limits of rate and clock are wide, so that a busy computer passes."""
    limits = write_yaml(tmp_path / "limits.yaml", speed_kmh=5, max_clock_error_pct=20)
    common = "--seconds", 1, "--limits", limits, "--out", tmp_path, "--overwrite"
    here("check", "--config", vehicle_file(tmp_path, "ilmsens", simulation={"road": "plain"}), *common)
    write_yaml(limits, min_reports_per_s=2, max_clock_error_pct=20)
    here("check", "wheel", "--config", "walking", *common)
    faults = write_yaml(tmp_path / "worn.yaml", defects={"corrupt_every": 3})
    here("check", "wheel", "--simulate", "--faults", faults, *common, code=1)


def test_the_check_finds_a_wrong_clock_and_says_what_cable_delay_to_set():
    scene = RoadScene(shipped(Road, "roads", "plain"), geometry(1, 4))
    hal, settings = SimulatedHal(scene, Motion(), cable_ns=31), IlmsensSettings(4, clock_ghz=6.656)
    hal.lifted, limits = True, ArrayLimits(speed_kmh=5)
    found = {}
    for own in (settings, dataclasses.replace(settings, clock_ghz=13.312)):
        with contextlib.closing(Ilmsens(hal, own, 60)) as radar:
            tests = ArrayAcceptance(radar, scene.geometry, ArraySettings(), 0.06, limits, 1)
            found[own.clock_ghz] = [*(tests._rate if own is settings else tests._channel_map)()][-1]
    assert not found[6.656].passed and found[6.656].value > 50
    assert not found[13.312].passed and float(found[13.312].note.split()[1]) == pytest.approx(31, abs=0.3)
