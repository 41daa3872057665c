"""`python -m tests.daq.console.measure [SECONDS] [PICTURE]`: `lane` at 100 km/h with Chromium attached.

It fails if a scan is lost or the console's server takes over a tenth of a core.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

from tests.daq.console.pages import QUIET, chromium
from tests.daq.driving import Running

MOST_CORE_PCT = 10


def cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(out, seconds, picture):
    options = ("--array", "lane", "--speed", 100, "--name", "Simulated road", "--start-chainage", 12400)
    with (
        sync_playwright() as playwright,
        Running("run", "--simulate", "--console", "--paused", *options, out=out) as run,
    ):
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        server = psutil.Process(run.pid("console"))
        page.goto(json.loads((out / "bus.json").read_text())["console"])
        page.click("#start", timeout=300_000)
        page.wait_for_selector("#legend span")
        groups = {
            "server": [server],
            "browser": [
                child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()
            ],
        }
        before_s, started_s = {name: cpu_s(group) for name, group in groups.items()}, time.monotonic()
        time.sleep(seconds)
        elapsed_s = time.monotonic() - started_s
        core_pct = {name: 100 * (cpu_s(group) - before_s[name]) / elapsed_s for name, group in groups.items()}
        memory_mb = server.memory_info().rss / 1e6
        if picture:
            run.order("mark", "Culvert")
            time.sleep(1.5)
            page.screenshot(path=picture)
        run.order("stop")
        summary = run.ends()
    print(
        f"{summary['scans_lost']} of {summary['scans_expected']} scans lost; "
        f"latency p99 {summary['latency_ms_p99']} ms; server {core_pct['server']:.1f} % of a core and "
        f"{memory_mb:.0f} MB; browser {core_pct['browser']:.0f} % of a core"
    )
    return summary["scans_lost"] == 0 and core_pct["server"] <= MOST_CORE_PCT


if __name__ == "__main__":
    seconds, picture = [*sys.argv[1:], None, None][:2]
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not measure(Path(folder) / "drive", float(seconds or 60), picture))
