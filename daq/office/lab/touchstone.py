"""Two-port Touchstone files, through scikit-rf's text parser.

`skrf.Network(path)` tries to unpickle a file, which can run code. So it is never given one: the parser
gets text that has been checked line by line, with no comments, which it would search for directives.
"""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from skrf import Frequency, Network
from skrf.io.touchstone import Touchstone

from daq.configuration.text import parse_number, read_text
from daq.errors import UserError
from daq.storage.archive import replacing
from drivers import Sweep

MAX_BYTES = 20_000_000
FORMAT_VERSION = 1
_OPTIONS = {
    "unit": ("ghz", "hz", "khz", "mhz"),  # the default comes first
    "kind": ("s", "y", "z", "h", "g"),
    "form": ("ma", "db", "ri"),
}
_ROW, _NOISE_ROW = 9, 5  # numbers in each


def read_sweep(path: Path) -> Sweep:
    text = read_text(path, MAX_BYTES)
    if (ports := re.fullmatch(r"\.s(\d+)p", path.suffix.lower())) and ports[1] != "2":
        raise UserError(f"{path} is a {ports[1]}-port file; save S11 and S21 as a two-port .s2p")
    stream = io.StringIO(_checked(path, text))
    stream.name = "sweep.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            frequency_hz, s = Touchstone(stream).get_sparameter_arrays()
    except (ValueError, IndexError, KeyError) as error:
        raise UserError(f"{path} is not Touchstone that can be read ({error}); save it again") from None
    if not (np.isfinite(frequency_hz).all() and frequency_hz.min() >= 0 and (np.abs(s) < 1e9).all()):
        raise UserError(f"{path} holds impossible numbers; check its # line against its rows")
    frequency_hz, first, which = np.unique(frequency_hz, return_index=True, return_inverse=True)
    if not np.array_equal(s[first][which], s):
        raise UserError(f"{path} gives one frequency two values; keep one sweep in each file")
    return Sweep(frequency_hz, s[first, 0, 0], s[first, 1, 0])


def _checked(path: Path, text: str) -> str:
    """The file in version 2's form, where a falling frequency is not taken for the start of noise data."""
    option_line, rows, wrapped = "", list[list[float]](), list[float]()
    keywords = {"number of ports": "2", "two-port data order": "21_12", "matrix format": "full"}
    section = "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line, where = whole.partition("!")[0].strip(" \t;").lower(), f"{path}, line {number}"
        if line.startswith("#"):
            option_line = option_line or _option_line(path, line)
        elif keyword := re.match(r"\[(.*?)\](.*)", line):
            section = keyword[1]
            keywords[section] = keyword[2].strip()
        elif line and section in ("network data", "version") and (option_line or line[0] in "0123456789+-."):
            try:
                numbers = [_number(cell) for cell in re.split(r"[\s;]+|,\s+", line)]
            except ValueError:
                raise UserError(f"{where} is not a row of numbers; start a comment with !") from None
            width = _ROW if keywords["matrix format"] == "full" else _ROW - 2
            if "version" in keywords:  # which lets a row run on
                wrapped += numbers
                if len(wrapped) < width:
                    continue
                numbers, wrapped = wrapped, []
            elif len(numbers) == _NOISE_ROW and rows and numbers[0] <= rows[-1][0]:
                section = "noise data"
                continue
            if len(numbers) != width:
                raise UserError(
                    f"{where} has {len(numbers)} numbers, not {width}; save it again as two-port .s2p"
                )
            rows.append(numbers)
        if keywords["number of ports"] != "2":
            raise UserError(f"{path} is not a two-port file; save S11 and S21 as a two-port .s2p")
    if not (rows and option_line):
        raise UserError(f"{path} has no # line with rows of numbers below it; name a Touchstone file")
    if wrapped or keywords.get("number of frequencies", str(len(rows))) != str(len(rows)):
        raise UserError(f"{path} has not the rows that it declares; copy it again")
    if "mixed-mode order" in keywords or keywords["matrix format"] not in ("full", "lower", "upper"):
        raise UserError(f"{path} holds mixed modes or an unknown matrix; save plain S-parameters")
    head = [
        f"[{name}] {keywords[name]}" for name in ("number of ports", "two-port data order", "matrix format")
    ]
    data = (" ".join(map(repr, row)) for row in rows)
    return "\n".join(["[Version] 2.0", option_line, *head, "[Network Data]", *data, "[End]\n"])


def _number(cell: str) -> float:
    # Touchstone never groups thousands, so a comma can only be a decimal one.
    return parse_number(cell.replace(",", "."), ".")


def _option_line(path: Path, line: str) -> str:
    words = re.sub(r"\br\s*[-+\d.,e]+", " ", line[1:]).split()  # a ratio of sweeps needs no resistance
    for word in words:
        if not any(word in choices for choices in _OPTIONS.values()):
            raise UserError(f"{path} has {word[:20]!r} in its # line; write one such as `# Hz S RI R 50`")
    chosen = {key: next((w for w in words if w in choices), choices[0]) for key, choices in _OPTIONS.items()}
    if chosen["kind"] != "s":
        raise UserError(f"{path} holds {chosen['kind'].upper()}-parameters; save it as S-parameters")
    return f"# {' '.join(chosen.values())} r 50"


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
