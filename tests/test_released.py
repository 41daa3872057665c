"""What a release promised: its names, arguments and options, and the files that users stored with it.

`python -m tests.test_released` prints today's surface, for the surface.txt of a new release's folder.
The files here are the first release's; test_released_second.py opens the second's.
"""

import csv
import enum
import importlib
import inspect
import shutil
from pathlib import Path
from typing import get_args

import pytest
import typer.main

from daq.bus.clients import Reply, Request
from daq.bus.topics import TOPICS
from daq.cli import app
from daq.configuration.arrays import load_layout
from daq.configuration.chain import chain_settings
from daq.configuration.loader import load
from daq.configuration.vehicle import load_vehicle
from daq.console.desk.viewer import Viewer
from daq.console.live.board import Board
from daq.console.live.serving import Console
from processing import ChainSettings
from simulators import FaultScript, Road
from tests.daq.driving import here, rows

RELEASED = Path(__file__).parent / "released"
PACKAGES = ("daq", "drivers", "processing", "simulators")


def arguments(function):
    """Their names in order. Those with a default end in `=`."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [p for p in parameters if p.name != "self" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [p.name + "=" * (p.default is not p.empty) for p in named]


def commands(name, command):
    for word, below in getattr(command, "commands", {}).items():
        yield from commands(f"{name}.{word}", below)
    options = [p for p in command.params if p.opts[0].startswith("-")]
    yield name, ["ARGUMENT" + "=" * (not p.required) for p in command.params if p not in options]
    yield from ((f"{name}.{flag}", []) for p in options for flag in (*p.opts, *p.secondary_opts))


def messages():
    """Each field that a program may read from the bus, and what it must send to give an order."""
    for name, model in ({topic: one.message for topic, one in TOPICS.items()} | {"reply": Reply}).items():
        yield from ((f"bus.{name}.{field}", []) for field in model.model_fields)
    yield "bus.order", arguments(Request)
    yield from ((f"bus.order.{word}", []) for word in get_args(Request.model_fields["command"].annotation))


def routes():
    for name, page in (("desk", Viewer(RELEASED / "second/drive")), ("live", Console(Board(replay=False)))):
        yield from ((f"console.{name}.{route.path}", []) for route in page.routes())


def surface():
    found = dict([*commands("underlane", typer.main.get_command(app)), *messages(), *routes()])
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = [] if isinstance(thing, enum.EnumType) else arguments(thing)
            for kind in getattr(thing, "__mro__", ()):
                for member in vars(kind) if kind.__module__.split(".")[0] in PACKAGES else ():
                    fields = [each.rstrip("=") for each in found[path]]
                    if not member.startswith(("_", "model_")) and member not in fields:
                        value = getattr(thing, member)
                        found[f"{path}.{member}"] = arguments(value) if inspect.isroutine(value) else []
    return found


def broken(released, today):
    """Old arguments keep their names, order and defaults. New ones follow, and have defaults."""
    for name, *old in map(str.split, released):
        new = today.get(name, [])
        kept = all(now in (was, f"{was}=") for was, now in zip(old, new, strict=False))
        optional = all(added.endswith("=") for added in new[len(old) :])
        if not (name in today and len(new) >= len(old) and kept and optional):
            yield name


@pytest.mark.parametrize(("name", "least"), [("surface.txt", 300), ("second/surface.txt", 550)])
def test_every_released_name_argument_and_option_is_still_there(name, least):
    released = (RELEASED / name).read_text().splitlines()
    assert len(released) > least and list(broken(released, surface())) == []


@pytest.mark.parametrize("today", [{}, {"f": ["a"]}, {"f": ["a", "b"]}, {"f": ["a", "b=", "c"]}])
def test_a_break_is_noticed(today):
    assert list(broken(["f a b="], today)) == ["f"]
    assert list(broken(["f a b="], {"f": ["a=", "b=", "c="]})) == []


def test_configuration_of_version_1():
    folder = RELEASED / "config-1"
    vehicle = load_vehicle(folder / "vehicle.yaml")
    assert (vehicle.array.link, vehicle.gnss.baud, vehicle.encoder.counts_per_m) == ("usb", 115200, 2000)
    assert load_layout(folder / "array.yaml").geometry().channels == 32
    settings = chain_settings(ChainSettings(), folder / "settings.yaml")
    assert settings.max_layers == 4 and sorted(settings.moisture.layers) == [2, 3]
    assert load(Road, folder / "road.yaml").truth(0).layers == 2
    assert len(load(FaultScript, folder / "faults.yaml").faults) == 14


def test_results_of_version_1(tmp_path):
    results = Path(shutil.copytree(RELEASED / "results-1", tmp_path / "results"))
    here("report", results)
    page = (results / "report.html").read_text()
    assert "Sample Road" in page and "culvert" in page
    here("export", results, "--format", "csv", "--interval", 100)
    with (results / "export" / "intervals_100m.csv").open(newline="", encoding="utf-8-sig") as file:
        exported = list(csv.DictReader(file))
    stored_mm = [float(row["depth_mm"]) for row in rows(results) if row["layer"] == "1"]
    assert min(stored_mm) <= float(exported[0]["depth_mean_mm"]) <= max(stored_mm)


if __name__ == "__main__":
    for each, names in sorted(surface().items()):
        print(each, *names)
