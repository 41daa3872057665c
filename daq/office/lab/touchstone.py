"""Touchstone files, through scikit-rf's text parser.

`skrf.Network(path)` tries to unpickle a file, which can run code. So it is never given one: the parser
gets text that has been checked line by line, with no comments, which it would search for directives.
"""

import io
import math
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from skrf import Frequency, Network
from skrf.io.touchstone import Touchstone

from daq.configuration.text import parse_number, read_text
from daq.errors import UserError, warn
from daq.storage.archive import replacing
from drivers import Sweep

MAX_BYTES = 20_000_000
FORMAT_VERSION = 1
_OPTIONS = {
    "unit": ("ghz", "hz", "khz", "mhz"),  # the default comes first
    "kind": ("s", "y", "z", "h", "g"),
    "form": ("ma", "db", "ri"),
}
MAX_PORTS = 32
_NOISE_ROW = 5  # numbers in it
_NOT_FINITE = re.compile(r"[+-]?(inf(inity)?|nan)")  # as -inf dB, of a parameter that was not measured


@dataclass
class _Parts:
    """What a file's lines hold, less their comments."""

    option_line: str | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    data: list[tuple[int, list[float]]] = field(default_factory=list)  # each line's number and numbers


def read_sweep(path: Path) -> Sweep:
    """S11 and S21, whichever parameters the file holds."""
    parts = _parts(path, read_text(path, MAX_BYTES))
    ports = _ports(path, parts)
    lines, rows = _rows(path, parts, ports)
    stream = io.StringIO(_as_version_2(path, parts, ports, rows))
    stream.name = f"sweep.s{ports}p"
    try:
        with warnings.catch_warnings(action="ignore"):
            frequency_hz, matrix = Touchstone(stream).get_sparameter_arrays()
    except (ValueError, IndexError, KeyError, TypeError) as error:
        raise UserError(f"{path} is not Touchstone that can be read ({error}); save it again") from None
    s = matrix[:, :2, 0]
    if (bad := np.isnan(s).any(axis=1) & ~np.isfinite(rows).all(axis=1)).any():
        raise UserError(
            f"{path}, line {lines[bad.argmax()]} has an S11 or S21 that is not a number; measure it again"
        )
    if not (np.isfinite(frequency_hz).all() and frequency_hz.min() >= 0 and (np.abs(s) < 1e9).all()):
        raise UserError(f"{path} holds impossible numbers; check its # line against its rows")
    if ports > 2 or "mixed-mode order" in parts.keywords:
        modes = ", in mixed modes" * ("mixed-mode order" in parts.keywords)
        warn(f"{path} has {ports} ports{modes}; the antennas are taken to be on ports 1 and 2")
    frequency_hz, first, which = np.unique(frequency_hz, return_index=True, return_inverse=True)
    if twice := len(set(which[(s[first][which] != s).any(axis=1)])):  # as where a sweep's segments meet
        if twice > len(first) / 2:
            raise UserError(f"{path} gives one frequency two values; keep one sweep in each file")
        warn(f"{path} gives {twice} frequencies two values, and the first of each is used")
    return Sweep(frequency_hz, s[first, 0], s[first, 1])


def _parts(path: Path, text: str) -> _Parts:
    parts, section = _Parts(), "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip().strip(" \t;").lower()
        if line.startswith("#"):
            parts.option_line = line if parts.option_line is None else parts.option_line
        elif keyword := re.match(r"\[(.*?)\](.*)", line):
            name = " ".join(keyword[1].split())
            parts.keywords[name] = keyword[2].strip()
            if name in ("reference", "noise data", "begin information", "end"):
                section = name
            elif section != "begin information" or name == "end information":
                section = "network data"
        elif line and section == "reference" and len(parts.keywords[section].split()) < _ports(path, parts):
            parts.keywords["reference"] += f" {line}"
        elif line and section in ("network data", "reference"):
            if parts.option_line is None and not parts.data and line[0] not in "0123456789+-.":
                continue  # a title
            try:
                parts.data.append((number, [_number(cell) for cell in re.split(r"[\s;]+|,\s+", line)]))
            except ValueError:
                raise UserError(
                    f"{path}, line {number} is not a row of numbers; start a comment with !"
                ) from None
    if not parts.data:
        raise UserError(f"{path} has no # line with rows of numbers below it; name a Touchstone file")
    return parts


def _number(cell: str) -> float:
    # Touchstone never groups thousands, so a comma can only be a decimal one.
    return float(cell) if _NOT_FINITE.fullmatch(cell) else parse_number(cell.replace(",", "."), ".")


def _ports(path: Path, parts: _Parts) -> int:
    named = re.fullmatch(r"\.[syzgh](\d+)p", path.suffix.lower())
    stated = re.match(r"\d{1,9}", parts.keywords.get("number of ports", named[1] if named else "2"))
    if not 2 <= (ports := int(stated[0]) if stated else 0) <= MAX_PORTS:
        raise UserError(
            f"{path} is a {ports}-port file, and not a two-port with S21; save S11 and S21 as a two-port .s2p"
        )
    return ports


