"""tracks.csv: where each row of layers.csv lies in the radargram."""

from pathlib import Path

from daq.results import folder as names
from processing.survey.results import ScanResult

VERSION = 1  # on every row, so that tables stay plain and can be joined end to end


class Tracks:
    def __init__(self, folder: Path) -> None:
        # Not truncated: a restarted chain writes the same bytes over what is there.
        (folder / names.TRACKS).touch()
        self._file = (folder / names.TRACKS).open("r+b")
        self._file.write(b"chainage_m,lateral_m,layer,time_ns,version\n")
        self._file.flush()

    def write(self, results: list[ScanResult]) -> None:
        lines = []
        for result in results:
            chainage, rows = f"{result.stamp.chainage_m:.4f}", result.layers
            columns = rows["lateral_m"].tolist(), rows["layer"].tolist(), rows["time_ns"].tolist()
            lines += [
                f"{chainage},{lateral_m:.3f},{layer},{time_ns:.2f},{VERSION}\n"
                for lateral_m, layer, time_ns in zip(*columns, strict=True)
            ]
        self._file.write("".join(lines).replace("nan", "").encode())
        self._file.flush()

    def close(self) -> None:
        self._file.close()
