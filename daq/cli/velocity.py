"""`underlane velocity` and `underlane hyperbola`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from daq.cli import options, terminal
from daq.errors import UserError

if TYPE_CHECKING:
    from processing.moisture.relations import Relation

_Json = Annotated[bool, Option("--json", help="Print JSON, for other programs.")]
_Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result, as .png, .pdf or .svg.")]
_HORN_HEIGHT_M = 0.1
_SHALLOW_MM = 160  # deeper, an ordinary bar's radius is under 5 % of its depth, and matters as little


def _check(option: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise UserError(f"{option} is {value:g}; it must be {least:g} to {most:g}")


def _check_plot(plot: Path | None, overwrite: bool, source: Path) -> None:
    from daq.storage.archive import refuse_existing

    if plot is not None:
        if plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise UserError(f"{plot}: no picture format is known by that extension; use .png, .pdf or .svg")
        refuse_existing(plot, overwrite, source)


def _relation(name: str) -> "Relation":
    from daq.configuration.loader import find, load
    from processing.moisture.relations import PUBLISHED, Relation

    return PUBLISHED.get(name.lower()) or load(Relation, find("moisture", name))


def _with_sd(row: dict[str, Any], name: str, unit: str = "", digits: int = 3) -> str:
    value, sd = row.get(f"{name}{unit}"), row.get(f"{name}_sd{unit}")
    return "" if value is None else f"{value:.{digits}f} +/- {sd:.{digits}f}"


def _table(rows: list[dict[str, str]]) -> None:
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in rows[0]}
    for row in ({name: name for name in widths}, *rows):
        print("  ".join(row[name].ljust(width) for name, width in widths.items()).rstrip())


def _medium(row: dict[str, Any]) -> dict[str, str]:
    return {
        "Depth, mm": _with_sd(row, "depth", "_mm", 0),
        "Permittivity": _with_sd(row, "permittivity", digits=1),
        "Moisture, %": _with_sd(row, "moisture", "_pct", 1),
        "Flags": ", ".join(row["flags"]),
    }


def _show_gather(found: dict[str, Any]) -> None:
    surface = found["surface"] or {}
    waves = [
        ("Air wave", {"flags": [] if found["air_wave_m_per_ns"] else ["not found"]}, "air_wave"),
        ("Ground wave", surface or {"flags": ["not found"]}, "ground_wave"),
    ]
    rows = [(name, row, _with_sd(found, key, "_m_per_ns")) for name, row, key in waves]
    for row in sorted(found["reflections"] + found["other_arrivals"], key=lambda row: row["t0_ns"]):
        rows.append(
            (f"{len(rows) - 1} at {row['t0_ns']:.1f} ns", row, _with_sd(row, "velocity", "_m_per_ns"))
        )
    _table(
        [
            {
                "Arrival": name,
                "Velocity, m/ns": speed,
                "Interval, m/ns": _with_sd(row, "interval_velocity", "_m_per_ns"),
                **_medium(row),
            }
            for name, row, speed in rows
        ]
    )


def _show_waveform(fit: dict[str, Any]) -> None:
    print()
    if fit["reason"]:
        print(f"No waveform fit: {fit['reason']}.")
        return
    rows = [(f"Layer {n}", row) for n, row in enumerate(fit["layers"], 1)]
    rows.append(("Below" if rows else "Uniform ground", fit["below"]))
    _table([{"Waveform fit": name, **_medium(row)} for name, row in rows])


def velocity(
    file: options.Source,
    first_offset: Annotated[
        float | None, Option(metavar="M", help="Distance between the antennas at the first trace.")
    ] = None,
    step: Annotated[
        float | None,
        Option(metavar="M", help="What it grows by at each trace; in a CMP, both antennas' steps."),
    ] = None,
    scan: Annotated[
        int | None, Option(metavar="N", help="Of an array's survey, from 1; by default the middle one.")
    ] = None,
    transmitter: Annotated[
        int | None, Option(metavar="N", help="Of an array, from 1 at the left; by default all together.")
    ] = None,
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    moisture: Annotated[
        str, Option(metavar="NAME", help="The relation: topp, muller, baran, roth, crim or a YAML file.")
    ] = "topp",
    plot: _Plot = None,
    as_json: _Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the air wave, the ground wave and the reflections of one WARR or CMP gather, and fit it."""
    from daq.office.velocity import findings, reading, waveform
    from daq.storage.opening import open_survey
    from processing.velocity.analysis import analyse

    _check("--first-offset", first_offset, 0, 1000)
    _check("--step", step, -100, 100)
    _check_plot(plot, overwrite, file)
    relation, survey = _relation(moisture), open_survey(file)
    survey.restrict(start, end)
    if reading.is_array(survey):
        if (first_offset, step) != (None, None):
            raise UserError(f"{file} states each channel's offset; leave out --first-offset and --step")
        gather = reading.gather_of_array(survey, scan, transmitter)
    elif (scan, transmitter) != (None, None):
        raise UserError(
            f"{file} has one offset to a scan, so it is one gather; leave out --scan and --transmitter"
        )
    else:
        gather = reading.gather_of_profile(survey, first_offset, step)
    analysis = analyse(gather.traces, gather.offset_m, survey.dt_ns)
    found = findings.of_gather(analysis, gather, relation, survey.antenna_ghz)
    found = findings.rounded(found | {"waveform": waveform.fitted(survey, gather, found, relation)})
    found |= {"moisture_relation": moisture, "warnings": survey.warnings() + found["warnings"]}
    if survey.geometry.antenna_height_m > _HORN_HEIGHT_M:
        found["warnings"].append(
            "the antennas are off the ground, so the travel times' first layer includes the air"
        )
    title = ", ".join(filter(None, [file.resolve().name, gather.where]))
    if plot is not None:
        from daq.office.velocity.plots import draw_gather

        draw_gather(analysis, title, plot)
    terminal.warn(found["warnings"])
    if as_json:
        print(json.dumps(found, indent=2))
        return
    low_m, high_m = found["offset_range_m"]
    pulse_mhz = 1e3 * found["frequency_ghz"]
    print(f"{title}: {pulse_mhz:.0f} MHz, offsets {low_m:g} to {high_m:g} m, moisture by {moisture}")
    _show_gather(found)
    _show_waveform(found["waveform"])


