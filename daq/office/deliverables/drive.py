"""What a results folder's summary says about its drive. Any of it may be missing."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from daq.configuration.loader import validate
from daq.errors import UserError
from daq.storage.results import folder as names
from processing.moisture.construction import Construction
from processing.moisture.relations import NAMED, Relation
from processing.moisture.settings import MoistureSettings


class _Part(BaseModel):
    model_config = ConfigDict(extra="ignore")


class Gap(_Part):
    scans: int = 0
    cause: str = ""
    from_m: float | None = None
    to_m: float | None = None


class Mark(_Part):
    chainage_m: float | None = None
    note: str = ""


class Void(_Part):
    from_m: float
    to_m: float
    depth_mm: float
    filling: str


class _Settings(_Part):
    method: str | None = None
    moisture: MoistureSettings = MoistureSettings()
    construction: Construction = Construction()


class Drive(_Part):
    version: str | None = None
    road: str | None = None
    started: str | None = None
    ended: str | None = None
    scans_expected: int | None = None
    scans_lost: int | None = None
    scans_solved: int | None = None
    scans_with_layers: int | None = None
    wheel_drift_pct: float | None = None
    dead_channels: list[int] = []
    gaps: list[Gap] = []
    marks: list[Mark] = []
    voids: list[Void] = []
    calibrated: bool = False
    calibration_id: str | None = None
    settings: _Settings = Field(default_factory=_Settings)
    vehicle: dict[str, Any] | None = None

    @property
    def simulated(self) -> bool:
        array = (self.vehicle or {}).get("array")
        return isinstance(array, dict) and array.get("link") == "simulated"

    @property
    def calibration(self) -> str | None:
        """What tells this calibration from another, where anything does."""
        return self.calibration_id or (self.vehicle or {}).get("calibration")

    @property
    def date(self) -> str:
        return (self.started or "not recorded").replace("T", " ").replace("+00:00", " UTC")

    def cautions(self) -> list[str]:
        found = []
        if self.simulated:
            found.append("The radar and the road were simulated. No real road is described.")
        if not self.calibrated:
            found.append("The antennas were not calibrated on cores, so depths and moisture may be biased.")
        if self.ended is None:
            found.append(
                "The folder has no summary: the run may still be going, and its settings are unknown."
            )
        elif self.ended not in ("finished", "stopped"):
            found.append(f"The drive or its processing ended early: {self.ended}.")
        return found

    def relations(self) -> str:
        moisture = self.settings.moisture
        own = [f"layer {number} of each scan: {_name(one)}" for number, one in moisture.layers.items()]
        others = "; ".join([_name(moisture.default), *own, f"subgrade: {_name(moisture.subgrade)}"])
        by_relation: dict[str, list[str]] = {}
        for material in (construction := self.settings.construction).materials:
            by_relation.setdefault(_name(construction.relation(material, moisture)), []).append(material)
        stated = "; ".join(f"{', '.join(materials)}: {name}" for name, materials in by_relation.items())
        return f"{stated}. Elsewhere {others}" if stated else others


def _name(relation: Relation) -> str:
    published = [name for name, known in NAMED.items() if known == relation]
    return (
        published[0].capitalize().replace("Crim", "CRIM") if published else f"the site's own {relation.kind}"
    )


def read_drive(folder: Path) -> Drive:
    if not (folder / names.LAYERS).is_file():
        raise UserError(f"{folder} has no {names.LAYERS}; name a folder that run, replay or process wrote")
    path = folder / names.SUMMARY
    if not path.exists():
        return Drive()
    try:
        summary = json.loads(path.read_bytes())
        newer = summary.get("format_version", 1) > names.FORMAT_VERSION
    except (ValueError, AttributeError, TypeError):
        raise UserError(f"{path} is damaged; process the drive again") from None
    if newer:
        raise UserError(f"{path} was written by a later Underlane; upgrade to read it")
    return validate(Drive, {key: value for key, value in summary.items() if value is not None}, str(path))
