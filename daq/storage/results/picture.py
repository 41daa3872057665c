"""profile.png: the radargram with its tracks, above the depth and moisture profiles, and a map's plans."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from daq.storage.figures import save_figure
from daq.storage.results.overview import Column, Overview
from processing.survey.naming import Namer
from processing.survey.results import LAYER, Flag, end_to_end

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C6D31", "#000000")
_VOID: dict[str, Any] = {"color": "#C8102E", "marker": "o", "markersize": 4, "linestyle": "none"}
_NO_MOISTURE = "No moisture: it needs a measured permittivity and a relation"
_PLANS_IN = 2.6
_ASIDE_M = 0.08  # a place this near a wheel path stands for it
_FIELDS = ("time_ns", "depth_mm", "depth_sd_mm", "moisture_pct", "moisture_sd_pct")


def draw(overview: Overview, title: str, path: Path) -> None:
    """Nothing is drawn of a drive with no scan."""
    if not overview.columns:
        return
    columns = _with_gaps(sorted(overview.columns, key=lambda column: column.chainage_m))
    chainage_m = np.array([column.chainage_m for column in columns])
    rows, column_of = end_to_end([np.empty(0, LAYER) if c.layers is None else c.layers for c in columns])
    labels = _labels(overview, rows, chainage_m[column_of], column_of)
    panels = _panels(overview, rows)
    places = len(panels)
    mapped = places == 2 and len(np.unique(rows["lateral_m"])) > 2
    figure = Figure(figsize=(7 + 5 * places, 9 + _PLANS_IN * mapped), dpi=120)
    inch = 1 / figure.get_figheight()
    # Fixed margins: working them out would take as long as the drawing.
    figure.subplots_adjust(
        0.75 / figure.get_figwidth(),
        (0.9 + _PLANS_IN * mapped) * inch,
        0.985,
        1 - 0.63 * inch,
        wspace=0.05,
        hspace=0.07,
    )
    grid = figure.subplots(3, places, sharex=True, sharey="row", squeeze=False, height_ratios=(4, 3, 2.4))
    deepest = {"time_ns": 0.0, "depth_mm": 0.0}
    found: dict[str, str] = {}  # each label's colour
    void = rows["flags"] & Flag.VOID != 0
    counted = (rows["flags"] & Flag.NO_DISTANCE).any()
    moisture_known = np.isfinite(rows["moisture_pct"]).any()
    for place, (radargram, depth, moisture) in enumerate(grid.T):
        lateral_m, heading = panels[place]
        _radargram(radargram, chainage_m, np.array([c.traces[place] for c in columns]), overview.dt_ns)
        radargram.set_title(heading, loc="left", y=1, fontsize=10, color="0.3")
        above_mm = np.zeros(len(columns))
        for (layer, label), profile in _profiles(rows, labels, column_of, len(columns), lateral_m).items():
            number = len(found) if overview.settings.construction.courses else layer - 1
            colour = found.setdefault(label, _COLOURS[number % len(_COLOURS)])
            halo = [patheffects.withStroke(linewidth=2.8, foreground="white")]
            radargram.plot(chainage_m, profile["time_ns"], color=colour, linewidth=1.4, path_effects=halo)
            depth.fill_between(
                chainage_m, above_mm, profile["depth_mm"], color=colour, alpha=0.09, linewidth=0
            )
            above_mm = np.fmax(above_mm, profile["depth_mm"])
            _band(depth, chainage_m, profile["depth_mm"], profile["depth_sd_mm"], colour)
            _band(moisture, chainage_m, profile["moisture_pct"], profile["moisture_sd_pct"], colour)
            deepest = {name: np.fmax.reduce(profile[name], initial=most) for name, most in deepest.items()}
        for axes, name in ((radargram, "time_ns"), (depth, "depth_mm")) if void.any() else ():
            axes.plot(chainage_m[column_of[void]], rows[name][void], **_VOID)
        for axes in (depth, moisture):
            axes.grid(color="0.9", linewidth=0.6)
            axes.set_axisbelow(True)
            axes.spines[["top", "right"]].set_visible(False)
        moisture.set_xlabel("Trace (the survey has no distances)" if counted else "Chainage (m)")
        moisture.ticklabel_format(axis="x", style="plain", useOffset=False)

    radargram, depth, moisture = grid[:, 0]
    window_ns = columns[0].traces.shape[1] * overview.dt_ns
    radargram.set(
        ylabel="Time (ns)", ylim=(min(window_ns, 1.3 * deepest["time_ns"] + 2) if found else window_ns, 0)
    )
    depth.set(ylabel="Depth to layer's bottom (mm)", ylim=(1.15 * deepest["depth_mm"] or 500, 0))
    moisture.set(ylabel="Moisture (% by volume)", ylim=(0, float(np.clip(moisture.get_ylim()[1], 10, 50))))
    for axes in grid[:, 0]:
        axes.yaxis.set_label_coords(-0.5 / figure.get_figwidth() / axes.get_position().width, 0.5)
    if chainage_m[-1] > chainage_m[0]:
        moisture.set_xlim(chainage_m[0], chainage_m[-1])
    if found and not moisture_known:
        moisture.text(0.5, 0.5, _NO_MOISTURE, transform=moisture.transAxes, ha="center", color="0.4")
    if found:
        lines = [Line2D([], [], color=colour, label=f" {label:.30}") for label, colour in found.items()]
        lines += [Line2D([], [], label="Void", **_VOID)] * bool(void.any())
        lines.append(Line2D([], [], color="0.8", linewidth=8, label="Two standard deviations"))
        key = figure.legend(
            handles=lines, loc="lower center", ncols=min(len(lines), 4 * places + 3), frameon=False
        )
        for text in key.get_texts():
            text.set_parse_math(False)
    else:
        depth.text(0.5, 0.5, "No layer found", transform=depth.transAxes, ha="center", color="0.4")
    if mapped:
        _plans(figure, grid[2], rows, column_of, chainage_m, overview.places_m)
    figure.suptitle(
        title,
        x=0.75 / figure.get_figwidth(),
        y=1 - 0.135 * inch,
        ha="left",
        fontweight="bold",
        parse_math=False,
    )
    save_figure(figure, path, pil_kwargs={"compress_level": 2})


def _panels(overview: Overview, rows: np.ndarray) -> list[tuple[float, str]]:
    """For each radargram, the place of the layers that go with it, and its heading."""
    solved_m, name = np.unique(rows["lateral_m"]).tolist(), overview.place_name
    # With no air shot, the wheel paths' traces are kept before large antennas turn out to give one place.
    if len(solved_m) == 1 and all(abs(solved_m[0] - at_m) > _ASIDE_M for at_m in overview.places_m):
        return [(solved_m[0], f"{name(solved_m[0])}, over the traces {name(overview.places_m[0])}")]
    return [(at_m, name(at_m)) for at_m in overview.places_m]


def _labels(overview: Overview, rows: np.ndarray, chainage_m: np.ndarray, scan: np.ndarray) -> np.ndarray:
    """Each row's material, or else its number."""
    namer = Namer(overview.settings.construction, overview.settings.moisture)
    numbers = namer.of_layers(rows, chainage_m, scan).tolist()
    return np.array(
        [namer.names[n] or f"Layer {layer}" for n, layer in zip(numbers, rows["layer"], strict=True)]
    )


