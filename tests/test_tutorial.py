"""Runs the commands of docs/tutorial.md as they are printed there.

`python -m tests.test_tutorial` remakes its cores and its pictures. That needs Chromium.
"""

import contextlib
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from statistics import fmean

import pytest

from daq.configuration.loader import find, load
from simulators import Road
from tests.daq.console.pages import QUIET, chromium, fetch, settled
from tests.daq.driving import COMMAND, PATIENCE_S, rows, summary, underlane
from tests.manual import DOCS

pytestmark = pytest.mark.slow

FILES = DOCS / "tutorial"
# Near the middles of the half-metre cells that a report averages over.
HOLES_M = {"check-cores.csv": (12.2, 31.2, 55.2), "site-cores.csv": (5.2, 18.2, 47.2)}


def commands():
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL)
    return [shlex.split(line)[1:] for line in "".join(blocks).splitlines() if line.startswith("underlane ")]


@contextlib.contextmanager
def viewer(arguments, folder):
    """Yields its address, then presses Ctrl-C."""
    with subprocess.Popen([*COMMAND, *arguments], cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://[\d.:]+/", process.stdout.readline())[0]
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(PATIENCE_S)


def follow(steps, folder):
    """What each command showed, by its first two words."""
    for name in HOLES_M:
        shutil.copy(FILES / name, folder)
    shown = {}
    for arguments in steps:
        if arguments[0] == "view":
            with viewer(arguments, folder) as url:
                text = fetch(url).body.decode()
        else:
            text = underlane(*arguments, cwd=folder).stdout
        shown[" ".join(arguments[:2])] = text
    return shown


def cores_text(drive, holes_m):
    road = load(Road, find("roads", summary(drive)["vehicle"]["simulation"]["road"]))
    return "chainage_m,lateral_m,layer,depth_mm\n" + "".join(
        f"{at_m},0,{layer},{depth_mm:.0f}\n"
        for at_m in holes_m
        for layer, depth_mm in enumerate(road.truth(at_m).depth_mm, 1)
    )


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-drive")
    return folder, follow(commands(), folder)


def test_the_drive_loses_no_scan_and_can_be_viewed(followed):
    folder, shown = followed
    assert re.search(r"scans_lost +0\n", shown["info drive"])
    assert (folder / "drive/profile.png").stat().st_size > 10_000
    assert 'id="radargram"' in shown["view drive"]


def test_the_demo_finds_its_stony_road(followed):
    errors = re.findall(r"(\d+) % +([\d.]+) mm +([\d.]+) %", followed[1]["demo --out"])
    found_pct, depth_mm, permittivity_pct = (list(map(float, column)) for column in zip(*errors, strict=True))
    assert len(errors) == 2 and min(found_pct) >= 95
    assert 0.5 < fmean(depth_mm) <= 5 and fmean(permittivity_pct) <= 3


@pytest.mark.parametrize("name", HOLES_M)
def test_the_cores_are_those_of_the_road_driven(followed, name):
    assert (FILES / name).read_text() == cores_text(followed[0] / "drive", HOLES_M[name])


@pytest.mark.parametrize("results", ["drive", "calibrated"])
def test_the_report_finds_the_cored_interfaces_and_the_wet_stretch(followed, results):
    folder, shown = followed
    findings, cored = shown[f"report {results}"], len(rows(FILES, "check-cores.csv"))
    assert f"{cored} of {cored} cored interfaces were found" in findings
    assert float(re.search(r"rms error ([\d.]+) mm", findings)[1]) < 10
    from_m, to_m = map(float, re.search(r"is from ([\d.]+) to ([\d.]+) m", findings).groups())
    assert 20 < from_m < 31 < to_m < 42
    assert "Against cores" in (folder / results / "report.html").read_text("utf-8")


def test_the_calibrated_results_are_exported(followed):
    results = followed[0] / "calibrated"
    assert summary(results)["calibrated"]
    intervals = rows(results / "export", "intervals_10m.csv")
    assert {"A", "B"} <= {row["layer"].removeprefix("Layer ") for row in intervals}
    assert (results / "export/intervals_10m.gpkg").exists()


def remake(folder):
    from playwright.sync_api import sync_playwright

    drive, *rest = commands()
    underlane(*drive, cwd=folder)
    for name, holes_m in HOLES_M.items():
        (FILES / name).write_text(cores_text(folder / "drive", holes_m))
    follow(rest, folder)
    shutil.copy(folder / "drive/profile.png", DOCS)
    with sync_playwright() as playwright, viewer(["view", "drive"], folder) as url:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(url)
        settled(page)
        page.click("#radargram")
        page.wait_for_load_state("networkidle")
        settled(page)
        page.screenshot(path=FILES / "viewer.png")
        for results, heading, name in (
            ("drive", "Against cores", "cores.png"),
            ("calibrated", "Profiles and plan", "report.png"),
        ):
            page.goto((folder / results / "report.html").as_uri())
            page.locator(f"section:has(h2:text-is('{heading}'))").screenshot(path=FILES / name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        remake(Path(scratch))
