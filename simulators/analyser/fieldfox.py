"""A FieldFox N9923A with four S-parameters, as its clients show it."""

import itertools
import re
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from simulators.analyser.instrument import Instrument
from simulators.analyser.targets import Target
from simulators.faults import AnalyserScript

_MNEMONICS = """ABORt ALC AVERage BWIDth CALCulate CATalog CENTer CLEar CONTinuous CORRection COUNt DATA
DEFine DISPlay ERRor EXTension FDATa FILTer FORMat FREQuency IMMediate INITiate INSTrument MODE NEXT PARameter
POINts POWer SDATa SELect SELected SENSe SMOothing SOURce SPAN SPLit STARt STATe STOP SWEep SYSTem TIME
TRANsform USER WINDow"""
_SHORT = {
    spelling: re.sub("[a-z]", "", word)
    for word in _MNEMONICS.split()
    for spelling in (word.upper(), re.sub("[a-z]", "", word))
}
_SAME = {
    "INST:SEL": "INST",
    "INIT:IMM": "INIT",
    "FORM:DATA": "FORM",
    "CALC:SMO:STAT": "CALC:SMO",
    "CORR:EXT:STAT": "CORR:EXT",
    "SYST:ERR:NEXT": "SYST:ERR",
    "CALC:SEL:DATA:SDAT": "CALC:DATA:SDAT",
}
_UNITS = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1.0, "S": 1.0}
_LOWEST_HZ, _HIGHEST_HZ = 2e6, 6e9
_BANDWIDTHS = ("10", "30", "100", "300", "1000", "10000", "30000", "100000")
_FORMATS = {"ASC,0": "", "REAL,32": "f4", "REAL,64": "f8"}
_OF_A_TRACE = {"CALC:SMO": "smoothing", "CALC:FILT:TIME:STAT": "gating", "CALC:TRAN:TIME:STAT": "transform"}
_MISSING_IN_A07 = ("INIT", "CALC:PAR")
_QUEUE_DEPTH = 30
_NOISE = 1e-4  # rms of one sweep, at high power and an IF bandwidth of 1 kHz


class _Refused(Exception):
    """An entry for the error queue."""


def _number(text: str, low: float, high: float) -> float:
    parts = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", text)
    if parts is None or parts[2] not in _UNITS:
        raise _Refused('-104,"Data type error"' if text else '-109,"Missing parameter"')
    if not low <= (value := float(parts[1]) * _UNITS[parts[2]]) <= high:
        raise _Refused('-222,"Data out of range"')
    return value


def _choice(text: str, *allowed: str) -> str:
    word = text.strip("\"'").replace(" ", "")
    if _SHORT.get(word, word) not in allowed:
        raise _Refused('-224,"Illegal parameter value"')
    return _SHORT.get(word, word)


def _on(text: str) -> int:
    return int(_choice(text, "0", "1", "OFF", "ON") in ("1", "ON"))


def _frequency(text: str) -> float:
    """One out of range is moved to the limit, with no error."""
    return float(np.clip(_number(text, 0, 1e15), _LOWEST_HZ, _HIGHEST_HZ))


# Each plain setting's preset value, and how it is read.
_SETTINGS: dict[str, tuple[Any, Callable[[str], Any]]] = {
    "FREQ:STAR": (_LOWEST_HZ, _frequency),
    "FREQ:STOP": (_HIGHEST_HZ, _frequency),
    "SWE:POIN": (201, lambda text: int(_number(text, 2, 10_001))),
    "SWE:TIME": (0.0, lambda text: _number(text, 0, 100)),
    "BWID": (10_000, lambda text: int(_choice(f"{_number(text, 0, 1e9):.0f}", *_BANDWIDTHS))),
    "AVER:COUN": (1, lambda text: int(_number(text, 1, 100))),
    "AVER:MODE": ("SWE", lambda text: _choice(text, "SWE", "POIN")),
    "SOUR:POW": (5.0, lambda text: _number(text, -45, 5)),
    "INIT:CONT": (1, _on),
    "CORR:EXT": (0, _on),
    "CALC:PAR:COUN": (1, lambda text: int(_number(text, 1, 4))),
    "DISP:WIND:SPL": ("D1", lambda text: _choice(text, "D1", "D2", "D3", "D12H", "D11_23", "D12_34")),
    "FORM": ("ASC,0", lambda text: _choice("ASC,0" if text == "ASC" else text, *_FORMATS)),
}


