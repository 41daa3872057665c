"""The `waveform` of `velocity`: the layers that the whole gather's fit finds."""

import numpy as np

from daq.office.velocity.findings import Findings
from daq.office.velocity.reading import Gather
from daq.storage.survey import Survey
from processing.errors import ProcessingError
from processing.moisture.relations import Relation
from processing.multi_offset.gather import broadside, fit_gather
from processing.survey.moisture import apply_relation
from processing.survey.results import Flag, Reason, flag_names

_MEDIUM = ("permittivity", "permittivity_sd", "moisture_pct", "moisture_sd_pct")
_LAYER = ("depth_mm", "depth_sd_mm", "thickness_mm", *_MEDIUM)


def fitted(survey: Survey, gather: Gather, found: Findings, relation: Relation) -> Findings:
    """`found` is what the travel times gave. Where there is no fit, `reason` says why."""

    def nothing(reason: str) -> Findings:
        return {"layers": [], "below": None, "reason": reason}

    if found["offsets_agree"] is False:
        return nothing("the offsets are in doubt")
    if gather.channels is None:
        geometry, air = broadside(gather.offset_m, survey.geometry.antenna_height_m), None
    else:
        geometry = survey.geometry.select(gather.channels)
        air = None if survey.air is None else survey.air[gather.channels]
    try:
        result = fit_gather(geometry, gather.traces, survey.dt_ns, found["frequency_ghz"], air)
    except ProcessingError as refusal:
        return nothing(str(refusal).partition(";")[0])
    if not len(result.subgrade):
        reason = Reason(result.remarks["reason"][0]) if len(result.remarks) else Reason.UNEXPLAINED
        return nothing(reason.explanation.lower())

    def listed(rows: np.ndarray, names: tuple[str, ...]) -> list[Findings]:
        rows["flags"] &= ~np.uint32(Flag.NO_AIR_SHOT)
        apply_relation(rows, relation)
        unchecked = ["offsets_unchecked"] * (found["offsets_agree"] is None)
        return [
            {**{name: row[name] for name in names}, "flags": [*unchecked, *flag_names(int(row["flags"]))]}
            for row in rows
        ]

    return {
        "layers": listed(result.layers, _LAYER),
        "below": listed(result.subgrade, _MEDIUM)[0],
        "reason": None,
    }
