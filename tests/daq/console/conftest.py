import shutil

import pytest

from tests.daq.console.long import write_drive
from tests.daq.console.pages import NASTY
from tests.daq.driving import PATIENCE_S


@pytest.fixture
def page(browser):
    """Fails the test if a script throws or breaks the page's policy, or anything is asked of another host."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(PATIENCE_S * 200)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda asked: asked.url.startswith("http://127.0.0.1:") or faults.append(asked.url))
    yield page
    context.close()
    assert not faults


@pytest.fixture(scope="package")
def long_drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    yield write_drive(folder, 0.25, NASTY)
    shutil.rmtree(folder)