def _canonical(header: str) -> tuple[str, int]:
    """The short form without what may be left out, and the trace that it names."""
    nodes = [re.sub(r"\d+$", "", node) for node in header.lstrip(":").split(":")]
    name = ":".join(_SHORT.get(node, node) for node in nodes).removeprefix("SENS:")
    trace = re.search(r"PAR[A-Z]*(\d{1,3})", header)
    return _SAME.get(name, name), int(trace[1]) if trace else 1


class SimulatedFieldFox(Instrument):
    def __init__(self, target: Target, script: AnalyserScript) -> None:
        super().__init__(target, script)
        self.mode, self.corrected = ("CAT", False) if script.other_mode else ("NA", True)
        self._errors: deque[str] = deque()
        self._unknown = {_canonical(name.upper().rstrip("?"))[0] for name in script.refuses}
        self._preset()
        self.values["CORR:EXT"] = int("port_extension" in script.left_on)
        self._applied.update(itertools.product(script.left_on, range(1, 5)))

    def _preset(self) -> None:
        self.values = {name: preset for name, (preset, _) in _SETTINGS.items()}
        self._traces, self._selected = ["S11", "S21", "S12", "S22"], 1
        self._averaged: deque[np.ndarray] = deque()
        self._applied: set[tuple[str, int]] = set()  # of _OF_A_TRACE, and to which trace

    def _next_command(self) -> bytes | None:
        line, end, rest = self._unread.partition(b"\n")
        if not end:
            del self._unread[:-65_536]
            return None
        self._unread = rest
        answers = []
        for command in filter(str.strip, line.decode("latin-1").upper().split(";")):
            header, *argument = command.split(maxsplit=1)
            try:
                answer = self._obey(header, "".join(argument).strip())
            except _Refused as refusal:  # a refused query gets no answer at all
                if len(self._errors) >= _QUEUE_DEPTH:
                    self._errors[-1] = '-350,"Queue overflow"'
                else:
                    self._errors.append(str(refusal))
            else:
                if answer is not None:
                    answers.append(answer if isinstance(answer, bytes) else str(answer).encode())
        return b";".join(answers) + b"\n" if answers else b""

    def _obey(self, header: str, argument: str) -> Any:
        name, trace = _canonical(header.removesuffix("?"))
        common = name.startswith(("*", "INST", "SYST", "FORM"))
        undefined = _Refused(f'-113,"Undefined header;{re.sub(r"[^A-Z0-9:*?]", "", header)[:60]}"')
        too_new = self.script.old_firmware and name.startswith(_MISSING_IN_A07)
        if too_new or name in self._unknown or not (common or self.mode == "NA"):
            raise undefined
        if name.startswith("CALC:PAR:") and not 1 <= trace <= self.values["CALC:PAR:COUN"]:
            raise _Refused('-114,"Header suffix out of range"')
        if not header.endswith("?"):
            if not self._set(name, trace, argument):
                raise undefined
            return None
        if (answer := self._query(name, trace)) is None:
            raise undefined
        return f"{answer:.11E}" if isinstance(answer, float) else answer

    def _query(self, name: str, trace: int) -> Any:
        values = self.values
        match name:
            case "SYST:ERR":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case "FREQ:DATA":
                return self._numbers(self._grid_hz())
            case "CALC:DATA:SDAT":
                return self._trace(lambda points: points.view(float))
            case "CALC:DATA:FDAT":
                return self._trace(lambda points: 20 * np.log10(np.abs(points) + 1e-10))
        firmware = "A.07.75" if self.script.old_firmware else "A.10.00"
        return {
            **values,
            "*IDN": f"Underlane simulator,N9923A,SIMULATED,{firmware}",
            **{name: int((what, self._selected) in self._applied) for name, what in _OF_A_TRACE.items()},
            "*OPT": '"122"',
            "*OPC": 1,
            "*STB": 4 * bool(self._errors),
            "INST": f'"{self.mode}"',
            "INST:CAT": '"CAT","NA"',
            "CORR:USER": int(self.corrected),
            "CALC:PAR:DEF": self._traces[trace - 1] if trace <= 4 else None,
            "FREQ:CENT": (values["FREQ:STAR"] + values["FREQ:STOP"]) / 2,
            "FREQ:SPAN": values["FREQ:STOP"] - values["FREQ:STAR"],
        }.get(name)

    def _set(self, name: str, trace: int, argument: str) -> bool:
        values, grid_hz = self.values, self._grid_hz()
        match name:
            case "*CLS":
                self._errors.clear()
            case "*RST":
                self._preset()
            case "INST":  # even the mode that it is in: the settings and the calibration are lost
                self.mode, self.corrected = _choice(argument, "NA", "CAT"), False
                self._preset()
            case "INIT":
                self._trigger()
            case "AVER:CLE":
                self._averaged.clear()
            case "CALC:PAR:DEF":
                self._traces[trace - 1] = _choice(argument, "S11", "S21", "S12", "S22")
            case "CALC:PAR:SEL":
                self._selected = trace
            case "SOUR:POW:ALC":
                values["SOUR:POW"] = 5.0 if _choice(argument, "HIGH", "LOW") == "HIGH" else -25.0
            case "FREQ:CENT" | "FREQ:SPAN":
                both = {part: self._query(part, 1) for part in ("FREQ:CENT", "FREQ:SPAN")}
                centre_hz, span_hz = (both | {name: _number(argument, 0, 1e15)}).values()
                ends_hz = np.clip([centre_hz - span_hz / 2, centre_hz + span_hz / 2], _LOWEST_HZ, _HIGHEST_HZ)
                values["FREQ:STAR"], values["FREQ:STOP"] = ends_hz.tolist()
            case _ if name in _OF_A_TRACE:
                change = self._applied.add if _on(argument) else self._applied.discard
                change((_OF_A_TRACE[name], self._selected))
            case _ if name in _SETTINGS:
                values[name] = _SETTINGS[name][1](argument)
                if values["FREQ:STAR"] > values["FREQ:STOP"]:  # one end pushes the other along
                    values["FREQ:STAR"] = values["FREQ:STOP"] = values[name]
            case _:
                return name in ("*WAI", "*OPC", "ABOR")
        if not np.array_equal(grid_hz, self._grid_hz()):
            self._averaged.clear()
        return True

    def _grid_hz(self) -> np.ndarray:
        return np.linspace(self.values["FREQ:STAR"], self.values["FREQ:STOP"], self.values["SWE:POIN"])

    def _trigger(self) -> None:
        self._begin_sweep()
        values, by_point = self.values, self.values["AVER:MODE"] == "POIN"
        noise = _NOISE * np.sqrt(values["BWID"] / 1e3) * 10 ** ((5 - values["SOUR:POW"]) / 20)
        count = values["AVER:COUN"]
        self._averaged.append(self._measure(self._grid_hz(), noise / np.sqrt(count if by_point else 1)))
        while len(self._averaged) > (1 if by_point else count):
            self._averaged.popleft()

    def _trace(self, shown: Callable[[np.ndarray], np.ndarray]) -> bytes:
        if self.values["INIT:CONT"]:
            self._trigger()
        if not self._averaged:
            raise _Refused('-230,"Data corrupt or stale"')
        # Every target is the same from either side.
        row = int(self._traces[self._selected - 1] in ("S21", "S12"))
        numbers = shown(self._processed(np.mean([sweep[row] for sweep in self._averaged], axis=0)))
        if self._strikes("overload"):
            numbers[len(numbers) // 2] = 9.91e37
        data = self._numbers(numbers[:-2] if self._strikes("drop") else numbers)
        return self._damaged(data[:2] + b"x" + data[3:] if self._strikes("corrupt") else data)

    def _processed(self, points: np.ndarray) -> np.ndarray:
        if self.values["CORR:EXT"]:  # of a nanosecond
            points = points * np.exp(2e-9j * np.pi * self._grid_hz())
        if ("gating", self._selected) in self._applied:  # keeps the first fiftieth of the time range
            points = np.fft.fft(np.fft.ifft(points)[: len(points) // 50 + 1], len(points))
        if ("smoothing", self._selected) in self._applied:
            points = np.convolve(points, np.full(5, 0.2))[2:-2]
        return points

    def _numbers(self, numbers: np.ndarray) -> bytes:
        if not (kind := _FORMATS[self.values["FORM"]]):
            return ",".join(f"{number:.11E}" for number in numbers).encode()
        payload = numbers.astype((">" if self.script.big_endian else "<") + kind).tobytes()
        return f"#{len(str(len(payload)))}{len(payload)}".encode() + payload
