"""The guided measurement: reference, sample, and the reference again."""

import contextlib
import datetime
from collections.abc import Callable
from pathlib import Path

from daq.office.lab.touchstone import write_sweep
from drivers import Analyser, DeviceError, DeviceRefused, Sweep, SweepSettings
from processing.lab import freespace

REFERENCE, SAMPLE, REPEAT = "reference.s2p", "sample.s2p", "reference-repeat.s2p"
RESULT, PLOT = "permittivity.json", "permittivity.png"
FILES = (REFERENCE, SAMPLE, REPEAT, RESULT, PLOT)
STEPS = {
    REFERENCE: "1 of 3, reference: leave only the sheet that matches the box's floor between the antennas.",
    SAMPLE: "2 of 3, sample: put it in place of the sheet, centred. Move neither antennas nor cables.",
    REPEAT: "3 of 3, reference again: take the sample out, and put the sheet back.",
}
_TRIES = 3


class Bench:
    """Keeps the analyser open, so that a hiccup between two steps does not cost the steps before."""

    def __init__(
        self, open_analyser: Callable[[], Analyser], settings: SweepSettings, warn: Callable[[str], None]
    ) -> None:
        self._open, self._settings, self._warn = open_analyser, settings, warn
        self._analyser: Analyser | None = None
        self._connect()

    def _connect(self) -> Analyser:
        with contextlib.ExitStack() as failing:
            analyser = failing.enter_context(contextlib.closing(self._open()))
            self.frequency_hz = analyser.configure(self._settings)
            failing.pop_all()
        self._analyser = analyser
        return analyser

    def measure(self, path: Path) -> Sweep:
        """Sweep, and save it at once."""
        for tries_left in reversed(range(_TRIES)):
            try:
                analyser = self._analyser or self._connect()
                sweep = analyser.sweep()
                break
            except DeviceError as error:
                self.close()
                if isinstance(error, DeviceRefused) or not tries_left:
                    raise
                self._warn(f"{error}. Trying again.")
        identity = analyser.identity
        notes = {
            "Instrument": f"{identity.model}, serial {identity.serial}, firmware {identity.firmware}",
            "Measured": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "Sweeps averaged": str(self._settings.averages),
            "Calibration applied": {True: "yes", False: "no", None: "unknown"}[analyser.corrected],
        }
        write_sweep(path, sweep, notes)
        return sweep

    def close(self) -> None:
        if self._analyser:
            self._analyser.close()
            self._analyser = None


def compare_references(
    first: Sweep, second: Sweep, band_ghz: tuple[float, float]
) -> tuple[float, float, str]:
    """The change in degrees and dB, and the warning if that is too much."""
    degrees, decibels = freespace.drift(first.frequency_hz / 1e9, first.s21, second.s21, band_ghz)
    warning = (
        f"the two references differ by {degrees:.1f} degrees and {decibels:.2f} dB (limits "
        f"{freespace.MAX_DRIFT_DEG:g} and {freespace.MAX_DRIFT_DB:g}); "
        "something moved or drifted, so measure again"
    )
    differ = degrees > freespace.MAX_DRIFT_DEG or decibels > freespace.MAX_DRIFT_DB
    return degrees, decibels, warning * differ