def hyperbola(
    file: options.Source,
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    separation: Annotated[
        float | None, Option(metavar="M", help="Between the antennas, along the line; by default the file's.")
    ] = None,
    radius_mm: Annotated[
        float | None, Option(metavar="MM", help="Of the bar, pipe or cable; 0 by default.")
    ] = None,
    step: Annotated[
        float | None, Option(metavar="M", help="Between traces, in place of the file's positions.")
    ] = None,
    time_zero_ns: Annotated[
        float | None, Option(metavar="NS", help="From the first sample; by default from the direct wave.")
    ] = None,
    channel: Annotated[
        int | None, Option(metavar="N", help="From 1; by default that of least offset.")
    ] = None,
    plot: _Plot = None,
    as_json: _Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Find permittivity and depth from the bars, pipes or cables that a common-offset profile crosses."""
    import numpy as np

    from daq.office.velocity import findings, reading
    from daq.office.velocity.antennas import known_antenna
    from daq.storage.opening import open_survey
    from processing.velocity.bars import find_bars

    _check("--separation", separation, 0, 100)
    _check("--radius-mm", radius_mm, 0, 5000)
    _check("--step", step, 1e-4, 100)
    _check_plot(plot, overwrite, file)
    survey = open_survey(file)
    window_ns = survey.samples * survey.dt_ns
    _check("--time-zero-ns", time_zero_ns, -window_ns, window_ns)
    if step is None and not survey.distance_known:
        raise UserError(
            f"{file} was triggered by time and has no distances; give the traces' spacing with --step"
        )
    survey.restrict(start, end)
    traces, chainage_m, index = reading.read_profile(survey, channel)
    if step is not None:
        chainage_m = step * np.arange(len(traces))
    warnings, flags = survey.warnings(), []
    antenna = known_antenna(survey, index)
    if separation is not None:
        separation_from = "the command line"
    elif survey.separation_known:
        separation, separation_from = float(survey.geometry.offset_m[index]), "the file"
    elif antenna:
        separation, separation_from = antenna.separation_m, antenna.name
    else:
        separation, separation_from = 0.0, None
        flags.append("separation_assumed")
        warnings.append(
            f"{file} does not say how far apart the antennas are, so 0 is assumed and the permittivity "
            "reads low; give --separation"
        )
    radius_m, ground_share = (radius_mm or 0) / 1e3, antenna.ground_share if antenna else 0.0
    bars = find_bars(traces, chainage_m, survey.dt_ns, separation, radius_m, time_zero_ns, ground_share)
    if not bars.bars:
        raise UserError(
            f"{file} shows no hyperbola with both flanks; choose a stretch about one with --from and --to, "
            "and cross the bar at right angles"
        )
    found = findings.rounded(findings.of_bars(bars, flags))
    if radius_mm is None and found["depth_mm"] < _SHALLOW_MM:
        found["flags"].append("radius_assumed")
        warnings.append(
            "the bars are taken as points, and so near the surface the permittivity then reads low, "
            "by up to a fifth for a bar of 16 mm; give --radius-mm"
        )
    found |= {"separation_m": separation, "separation_from": separation_from}
    found |= {"radius_mm": radius_mm or 0.0, "warnings": warnings}
    summary = (
        f"{file.resolve().name}: permittivity {_with_sd(found, 'permittivity', digits=1)} and depth "
        f"{_with_sd(found, 'depth', '_mm', 0)} mm, the median of {len(bars.bars)}"
    )
    if plot is not None:
        from daq.office.velocity.plots import draw_bars

        draw_bars(bars, summary, plot)
    terminal.warn(warnings)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(summary + (f" ({', '.join(found['flags'])})" if found["flags"] else ""))
    _table(
        [
            {
                "Chainage, m": f"{bar['chainage_m']:.3f}",
                "Depth to top, mm": _with_sd(bar, "depth", "_mm", 0),
                "Velocity, m/ns": _with_sd(bar, "velocity", "_m_per_ns"),
                "Permittivity": _with_sd(bar, "permittivity", digits=1),
                "Semblance": f"{bar['semblance']:.2f}",
            }
            for bar in found["bars"]
        ]
    )
