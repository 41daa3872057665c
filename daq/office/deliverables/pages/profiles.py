"""The report's main figure: profiles above plans."""

import numpy as np

from daq.office.deliverables import colours
from daq.office.deliverables.assessment import Assessment
from daq.office.deliverables.pages import charts, objects
from daq.office.deliverables.pages.charts import Pin, Strip
from daq.office.deliverables.pages.markup import (
    Html,
    figure,
)
from processing.profiles.profile import Profile


def core_pins(found: Assessment) -> list[Pin]:
    chainage_m = found.profile.chainage_m
    return [Pin(chainage_m[site.cell], f"C{n}") for n, site in enumerate(found.sites, 1)]


def profiles(found: Assessment, part: Profile) -> Html:
    whole, cells = found.profile, part.cells
    main = dict(zip(whole.main_layers(), charts.LAYER_COLOURS, strict=False))
    moist = [n for n in main if np.isfinite(cells["moisture_pct"][cells["layer"] == n]).any()]
    moist = [] if whole.is_map else moist  # a map's plans have figures of their own
    panels = [
        (name, sd, heading, unit, layers)
        for name, sd, heading, unit in (
            ("depth_mm", "depth_sd_mm", "Depth", "mm"),
            ("moisture_pct", "moisture_sd_pct", "Moisture", "% by volume"),
            ("permittivity", "permittivity_sd", "Permittivity", "relative"),
        )
        if (layers := [n for n in main if np.isfinite(cells[name][cells["layer"] == n]).any()])
    ]
    heights_in = (
        [1.75, 1.35, 1.0][: len(panels)]
        + [0.8] * bool(found.overlay)
        + [0.34] * len(moist)
        + [0.4 if whole.is_map else 0.22]
    )
    strip = Strip(part, heights_in, whole)
    for name, sd, heading, unit, layers in panels:
        axes = strip.panel(heading, unit)
        for n in layers:
            strip.line(axes, part.grid(name, n), part.grid(sd, n), main[n])
        strip.key(axes, {whole.layers[n].name: main[n] for n in layers}, places=name == "depth_mm")
        if name == "depth_mm":
            _annotate(found, strip)
        elif name == "moisture_pct":
            for n in layers:
                strip.dots(axes, part.grid("moisture_bottom_pct", n), main[n])
            strip.shade(axes, found.wet_m, charts.WET)
    if found.overlay:
        strip.deflections(found.overlay)
    for n in moist:
        shades = colours.scale_for(
            colours.MOISTURE, whole.cells["moisture_pct"][whole.cells["layer"] == n], 6
        )
        axes = strip.plan(
            f"Plan of moisture: {whole.layers[n].title}", part.grid("moisture_pct", n), shades, "%"
        )
        objects.mark_in_plan(found, part, axes)
    strip.coverage()
    caption = (
        f"{part.start_m:.10g} to {part.end_m:.10g} m. Lines are means over {strip.step * part.cell_m:g} m, "
        f"with bands of two standard deviations{'; the plans keep the wettest value' * bool(moist)}. "
        "S is a section, C a suggested core and M a mark. "
        "Blue bars are wet stretches."
        + bool(found.cores) * " Diamonds are cores."
        + bool(found.objects) * " Red crosses and outlines are objects."
        + bool(np.isfinite(cells["moisture_bottom_pct"]).any())
        * " Triangles are the moisture at the bottom of a layer with a gradient."
    )
    return figure(charts.svg(strip.figure), caption)


def _annotate(found: Assessment, strip: Strip) -> None:
    """Sections, cores and marks, on the panel of depths."""
    axes, whole, part = strip.panels[-1], found.profile, strip.profile
    rare = part.cells[~np.isin(part.cells["layer"], whole.main_layers())]
    if np.isfinite(rare["depth_mm"]).any():
        at_m = part.chainage_m[rare["cell"]]
        axes.plot(at_m, rare["depth_mm"], ".", color=charts.MUTED, markersize=1.5, rasterized=True)
    axes.plot(
        *([getattr(core, name) for core, _ in found.cores] for name in ("chainage_m", "depth_mm")),
        "D",
        color=charts.INK,
        markerfacecolor="white",
        markersize=4,
    )
    objects.mark_in_depth(found, part, axes)
    deepest_mm = axes.get_ylim()[1]
    axes.set_ylim(1.12 * deepest_mm, -0.14 * deepest_mm)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= 1.12 * deepest_mm])
    axes.axhline(0, color=charts.INK, linewidth=0.6)
    spans = [
        (n, max(whole.edge_m(a), part.start_m), min(whole.edge_m(b), part.end_m))
        for n, (a, b) in enumerate(found.sections, 1)
    ]
    spans = [span for span in spans if span[2] > span[1]]
    if len(spans) <= 60:
        for _, from_m, _ in spans[1:]:
            axes.axvline(from_m, color=charts.MUTED, linewidth=0.6, linestyle=":")
        strip.pins(axes, [Pin((a + b) / 2, f"S{n}") for n, a, b in spans], "#17496e", 0.945)
    marks = [Pin(at_m, f"M{n}") for n, (at_m, _) in enumerate(found.results.marks(), 1)]
    strip.pins(axes, marks, charts.DRY, 0.82)
    strip.pins(axes, core_pins(found), charts.INK, 0.055)
