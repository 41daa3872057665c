"""What an acceptance test finds, for any kind of device, as a page to read and as JUnit XML."""

import math
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from drivers import DeviceError

REPORT_VERSION = 1
REPORT_FILES = ("report.md", "junit.xml")


@dataclass(frozen=True)
class Measurement:
    """A number and its limit. One that could not be measured is NaN, and fails."""

    name: str
    value: float
    unit: str = ""
    least: float = -math.inf
    most: float = math.inf
    note: str = ""  # where to look if it fails

    @property
    def passed(self) -> bool:
        return bool(self.least <= self.value <= self.most)

    @property
    def reading(self) -> str:
        return "not measured" if math.isnan(self.value) else f"{self.value:.5g} {self.unit}".strip()

    @property
    def limit(self) -> str:
        if self.least == self.most:
            return f"exactly {self.most:.5g} {self.unit}".strip()
        bounds = [("at least", self.least), ("at most", self.most)]
        return " and ".join(
            f"{word} {at:.5g} {self.unit}".strip() for word, at in bounds if math.isfinite(at)
        )


@dataclass(frozen=True)
class Outcome:
    test: str
    measurements: tuple[Measurement, ...]
    seconds: float
    error: str = ""  # why the test could not be finished

    @property
    def passed(self) -> bool:
        return not self.error and all(measurement.passed for measurement in self.measurements)


@dataclass(frozen=True)
class Report:
    device: str  # its kind
    facts: dict[str, str]  # which one it was, and how it was tested
    outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        return all(outcome.passed for outcome in self.outcomes)

    def rows(self) -> list[tuple[str, ...]]:
        """Test, measurement, reading, limit, verdict."""
        rows: list[tuple[str, ...]] = []
        for outcome in self.outcomes:
            for found in outcome.measurements:
                verdict = "pass" if found.passed else f"FAIL {found.note}".strip()
                rows.append((outcome.test, found.name, found.reading, found.limit, verdict))
            if outcome.error:
                rows.append((outcome.test, "", "", "", f"ERROR {outcome.error}"))
        return rows

    def write(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in zip(REPORT_FILES, (self._markdown(), self._junit()), strict=True):
            (folder / name).write_text(text, encoding="utf-8")

    def _markdown(self) -> str:
        lines = [f"# Acceptance of the {self.device}: {'passed' if self.passed else 'FAILED'}", ""]
        lines += [f"- {name}: {_literal(fact)}" for name, fact in self._facts().items()]
        lines += ["", "| Test | Measurement | Reading | Limit | Verdict |", "|---|---|---|---|---|"]
        lines += [f"| {' | '.join(map(_literal, row))} |" for row in self.rows()]
        return "\n".join(lines) + "\n"

    def _junit(self) -> str:
        add = ElementTree.SubElement
        root = ElementTree.Element("testsuites")
        suite = add(root, "testsuite", name=f"underlane.{self.device}")
        properties = add(suite, "properties")
        for name, fact in self._facts().items():
            add(properties, "property", name=name, value=_printable(fact))
        for outcome in self.outcomes:
            case = add(
                suite, "testcase", classname=self.device, name=outcome.test, time=f"{outcome.seconds:.3f}"
            )
            lines = {
                found: _printable(f"{found.name}: {found.reading}, limit {found.limit}. {found.note}".strip())
                for found in outcome.measurements
            }
            if outcome.error:
                add(case, "error", message=_printable(outcome.error))
            elif not outcome.passed:
                add(
                    case,
                    "failure",
                    message=" ".join(line for found, line in lines.items() if not found.passed),
                )
            add(case, "system-out").text = "\n".join(lines.values())
        for total, tag in (("tests", "testcase"), ("failures", "*/failure"), ("errors", "*/error")):
            suite.set(total, str(len(suite.findall(tag))))
        suite.set("time", f"{sum(outcome.seconds for outcome in self.outcomes):.3f}")
        ElementTree.indent(root)
        return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True).decode() + "\n"

    def _facts(self) -> dict[str, str]:
        return {**self.facts, "report version": str(REPORT_VERSION)}


def attempt(test: str, measure: Callable[[], Iterable[Measurement]]) -> Outcome:
    """Run one test. A device that fails meanwhile is a finding, and the tests after it still run."""
    started_s, found, error = time.monotonic(), [], ""
    try:
        for measurement in measure():
            found.append(measurement)
    except DeviceError as failure:
        error = str(failure)
    return Outcome(test, tuple(found), time.monotonic() - started_s, error)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _literal(text: str) -> str:
    """A device's own words stay words in Markdown."""
    return re.sub(r"([\\`*\[\]<>|&])", r"\\\1", _printable(text))
