"""The report of one drive."""

import numpy as np

from daq.office.deliverables.assessment import Assessment
from daq.office.deliverables.pages import charts, objects, quality, remarks
from daq.office.deliverables.pages.charts import side, sides
from daq.office.deliverables.pages.markup import (
    Html,
    bullets,
    counted,
    distance,
    facts,
    figure,
    largest,
    note,
    number,
    section,
    sentence,
    table,
    tag,
)
from daq.office.deliverables.pages.plans import cross_sections, plans
from daq.office.deliverables.pages.profiles import core_pins, profiles
from daq.office.deliverables.pages.route import route_map
from processing.profiles import stretches
from processing.profiles.cores import OFF_THE_DRIVE
from processing.profiles.sections import STEP_MM
from processing.profiles.statistics import group_statistics, known_mean

_READING = (
    "Depth is from the surface to a layer's bottom. Left and right are the vehicle's.",
    "A layer has the name of its stated material, or else a letter that follows it along the road. Where an "
    "interface is too faint to see, the layers either side are measured as one, with a name of its own.",
    "Moisture is per cent by volume, inferred from permittivity. Radar cannot tell asphalt from gravel: a "
    "material stated to be bound gets no moisture, and that of a bound layer with a letter means nothing.",
    "Bands are two standard deviations either way. That of moisture includes the scatter of the moisture "
    "relation, so differences within one material are better known than the band suggests.",
    "No reflection comes from beneath the subgrade. Its values rest on amplitude alone, and are indicative.",
)


def _spread(statistics: np.ndarray, decimals: int) -> str:
    mean, sd = statistics[:2]
    return number(mean, decimals) + (f" ± {number(sd, decimals)}" if np.isfinite(sd) else "")


def findings(found: Assessment) -> list[str]:
    profile = found.profile
    good, _, missing = quality.shares_pct(profile)
    lines = [
        f"{distance(profile.end_m - profile.start_m)} surveyed, in "
        f"{counted(len(found.sections), 'homogeneous section')}. {100 - missing:.0f} % has a result, and "
        f"{good:.0f} % one with no doubt flagged."
    ]
    if found.wet:
        worst = max(found.wet, key=lambda stretch: stretch.weight)
        lines.append(
            f"{counted(len(found.wet), 'wet stretch', 'wet stretches')}, over "
            f"{distance(sum(b - a for a, b in found.wet_m))} of road. {largest(len(found.wet))} is from "
            f"{profile.edge_m(worst.start):.1f} to {profile.edge_m(worst.stop):.1f} m: "
            f"{profile.layers[worst.layer].title} at {worst.moisture_pct:.1f} % moisture."
        )
    else:
        measured = ((profile.cells["unsound"] <= 0.5) & np.isfinite(profile.cells["moisture_pct"])).any()
        lines.append("No wet stretch was found." if measured else "Moisture was not measured on this drive.")
    if wetter := [one for one in found.gradients if one.weight > 0]:
        most = max(wetter, key=lambda one: one.weight)
        lines.append(
            f"{counted(len(wetter), 'stretch', 'stretches')} with a layer wetter at its bottom. "
            f"{largest(len(wetter))} is from {profile.edge_m(most.start):.1f} to "
            f"{profile.edge_m(most.stop):.1f} m: {profile.layers[most.layer].title} at "
            f"{most.moisture_pct:.1f} % moisture, and {most.moisture_bottom_pct:.1f} % at its bottom."
        )
    if unnamed := _unnamed_pct(found):
        lines.append(f"The stated construction leaves {unnamed:.0f} % of the layers with no material.")
    lines += remarks.findings(found.results)
    lines += objects.findings(found)
    if found.voids:
        lines.append(f"{counted(len(found.voids), 'possible void')}.")
    if found.cores:
        errors_mm = np.array(
            [
                found.profile.cells["depth_mm"][row] - core.depth_mm
                for core, row in found.cores
                if not isinstance(row, str)
            ]
        )
        off = sum(row in OFF_THE_DRIVE for _, row in found.cores)
        lines.append(
            f"{len(errors_mm)} of {len(found.cores) - off} cored interfaces were found by the radar."
        )
        if len(errors_mm):
            lines[-1] += (
                f" Its mean error is {errors_mm.mean():+.1f} mm, its rms error "
                f"{np.sqrt(np.mean(errors_mm**2)):.1f} mm, and its largest {abs(errors_mm).max():.1f} mm."
            )
        if off:
            lines[-1] += f" Not counted: {off} in cores that lie off the drive."
    return lines


def _unnamed_pct(found: Assessment) -> int:
    layers, cells = found.profile.layers, found.profile.cells
    unnamed = np.array([not layer.material for layer in layers])[
        cells["layer"][np.isfinite(cells["depth_mm"])]
    ]
    return round(100 * unnamed.mean()) if len(unnamed) and any(layer.material for layer in layers) else 0


