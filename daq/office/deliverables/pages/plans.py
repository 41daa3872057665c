"""The report's figures of a map: the lane from above, and across."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from daq.office.deliverables import colours
from daq.office.deliverables.assessment import Assessment
from daq.office.deliverables.pages import charts, objects
from daq.office.deliverables.pages.charts import Strip
from daq.office.deliverables.pages.markup import Html, figure
from processing.profiles.profile import Profile
from processing.profiles.statistics import group_statistics

_MOST_SECTIONS = 4
# Each quantity's heading, unit, colours, and the least range of those.
_PLANS = {
    "depth_mm": ("Depth", "mm", colours.DEPTH_PLAN, 40),
    "thickness_mm": ("Thickness", "mm", colours.THICKNESS_PLAN, 40),
    "moisture_pct": ("Moisture", "%", colours.MOISTURE, 6),
}


def plans(found: Assessment, part: Profile) -> list[Html]:
    """A figure for depth and thickness, and one for moisture."""
    whole, figures = found.profile, []
    own = {n: whole.cells[whole.cells["layer"] == n] for n in whole.main_layers()}
    for names, kept in ((("depth_mm", "thickness_mm"), "mean"), (("moisture_pct",), "wettest value")):
        panels = [
            (name, n)
            for n, cells in own.items()
            for name in names
            if np.isfinite(part.cells[name][part.cells["layer"] == n]).any()
            and (name != "depth_mm" or cells["top_mm"].max() > 1)  # at the surface, the two are the same
        ]
        if not panels:
            continue
        strip = Strip(part, [charts.MAP_IN] * len(panels), whole)
        for name, n in panels:
            heading, unit, palette, least = _PLANS[name]
            scale = colours.scale_for(palette, own[n][name], least)
            title = f"{heading}: {whole.layers[n].title}"
            objects.mark_in_plan(
                found, part, strip.plan(title, part.grid(name, n), scale, unit, kept == "mean")
            )
        caption = (
            f"{part.start_m:.10g} to {part.end_m:.10g} m, with the vehicle's left at the top. Each pixel is "
            f"the {kept} over {strip.step * part.cell_m:g} m. In grey, the layer is absent or was not found."
        ) + " Red outlines are objects." * bool(found.objects)
        figures.append(figure(charts.svg(strip.figure), caption))
    return figures


def cross_sections(found: Assessment) -> Html:
    """Of the longest homogeneous sections: each layer's median top and bottom at each place."""
    whole = found.profile
    main = dict(zip(whole.main_layers(), charts.LAYER_COLOURS, strict=False))
    longest = sorted(enumerate(found.sections, 1), key=lambda item: item[1][0] - item[1][1])
    chosen = sorted(longest[:_MOST_SECTIONS])
    drawing = Figure((charts.WIDTH_IN, 2.3))
    drawing.subplots_adjust(charts.LEFT_IN / charts.WIDTH_IN, 0.3, 0.99, 0.9, wspace=0.08)
    panels = drawing.subplots(1, len(chosen), sharey=True, squeeze=False)[0]
    edges_m, keys = charts.lane_edges_m(whole.places_m), {}
    for axes, (number, (start, stop)) in zip(panels, chosen, strict=True):
        part = whole.between(start, stop)
        for n in np.unique(part.cells["layer"]).tolist():
            top_mm, depth_mm = (_usual(part.filled(part.grid(name, n))) for name in ("top_mm", "depth_mm"))
            if np.isfinite(depth_mm).any():
                colour = main.get(n, charts.MUTED)
                axes.stairs(depth_mm, edges_m, baseline=top_mm, fill=True, color=colour, alpha=0.3, lw=0)
                axes.stairs(depth_mm, edges_m, baseline=None, color=colour, linewidth=1.2)
                keys[whole.layers[n].name if n in main else "Rarer layers"] = colour
        axes.set(title=f"S{number}: {part.start_m:.10g} to {part.end_m:.10g} m", xlim=edges_m[[0, -1]])
        axes.set_xlabel("Right of centre, m")
        axes.tick_params(length=2, color=charts.MUTED)
        axes.grid(axis="y")
    if not keys:
        return Html()
    panels[0].set(ylabel="Depth, mm", ylim=(1.1 * panels[0].get_ylim()[1], 0))
    handles = [Patch(color=colour, alpha=0.6, label=charts.short(name, 26)) for name, colour in keys.items()]
    drawing.legend(handles=handles, loc="lower center", ncols=6, fontsize=7, borderaxespad=0)
    caption = (
        "Across the lane in the longest sections: median depths, where a layer was found a third of the way."
    )
    return figure(charts.svg(drawing), caption)


def _usual(values: np.ndarray) -> np.ndarray:
    """The median of [cell, place] at each place."""
    cells, places = values.shape
    median = group_statistics(np.tile(np.arange(places), cells), values.ravel(), places)[3]
    return np.where(np.isfinite(values).mean(axis=0) >= 1 / 3, median, np.nan)
