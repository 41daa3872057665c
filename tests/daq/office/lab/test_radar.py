"""A network analyser as the radar, through the same run, bus, recorder and chain as an array."""

import contextlib
import io
import json
import time

import numpy as np
import pytest

from daq import Subscriber
from daq.configuration.loader import validate
from daq.configuration.vehicle import Vehicle, load_vehicle
from daq.errors import UserError
from daq.vehicle.live.devices import Devices
from daq.vehicle.live.scanner import Scanner
from processing import Chain
from processing.survey.scan import Scan, Stamp
from simulators import serve_analyser
from simulators.analyser.serving import OnSocket
from tests.daq.driving import PATIENCE_S, Running, here, rows, same_layers, underlane, wait_for, write_yaml

pytestmark = pytest.mark.slow

THREE = {
    "transmitters": {"across_m": [0]},
    "receivers": {"across_m": [0.2, 0.4, 0.6]},
    "scan_spacing_mm": 500,
}


def vehicle_file(folder, layout, analyser, faults, **sections):
    layers = [{"thickness_mm": 135, "permittivity": 5.4}, {"thickness_mm": 230, "permittivity": 10}]
    write_yaml(folder / "road.yaml", length_m=5, station_m=5, layers=layers, subgrade={"permittivity": 18})
    write_yaml(folder / "faults.yaml", analyser={"faults": faults})
    return write_yaml(
        folder / "vehicle.yaml",
        array={"layout": layout, "link": "simulated", "analyser": analyser, "silence_s": 60},
        recording={"reserve_gb": 0.05},
        simulation={"road": "road.yaml", "faults": "faults.yaml"},
        **sections,
    )


class Switch:
    """At the far end of a real socket."""

    def __init__(self):
        self.heard = b""

    def connected(self): ...

    def feed(self, data):
        self.heard += data
        return b"OK\n"


def real_rig(server, box, reply):
    switch = {"address": box.address, "commands": ["A", "B", "C"], "reply": reply, "settle_ms": 0}
    analyser = {"model": "fieldfox", "address": server.address, "switch": switch, "cable_ns": 1}
    array = {"layout": THREE, "analyser": analyser, "scan_spacing_mm": 5000, "silence_s": 60}
    return Devices(validate(Vehicle, {"array": array, "survey": {"start_chainage_m": 100}}, "test"))


def test_depths_come_over_the_bus_within_5_mm_and_the_drive_replays(tmp_path):
    analyser = {"model": "fieldfox", "switch": {}, "stations": 3, "cable_ns": 12}
    moisture = {"layers": {1: "site-air-voids", 2: {"relation": "muller", "dry_density_kg_per_m3": 2000}}}
    unplug = [{"kind": "unplug", "at_sweep": 19}]  # in the middle of the second gather
    config = vehicle_file(tmp_path, "warr", analyser, unplug, processing={"moisture": moisture})
    drive, again = tmp_path / "drive", tmp_path / "again"
    with Running("run", "--config", config, "--paused", out=drive) as run:
        with Subscriber(drive, "results", timeout_s=PATIENCE_S) as bus:
            run.order("start")
            results = list(bus)
        summary = run.ends()
    assert [result.chainage_m for result in results] == [0, 1, 2]
    for result in results:
        assert [layer["depth_mm"] for layer in result.layers] == pytest.approx([135, 365], abs=5)
    assert summary["scans_lost"] == 0 and "Reopening" in run.output
    asphalt, base = rows(drive, "materials.csv")[:2]
    assert float(asphalt["air_voids_pct"]) == pytest.approx(163.6 - 69 * 5.4**0.5, abs=1)
    assert float(base["gravimetric_pct"]) == pytest.approx(11.66 / 2, abs=0.2)

    underlane("replay", drive, "--out", again)
    assert same_layers(drive, again)
    assert (drive / "materials.csv").read_bytes() == (again / "materials.csv").read_bytes()


