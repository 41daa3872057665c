import json
import re
import shutil
import signal
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from daq.configuration.user_tables import read_table
from processing.settings import Seed
from tests.daq.console.long import DT_NS, WET_M, depth_mm, time_ns
from tests.daq.console.pages import NASTY, Picture, assert_fits, drawn, point, settled, span, viewing
from tests.daq.driving import COMMAND, PATIENCE_S, rows


def test_pan_and_zoom_through_100_km(page, long_drive):
    with viewing(long_drive) as url:
        page.goto(url)
        assert span(page) == [0, 200]
        expect(page.locator("#name")).to_have_text(NASTY)
        page.click("#whole")
        assert span(page) == pytest.approx([0, 100_000], abs=1)
        expect(page.locator("#state")).to_contain_text("100.0 km, 1 scan in")
        depth, plan = Picture(page, "depth"), Picture(page, "plan")
        for at_m in (5_000, 40_000, 90_000):
            assert depth.line_at(at_m, 1) == pytest.approx(depth_mm(at_m), abs=8)
        assert plan.at(sum(WET_M) / 2, 0)[0] < 100 < 200 < plan.at(20_000, 0)[0]

        page.fill("#go-to", "73210")
        page.press("#go-to", "Enter")
        assert span(page) == pytest.approx([73_110, 73_310])
        page.click("#zoom-in")
        page.click("#on")
        assert span(page) == pytest.approx([73_210, 73_310])
        page.click("#back")
        page.click("#zoom-out")
        page.keyboard.press("ArrowLeft")
        assert span(page) == pytest.approx([73_010, 73_210])
        page.mouse.move(*point(page, "radargram", 73_160, 3))
        page.mouse.down()
        page.mouse.move(*point(page, "radargram", 73_060, 3))
        page.mouse.up()
        assert span(page) == pytest.approx([73_110, 73_310], abs=1)
        page.mouse.wheel(0, -100)
        drawn(page, "radargram", lambda p: p.xs[1] - p.xs[0] == pytest.approx(160))
        page.mouse.click(*point(page, "overview", 25_000, 0.5))
        assert np.mean(span(page)) == pytest.approx(25_000, abs=300)

        at_m = np.mean(span(page)) + 30
        radargram = Picture(page, "radargram")
        assert radargram.line_at(at_m, 1) == pytest.approx(time_ns(at_m), abs=0.15)
        # The echo's bright lobe shows either side of the track that lies on it.
        assert radargram.at(at_m, time_ns(at_m) - 0.6 * DT_NS)[0] > 160 > radargram.at(at_m, 1)[0]
        page.mouse.click(*point(page, "depth", at_m, 50))
        settled(page)
        assert float(page.text_content("#at").split()[1]) == pytest.approx(at_m, abs=1)
        assert f"ε 6.0  4.0 %, down to {depth_mm(at_m):.0f} mm" in page.get_attribute(
            "#section", "aria-label"
        )
        expect(page.locator("#gathers-name")).to_have_text("Trace")
        page.select_option("#layer", "subgrade")
        drawn(page, "plan", lambda plan: plan.at(at_m + 20, 0)[3] == 0)
        assert page.evaluate("window.ran") is None


