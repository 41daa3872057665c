import pytest

from tests.daq.driving import underlane, vehicle_file


@pytest.fixture(scope="session")
def clean_drive(tmp_path_factory):
    """150 m with nothing wrong. Tests only read it."""
    folder = tmp_path_factory.mktemp("clean")
    underlane(
        "run", "--config", vehicle_file(folder), "--seconds", 10, "--name", "A1", "--out", folder / "drive"
    )
    return folder / "drive"
