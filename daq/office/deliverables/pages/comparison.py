"""The page that compares two drives."""

import math

import numpy as np

from daq.office.deliverables import colours
from daq.office.deliverables.comparison import Comparison
from daq.office.deliverables.pages import charts, quality
from daq.office.deliverables.pages.charts import Strip, sides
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
)
from daq.office.deliverables.pages.route import route_map
from processing.profiles.statistics import known_mean
from processing.profiles.stretches import MIN_LENGTH_M, WET_POINTS, beyond_chance

_MOST_UNSETTLED = 30
_READING = (
    "Chainage, left and right, and the layers' names are the earlier drive's. Change is later less "
    "earlier, in points of moisture by volume.",
    "A layer is compared only where both drives found its top and bottom at about the same depths. Grey on a "
    "plan means not compared, which is not the same as unchanged.",
    "The error comes from both drives' permittivity and from the alignment. The scatter of the moisture "
    "relation is the same on both drives, and cancels. Neighbouring scans share their error, so a long "
    "stretch is not better known than a short one.",
    "Radar cannot tell asphalt from gravel, so unless its material is stated a bound layer gets a moisture, "
    "which means nothing. The "
    "subgrade's values rest on amplitude alone, and are indicative.",
)


def findings(found: Comparison) -> list[str]:
    profile, stretches, figures = found.before.profile, found.change.stretches, found.figures()
    lines = [
        f"Aligned by {' and '.join(found.alignment.by)}, "
        + (f"to about {figures['alignment_sd_m']:.1f} m" if found.trusted else "but not to be trusted")
        + f". Moisture was compared over {distance(figures['compared_m'])} of the "
        f"{distance(figures['common_m'])} in common."
    ]
    for word, sign in (("wetter", 1), ("drier", -1)):
        if own := [stretch for stretch in stretches if sign * stretch.excess_pct > 0]:
            worst = max(own, key=lambda stretch: stretch.weight)
            lines.append(
                f"{counted(len(own), 'stretch is', 'stretches are')} {word}. {largest(len(own))} is from "
                f"{profile.edge_m(worst.start):.1f} to {profile.edge_m(worst.stop):.1f} m: "
                f"{profile.layers[worst.layer].title}, by {abs(worst.excess_pct):.1f} ± "
                f"{2 * worst.sd_pct:.1f} points."
            )
    if not stretches and figures["compared_m"]:
        lines.append("No stretch changed by more than its error bar.")
    if found.unsettled:
        longest = found.unsettled[0]
        lines.append(
            "A change is neither shown nor ruled out on "
            f"{counted(len(found.unsettled), 'stretch', 'stretches')}. {largest(len(found.unsettled))} is "
            f"from {profile.edge_m(longest.start):.1f} to {profile.edge_m(longest.stop):.1f} m."
        )
    return lines


def parts(found: Comparison) -> list[Html]:
    before, after, profile = found.before, found.after, found.before.profile
    earlier, later = before.cautions(), after.cautions()
    cautions = [sentence(text) for text in found.warnings]
    for text in dict.fromkeys(earlier + later):
        which = (
            "Both drives" if text in earlier and text in later else "Before" if text in earlier else "After"
        )
        cautions.append(f"{which}: {text[0].lower()}{text[1:]}")
    drives = [["Road", before.name, after.name]] + [
        [name, one, other]
        for (name, one), (_, other) in zip(*map(quality.survey_facts, (before, after)), strict=True)
    ]
    drives[-1][2] = drives[-1][1]  # the earlier drive's relations serve both
    with charts.styled():
        route = Html()
        if before.route.known:
            marked = {
                name: (colour, _spans_m(found, sign))
                for name, colour, sign in (("Wetter", charts.WET, 1), ("Drier", charts.DRY, -1))
            }
            route = section(
                "Route",
                figure(
                    route_map(before.route, profile, marked, []),
                    "The earlier drive's route and chainage.",
                ),
            )
        overview, aligned = _chart(found, 0, profile.count), _alignment(found)
        details = [_chart(found, *cells) for cells in charts.sheets(profile)]
    return [
        bullets(cautions, "cautions"),
        section(
            "Findings", bullets(findings(found)), table(["", "Before", "After"], drives, words=[0, 1, 2])
        ),
        _stretches(found),
        _unsettled(found),
        route,
        section("Change along the road", overview),
        aligned,
        _repeatability(found),
        section("Reading this comparison", bullets(_READING)),
        section("Change in detail", *details) if details else Html(),
    ]