def test_seed_reject_and_reprocess_a_stretch(page, clean_drive, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in clean_drive.rglob("*")}
    edits = tmp_path / "edits"
    with viewing(clean_drive, edits=edits) as url:
        page.goto(url)
        settled(page)
        for _ in range(3):
            page.click("#zoom-in")
        from_m, to_m = span(page)
        start_m, later_m = from_m + 5, to_m - 3
        near = Picture(page, "radargram")
        upper_ns, lower_ns = (near.line_at(start_m, layer) for layer in (1, 2))
        assert Picture(page, "gathers").has(2) and Picture(page, "route").rgba[..., 3].any()

        page.select_option("#channel", "5")
        settled(page)
        assert Picture(page, "radargram").line_at(start_m, 2) > lower_ns + 1
        page.click("#tools [value=reject]")
        page.mouse.click(*point(page, "radargram", start_m, lower_ns))
        expect(page.locator("#message")).to_contain_text("nearest offset")
        page.reload()
        settled(page)
        for _ in range(3):
            page.click("#zoom-in")
        settled(page)

        for tool, at_ns in (("seed", upper_ns), ("reject", lower_ns), ("seed", 12), ("erase", 12)):
            page.click(f"#tools [value={tool}]")
            with page.expect_response("**/seeds"):
                page.mouse.click(*point(page, "radargram", start_m, at_ns))
        seeds = read_table(edits / "seeds.csv", Seed)
        assert [seed.reject for seed in seeds] == [False, True]
        assert [seed.time_ns for seed in seeds] == pytest.approx([upper_ns, lower_ns], abs=0.1)
        assert seeds[1].chainage_m + seeds[1].length_m == pytest.approx(to_m, abs=0.02)

        page.click("#reprocess")
        expect(page.locator("#reprocess")).to_have_text("Cancel")
        page.click("#reprocess")
        expect(page.locator("#message")).to_contain_text("cancelled")
        page.click("#reprocess")
        expect(page.locator("#message")).to_contain_text(
            re.compile("Reprocessed into|Not reprocessed: (?!it was cancelled)")
        )
        assert page.text_content("#message").endswith("001")
        settled(page)
        after = Picture(page, "depth")
        assert (
            after.line_at(later_m, 2) is None and after.line_at(from_m + 2, 2) and after.line_at(later_m, 1)
        )
        page.click("#original")
        settled(page)
        assert Picture(page, "depth").line_at(later_m, 2)
        for width, height in ((800, 1280), (1280, 800)):
            page.set_viewport_size({"width": width, "height": height})
            assert_fits(page)

    redone = rows(edits / "001")
    assert from_m <= float(redone[0]["chainage_m"]) < float(redone[-1]["chainage_m"]) <= to_m
    assert "seeded" in redone[-1]["flags"]
    assert json.loads((edits / "001/summary.json").read_text())["settings"]["method"] == "ray"
    assert before == {path: path.stat().st_mtime_ns for path in clean_drive.rglob("*")}
    with viewing(clean_drive, edits=edits) as url:  # the edits are there the next day
        page.goto(url)
        settled(page)
        assert Picture(page, "depth").line_at(later_m - 2, 2) is None


def test_the_command_shows_a_bare_file_and_results_whose_source_is_gone(page, clean_drive, tmp_path):
    traces = np.random.default_rng(0).normal(size=(50, 1, 3000))
    traces[10] = np.nan
    geometry = {"tx_m": [[0, 0]], "rx_m": [[0, 0]], "antenna_height_m": 0.4}
    np.savez_compressed(
        tmp_path / "one.npz", traces=traces, dt_ns=0.5, chainage_m=-np.arange(50.0), **geometry
    )
    with subprocess.Popen(
        [*COMMAND, "view", tmp_path / "one.npz"], stdout=subprocess.PIPE, text=True
    ) as view:
        try:
            page.goto(re.search(r"http\S+", view.stdout.readline())[0])
            assert span(page) == [-49, 0]
            assert Picture(page, "radargram").contrast > 10 and Picture(page, "radargram").ys == [0, 1500]
            assert page.get_attribute("#section", "aria-label") == "No results"
        finally:
            view.send_signal(signal.SIGTERM)
        assert view.wait(PATIENCE_S) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["one.npz"]

    (tmp_path / "results").mkdir()
    shutil.copy(clean_drive / "layers.csv", tmp_path / "results")
    with viewing(tmp_path / "results") as url:
        page.goto(url)
        settled(page)
        assert Picture(page, "depth").line_at(70.3 + 10, 1) == pytest.approx(170, abs=30)
        expect(page.locator("#message")).to_contain_text("--source")
        expect(page.locator("#reprocess")).to_be_disabled()
