"""Reads what a page has drawn, and starts the servers that it talks to."""

import base64
import contextlib
import http.client
import json
import os
import shutil

import numpy as np

from daq.configuration.console import Address
from daq.console.desk.viewer import Viewer
from daq.console.server import serving
from tests.daq.driving import wait_for

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
LAYER_RGB = {1: (0xE6, 0x9F, 0x00), 2: (0xCC, 0x79, 0xA7), 3: (0x00, 0x9E, 0x73)}
NASTY = '=1+1 <script>window.ran=1</script> & <img src=x onerror="window.ran=1">'

_READ = """(canvas) => {
  const frame = JSON.parse(canvas.dataset.frame);
  const { data } = canvas.getContext("2d").getImageData(frame.left, frame.top, frame.width, frame.height);
  let text = "";
  for (let at = 0; at < data.length; at += 8192) text += String.fromCharCode(...data.subarray(at, at + 8192));
  return [frame, btoa(text)];
}"""


def chromium():
    names = [os.environ.get("UNDERLANE_CHROMIUM") or "chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


class Picture:
    """The pixels within a canvas's axes."""

    def __init__(self, page, name):
        self.frame, pixels = page.locator(f"#{name}").evaluate(_READ)
        self.rgba = (
            np.frombuffer(base64.b64decode(pixels), np.uint8).reshape(self.frame["height"], -1, 4).astype(int)
        )
        self.xs, self.ys = self.frame["xs"], self.frame["ys"]

    def column(self, x):
        return self.rgba[:, int((x - self.xs[0]) / (self.xs[1] - self.xs[0]) * self.frame["width"])]

    def at(self, x, y):
        return self.column(x)[int((y - self.ys[0]) / (self.ys[1] - self.ys[0]) * self.frame["height"])]

    def line_at(self, x, layer):
        """Where this layer's line crosses `x`, on the other axis, or None."""
        rows = np.flatnonzero(_is_layer(self.column(x), layer))
        if not len(rows):
            return None
        return self.ys[0] + (rows.mean() + 0.5) / self.frame["height"] * (self.ys[1] - self.ys[0])

    def has(self, layer):
        return _is_layer(self.rgba, layer).any()

    @property
    def contrast(self):
        grey = (np.ptp(self.rgba[..., :3], axis=-1) == 0) & (self.rgba[..., 3] == 255)
        return self.rgba[grey, 0].std()


def _is_layer(rgba, layer):
    return (np.abs(rgba[..., :3] - LAYER_RGB[layer]).max(axis=-1) < 12) & (rgba[..., 3] > 240)


def drawn(page, name, condition):
    """The picture, once it meets the condition."""
    page.wait_for_selector(f"#{name}[data-frame]")
    return wait_for(lambda: condition(picture := Picture(page, name)) and picture)


def settled(page):
    """Wait until the desk page has fetched and drawn its view."""
    page.wait_for_selector("body[aria-busy=false]")


def span(page):
    settled(page)
    return json.loads(page.get_attribute("#radargram", "data-frame"))["xs"]


def point(page, name, x, y):
    """Where these values lie on the screen."""
    frame, box = (
        json.loads(page.get_attribute(f"#{name}", "data-frame")),
        page.locator(f"#{name}").bounding_box(),
    )
    (x0, x1), (y0, y1) = frame["xs"], frame["ys"]
    return (
        box["x"] + frame["left"] + (x - x0) / (x1 - x0) * frame["width"],
        box["y"] + frame["top"] + (y - y0) / (y1 - y0) * frame["height"],
    )


def assert_fits(page, pictures="section > canvas"):
    """Nothing scrolls, and every control and picture is on the screen and large enough to use."""
    size = page.viewport_size
    assert page.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [
        size["width"],
        size["height"],
    ]
    for selector, least in (("button:visible", 40), (pictures, 60)):
        for box in page.locator(selector).evaluate_all("(all) => all.map((e) => e.getBoundingClientRect())"):
            assert min(box["width"], box["height"]) >= least
            assert box["right"] <= size["width"] and box["bottom"] <= size["height"]


@contextlib.contextmanager
def viewing(path, token=None, **options):
    viewer = Viewer(path, **options)
    with serving(Address(token=token), "desk", viewer.routes()) as port:
        try:
            yield f"http://127.0.0.1:{port}/"
        finally:
            viewer.edits.cancel()


def fetch(url, path="/", body=None, **headers):
    """The response, with its `body` read. With a body it is a POST of JSON."""
    headers = {
        name.replace("_", "-"): value
        for name, value in {"Content_Type": "application/json", **headers}.items()
    }
    with contextlib.closing(http.client.HTTPConnection(url.split("/")[2], timeout=120)) as connection:
        content = body if isinstance(body, bytes | None) else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, content, headers)
        response = connection.getresponse()
        response.body = response.read()
    return response
