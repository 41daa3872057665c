import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest

from daq.configuration.arrays import load_layout
from daq.console.desk.layers import Table
from daq.console.desk.viewer import MAX_COLUMNS, Look, Nothing, Viewer
from daq.console.pictures import Array
from daq.errors import UserError
from processing.settings import ChainSettings
from tests.daq.console.long import depth_mm, write_results
from tests.daq.console.pages import fetch, viewing
from tests.daq.driving import here, rows, wait_for
from tests.daq.recordings import record

TOKEN = "a-token-of-20-letters"


@pytest.fixture
def drive(tmp_path):
    return record(tmp_path / "drive", 8)


def test_100_km_is_never_read_whole(long_drive):
    def read_mb():
        return psutil.Process().io_counters().read_chars / 1e6

    size_mb = sum(path.stat().st_size for path in long_drive.glob("*.csv")) / 1e6
    opening_mb = read_mb()
    viewer = Viewer(long_drive)
    assert read_mb() - opening_mb < size_mb / 2
    tracemalloc.start()
    for from_m, to_m, most_mb in ((0, 100_000, 8), (81_000, 81_100, 0.2)):
        before_mb = read_mb()
        view = viewer.stretch(Look(from_m=from_m, to_m=to_m))
        assert read_mb() - before_mb < most_mb
        assert MAX_COLUMNS / 2 < len(view["results"]) == len(view["traces"]) <= MAX_COLUMNS + 4
        for result in view["results"]:
            assert result["layers"][0]["depth_mm"] == pytest.approx(depth_mm(result["chainage_m"]), abs=0.06)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 10e6


@pytest.mark.parametrize("seed", range(8))
def test_the_index_finds_what_reading_everything_finds(seed, tmp_path):
    """Either direction, with gaps, stretches driven again and half a row at the end."""
    chance = np.random.default_rng(seed)
    steps_m = np.full(chance.integers(1, 3000), 0.06)
    jumps = steps_m[chance.integers(1, 200) :: 300]
    jumps[:] = chance.choice([-1, 1], len(jumps)) * chance.uniform(4, 30, len(jumps)).round(2) + 0.001
    chainage_m = (steps_m.cumsum() * (-1) ** seed).round(4)
    path = write_results(tmp_path / "results", chainage_m) / "layers.csv"
    path.write_bytes(path.read_bytes() + b"5.0000,0.0")
    index = Table(path).index
    assert index.range_m == (chainage_m.min(), chainage_m.max())
    for bins in (7, 200, 5000):
        edges_m = np.linspace(chainage_m.min() - 1, chainage_m.max() + 1, bins + 1)
        expected = dict(zip(np.digitize(chainage_m, edges_m) - 1, chainage_m, strict=True))
        found = index.last_in(edges_m[:-1], edges_m[1:])
        assert {number: scan[0]["chainage_m"] for number, scan in found.items()} == expected


def test_modelled_arrivals_follow_the_hyperbola_of_a_dipping_layer():
    """By the image of the transmitter in the interface."""
    geometry = load_layout("lane").geometry()
    geometry = type(geometry)(geometry.tx_m, geometry.rx_m, 0.0)
    row = {"lateral_m": 0.75, "layer": 1, "depth_mm": 300, "dip_deg": 4, "permittivity": 9, "time_ns": 9.0}
    arrivals_ns = Array(geometry, 0.1, 320, ChainSettings()).arrivals_ns([row], 0.75)[1]

    def exact_ns(tx_m, rx_m):
        dip = np.radians(4)
        normal_m = (0.3 + (tx_m[:, 0] - 0.75) * np.tan(dip)) * np.cos(dip)
        image_m = np.column_stack(
            [tx_m[:, 0] - 2 * normal_m * np.sin(dip), tx_m[:, 1], 2 * normal_m * np.cos(dip)]
        )
        return np.linalg.norm(image_m - np.pad(rx_m, ((0, 0), (0, 1))), axis=1) * 3 / 0.299792458

    zero_ns = 9.0 - exact_ns(np.array([[0.7125, 0.1]]), np.array([[0.7875, -0.1]]))
    used = geometry.offset_m <= 1.1
    assert arrivals_ns[used] == pytest.approx(
        (zero_ns + exact_ns(geometry.tx_m, geometry.rx_m))[used], abs=0.01
    )
    assert np.isnan(arrivals_ns[~used]).all()


def test_tracks_has_a_row_for_each_row_of_layers(clean_drive):
    keys = ("chainage_m", "lateral_m", "layer")
    tracks, layers = (
        [[row[key] for key in keys] for row in rows(clean_drive, n)] for n in ("tracks.csv", "layers.csv")
    )
    assert tracks == layers != []


def test_edits_and_tracks_of_version_1_open_and_later_ones_are_refused(drive):
    shutil.copytree(Path(__file__).parents[1] / "samples/edits-1", drive / "edits")
    viewer = Viewer(drive)
    [result] = viewer.stretch(Look(from_m=10, to_m=14))["results"]
    assert (result["chainage_m"], result["layers"][0]["flags"]) == (10.5, ["seeded"])
    assert result["layers"][0]["time_ns"] == pytest.approx(4.25) and viewer.edits.seeds[0].reject
    tracks = drive / "edits/001/tracks.csv"
    tracks.write_text(tracks.read_text().replace("4.25,1", "4.25,2"))
    with pytest.raises(UserError, match="later version"):
        Viewer(drive)


