"""The shape of the source tree. `lint-imports` holds the floors."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("daq", "drivers", "processing", "simulators")


def imports(root):
    """Each module, and the modules of ours that it imports anywhere in its text."""
    files = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for package in PACKAGES
        for path in (root / package).rglob("*.py")
    }
    found = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                inner = [f"{node.module}.{alias.name}" for alias in node.names]
                found[module] |= {name if name in files else node.module for name in inner}
    return {module: used & files.keys() for module, used in found.items()}


def circle(root):
    try:
        graphlib.TopologicalSorter(imports(root)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_no_files_import_each_other_in_a_circle():
    assert "processing.legs" in imports(ROOT)["daq.solving.solver"]
    assert circle(ROOT) == []


@pytest.mark.parametrize("late", ["import daq.a", "from daq import a", "from daq.a import name"])
def test_a_circle_through_a_function_is_noticed(tmp_path, late):
    (tmp_path / "daq").mkdir()
    (tmp_path / "daq/a.py").write_text("import daq.b")
    (tmp_path / "daq/b.py").write_text(f"def work():\n    {late}")
    assert set(circle(tmp_path)) == {"daq.a", "daq.b"}


def test_each_folder_of_tests_mirrors_a_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in folders if not (ROOT / folder).is_dir()] == []
