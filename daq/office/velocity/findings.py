"""An analysis as the JSON of `velocity` and `hyperbola`. Unknown is None, and `_sd` is one deviation."""

from typing import Any

import numpy as np

from daq.office.velocity.reading import Gather
from processing.moisture.relations import Relation
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.moisture import apply_relation
from processing.survey.results import SUBGRADE, blank
from processing.velocity.analysis import WEAK, Analysis, Reflection
from processing.velocity.bars import Bar, Bars
from processing.velocity.curves import ZERO_PERIODS
from processing.velocity.direct import DENSE

VERSION = 1
UNCERTAIN = 0.25  # a permittivity whose deviation is more than this share of it is flagged; so is a depth
FREQUENCY_FACTOR = 2.5  # a pulse in the ground lies within this of the antenna's nominal frequency
_MEDIUM = ("permittivity", "permittivity_sd", "moisture_pct", "moisture_sd_pct")
_SPARSE = (
    "with so few offsets, a shallow reflection merges with the ground wave and its multiples may pass for "
    "layers; go by the waveform fit"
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


def _medium(
    velocity: float, sd: float, relation: Relation, flags: list[str], vague: bool = False
) -> Findings:
    row = blank(SUBGRADE, (1,))
    row["permittivity"] = (LIGHT_M_PER_NS / velocity) ** 2
    row["permittivity_sd"] = 2 * row["permittivity"] * sd / velocity
    apply_relation(row, relation)
    flags = flags + ["uncertain"] * bool(vague or 2 * sd > UNCERTAIN * velocity)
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
    vague = layer.depth_sd_m > UNCERTAIN * layer.depth_m
    return {
        **found,
        "interval_velocity_m_per_ns": layer.velocity_m_per_ns,
        "interval_velocity_sd_m_per_ns": layer.velocity_sd,
        "depth_mm": 1e3 * layer.depth_m,
        "depth_sd_mm": 1e3 * layer.depth_sd_m,
        **_medium(layer.velocity_m_per_ns, layer.velocity_sd, relation, flags, vague),
    }


def _check_offsets(analysis: Analysis, gather: Gather) -> tuple[bool | None, list[str]]:
    """Whether the direct waves bear the offsets out, or None if they cannot tell; and the warnings."""
    direct, first_m, period_ns = analysis.direct, gather.offset_m[0], analysis.section.period_ns
    step_m = (gather.offset_m[-1] - first_m) / (len(gather.offset_m) - 1)
    source = f"the offsets from {gather.offsets_from}"
    by_geometry = gather.offsets_from == "the geometry"
    check_geometry = "check the antennas' positions and the channels' delays"
    # Where the two waves meet confirms the start. Without that, only a start within a wavelength is harmless.
    in_doubt = not (direct.air and direct.ground) and analysis.offset_m[0] > LIGHT_M_PER_NS * period_ns
    if in_doubt and direct.zero_ns < 0:
        return False, [
            f"{source} start at {analysis.offset_m[0]:.3g} m, so the pulse would have left "
            f"{-direct.zero_ns:.3g} ns before the record begins; unless the record was cut, "
            f"{check_geometry if by_geometry else 'give the true --first-offset and --step'}"
        ]
    if direct.air is None:
        return None, [
            f"no air wave was found to check {source} by, so the first arrival is taken as the ground wave; "
            "if it is the air wave, the offsets are too small"
        ]
    if direct.agree:
        if gather.offsets_from != "the recorded positions":
            return True, []
        return None if in_doubt else True, [
            f"the offsets are taken to start at {first_m:.3g} m, in steps of {step_m:.3g} m. The air wave "
            "agrees with that step, but cannot confirm the start closely; give --first-offset and --step"
        ]
    causes = []
    if direct.scale != 1:
        causes.append(f"it would travel at {1 / direct.air.unknowns[1]:.3f} m/ns, not 0.300")
    if direct.origin_m:
        causes.append(f"it meets the ground wave at {direct.origin_m:.2f} m, not 0")
    true_first_m = max(direct.scale * (first_m - direct.origin_m), 0)
    mend = f"try --first-offset {true_first_m:.3g} --step {direct.scale * step_m:.3g}"
    mend = check_geometry if by_geometry else mend
    return False, [f"{source} disagree with the air wave: {', and '.join(causes)}; {mend}"]


def of_gather(analysis: Analysis, gather: Gather, relation: Relation, antenna_ghz: float | None) -> Findings:
    direct, period_ns, silent_m = analysis.direct, analysis.section.period_ns, analysis.silent_m
    agree, warnings = _check_offsets(analysis, gather)
    flags = {True: [], False: ["offsets_disagree"], None: ["offsets_unchecked"]}[agree]
    if antenna_ghz and not 1 / FREQUENCY_FACTOR < antenna_ghz * period_ns < FREQUENCY_FACTOR:
        flags.append("frequency_disagrees")
        warnings.append(
            f"the pulse seems to be of {1e3 / period_ns:.0f} MHz and the file's antenna is of "
            f"{1e3 * antenna_ghz:.0f}; check the sample interval, and look for interference with --plot"
        )
    if len(silent_m):
        warnings.append(
            f"the last {len(silent_m)} offsets, from {silent_m[0]:.3g} m, lie in the noise and are left out"
        )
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
        "offsets_agree": agree,
        "offsets_from": gather.offsets_from,
        "offset_range_m": [analysis.offset_m[0], analysis.offset_m[-1]],
        "traces": len(gather.traces),
        "frequency_ghz": 1 / period_ns,
        "time_zero_ns": direct.zero_ns,
        "warnings": warnings + [_SPARSE] * len(sparse),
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
