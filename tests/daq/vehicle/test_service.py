"""The systemd unit's own commands, run as systemd would run them."""

import shlex
import socket
import subprocess
from pathlib import Path

import pytest

from tests.daq.driving import COMMAND, PATIENCE_S, write_yaml

UNIT = Path(__file__).parents[3] / "config/system/underlane.service"


def run(key, folder):
    (line,) = (line for line in UNIT.read_text().splitlines() if line.startswith(f"{key}="))
    *shell, script = shlex.split(line.partition("=")[2].replace("$$", "$").replace("%%", "%"))
    script = script.replace("/opt/underlane/bin/underlane", shlex.join(COMMAND))
    script = script.replace("/var/lib/underlane", f"{folder}/drives").replace("/etc/underlane", str(folder))
    return subprocess.run([*shell, script], capture_output=True, text=True, timeout=PATIENCE_S)


@pytest.mark.slow
def test_failed_starts_leave_no_folders_and_drives_are_kept(tmp_path):
    drives = tmp_path / "drives"
    with socket.socket() as off:
        off.bind(("127.0.0.1", 0))
        array = {"layout": "t02", "link": "tcp", "port": off.getsockname()[1]}
        write_yaml(tmp_path / "vehicle.yaml", array=array, recording={"reserve_gb": 0.05})
        done = run("ExecStart", tmp_path)
    assert done.returncode == 2 and "nothing answers" in done.stderr and not list(drives.iterdir())
    for name in ("1/run.log", "2/run.log", "3/run.log", "3/recording/00000.mcap"):
        (drives / name).parent.mkdir(exist_ok=True)
        (drives / name).write_text(name)
    assert run("ExecStopPost", tmp_path).returncode == 0
    left = {str(path.relative_to(drives)): path.is_file() and path.read_text() for path in drives.iterdir()}
    assert left == {"failed-start.log": "2/run.log", "3": False} and (drives / "3/run.log").exists()