def _plans(
    figure: Figure,
    above: np.ndarray,
    rows: np.ndarray,
    column_of: np.ndarray,
    chainage_m: np.ndarray,
    paths_m: list[float],
) -> None:
    """The deepest layer from above. A scan's places each reach halfway to the next that it has."""
    places_m, place = np.unique(rows["lateral_m"], return_inverse=True)
    step_m = np.diff(places_m).min()
    across_m = np.linspace(places_m[0] - step_m / 2, places_m[-1] + step_m / 2, 61)
    deepest = np.full((len(chainage_m), len(places_m)), -1)
    known = np.flatnonzero(np.isfinite(rows["depth_mm"]))
    np.maximum.at(deepest, (column_of[known], place[known]), known)
    # Where a scan has only its wheel paths, they stand for the lane. On a map, a hole stays a hole.
    is_path = np.isin(places_m, paths_m)
    sparse = (deepest[:, ~is_path].max(axis=1) < 0) & is_path.any()
    apart_m = abs((across_m[1:] + across_m[:-1])[:, None] / 2 - places_m)
    nearest, nearest_path = apart_m.argmin(axis=1), np.where(is_path, apart_m, np.inf).argmin(axis=1)
    shown = np.where(sparse[:, None], deepest[:, nearest_path], deepest[:, nearest])
    shown[~sparse[:, None] & (apart_m.min(axis=1) > 0.2)] = -1
    inch = 1 / figure.get_figheight()
    plans = ("depth_mm", "depth (mm)", "YlOrBr", 40), ("moisture_pct", "moisture (%)", "YlGnBu", 6)
    for neighbour, (name, heading, colours, least) in zip(above, plans, strict=True):
        box = neighbour.get_position()
        axes = figure.add_axes((box.x0, 0.9 * inch, box.width, 1.65 * inch), facecolor="0.85")
        values = np.where(shown >= 0, rows[name][shown], np.nan)
        low, high = np.nanpercentile(values, [0.5, 99.5]) if np.isfinite(values).any() else (0, 0)
        image = axes.pcolorfast(
            _edges_m(chainage_m), across_m, values.T, cmap=colours, vmin=low, vmax=max(high, low + least)
        )
        axes.set(xlim=neighbour.get_xlim(), ylim=across_m[[-1, 0]], xlabel=neighbour.get_xlabel())
        axes.set_title(f"Plan of the deepest layer's {heading}", loc="left", y=1, fontsize=10, color="0.3")
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
        axes.set_ylabel("Right of centre (m)") if neighbour is above[0] else axes.set_yticklabels([])
        bar = figure.add_axes((box.x1 - 0.15, 2.6 * inch, 0.14, 0.1 * inch))
        figure.colorbar(image, bar, location="top").ax.tick_params(labelsize=8, length=2, pad=1)


