"""An analysis as the JSON of `velocity` and `hyperbola`. Unknown is None, and `_sd` is one deviation."""

from typing import Any

import numpy as np

from daq.office.velocity.reading import Gather
from processing.moisture.relations import Relation
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.moisture import apply_relation
from processing.velocity.analysis import WEAK, Analysis, Reflection
from processing.velocity.bars import Bar, Bars
from processing.velocity.curves import ZERO_PERIODS
from processing.velocity.direct import DENSE

VERSION = 1
UNCERTAIN = 0.25  # a permittivity whose deviation is more than this share of it is flagged
_MEDIUM = ("permittivity", "permittivity_sd", "moisture_pct", "moisture_sd_pct")
_SPARSE = (
    "with so few offsets, a shallow reflection merges with the ground wave and its multiples may pass for "
    "layers; `underlane process` fits the whole waveform"
)

Findings = dict[str, Any]


def rounded(value: Any) -> Any:
    """Plain numbers, with no digits that mean nothing."""
    if isinstance(value, dict):
        return {key: round(float(v), 4) if key == "chainage_m" else rounded(v) for key, v in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.4g}") if np.isfinite(value) else None
    return value


def _velocity(slowness: float, sd: float) -> tuple[float, float]:
    return 1 / slowness, sd / slowness**2


def _medium(velocity: float, sd: float, relation: Relation, flags: list[str]) -> Findings:
    row = np.zeros(1, [*((name, float) for name in _MEDIUM), ("flags", np.uint32)])
    row["permittivity"] = (LIGHT_M_PER_NS / velocity) ** 2
    row["permittivity_sd"] = 2 * row["permittivity"] * sd / velocity
    apply_relation(row, relation)
    flags = flags + ["uncertain"] * bool(2 * sd > UNCERTAIN * velocity)
    flags += ["moisture_out_of_range"] * bool(row["flags"][0])
    return {**{name: row[name][0] for name in _MEDIUM}, "flags": flags}


def _reflection(reflection: Reflection, period_ns: float, relation: Relation, flags: list[str]) -> Findings:
    event, layer = reflection.fit, reflection.layer
    sd = event.sd(ZERO_PERIODS * period_ns)
    velocity, velocity_sd = _velocity(event.unknowns[1], sd[1])
    found = {
        "t0_ns": event.unknowns[0],
        "t0_sd_ns": sd[0],
        "velocity_m_per_ns": velocity,
        "velocity_sd_m_per_ns": velocity_sd,
        "semblance": event.semblance,
    }
    if layer is None:
        why = "weak" if event.semblance < WEAK else "multiple" if reflection.multiple else "no_layer"
        return {**found, "flags": [*flags, why]}
    return {
        **found,
        "interval_velocity_m_per_ns": layer.velocity_m_per_ns,
        "interval_velocity_sd_m_per_ns": layer.velocity_sd,
        "depth_mm": 1e3 * layer.depth_m,
        "depth_sd_mm": 1e3 * layer.depth_sd_m,
        **_medium(layer.velocity_m_per_ns, layer.velocity_sd, relation, flags),
    }


def _offset_warnings(analysis: Analysis, gather: Gather) -> list[str]:
    direct, first_m = analysis.direct, gather.offset_m[0]
    step_m = (gather.offset_m[-1] - first_m) / (len(gather.offset_m) - 1)
    source = f"the offsets from {gather.offsets_from}"
    if direct.air is None:
        return [
            f"no air wave was found to check {source} by, so the first arrival is taken as the ground wave; "
            "if it is the air wave, the offsets are too small"
        ]
    if direct.agree:
        assumed = (
            f"the offsets are taken to start at {first_m:.3g} m, in steps of {step_m:.3g} m. The air wave "
            "agrees with that step, but cannot confirm the start closely; give --first-offset and --step"
        )
        return [assumed] if gather.offsets_from == "the recorded positions" else []
    causes = []
    if direct.scale != 1:
        causes.append(f"it would travel at {1 / direct.air.unknowns[1]:.3f} m/ns, not 0.300")
    if direct.origin_m:
        causes.append(f"it meets the ground wave at {direct.origin_m:.2f} m, not 0")
    true_first_m = max(direct.scale * (first_m - direct.origin_m), 0)
    mend = f"try --first-offset {true_first_m:.3g} --step {direct.scale * step_m:.3g}"
    if gather.offsets_from == "the geometry":
        mend = "check the antennas' positions and the channels' delays"
    return [f"{source} disagree with the air wave: {', and '.join(causes)}; {mend}"]