def parts(found: Assessment) -> list[Html]:
    results, profile = found.results, found.profile
    cautions = results.cautions() + [
        sentence(text) for text in (found.overlay.warnings if found.overlay else [])
    ]
    with charts.styled():
        overview, route = profiles(found, profile), _route(found)
        lane = [*plans(found, profile), cross_sections(found)] if profile.is_map else []
        details = []
        for part in (profile.between(*cells) for cells in charts.sheets(profile)):
            details += [profiles(found, part), *(plans(found, part) if profile.is_map else [])]
    return [
        facts(quality.survey_facts(results)),
        bullets(cautions, "cautions"),
        section("Findings", bullets(findings(found)), _layers(found)),
        section("Route", route),
        section("Profiles in the wheel paths" if lane else "Profiles and plan", overview),
        section("The lane as a map", *lane) if lane else Html(),
        _sections(found),
        _wet(found),
        _gradients(found),
        _voids(found),
        objects.listed(found),
        _sites(found),
        _cores(found),
        quality.marks(results),
        quality.coverage(results),
        section("Reading this report", bullets(_READING)),
        section("Profiles in detail", *details) if details else Html(),
    ]


def _layers(found: Assessment) -> Html:
    profile, cells, rows = found.profile, found.profile.cells, []
    names = ("depth_mm", "thickness_mm", "permittivity", "moisture_pct")
    statistics = [group_statistics(cells["layer"], cells[name], len(profile.layers)) for name in names]
    share = 100 * np.bincount(cells["layer"]) / profile.spots()
    for n, layer in enumerate(profile.layers):
        if layer.main or share[n] >= 3:
            row = [layer.title, number(share[n])]
            for values, decimals in zip(statistics, (0, 0, 1, 1), strict=True):
                mean, _, low, _, high = (number(value, decimals) for value in values[:, n])
                row.append(mean and f"{mean} ({low} to {high})")
            rows.append(row)
    rare = len(profile.layers) - len(rows)
    text = (
        "Means, with the 10th to 90th percentile."
        + bool(rare) * f" Rarer layers ({rare}) are in the exported tables."
    )
    headings = ["Layer", "Found, %", "Depth, mm", "Thickness, mm", "Permittivity", "Moisture, %"]
    return tag("div", table(headings, rows, words=[0]), note(text))


def _route(found: Assessment) -> Html:
    if not found.results.route.known:
        return note("The drive has no positions.")
    drawing = route_map(
        found.results.route, found.profile, {"Wet": (charts.WET, found.wet_m)}, core_pins(found)
    )
    return figure(drawing, "C marks a suggested core. The line breaks where there was no position.")


def _sections(found: Assessment) -> Html:
    profile, cells, count = found.profile, found.profile.cells, len(found.sections)
    which = np.searchsorted([stop for _, stop in found.sections], cells["cell"], "right")
    width = len(profile.layers)
    group = which * width + cells["layer"]
    thickness, moisture = (
        group_statistics(group, cells[name], count * width) for name in ("thickness_mm", "moisture_pct")
    )
    counts = np.bincount(group, minlength=count * width).reshape(count, width)
    rows = []
    for n, (start, stop) in enumerate(found.sections):
        from_m, to_m = profile.edge_m(start), profile.edge_m(stop)
        where = [f"S{n + 1}", *(number(at_m, 1) for at_m in (from_m, to_m, to_m - from_m))]
        deflection = ""
        if found.overlay:
            inside = (found.overlay.chainage_m >= from_m) & (found.overlay.chainage_m < to_m)
            deflection = number(
                float(known_mean(found.overlay.deflection[inside])), 0 if found.overlay.unit == "µm" else 2
            )
        share = 100 * counts[n] / profile.between(start, stop).spots()
        layers = [k for k in range(width) if share[k] > 0.1 * share.max() and profile.layers[k].has_bottom]
        described = [
            [
                profile.layers[k].name,
                number(share[k]),
                _spread(thickness[:, at], 0),
                number(thickness[2, at]),
                _spread(moisture[:, at], 1),
            ]
            for k, at in ((k, n * width + k) for k in layers)
        ] or [["none", "", "", "", ""]]
        stacked = [
            tag("span", *(tag("div", line or "\xa0") for line in column)) if any(column) else ""
            for column in zip(*described, strict=True)
        ]
        rows.append([*where, *stacked, deflection])
    headings = [
        "Section",
        "From, m",
        "To, m",
        "Length, m",
        "Layer",
        "Found, %",
        "Thickness, mm",
        "10th percentile, mm",
        "Moisture, %",
    ]
    text = (
        f"By cumulative difference. Each is at least {found.min_section_m:g} m long, and differs from the "
        f"next by {STEP_MM:g} mm in a layer's thickness, or in which layers it has. Values are the mean ± "
        "the spread along the section, as one standard deviation."
    )
    return section(
        "Homogeneous sections",
        note(text),
        table([*headings, found.overlay.label if found.overlay else ""], rows, words=[0, 4]),
    )