def _edges_m(chainage_m: np.ndarray) -> np.ndarray:
    middles_m = (chainage_m[1:] + chainage_m[:-1]) / 2
    return np.concatenate([chainage_m[:1] - 0.01, middles_m, chainage_m[-1:] + 0.01])


def _with_gaps(columns: list[Column]) -> list[Column]:
    """Put empty columns where road is missing, so that no line is drawn across it."""
    steps_m = np.diff([column.chainage_m for column in columns])
    usual_m = float(np.median(steps_m)) if len(steps_m) else 0.0
    blank = np.full(columns[0].traces.shape, np.nan)
    filled = columns[:1]
    for column, step_m in zip(columns[1:], steps_m, strict=True):
        if step_m > 2.5 * usual_m > 0:
            filled += [
                Column(filled[-1].chainage_m + usual_m, blank),
                Column(column.chainage_m - usual_m, blank),
            ]
        filled.append(column)
    return filled


def _profiles(
    rows: np.ndarray, labels: np.ndarray, column_of: np.ndarray, columns: int, lateral_m: float
) -> dict[tuple[int, str], dict[str, np.ndarray]]:
    """By layer and label, from the top."""
    profiles: dict[tuple[int, str], dict[str, np.ndarray]] = {}
    aside_m, least_m = np.abs(rows["lateral_m"] - lateral_m), np.full(columns, _ASIDE_M)
    np.minimum.at(least_m, column_of, aside_m)
    here = aside_m == least_m[column_of]
    for layer, label in sorted(set(zip(rows["layer"][here].tolist(), labels[here].tolist(), strict=True))):
        own = here & (rows["layer"] == layer) & (labels == label)
        profiles[layer, label] = {name: np.full(columns, np.nan) for name in _FIELDS}
        for name, values in profiles[layer, label].items():
            values[column_of[own]] = rows[name][own]
    # Where a layer begins or ends, those below take other numbers: do not join one interface to another.
    for profile in profiles.values():
        jumps = np.flatnonzero(np.abs(np.diff(profile["depth_mm"])) > 50)
        if len(jumps) < columns / 20:
            for values in profile.values():
                values[jumps] = np.nan
    return profiles


def _radargram(axes: Axes, chainage_m: np.ndarray, traces: np.ndarray, dt_ns: float) -> None:
    """Gain that falls with the mean envelope shows the reflections beside the far stronger direct wave."""
    present = np.isfinite(traces).all(axis=1)
    if not present.any():
        return
    traces = traces - np.median(traces, axis=1, keepdims=True)
    window = np.hanning(min(2 * round(1.5 / dt_ns) + 3, traces.shape[1]))
    level = np.sqrt(np.convolve(np.square(traces[present], dtype=float).mean(axis=0), window, "same"))
    gained = traces / (np.maximum(level, 0.04 * level.max()) ** 0.8 + 1e-30)
    limit = np.percentile(np.abs(gained[present]), 99.5) or 1.0
    edges_ns = (np.arange(traces.shape[1] + 1) - 0.5) * dt_ns
    axes.pcolorfast(_edges_m(chainage_m), edges_ns, gained.T, cmap="gray", vmin=-limit, vmax=limit)


def _band(axes: Axes, chainage_m: np.ndarray, value: np.ndarray, sd: np.ndarray, colour: str) -> None:
    axes.fill_between(chainage_m, value - 2 * sd, value + 2 * sd, color=colour, alpha=0.17, linewidth=0)
    axes.plot(chainage_m, value, color=colour, linewidth=1.3)
