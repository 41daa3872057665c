import json
import os
import re
import signal
import socket

import numpy as np
import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from daq import Subscriber
from daq.bus.messages import Event, Health, ThinGathers
from daq.bus.topics import decode, thin_header
from daq.console.live.board import MAX_COLUMNS, MAX_EVENTS, MAX_ROUTE_POINTS, Board, Seen
from daq.storage.recording.drive import Drive
from tests.daq.console.pages import NASTY, Picture, assert_fits, drawn, fetch
from tests.daq.driving import PATIENCE_S, Running, here, is_running, rows, vehicle_file, wait_for, write_yaml
from tests.daq.recordings import gathers_of, record

pytestmark = pytest.mark.slow

TOKEN = "a-token-of-20-letters"


def console_of(run):
    run.pid("console")
    return json.loads((run.out / "bus.json").read_text())["console"]


def test_an_operator_drives_a_survey_from_the_page(page, tmp_path):
    faults = write_yaml(tmp_path / "faults.yaml", faults=[{"kind": "drop", "at_m": 14, "length_m": 0.3}])
    simulation = {"paced": True, "speed_kmh": 20, "faults": str(faults)}
    vehicle = vehicle_file(tmp_path, simulation=simulation, air_shot="none", processing={"across": "pairs"})
    options = ("--console", "--paused", "--name", NASTY, "--start-chainage", 1000)
    with Running("run", "--config", vehicle, *options, out=tmp_path / "drive") as run:
        page.goto(console_of(run))
        expect(page.locator("#message")).to_contain_text("press Air shot")
        expect(page.locator("#name")).to_have_text(NASTY)
        page.click("#air-shot")
        expect(page.locator("#message")).to_contain_text("Air shot taken")
        page.select_option("#span", "50")
        page.click("#start")
        expect(page.locator("#state")).to_have_text("Scanning")
        expect(page.locator("#air-shot")).to_be_disabled()
        expect(page.locator("#speed")).to_have_text("20km/h")
        expect(page.locator("#fix")).to_contain_text("RTK")
        page.fill("#note", NASTY)
        page.click("#mark")
        expect(page.locator("#note")).to_have_value("")
        expect(page.locator("#lost")).to_have_text("5")
        page.click("#start")
        expect(page.locator("#state")).to_have_text("Paused")
        health = run.until(lambda health: health.backlog_m < 1 and not health.position_queue)
        expect(page.locator("#chainage")).to_have_text(f"{health.chainage_m:.1f}m")
        expect(page.locator("#backlog")).to_have_text(re.compile("^[01]m$"))
        expect(page.locator("#disk")).to_contain_text("km")

        page.select_option("#span", "25")
        page.select_option("#place", label="0.30 m right")
        picture = drawn(page, "radargram", lambda p: p.xs[1] - p.xs[0] == pytest.approx(25) and p.has(2))
        at_m = health.chainage_m - 4
        own = [r for r in rows(run.out, "tracks.csv") if r["lateral_m"] == "0.300" and r["layer"] == "2"]
        track = min(own, key=lambda row: abs(float(row["chainage_m"]) - at_m))
        drawn(
            page, "radargram", lambda p: p.line_at(at_m, 2) == pytest.approx(float(track["time_ns"]), abs=0.2)
        )
        assert Picture(page, "depth").line_at(at_m, 2) == pytest.approx(370, abs=40)
        assert drawn(page, "gathers", lambda p: p.has(2)) and Picture(page, "section").has(2)
        assert all(Picture(page, "plan").at(at_m, lateral_m)[3] for lateral_m in (-0.3, 0, 0.3))
        assert "0.30 m right: " in page.get_attribute("#section", "aria-label")
        assert (Picture(page, "route").rgba[..., :3] == (0x0B, 0x5C, 0xAD)).all(axis=-1).any()

        page.locator("#gain").fill("18")
        drawn(page, "radargram", lambda p: p.contrast > 1.5 * picture.contrast)
        page.check("#full")
        drawn(page, "radargram", lambda p: p.ys[1] == pytest.approx(32))
        assert np.percentile(Picture(page, "radargram").rgba[..., 2], 95) > 150
        page.click("#night")
        drawn(page, "radargram", lambda p: np.percentile(p.rgba[..., 2], 95) <= 150)
        page.click("#sound")
        for width, height in ((800, 1280), (1280, 800)):
            page.set_viewport_size({"width": width, "height": height})
            assert_fits(page)
        page.reload()  # a browser that comes late gets the road so far, and keeps its settings
        assert drawn(page, "radargram", lambda p: p.has(2))
        expect(page.locator("#night")).to_have_attribute("aria-pressed", "true")
        expect(page.locator("#sound")).to_have_attribute("aria-pressed", "false")
        assert page.evaluate("window.ran") is None and page.locator("img").count() == 1

        page.click("#stop")
        assert run.order("status").health.state == "paused"
        wait_for(
            lambda: page.evaluate("stop => (stop.click(), !stop.className)", page.query_selector("#stop"))
        )
        pid = run.pid("console")
        summary = run.ends()
        expect(page.locator("#state")).to_have_text("Ended")
        expect(page.locator("#alarms")).to_be_hidden()
    assert [mark["note"] for mark in summary["marks"]] == [NASTY]
    assert (summary["ended"], summary["scans_lost"]) == ("stopped", 5) and not is_running(pid)