def _spans_m(found: Comparison, sign: int, layer: int | None = None) -> list[tuple[float, float]]:
    edge_m = found.before.profile.edge_m
    return [
        (edge_m(one.start), edge_m(one.stop))
        for one in found.change.stretches
        if sign * one.excess_pct > 0 and layer in (None, one.layer)
    ]


def _chart(found: Comparison, start: int, stop: int) -> Html:
    whole, change = found.before.profile, found.change
    main = dict(zip(whole.main_layers(), charts.LAYER_COLOURS, strict=False))

    def grid(values: np.ndarray, layer: int) -> np.ndarray:
        return whole.spread(values, layer)[start:stop]

    layers = [n for n in main if np.isfinite(grid(change.moisture_pct, n)).any()]
    part = whole.between(start, stop)
    each_in = [0.85] if whole.is_map else [0.85, 0.32]
    strip = Strip(part, [1.5] + each_in * len(layers) + [0.8] * bool(found.overlay), whole)
    plans = Strip(part, [charts.MAP_IN] * len(layers), whole) if whole.is_map and layers else strip
    axes = strip.panel("Moisture", "% by volume")
    for n in layers:
        strip.line(axes, grid(whole.cells["moisture_pct"], n), None, "#b4bcc4", 1.6)
        strip.line(axes, grid(change.after["moisture_pct"], n), None, main[n])
    strip.key(axes, {"Before": "#b4bcc4"} | {whole.layers[n].name: main[n] for n in layers}, places=True)
    most = math.ceil(max([2, *(abs(stretch.peak_pct) for stretch in change.stretches)]))
    for n in layers:
        change_pct, sd_pct = grid(change.moisture_pct, n), grid(change.sd_pct, n)
        axes = strip.panel(f"Change: {whole.layers[n].title}", "points")
        strip.line(axes, change_pct, None, main[n])
        strip.band(axes, 0.0, known_mean(sd_pct, 1), charts.MUTED, alpha=0.35)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -1.2), max(high, 1.2))
        for sign, colour in ((1, charts.WET), (-1, charts.DRY)):
            strip.shade(axes, _spans_m(found, sign, n), colour)
        clear_pct = np.where(abs(change_pct) <= 2 * sd_pct, 0, change_pct + 0 * sd_pct)
        heading = "Plan" if plans is strip else f"{whole.layers[n].title}: change"
        plans.plan(
            f"{heading}, where it exceeds the error bar",
            clear_pct,
            colours.Scale(colours.CHANGE, -most, most),
            "points",
        )
    if found.overlay:
        strip.deflections(found.overlay)
    caption = (
        f"{whole.edge_m(start):.10g} to {whole.edge_m(stop):.10g} m. Lines are means over "
        f"{strip.step * whole.cell_m:g} m; the plans keep the greatest change. The grey band is two standard "
        "deviations about no change. Bars mark the stretches that are wetter (blue) or drier (red)."
    )
    if plans is strip:
        return figure(charts.svg(strip.figure), caption)
    above = "The same from above, with the vehicle's left at the top. Grey was not compared."
    return Html(figure(charts.svg(strip.figure), caption) + figure(charts.svg(plans.figure), above))


def _stretches(found: Comparison) -> Html:
    stretches, beyond = found.stretches().rows(), beyond_chance(found.before.profile)
    places_m = found.before.profile.places_m
    rows = [
        [
            number(from_m, 1),
            number(to_m, 1),
            f"{number(one_m, 1)} to {number(other_m, 1)}",
            layer,
            sides(places_m[list(one.places)]),
            number(before, 1),
            f"{number(change, 1, signed=True)} ± {number(2 * sd, 1)}",
            number(peak, 1, signed=True),
        ]
        for one, (from_m, to_m, one_m, other_m, _, layer, before, change, sd, peak, *_) in zip(
            found.change.stretches, stretches, strict=True
        )
    ]
    headings = [
        "From, m",
        "To, m",
        "Later drive's chainage, m",
        "Layer",
        "Place",
        "Before, %",
        "Change, points",
        "Greatest",
    ]
    text = (
        f"A change of over {found.least_pct:g} points and two standard deviations, which for "
        f"{MIN_LENGTH_M:g} m exceeds {beyond:.1f} deviations. Noise does that on about one drive of this "
        "length in twenty. "
    ) + ("The bar is two deviations." if rows else "None was found.")
    return section("Stretches that changed", note(text), table(headings, rows, words=[3, 4]))