def _rows(path: Path, parts: _Parts, ports: int) -> tuple[list[int], list[list[float]]]:
    """The numbers of each frequency, which may run on over several lines, and the line where they start."""
    matrix = parts.keywords.get("matrix format", "full")
    if matrix not in ("full", "lower", "upper"):
        raise UserError(f"{path} has an unknown [Matrix Format]; save it as Full")
    width = 1 + (2 * ports**2 if matrix == "full" else ports * (ports + 1))
    lines: list[int] = []
    rows: list[list[float]] = []
    for at, (line, numbers) in enumerate(parts.data):
        if rows and len(rows[-1]) < width:
            if len(rows[-1]) + len(numbers) > width:
                break
            rows[-1] += numbers
        elif (
            rows
            and numbers[0] <= rows[-1][0]
            and all(len(n) == _NOISE_ROW for _, n in parts.data[at : at + 2])
        ):
            break  # version 1 does not announce its noise data
        else:
            lines.append(line)
            rows.append(list(numbers))
            if len(numbers) > width:
                break
    if len(rows[-1]) != width:
        raise UserError(f"{path}, line {lines[-1]} has {len(rows[-1])} numbers, not {width}; save it again")
    declared = parts.keywords.get("number of frequencies", "")
    if declared.isdecimal() and len(declared) < 10 and int(declared) != len(rows):
        warn(f"{path} declares {declared} frequencies and has {len(rows)}; check that it is whole")
    return lines, rows


def _as_version_2(path: Path, parts: _Parts, ports: int, rows: list[list[float]]) -> str:
    """In this form a falling frequency is not taken for the start of noise data."""
    if parts.option_line is None:
        warn(f"{path} has no # line, so GHz, S-parameters, and magnitude and angle are assumed")
    options, ohms = _options(path, parts.option_line or "#")
    ohms = parts.keywords.get("reference", "").split()[:ports] or ohms
    # A ratio of sweeps needs no resistance, and in version 1 the other parameters are divided by it already.
    if options["kind"] == "s" or not parts.keywords.get("version", "1").startswith("2"):
        ohms = ["1"]
    try:
        real_ohms = [complex(text.replace(",", ".")).real for text in ohms or ["50"]]
    except ValueError:
        real_ohms = []
    if len(real_ohms) not in (1, ports) or not all(0 < one < math.inf for one in real_ohms):
        raise UserError(f"{path} has no sound resistance for each port; save it as S-parameters")
    matrix = parts.keywords.get("matrix format", "full")
    # Half a matrix is symmetric, so it has no order. scikit-rf loses its S21 under 21_12.
    by_rows = matrix != "full" or "12_21" in parts.keywords.get("two-port data order", "")
    head = [
        "[Version] 2.0",
        f"# {' '.join(options.values())} r 50",
        f"[Number of Ports] {ports}",
        f"[Two-Port Data Order] {'12_21' if by_rows else '21_12'}",
        f"[Reference] {' '.join(map(repr, real_ohms * (ports // len(real_ohms))))}",
        f"[Matrix Format] {matrix}",
        *(f"[Mixed-Mode Order] {order}" for order in [parts.keywords.get("mixed-mode order")] if order),
    ]
    return "\n".join([*head, "[Network Data]", *(" ".join(map(repr, row)) for row in rows), "[End]\n"])


def _options(path: Path, line: str) -> tuple[dict[str, str], list[str]]:
    """The # line's choices, and its resistances: none, one, or one for each port, and maybe complex."""
    words = re.sub(r"\br(?=[\d(])", "r ", line[1:]).split()
    ohms = [word for word in words if re.fullmatch(r"\(?[-+.,\d][-+.,\dej]*\)?", word)]
    for word in sorted(set(words) - {*ohms, "r", "ohm", "ohms"}):
        if not any(word in one for one in _OPTIONS.values()):
            raise UserError(f"{path} has {word[:20]!r} in its # line; write one such as `# Hz S RI R 50`")
    return {
        key: next((w for w in words if w in choices), choices[0]) for key, choices in _OPTIONS.items()
    }, ohms


def write_sweep(path: Path, sweep: Sweep, notes: dict[str, str]) -> None:
    s = np.zeros((len(sweep.frequency_hz), 2, 2), complex)
    s[:, 0, 0], s[:, 1, 0] = sweep.s11, sweep.s21
    lines = [
        f"Underlane sweep, version {FORMAT_VERSION}. S12 and S22 were not measured, and are written as 0."
    ]
    lines += [f"{name}: {' '.join(note.split())}" for name, note in notes.items()]
    network = Network(frequency=Frequency.from_f(sweep.frequency_hz, unit="Hz"), s=s, name="sweep")
    network.comments = "\n".join(f" {line}" for line in lines)
    text = network.write_touchstone(return_string=True, skrf_comment=False)
    with replacing(path) as file:
        file.write(str(text).encode("ascii", "replace"))