def of_gather(analysis: Analysis, gather: Gather, relation: Relation) -> Findings:
    direct, period_ns = analysis.direct, analysis.section.period_ns
    flags = {True: [], False: ["offsets_disagree"], None: ["offsets_unchecked"]}[direct.agree]
    found: Findings = {"format_version": VERSION}
    for name, wave in (("air_wave", direct.air), ("ground_wave", direct.ground)):
        speeds = _velocity(wave.unknowns[1], wave.sd()[1]) if wave else (None, None)
        found[f"{name}_m_per_ns"], found[f"{name}_sd_m_per_ns"] = speeds
    sparse = ["few_offsets"] * (len(analysis.offset_m) < DENSE)  # it may then be a shallow reflection
    found["surface"] = direct.ground and _medium(
        found["ground_wave_m_per_ns"], found["ground_wave_sd_m_per_ns"], relation, flags + sparse
    )
    events = [(bool(r.layer), _reflection(r, period_ns, relation, flags)) for r in analysis.reflections]
    return {
        **found,
        "reflections": [event for level, event in events if level],
        "other_arrivals": [event for level, event in events if not level],
        "offsets_agree": direct.agree,
        "offsets_from": gather.offsets_from,
        "offset_range_m": [analysis.offset_m[0], analysis.offset_m[-1]],
        "traces": len(gather.traces),
        "frequency_ghz": 1 / period_ns,
        "time_zero_ns": direct.zero_ns,
        "warnings": _offset_warnings(analysis, gather) + [_SPARSE] * len(sparse),
    }


def _bar(bar: Bar) -> Findings:
    chainage_m, depth_m, slowness = bar.fit.unknowns
    velocity, velocity_sd = _velocity(slowness, bar.sd[2])
    permittivity = (LIGHT_M_PER_NS / velocity) ** 2
    return {
        "chainage_m": chainage_m,
        "depth_mm": 1e3 * depth_m,
        "depth_sd_mm": 1e3 * bar.sd[1],
        "velocity_m_per_ns": velocity,
        "velocity_sd_m_per_ns": velocity_sd,
        "permittivity": permittivity,
        "permittivity_sd": 2 * permittivity * velocity_sd / velocity,
        "semblance": bar.fit.semblance,
    }


def of_bars(found: Bars, flags: list[str]) -> Findings:
    """The medians' deviations hold the bars' scatter and the errors that they share."""
    unknowns = np.array([bar.fit.unknowns for bar in found.bars])
    _, depth_m, slowness = np.median(unknowns, axis=0)
    shared = np.median([bar.shared_sd for bar in found.bars], axis=0)
    own = np.sqrt(np.maximum(np.median([bar.sd for bar in found.bars], axis=0) ** 2 - shared**2, 0))
    sd = np.hypot(shared, 1.25 * np.maximum(own, unknowns.std(axis=0)) / np.sqrt(len(unknowns)))
    velocity, velocity_sd = _velocity(slowness, sd[2])
    permittivity = (LIGHT_M_PER_NS / velocity) ** 2
    return {
        "format_version": VERSION,
        "permittivity": permittivity,
        "permittivity_sd": 2 * permittivity * velocity_sd / velocity,
        "velocity_m_per_ns": velocity,
        "velocity_sd_m_per_ns": velocity_sd,
        "depth_mm": 1e3 * depth_m,
        "depth_sd_mm": 1e3 * sd[1],
        "flags": flags + ["uncertain"] * bool(2 * velocity_sd > UNCERTAIN * velocity),
        "bars": [_bar(bar) for bar in found.bars],
        "frequency_ghz": 1 / found.section.period_ns,
        "time_zero_ns": found.zero_ns,
    }
