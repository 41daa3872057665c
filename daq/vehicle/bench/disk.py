"""How fast a disk takes a recording."""

import os
import shutil
import tempfile
import time
from pathlib import Path

from daq.storage.recording.recorder import CHUNK_BYTES

MAX_BYTES = 2**30
_SYNC_CHUNKS = 32


def write_rate_mb_per_s(folder: Path, seconds: float) -> float:
    """In chunks as the recorder writes them, and synced, to get the disk's rate and not the cache's."""
    chunk = os.urandom(CHUNK_BYTES)  # a compressing file system gains nothing on it
    most = min(MAX_BYTES, shutil.disk_usage(folder).free // 4)
    with tempfile.TemporaryFile(dir=folder) as file:
        started_s = time.perf_counter()
        while True:
            file.writelines([chunk] * _SYNC_CHUNKS)
            file.flush()
            os.fsync(file.fileno())
            spent_s = time.perf_counter() - started_s
            if spent_s >= seconds or file.tell() >= most:
                return file.tell() / 1e6 / spent_s
