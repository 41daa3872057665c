"""Maps, materials and images in the viewer."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from daq.bus.messages import Results
from daq.configuration.chain import load_construction
from daq.console.live.board import Board, Seen
from daq.storage.recording.drive import Drive
from processing import ChainSettings
from processing.survey.naming import Namer
from tests.daq import maps
from tests.daq.console.pages import Picture, assert_fits, drawn, fetch, point, settled, span, viewing
from tests.daq.driving import rows
from tests.daq.maps import ROCK
from tests.daq.recordings import record


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    maps.write(folder / "drive", maps.at_a_joint, load_construction(maps.construction_file(folder)))
    maps.write_image(folder / "drive" / "image")
    return folder / "drive"


def is_dark(picture, x, y):
    red, _, _, opacity = picture.at(x, y)
    return red < 90 and opacity == 255


def test_the_plan_and_cross_section_of_a_joint(results, page):
    with viewing(results) as url:
        page.goto(url)
        settled(page)
        expect(page.locator("#legend")).to_contain_text(f"asphalt{ROCK}gravelsubbase")
        page.select_option("#layer", label="asphalt")
        drawn(page, "plan", lambda plan: not plan.at(5, -0.7)[3])  # no moisture
        page.select_option("#quantity", "thickness_mm")
        plan = drawn(page, "plan", lambda plan: plan.at(5, -0.7)[3])
        # The map has the joint at 0.2 m. Elsewhere each wheel path stands for its half of the lane.
        thick = [plan.at(*spot)[1] < 140 for spot in ((45, 0.1), (45, 0.35), (35, -0.1), (35, 0.1))]
        assert thick == [True, False, True, False]

        page.mouse.click(*point(page, "plan", 45, 0.45))
        expect(page.locator("#section")).to_have_attribute("aria-label", re.compile("^0.45 m right: asphalt"))
        at_m = float(page.text_content("#at").split()[1])
        _, gravel, _ = (
            r
            for r in rows(results)
            if r["lateral_m"] == "0.450" and abs(float(r["chainage_m"]) - at_m) < 0.01
        )
        said = re.search(r"gravel +(\d+) mm.*?down to (\d+) mm", page.get_attribute("#section", "aria-label"))
        wanted_mm = float(gravel["thickness_mm"]), float(gravel["depth_mm"])
        assert tuple(map(float, said.groups())) == pytest.approx(wanted_mm, abs=0.51)
        page.mouse.click(*point(page, "section", -0.3, 100))
        expect(page.locator("#section")).to_have_attribute("aria-label", re.compile("^0.30 m left: "))


def test_the_slice_follows_its_slider_and_the_sections(results, page):
    with viewing(results) as url:
        page.goto(url)
        settled(page)
        page.click("#show-image")
        page.select_option("#objects", label="void at 12.00 m, 0.50 m left, 130 mm deep")
        assert span(page) == pytest.approx([7, 17])
        expect(page.locator("#slice-at")).to_have_text("130 mm")
        inside = 11.8, -0.4  # the void, clear of the lines through it
        drawn(page, "slice", lambda picture: is_dark(picture, *inside) and not is_dark(picture, 11.8, 0.4))

        page.locator("#slice-depth").fill("20")
        expect(page.locator("#slice-at")).to_have_text("200 mm")
        drawn(page, "slice", lambda picture: not is_dark(picture, *inside))
        for name, x in (("cut-along", 9), ("cut-across", 0.8)):
            picture = Picture(page, name)
            line = np.flatnonzero(np.abs(picture.column(x)[:, :3] - (0x0B, 0x5C, 0xAD)).max(axis=1) < 70)
            assert line.mean() / picture.frame["height"] * picture.ys[1] == pytest.approx(200, abs=8)
            assert is_dark(picture, x, 290)
        page.locator("#slice-depth").focus()
        for _ in range(6):
            page.keyboard.press("ArrowLeft")
        drawn(page, "slice", lambda picture: is_dark(picture, *inside))
        assert span(page) == pytest.approx([7, 17])  # the keys moved the slider, and not the view

        def shows_void(x):
            return lambda picture: picture.at(x, 115)[0] > 230 and picture.at(x, 115)[1] > 230

        drawn(page, "cut-across", shows_void(-0.4))
        page.mouse.click(*point(page, "slice", 15, 0.5))
        expect(page.locator("#along-at")).to_have_text(re.compile(r"0\.(49|50|51) m right"))
        drawn(page, "cut-across", lambda picture: not shows_void(-0.4)(picture))
        drawn(page, "cut-along", lambda picture: not shows_void(11.8)(picture))
        page.mouse.click(*point(page, "cut-across", -0.5, 300))
        expect(page.locator("#slice-at")).to_have_text("300 mm")
        drawn(page, "cut-along", shows_void(11.8))
        page.mouse.click(*point(page, "cut-along", 12, 400))
        expect(page.locator("#slice-at")).to_have_text("400 mm")
        assert_fits(page, "section:visible > canvas")


def test_an_image_opens_alone_and_a_damaged_one_is_only_a_warning(results, page, tmp_path):
    with viewing(results / "image") as url:
        page.goto(url)
        drawn(page, "slice", lambda picture: is_dark(picture, 12, -0.5))
        assert fetch(url, "/cut", {"way": "slice", "at_m": 0.1, "to_m": 5000}).status == 400
        assert fetch(url, "/cut", {"way": "across", "at_m": 900}).body == b'{"counts":""}'
    (tmp_path / "layers.csv").write_bytes((results / "layers.csv").read_bytes())
    (tmp_path / "volume.nc").write_text("cut short")
    with viewing(tmp_path) as url:
        page.goto(url)
        expect(page.locator("#message")).to_contain_text("volume.nc is damaged")
        expect(page.locator("#show-image")).to_be_hidden()


def test_the_bus_and_the_live_console_have_each_scans_places_and_materials(tmp_path):
    namer = Namer(load_construction(maps.construction_file(tmp_path)), ChainSettings().moisture)
    result = namer.named([next(maps.results(lambda _: maps.MAP_M))])[0]
    board = Board(replay=False)
    board.take(Drive(record(tmp_path, 4)).setup)
    board.take(Results.from_parts(Results.of(result, 0).header(), b""))
    (shown,) = board.news(Seen(), 0)["results"]
    assert shown["places_m"] == maps.MAP_M.tolist() and shown["subgrade"][0]["material"] == "clay"
    assert [(row["material"], "moisture_pct" in row) for row in shown["layers"][:2]] == [
        ("asphalt", False),
        (ROCK, True),
    ]