def test_by_hand_the_operator_is_prompted_through_an_air_shot_and_a_gather(tmp_path):
    analyser = {"model": "nanovna", "switch": "hand", "stations": 1}
    config, drive = vehicle_file(tmp_path, THREE, analyser, []), tmp_path / "drive"
    with Running("run", "--config", config, "--method", "ray", out=drive) as run:

        def prompts():
            return [line for line in run.output.splitlines() if line.endswith("Then start.")]

        for count, order in enumerate(["air-shot", *["start"] * 6], 1):
            wait_for(lambda: len(prompts()) == count or run.process.poll() is not None)  # noqa: B023
            assert run.order(order).ok
        assert run.ends()["scans_recorded"] == 1
    assert [prompt.split("receiver at ")[1][:3] for prompt in prompts()] == [
        "0.2",
        *["0.2", "0.4", "0.6"] * 2,
    ]
    assert "clear of the ground" in prompts()[1] and "chainage 0.00 m" in prompts()[4]
    assert rows(drive) and not any("no_air_shot" in row["flags"] for row in rows(drive))


def test_a_finite_difference_ground_comes_through_the_analyser(shared):
    array = {"layout": "t02", "link": "simulated", "analyser": {"model": "nanovna", "switch": {}}}
    ground = {"ground": shared / "reference/fdtd-dipping.npz"}
    vehicle = validate(Vehicle, {"array": array | {"silence_s": 60}, "simulation": ground}, "test")
    with (
        contextlib.closing(Devices(vehicle)) as devices,
        contextlib.closing(Scanner(devices, 1, print)) as scanner,
    ):
        traces = devices.demodulator()
        air, scanner.wanted = traces(scanner.air_shot()[0].samples), True
        (taken,) = wait_for(lambda: scanner.read(0))
    chain = Chain(devices.geometry, 0.1, air.shape[1], air=air)
    (result,) = chain.push(Scan(Stamp(0, 0.0), traces(taken.frame.samples))) + chain.finish()
    truth_mm = [float(row["depth_mm"]) for row in rows(shared / "reference", "fdtd-dipping.truth.csv")[:2]]
    assert result.layers["depth_mm"] == pytest.approx(truth_mm, abs=5)


def test_a_real_rig_waits_at_each_station_and_a_pulse_keeps_its_time():
    said, taken = [], []
    with serve_analyser("fieldfox") as server, OnSocket(Switch()) as box:
        devices = real_rig(server, box, "OK")
        with contextlib.closing(Scanner(devices, 2, lambda _, text: said.append(text))) as scanner:
            deadline = time.monotonic() + PATIENCE_S
            while not scanner.finished and time.monotonic() < deadline:
                scanner.wanted = True
                taken += scanner.read(0)
    assert box.instrument.heard.split() == [b"A", b"B", b"C"] * 2
    assert [text.split("chainage ")[1][:6] for text in said] == ["100.00", "105.00"]
    assert [(scan.number, scan.frame.encoder) for scan in taken] == [(0, 0), (1, 10_000)]
    # The simulated cable takes 5 ns, of which 1 is declared, and a trace begins 2 ns early.
    assert np.argmax(devices.demodulator()(taken[0].frame.samples), axis=1).tolist() == [60] * 3


def test_a_switch_that_refuses_pauses_the_run():
    said = []
    with (
        serve_analyser("fieldfox") as server,
        OnSocket(Switch()) as box,
        contextlib.closing(
            Scanner(real_rig(server, box, "1"), 0, lambda _, text: said.append(text))
        ) as scanner,
    ):
        for _ in range(2):  # the prompt, then the refusal
            scanner.wanted = True
            wait_for(lambda: scanner.read(0) or not scanner.wanted)
    assert "answered 'OK' to 'A'" in said[-1] and scanner.triggered == 0