def test_a_frozen_or_dead_console_raises_an_alarm_and_costs_no_scan(page, tmp_path):
    vehicle = vehicle_file(tmp_path, simulation={"paced": True, "speed_kmh": 30}, recording={"max_gb": 1})
    with Running("run", "--config", vehicle, "--console", out=tmp_path / "drive") as run:
        url = console_of(run)
        page.goto(url)
        expect(page.locator("#alarms")).to_contain_text("the disk is nearly full")
        assert page.locator("#alarms").bounding_box()["width"] > 1200
        pid = run.pid("console")
        with connect(url.replace("http", "ws") + "feed", proxy=None, close_timeout=0) as stalled:
            for _ in range(50):
                stalled.send("{}")  # and never reads
            os.kill(pid, signal.SIGSTOP)
            expect(page.locator("#alarms")).to_contain_text("no link")
            expect(page.locator("#start")).to_be_disabled()
            os.kill(pid, signal.SIGKILL)
        expect(page.locator("#state")).to_have_text("Scanning")  # from its successor, at the same address
        assert run.pid("console") != pid
        drawn(page, "radargram", lambda picture: picture.has(1))
        run.order("stop")
        summary = run.ends()
    assert "the console died" in run.output
    assert summary["scans_lost"] == 0 < summary["scans_solved"] == summary["scans_expected"]


def test_a_replay_has_thinned_topics_and_a_guarded_console(clean_drive, tmp_path):
    options = ("--console", "--console-token", TOKEN, "--paused", "--to", 12)
    with Running("replay", clean_drive, *options, out=tmp_path / "again") as run:
        url = console_of(run)
        feed = url.replace("http", "ws") + "feed"
        cookie = fetch(url, f"/?token={TOKEN}").getheader("set-cookie").partition(";")[0]
        for origin, headers in ((None, {}), ("http://elsewhere.example", {"Cookie": cookie})):
            with pytest.raises(InvalidStatus, match="403"):
                connect(feed, origin=origin, additional_headers=headers, proxy=None)
        address = ("127.0.0.1", int(url.strip("/").rsplit(":")[-1]))
        with socket.create_connection(address) as own, pytest.raises(InvalidStatus, match="403"):
            connect("ws://elsewhere.example/feed", sock=own, additional_headers={"Cookie": cookie})
        with connect(feed, origin=url[:-1], additional_headers={"Cookie": cookie}, proxy=None) as allowed:
            wait_for(lambda: allowed.send("{}") or json.loads(allowed.recv()).get("about", {}).get("replay"))
        assert fetch(url, "/order", {"command": "stop"}).status == 401
        assert fetch(url, "/order", {"command": "explode"}, Cookie=cookie).status == 400
        assert TOKEN not in run.output + (run.out / "bus.json").read_text()

        with Subscriber(run.out, "thin-gathers", "thin-results", timeout_s=PATIENCE_S) as bus:
            run.until(lambda health: health.state == "paused")
            assert not json.loads(fetch(url, "/order", {"command": "mark"}, Cookie=cookie).body)["ok"]
            assert json.loads(fetch(url, "/order", {"command": "start"}, Cookie=cookie).body)["ok"]
            messages = list(bus)
        every_eighth = list(range(0, run.ends()["scans_solved"], 8))
    for topic in ("thin-gathers", "thin-results"):
        assert [message.number for message in messages if message.topic == topic] == every_eighth
    assert bus.missed == 0 and len(every_eighth) > 20


def test_thinning_renumbers_and_changes_nothing_else():
    assert thin_header(gathers_of(3, sequence=17).header()) is None
    sent = gathers_of(3, sequence=24)
    thin = decode([b"thin-gathers", thin_header(sent.header()), bytes(sent.payload)])
    assert isinstance(thin, ThinGathers) and thin.model_dump() == sent.model_dump() | {"sequence": 3}
    assert (thin.trace(1) == sent.traces[1]).all()


def test_what_the_console_keeps_does_not_grow_with_the_drive(tmp_path):
    board = Board(replay=False)
    board.take(Drive(record(tmp_path, 4)).setup)
    for number in range(0, 24_000, 8):
        board.take(gathers_of(number))
        board.take(Event(kind="mark", text="x", time_s=0))
    board.take(Health())
    news = board.news(seen := Seen(), 0)
    assert 0 < len(news["traces"]) <= MAX_COLUMNS and len(news["events"]) == MAX_EVENTS
    assert (
        len(news["route"]) <= MAX_ROUTE_POINTS and news["route"][0][0] == 10 and news["route"][-1][0] > 11_900
    )
    board.take(gathers_of(24_000))
    assert [trace["chainage_m"] for trace in board.news(seen, 0)["traces"]] == [12_010]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--console", "--console-host", "0.0.0.0"], "needs a token"),
        (["--console", "--console-host", "tablet"], "IPv4"),
        (["--console", "--console-token", "short"], "16 to 200"),
        (["--console", "--console-port", "70000"], "0 to 65535"),
        (["--console-port", "8000"], "add --console"),
    ],
)
def test_a_bad_address_is_refused_before_anything_starts(options, words, tmp_path, capsys):
    here("demo", *options, "--out", tmp_path / "drive", code=2)
    assert words in capsys.readouterr().err and not (tmp_path / "drive").exists()


def test_a_port_in_use_is_refused_and_earlier_results_stay(clean_drive, tmp_path, capsys):
    (tmp_path / "layers.csv").write_text("earlier")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        here(
            "replay",
            clean_drive,
            "--console",
            "--console-port",
            port,
            "--overwrite",
            "--out",
            tmp_path,
            code=2,
        )
    assert "choose another --console-port" in capsys.readouterr().err
    assert (tmp_path / "layers.csv").read_text() == "earlier"
