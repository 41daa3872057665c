"""The inputs in ../shared/cases, each of which once gave a wrong result.

The test `test_a_b` checks the case in the folder `a-b`. Its fixture `case` runs that case's own command.
"""

import json
import shlex
import shutil

import pytest

from tests.daq.driving import here


@pytest.fixture
def case(request, shared, tmp_path, monkeypatch, capsys):
    """Works in a copy of the case. Calling it runs the command, with any more words, and gives its output."""
    name = request.function.__name__.removeprefix("test_").replace("_", "-")
    monkeypatch.chdir(
        shutil.copytree(shared / "cases" / name, tmp_path / name, copy_function=shutil.copyfile)
    )
    command = shlex.split(json.loads((tmp_path / name / "case.json").read_bytes())["command"])

    def run(*more, code=0):
        here(*command[1:], *more, code=code)
        return capsys.readouterr()

    return run


def test_each_case_has_a_check(shared):
    names = [path.parent.name for path in sorted(shared.glob("cases/*/case.json"))]
    assert names
    if unchecked := [name for name in names if f"test_{name.replace('-', '_')}" not in globals()]:
        pytest.xfail(f"no check yet for {', '.join(unchecked)}")


# Measured gathers


# Positions and distances


# Tables


# Ordinary files


def test_yaml_deep_message(case):
    assert "nested" in case(code=2).err