def _wet(found: Assessment) -> Html:
    profile = found.profile
    rule = (
        f"{stretches.WET_POINTS:g} points above the layer's median within {stretches.USUAL_WITHIN_M:g} m, "
        "and clear of the measurement's error"
        if found.wet_above_pct is None
        else f"above {found.wet_above_pct:g} %"
    )
    rows = [
        [
            *(
                number(at_m, 1)
                for at_m in (
                    profile.edge_m(one.start),
                    profile.edge_m(one.stop),
                    (one.stop - one.start) * profile.cell_m,
                )
            ),
            profile.layers[one.layer].name,
            sides(profile.places_m[list(one.places)]),
            number(one.moisture_pct, 1),
            number(one.excess_pct, 1, signed=True),
            number(one.peak_pct, 1, signed=True),
            "doubtful"
            if one.doubtful > 0.5
            else ""
            if profile.layers[one.layer].has_bottom
            else "indicative",
        ]
        for one in found.wet
    ]
    headings = [
        "From, m",
        "To, m",
        "Length, m",
        "Layer",
        "Place",
        "Moisture, %",
        "Excess, points",
        "Peak excess",
        "Note",
    ]
    text = f"Moisture {rule}, for {stretches.MIN_LENGTH_M:g} m or more." + (not rows) * " None was found."
    return section("Wet stretches", note(text), table(headings, rows, words=[3, 4, 8]))


def _gradients(found: Assessment) -> Html:
    profile = found.profile
    rows = [
        [
            *(number(profile.edge_m(cell), 1) for cell in (one.start, one.stop)),
            profile.layers[one.layer].name,
            sides(profile.places_m[list(one.places)]),
            f"{one.permittivity_top:.1f} to {one.permittivity_bottom:.1f}",
            number(one.moisture_pct, 1),
            number(one.moisture_bottom_pct, 1),
        ]
        for one in found.gradients
    ]
    headings = ["From, m", "To, m", "Layer", "Place", "Permittivity, top to bottom", "Moisture, %"]
    text = (
        f"Where a layer's permittivity changes with depth, for {stretches.MIN_LENGTH_M:g} m or more. "
        "Elsewhere the scans show no gradient, which does not prove that there is none."
    )
    listed = table([*headings, "At its bottom, %"], rows, words=[2, 3])
    return section("Gradients within a layer", note(text), listed) if rows else Html()


def _voids(found: Assessment) -> Html:
    rows = [[number(v.from_m, 1), number(v.to_m, 1), number(v.depth_mm), v.filling] for v in found.voids]
    text = "Thin gaps under a layer, as the radar reads them. Confirm them by drilling."
    return (
        section("Voids", note(text), table(["From, m", "To, m", "Depth, mm", "Filling"], rows, words=[3]))
        if rows
        else Html()
    )


def _sites(found: Assessment) -> Html:
    profile, rows = found.profile, []
    for pin, site in zip(core_pins(found), found.sites, strict=True):
        here = profile.between(site.cell, site.cell + 1).cells
        depths_mm = np.sort(here["depth_mm"][here["place"] == site.place])
        degrees = found.results.route.degrees(np.array([pin.chainage_m]), site.place)[0]
        expected = ", ".join(filter(None, map(number, depths_mm)))
        rows.append(
            [
                pin.label,
                number(pin.chainage_m, 1),
                side(profile.places_m[site.place]),
                *(number(angle, 6) for angle in degrees),
                expected,
                site.reason,
            ]
        )
    headings = ["Core", "Chainage, m", "Place", "Latitude", "Longitude", "Interfaces, mm", "Why"]
    return section("Suggested cores", table(headings, rows, words=[0, 2, 6])) if rows else Html()


def _cores(found: Assessment) -> Html:
    rows = []
    for core, row in found.cores:
        known = [number(core.chainage_m, 1), side(core.lateral_m), str(core.layer), number(core.depth_mm)]
        if isinstance(row, str):
            rows.append([*known, "", "", "", "", "", row])
            continue
        cell = found.profile.cells[row]
        error_mm, bar_mm = cell["depth_mm"] - core.depth_mm, 2 * cell["depth_sd_mm"]
        remarks = ["outside the error bar"] * bool(abs(error_mm) > bar_mm) + ["doubtful"] * bool(
            cell["doubtful"] > 0.5
        )
        errors = [
            number(error_mm, 1, signed=True),
            number(100 * error_mm / core.depth_mm, 1, signed=True),
        ]
        rows.append(
            [
                *known,
                found.profile.layers[cell["layer"]].name,
                number(cell["depth_mm"]),
                *errors,
                number(bar_mm, 1),
                ", ".join(remarks),
            ]
        )
    headings = [
        "Chainage, m",
        "Place",
        "Core's layer",
        "Core, mm",
        "Radar's layer",
        "Radar, mm",
        "Error, mm",
        "Error, %",
        "Error bar, mm",
        "Note",
    ]
    text = (
        "Each cored interface is paired with the radar's nearest in depth. The error is radar less core, and "
        "its bar two standard deviations. Cores that were used to calibrate are no independent check."
    )
    return section("Against cores", note(text), table(headings, rows, words=[1, 4, 9])) if rows else Html()
