"""On a first run, a second process compiles some of the kernels while this one compiles the rest."""

import subprocess
import sys
import threading

from processing.multi_offset.rehearsal import load_kernels, load_later_kernels
from processing.settings import Method

_LOADING_S = 3.0  # any longer, and the kernels are being compiled


def load_on_two_cores(method: Method) -> None:
    if method != "wave":  # only the waveform's kernels are worth a second process
        load_kernels(method)
        return
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        command = [sys.executable, "-P", "-m", __name__]  # -P: a folder called `processing` is not ours
        helpers.append(subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    timer = threading.Timer(_LOADING_S, start)
    timer.start()
    try:
        load_kernels(method)
    finally:
        timer.cancel()
        timer.join()
        for helper in helpers:
            helper.kill()
            helper.wait()


if __name__ == "__main__":
    load_later_kernels()
