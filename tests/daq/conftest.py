import os

import pytest

from tests.daq.console.pages import QUIET, chromium
from tests.daq.driving import PATIENCE_S, underlane, vehicle_file


def pytest_itemcollected(item):
    if {"clean_drive", "browser"} & set(item.fixturenames):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def clean_drive(tmp_path_factory):
    """150 m with nothing wrong. Tests only read it."""
    folder = tmp_path_factory.mktemp("clean")
    underlane(
        "run", "--config", vehicle_file(folder), "--seconds", 10, "--name", "A1", "--out", folder / "drive"
    )
    return folder / "drive"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    if chromium() is None:
        reason = "there is no Chromium on PATH or at UNDERLANE_CHROMIUM"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    expect.set_options(timeout=PATIENCE_S * 200)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium(), args=QUIET)