def test_results_find_their_source_after_both_have_moved(drive, tmp_path):
    results = write_results(
        tmp_path / "results", np.array([10.5, 11]), source=r"D:\surveys\drive", calibrated=True
    )
    about = Viewer(results).about(Nothing())
    assert (about["source"], about["marks"][0]["note"]) == ("drive", "culvert")
    other = write_results(tmp_path / "other", np.array([500.0, 501]))
    with pytest.raises(UserError, match="does not cover"):
        Viewer(other, source=drive)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("summary.json", "[", "damaged"),
        ("summary.json", '{"format_version": 99}', "later version"),
        ("layers.csv", "chainage_m;lateral_m\n1;2\n", "has no column depth_mm"),
        ("layers.csv", "chainage_m,lateral_m,depth_mm\n", "--source"),
    ],
)
def test_a_folder_that_cannot_be_shown_is_explained(name, content, words, tmp_path, capsys):
    results = write_results(tmp_path / "results", np.arange(3.0))
    (results / name).write_text(content)
    here("view", results, code=2)
    assert words in capsys.readouterr().err


def test_other_hosts_origins_and_bad_requests_are_refused(drive):
    seed = {"add": {"chainage_m": 11, "time_ns": 1}}
    with viewing(drive) as url:
        port = url.strip("/").rsplit(":")[-1]
        assert fetch(url).status == fetch(url, Host=f"localhost:{port}").status == 200
        assert "default-src 'self'" in fetch(url).getheader("content-security-policy")
        for host in (f"elsewhere.example:{port}", "127.0.0.1.elsewhere.example", ""):
            assert fetch(url, Host=host).status == 403
        for origin in ("http://elsewhere.example", "null", "http://127.0.0.1:1"):
            assert fetch(url, "/seeds", seed, Origin=origin).status == 403
        assert fetch(url, "/static/page.js", Sec_Fetch_Site="cross-site").status == 403
        assert fetch(url, "/static/../guard.py").status == 404
        assert fetch(url, "/seeds", seed, Content_Type="text/plain").status == 400
        for body in (b"{", b" " * 20_000, {"from_m": 2, "to_m": 1}, {"from_m": 0, "to_m": 1, "channel": 2}):
            response = fetch(url, "/stretch", body)
            assert response.status == 400 and json.loads(response.body)["error"]
        assert fetch(url, "/stretch", {"from_m": -1e9, "to_m": 1e9}).status == 200
        assert not (drive / "edits").exists()
        assert fetch(url, "/seeds", seed, Origin=url[:-1]).status == 200


def test_a_token_opens_the_page_once_and_for_all(page, drive):
    with viewing(drive, token=TOKEN) as url:
        for path in ("/", "/static/main.js", "/?token=", "/?token=wrong%C3%A9"):
            assert fetch(url, path).status == 401
        assert fetch(url, "/about", {}).status == 401
        page.goto(url)
        page.fill("[name=token]", TOKEN)
        page.click("button")
        page.wait_for_selector("body[aria-busy=false]")
        assert page.url == url and page.text_content("#name") == "Sample Road"
        assert page.evaluate("document.cookie") == ""


def test_a_file_without_distances_is_shown_and_reprocessed_at_the_spacing_it_was_given(tmp_path):
    late_ns = 0.05 * np.arange(400) - np.array([[3.0], [8.0]])
    pulses = (1 - 2 * (np.pi * late_ns) ** 2) * np.exp(-((np.pi * late_ns) ** 2))  # Ricker, 1 GHz
    traces = [1, -0.3] @ pulses + np.random.default_rng(0).normal(0, 1e-3, (60, 1, 400))
    geometry = {"tx_m": [[0.05, 0]], "rx_m": [[-0.05, 0]], "antenna_height_m": 0.0, "distance_known": False}
    np.savez(tmp_path / "timed.npz", traces=traces, dt_ns=0.05, chainage_m=np.arange(60.0), **geometry)
    assert Viewer(tmp_path / "timed.npz").about(Nothing())["unit"] == "tr"
    here(
        "process", tmp_path / "timed.npz", "--spacing-m", 0.1, "--permittivity", 6, "--out", tmp_path / "out"
    )
    with viewing(tmp_path / "out") as url:
        about = json.loads(fetch(url, "/about", {}).body)
        assert (about["unit"], about["range_m"]) == ("m", pytest.approx([0, 5.9]))
        scan = json.loads(fetch(url, "/scan", {"from_m": 2.99, "to_m": 3.01}).body)
        assert scan["gathers"]["arrivals"][0]["time_ns"] == [pytest.approx(8, abs=0.1)]
        fetch(url, "/reprocess", {"from_m": 1.95, "to_m": 4.05})
        wait_for(lambda: not json.loads(fetch(url, "/edits", {}).body)["busy"])
    redone = rows(tmp_path / "out/edits/001")
    assert redone[-1]["chainage_m"] == "4.0000"
    assert float(redone[-1]["depth_mm"]) == pytest.approx(scan["result"]["layers"][0]["depth_mm"], abs=3)