def _unsettled(found: Comparison) -> Html:
    profile = found.before.profile
    rows = [
        [
            *(number(profile.edge_m(cell), 1) for cell in (one.start, one.stop)),
            profile.layers[one.layer].name,
            sides(profile.places_m[list(one.places)]),
            number(one.change_pct, 1, signed=True) or "not compared",
        ]
        for one in sorted(found.unsettled[:_MOST_UNSETTLED], key=lambda one: one.start)
    ]
    text = (
        f"Here the later drive missed the layer, or its change of over {WET_POINTS:g} points may be error. A "
        "soaked layer can lose its reflection, so these places deserve a visit."
    ) + (len(found.unsettled) > len(rows)) * f" The {len(rows)} longest are listed."
    headings = ["From, m", "To, m", "Layer", "Place", "Change, points"]
    return (
        section("Stretches left unsettled", note(text), table(headings, rows, words=[2, 3]))
        if rows
        else Html()
    )


def _alignment(found: Comparison) -> Html:
    profile, change, figures = found.before.profile, found.change, found.figures()
    strip = Strip(profile, [1.3, 0.7])
    axes = strip.panel("Depth", "mm")
    layers = {
        n: colour
        for n, colour in zip(profile.main_layers(), charts.LAYER_COLOURS, strict=False)
        if profile.layers[n].has_bottom
    }
    for n, colour in layers.items():
        strip.line(axes, profile.grid("depth_mm", n), None, "#b4bcc4", 1.8)
        strip.line(axes, profile.spread(change.after["depth_mm"], n), None, colour)
    strip.key(axes, {"Before": "#b4bcc4"} | {profile.layers[n].name: colour for n, colour in layers.items()})
    axes.invert_yaxis()
    drift_m = found.alignment.sign * change.after_m - profile.chainage_m
    drift_m -= drift_m[np.isfinite(drift_m)][0]
    across = np.ones(len(profile.places_m))
    strip.line(
        strip.panel("The later wheel's gain on the earlier", "m"),
        drift_m[:, None] * across,
        change.alignment_sd_m[:, None] * across,
        charts.INK,
    )
    wheel, apart = (
        number(figures["wheel_difference_pct"], 2, signed=True),
        number(figures["routes_apart_m"], 1),
    )
    pairs = [
        ("Aligned by", " and ".join(found.alignment.by)),
        ("Deviation along the road", f"{figures['alignment_sd_m']:.2f} m"),
        ("Later wheel against earlier", wheel and f"{wheel} %"),
        ("Directions", "opposite; left and right are swapped to match" if change.opposite else "the same"),
        ("Routes apart, by GNSS", apart and f"{apart} m"),
        ("Layers found on both drives", f"{number(100 * change.paired) or 0} %"),
    ]
    caption = "Once aligned, the later drive's depths (colour) should lie on the earlier drive's (grey)."
    return section("Alignment", facts(pairs), figure(charts.svg(strip.figure), caption), kind="together")


def _repeatability(found: Comparison) -> Html:
    def pair(figures: tuple[float, float], decimals: int) -> str:
        return (
            number(figures[0])
            and f"{number(figures[0], decimals, signed=True)} ± {number(figures[1], decimals)}"
        )

    rows = [
        [
            found.before.profile.layers[one.layer].title,
            distance(one.length_m),
            pair(one.depth_mm, 1),
            pair(one.permittivity, 2),
            pair(one.moisture_pct, 2),
            number(100 * one.within_bars),
        ]
        for one in found.repeatability
    ]
    text = (
        "The mean difference ± its standard deviation, outside the stretches that changed. On repeat runs, "
        "one run's own deviation is 0.71 of this, and about 95 % should lie within the error bar."
    )
    headings = ["Layer", "Length", "Depth, mm", "Permittivity", "Moisture, points", "Within the bar, %"]
    return section("Repeatability", note(text), table(headings, rows, words=[0])) if rows else Html()
