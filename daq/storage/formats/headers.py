"""Text headers of `KEY = value` lines, and what their free text says of the antenna."""

import math
import re

from daq.configuration.text import decode, key_of
from daq.errors import UserError
from daq.storage.formats.records import Stored
from processing.survey.geometry import LIGHT_M_PER_NS

MAX_HEADER_BYTES = 1_000_000
FOOT_M = 0.3048
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


class Header:
    """Keys are found by name, in any order, letter case and code page. The first of a name counts."""

    def __init__(self, text: str, where: object) -> None:
        self._where = where
        self._values: dict[str, str] = {}
        for line in re.split(r"[\r\n\0\x1a]+", text):
            key, *value = re.split("[=:]", line, maxsplit=1)
            if value:
                self._values.setdefault(key_of(key.upper()), printable(value[0]))

    @classmethod
    def beside(cls, file: Stored, suffix: str) -> "Header":
        sidecar = file.beside(suffix)
        if sidecar is None:
            raise UserError(f"{file} cannot be read without its {suffix} header; put that file beside it")
        return cls(decode(sidecar.head(MAX_HEADER_BYTES)), sidecar)

    def text(self, key: str) -> str:
        return self._values.get(key_of(key), "")

    def number(self, key: str) -> float | None:
        """Instruments never group thousands, so a comma is a decimal mark. A unit may follow."""
        match = _NUMBER.match(self.text(key).lstrip("'\""))
        value = float(match[0].replace(",", ".")) if match else math.nan
        return value if math.isfinite(value) else None

    def positive(self, key: str) -> float:
        value = self.number(key)
        if value is None or value <= 0:
            found = f"gives {key} as {self.text(key)[:30]!r}" if self.text(key) else f"has no {key}"
            raise UserError(f"{self._where} {found}; it needs a positive number there")
        return value


def numbers_in(text: str) -> list[float]:
    """A list with spaces between."""
    return [float(found[0].replace(",", ".")) for found in _NUMBER.finditer(text)]


def permittivity_at(m_per_us: float | None) -> float | None:
    """Of a velocity that the operator typed."""
    speed = within(m_per_us, 30, 299.8)
    return speed and round((1000 * LIGHT_M_PER_NS / speed) ** 2, 2)


def printable(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(filter(str.isprintable, text)).strip()


def within(value: float | None, least: float, most: float) -> float | None:
    """An optional header value, or None where it is unset or impossible."""
    return float(value) if value is not None and least <= value <= most else None


def antenna_ghz(name: str) -> float | None:
    """The frequency that an antenna's name states: `400MHz`, `1.5/1.6GHz`. A bare number may be a model."""
    match = re.search(r"(?<![\d.,])(\d{1,5}(?:[.,]\d+)?)(?:/[\d.,]+)?[ _]*([MG])Hz", name, re.IGNORECASE)
    if not match:
        return None
    return within(float(match[1].replace(",", ".")) / (1000 if match[2] in "Mm" else 1), 0.001, 20)
