"""Keysight's FieldFox in network analyser mode: SCPI on a raw socket."""

import contextlib
import re

import numpy as np

from drivers.analyser.interface import Sweep, SweepSettings
from drivers.analyser.stream import Stream
from drivers.array.interface import Identity
from drivers.errors import DeviceError, DeviceRefused, DeviceTimeout
from drivers.transports import Transport

PORT = 5025
_MODE_CHANGE_S = 20.0
_ERROR = re.compile(r'([+-]?\d+),\s*"(.*)"$')
_UNDEFINED_HEADER, _HARDWARE_MISSING = -113, -241


class FieldFox:
    """An Analyser. It takes over the transport."""

    def __init__(self, transport: Transport, timeout_s: float = 5.0) -> None:
        self._stream = Stream(transport, "the FieldFox", timeout_s)
        self.corrected: bool | None = None
        self.bad_records = 0  # TCP repairs its own
        self._settings: SweepSettings | None = None
        self._frequency_hz, self._float = np.empty(0), "<f8"
        try:
            self._send("*CLS")
            answer = self._ask("*IDN?")
            names = [name.strip() for name in answer.split(",")]
            if len(names) != 4 or not re.match(r"N99\d\d", names[1]):
                raise DeviceRefused(f"the instrument is {answer[:80]!r}, not a FieldFox; check the address")
        except DeviceError:
            self._stream.close()
            raise
        self.identity = Identity(f"FieldFox {names[1]}", names[2], names[3], channels=1)

    def configure(self, settings: SweepSettings) -> np.ndarray:
        self._settings = None
        if self._ask("INST?").strip('"') != "NA":  # entering the mode again would reset its calibration
            self._ask('INST "NA";*OPC?', _MODE_CHANGE_S)
            self._check('INST "NA"')
        power = settings.power_dbm
        for command in (
            "INIT:CONT 0",
            "CALC:PAR:COUN 2",
            "CALC:PAR1:DEF S11",
            "CALC:PAR2:DEF S21",
            f"SENS:FREQ:STAR {settings.start_hz:.0f}",
            f"SENS:FREQ:STOP {settings.stop_hz:.0f}",
            f"SENS:SWE:POIN {settings.points:d}",
            f"SENS:BWID {settings.bandwidth_hz:d}",
            "SOUR:POW:ALC HIGH" if power is None else f"SOUR:POW {power:g}",
            "SENS:AVER:MODE SWE",
            f"SENS:AVER:COUN {settings.averages:d}",
            "FORM REAL,64",
        ):
            self._set(command)
        self._undo_panel()
        self._read_grid(settings)
        # Some firmware lacks this query, and then answers only the error query behind it, or neither.
        with contextlib.suppress(DeviceTimeout):
            state = self._ask("SENS:CORR:USER?;:SYST:ERR?").split(";")[0]
            self.corrected = {"0": False, "1": True}.get(state)
        self._send("*CLS")
        self._settings = settings
        return self._frequency_hz

    def sweep(self) -> Sweep:
        settings = self._settings
        if settings is None:
            raise DeviceRefused("the FieldFox has no sweep set; configure it first")
        longest_s = settings.points * (4 / settings.bandwidth_hz + 0.002)
        self._set("SENS:AVER:CLE")
        for _ in range(settings.averages):  # each trigger adds one sweep to the average
            if self._ask("INIT:IMM;*OPC?", longest_s).lstrip("+") != "1":
                raise DeviceError("the FieldFox's answers are out of step; connect to it again")
        self._check("INIT:IMM")
        traces = []
        for number in (1, 2):
            self._set(f"CALC:PAR{number}:SEL")
            block = self._block("CALC:DATA:SDATA?", 16 * settings.points)
            traces.append(np.frombuffer(block, self._float).astype(float).view(complex))
        # SCPI writes 9.91e37 for a value that it does not have.
        if not (np.abs(np.array(traces).view(float)) < 1e30).all():
            raise DeviceError("the FieldFox sent points that are not numbers; check its ports for overload")
        return Sweep(self._frequency_hz, *traces)

    def close(self) -> None:
        with contextlib.suppress(DeviceError):
            self._send("INIT:CONT 1")
        self._stream.close()

    def _undo_panel(self) -> None:
        """Turn off what would alter the data, as Muller did smoothing. Time domain is an option."""
        for number in (1, 2):
            self._set(f"CALC:PAR{number}:SEL")
            self._set("CALC:SMO 0")
            self._set("CALC:FILT:TIME:STAT 0", if_present=True)
            self._set("CALC:TRAN:TIME:STAT 0", if_present=True)
        self._set("SENS:CORR:EXT 0", if_present=True)

    def _read_grid(self, settings: SweepSettings) -> None:
        """The known frequencies also tell the byte order, which the instrument does not state."""
        if (points := self._ask("SENS:SWE:POIN?").lstrip("+")) != str(settings.points):
            raise DeviceRefused(f"the FieldFox took {points} points for {settings.points}; ask for those")
        block = self._block("SENS:FREQ:DATA?", 8 * settings.points)
        taken = "other frequencies"
        for order in ("<f8", ">f8"):
            grid_hz = np.frombuffer(block, order).astype(float)
            if not ((grid_hz > 1e3) & (grid_hz < 1e12)).all():
                continue
            if np.allclose(grid_hz, settings.frequency_hz, rtol=1e-7, atol=2):
                self._frequency_hz, self._float = grid_hz, order
                return
            taken = f"{grid_hz[0] / 1e6:g} to {grid_hz[-1] / 1e6:g} MHz"
        raise DeviceRefused(
            f"the FieldFox took {taken} for {settings.start_hz / 1e6:g} to {settings.stop_hz / 1e6:g} MHz; "
            "keep within its range"
        )

    def _send(self, command: str) -> None:
        self._stream.write(command.encode() + b"\n")

    def _ask(self, query: str, extra_s: float = 0.0) -> str:
        self._send(query)
        return self._stream.line(extra_s)

    def _set(self, command: str, if_present: bool = False) -> None:
        self._send(command)
        self._check(command, if_present)

    def _check(self, command: str, if_present: bool = False) -> None:
        error = _ERROR.fullmatch(self._ask("SYST:ERR?"))
        if error is None:
            raise DeviceError(f"the FieldFox's answers are out of step at `{command}`; connect to it again")
        if not (code := int(error[1])):
            return
        self._send("*CLS")
        if if_present and code in (_UNDEFINED_HEADER, _HARDWARE_MISSING):
            return
        mend = "check the setting against its model and options"
        if code == _UNDEFINED_HEADER and re.match(r"A\.0[0-7]\.", self.identity.firmware):
            mend = f"its firmware, {self.identity.firmware}, lacks this command, so update it"
        raise DeviceRefused(f"the FieldFox refused `{command}` ({code}, {error[2][:120]}); {mend}")

    def _block(self, query: str, size: int) -> bytes:
        """`#`, a digit d, d digits of length, the bytes, a line feed. The bytes can hold line feeds too."""
        self._send(query)
        try:
            head = self._stream.take(2)
        except DeviceTimeout:
            self._check(query)  # a refused query has no answer, but leaves its cause in the queue
            raise
        if re.fullmatch(rb"#[1-9]", head):
            length = self._stream.take(int(head[1:]))
            if length.isdigit() and int(length) == size:
                block = self._stream.take(size)
                if not self._stream.line():
                    self._check(query)
                    return block
        raise DeviceError(
            f"the FieldFox did not answer `{query}` with a block of {size} bytes; "
            "leave its front panel alone while it is in use"
        )