@pytest.mark.parametrize(
    ("analyser", "sections", "cause"),
    [
        ({"address": None}, {}, "needs an address"),
        ({"points": 51}, {}, "94 points or more"),
        ({"stop_mhz": 1500}, {}, "must cover"),
        ({"switch": {"address": "x", "commands": ["A"]}}, {}, "each of 8 channels"),
        ({"switch": {"commands": ["A\nB"]}}, {}, "commands"),
        ({"switch": {"transmitters": {"address": "usb"}}}, {}, "8 receivers"),
        ({"switch": {"receivers": {"address": "usb", "ports": [1, 2]}}}, {}, "a port of its own"),
        ({"switch": {"receivers": {"address": "usb"}, "commands": ["A"]}}, {}, "either"),
        ({"switch": {"receivers": {"address": "a"}, "transmitters": {"address": "a"}}}, {}, "one switch"),
        ({}, {"recording": {"content": "raw"}}, "no coded samples"),
        ({}, {"air_shot": "auto"}, "by hand"),
    ],
)
def test_a_rig_that_cannot_work_is_refused(analyser, sections, cause):
    array = {"layout": "warr", "analyser": {"model": "nanovna", "address": "x"} | analyser}
    with pytest.raises(UserError, match=cause):
        validate(Vehicle, {"array": array, **sections}, "test")


@pytest.mark.parametrize(
    "switch",
    [
        {"transmitters": {"address": "usb:1"}, "receivers": {"address": "usb:2", "ports": [8, 3, 5, 1]}},
        {"transmitters": {"address": "box", "letter": "B"}, "receivers": {"address": "box"}},
    ],
    ids=["usb", "ethernet"],
)
def test_a_librevna_with_two_switches_gives_depths_within_3_mm(tmp_path, switch):
    analyser = {
        "model": "librevna",
        "address": "usb",
        "stop_mhz": 2900,
        "bandwidth_hz": 10_000,
        "cable_ns": 9,
    }
    analyser["switch"] = switch | {"settle_ms": 0}
    config, said, scans = vehicle_file(tmp_path, "two-by-four", analyser, []), [], []
    faults = {
        "faults": [{"kind": "drop", "at_sweep": 9}],
        "switch_faults": [{"kind": "unplug", "at_move": 12}],
    }
    write_yaml(tmp_path / "faults.yaml", analyser=faults)
    with (
        contextlib.closing(Devices(load_vehicle(config))) as devices,
        contextlib.closing(Scanner(devices, 2, lambda _, text: said.append(text))) as scanner,
    ):
        traces = devices.demodulator()
        air, scanner.wanted = traces(scanner.air_shot()[0].samples), True
        wait_for(lambda: scans.extend(scanner.read(0)) or scanner.finished)
    chain = Chain(devices.geometry, 0.1, air.shape[1], air=air)
    results = [r for n, s in enumerate(scans) for r in chain.push(Scan(Stamp(n, n), traces(s.frame.samples)))]
    results += chain.finish()
    assert len(results) == 2 and "Reopening" in said[0]
    for result in results:
        assert result.layers["depth_mm"] == pytest.approx([135, 365], abs=3)


def test_a_librevna_gives_a_slabs_permittivity_within_1_pct(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    monkeypatch.setattr("daq.office.lab.plots.draw_permittivity", lambda *_: None)
    here(
        "lab",
        "measure",
        "--analyser",
        "librevna",
        "--simulate",
        9.4,
        "--thickness-mm",
        170,
        "--out",
        tmp_path,
    )
    saved = json.loads((tmp_path / "permittivity.json").read_text())
    assert saved["permittivity"] == pytest.approx(9.4, rel=0.01) and saved["flags"] == []


@pytest.mark.parametrize(("device", "finding"), [("librevna", "noise of one"), ("minicircuits", "To A3.")])
def test_the_shipped_librevna_rig_passes_its_checks_and_a_worn_one_fails(tmp_path, device, finding):
    common = "check", device, "--config", "librevna", "--seconds", 1, "--out", tmp_path
    here(*common)
    here(*common, "--faults", "worn-analyser", "--overwrite", code=1)
    lines = (tmp_path / "report.md").read_text().splitlines()
    assert any(finding in line and "FAIL" in line for line in lines)
