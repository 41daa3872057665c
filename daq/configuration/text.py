"""Text files as people save them."""

import codecs
import contextlib
import locale
import re
import unicodedata
from pathlib import Path
from typing import Any

from daq.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNREADABLE = "\ufffd"
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain line ends and spaces, whatever its encoding."""
    if path.is_dir():
        raise UserError(f"{path} is a folder; name a file")
    if not path.exists():
        raise UserError(f"{path} does not exist; check the name")
    with path.open("rb") as file:
        content = file.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise UserError(f"{path} is over {max_bytes / 1e6:g} MB, the most for such a file; check the name")
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{path} is a workbook or an archive, not text; save it as plain text or CSV")
    text = decode(content).rstrip("\x1a\0")
    if "\0" in text:
        raise UserError(f"{path} is not a text file; save it as UTF-8 text")
    text = re.sub(
        "[\ufeff\u200b]", "", re.sub("[\xa0\u2009\u202f]", " ", re.sub(r"\r{1,3}\n|\r", "\n", text))
    )
    return unicodedata.normalize("NFC", text)


def decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    # In UTF-16 every other byte of a plain letter is 0. Padding has both 0, and proves nothing.
    start = content[:20_000]
    pairs = [pair for pair in zip(start[::2], start[1::2], strict=False) if any(pair)]
    for zero, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sum(not pair[zero] for pair in pairs) > len(pairs) / 2:
            return content.decode(encoding, "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # A code page does not name itself. The computer's own is the likeliest, as on Windows.
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            if (own := locale.getencoding()).lower() not in ("cp1252", "iso8859-1", "iso-8859-1"):
                return content.decode(own)
        # Western accents come in ones and twos. Other scripts come in runs, and are left marked as
        # unreadable, which matters only if a value that we use holds one.
        western = content.decode("utf-8", "ignore").isascii() and not re.search(rb"[\x80-\xff]{3}", content)
        return content.decode("cp1252" if western else "utf-8", "replace")


def readable(name: str) -> str:
    """A file's name, or a word of the command line, may hold a code page's bytes, which no page can show."""
    if not re.search("[\udc80-\udcff]", name):  # how Python holds such bytes
        return name
    return decode(name.encode("utf-8", "surrogateescape"))


def all_readable(content: Any) -> Any:
    """The same for every name in nested lists and dictionaries."""
    if isinstance(content, dict):
        return {key: all_readable(value) for key, value in content.items()}
    if isinstance(content, list):
        return [all_readable(value) for value in content]
    return readable(str(content)) if isinstance(content, str | Path) else content


def key_of(name: str) -> str:
    """A column's or setting's name as we spell it: `Depth (mm)` and `depthMm` are `depth_mm`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unicodedata.normalize("NFKC", name))
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves. `1,200` proves none: its comma may group thousands."""
    text = text.strip()
    marks = re.findall("[.,]", text)
    if not marks or _GROUPED.fullmatch(text) or not re.fullmatch(r"[-+\u2212\d.,' eE]+", text):
        return None
    if marks.count(marks[-1]) > 1:
        return "." if marks[-1] == "," else ","
    return marks[-1]


def parse_number(text: str, mark: str | None = None) -> float:
    """Read a typed number. `mark` is the file's decimal mark, where known. Raises ValueError."""
    text = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-").replace("\u2013", "-")
    text = text.removeprefix("'")  # a spreadsheet's sign for a number kept as text
    mark = decimal_mark(text) or mark
    if mark is None and "," in text and _GROUPED.fullmatch(text):
        raise ValueError(
            f"could mean {text.replace(',', '.')} or {text.replace(',', '')}; write one of those"
        )
    separator = "." if mark == "," else ","
    if re.fullmatch(rf"[+-]?\d{{1,3}}([{separator}' \u2019]\d{{3}})+([{mark or '.'}]\d*)?", text):
        text = re.sub(rf"[{separator}' \u2019]", "", text)
    text = text.replace(",", ".") if mark == "," else text
    if not _PLAIN.fullmatch(text):
        raise ValueError("is not a number; write one such as 12.5, with no unit")
    return float(text)


def as_text(cell: str) -> str:
    """A spreadsheet runs a CSV cell that starts like a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
