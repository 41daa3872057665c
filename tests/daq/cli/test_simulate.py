import contextlib
import subprocess
import sys
import time

import numpy as np
import pytest

from daq.cli.simulate import simulate
from daq.errors import UserError
from drivers import Array, ArraySettings, Gnss, TcpTransport, Trigger

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def program(*arguments):
    """Gives each device's address. The program must then end cleanly when asked to."""
    command = [sys.executable, "-m", "daq", "simulate", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield lambda: process.stdout.readline().split()[1]
        finally:
            process.terminate()
    assert process.returncode == 0


def open_array(address):
    host, port = address.split(":")
    array = Array(TcpTransport(host, int(port)), silence_s=30)
    array.configure(ArraySettings())
    return array


def test_two_programs_given_one_departure_ride_on_one_vehicle(tmp_path):
    vehicle = tmp_path / "vehicle.yaml"
    vehicle.write_text(
        "array: {layout: t02}\n"
        "simulation:\n  road: plain\n  speed_kmh: 36\n"
        "  route: {latitude: 0, longitude: 10, heading_deg: 0, bend_deg: 0}\n"
    )
    common = ("--config", vehicle, "--depart", time.time() - 5)
    link = tmp_path / "gnss"
    with program("array", *common) as one, program("gnss", *common, "--link", link) as other:
        with contextlib.closing(open_array(one())) as array, contextlib.closing(Gnss.open(other())) as gnss:
            fixes = gnss.read(30)
            array.start(Trigger(120, scans=20))
            frames = [array.read(30) for _ in range(20)]
            while fixes[-1].time_s < frames[-1].utc_s:
                fixes += gnss.read(30)
        assert link.is_symlink()
    assert not link.is_symlink()
    north_m = 110_574.3 * np.interp(
        [frame.utc_s for frame in frames], [fix.time_s for fix in fixes], [fix.latitude for fix in fixes]
    )
    assert north_m == pytest.approx([10 * (frame.utc_s - common[-1]) for frame in frames], abs=0.01)
    assert np.diff(north_m) == pytest.approx(0.06, abs=0.001)


def test_one_program_runs_both_devices_with_their_faults():
    with program("array", "gnss", "--road", "plain", "--faults", "bad-day", "--unpaced") as address:
        array, gnss = open_array(address()), Gnss.open(address())
        array.start(Trigger(120, scans=110))
        numbers = [array.read(30).number for _ in range(105)]
        assert gnss.read(30)[0].valid
        array.close()
        gnss.close()
    assert numbers == [*range(100), *range(105, 110)]


@pytest.mark.parametrize(
    ("devices", "options", "cause"),
    [
        (["radar"], {}, "choose from array"),
        (["gnss"], {"unpaced": True}, "need the array"),
        (["array"], {"serial": "COM3"}, "add gnss"),
        (["gnss"], {"depart": "noon"}, "within a day"),
        (["array"], {"road": "motorway"}, "demo"),
    ],
)
def test_mistakes_name_their_mend(devices, options, cause):
    with pytest.raises(UserError, match=cause):
        simulate(devices, **options)
