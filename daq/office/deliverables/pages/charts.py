"""Charts along the road, as SVG. However long the drive, each has a fixed number of points."""

import io
import itertools
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from daq.office.deliverables.colours import Scale
from daq.office.deliverables.overlay import Overlay
from daq.office.deliverables.writers.table import printable
from processing.profiles.profile import Profile
from processing.profiles.statistics import known_mean

POINTS = 420
INK, WET, DRY, MUTED = "#1c2630", "#0a6fb5", "#b2182b", "#8a949e"
LAYER_COLOURS = ("#33404d", "#d55e00", "#009e73", "#aa4499", "#0072b2", "#997700", "#882255")
WIDTH_IN, LEFT_IN, RIGHT_IN, _GAP_IN = 7.2, 0.62, 0.62, 0.27
MAP_IN = 0.72  # the height of a plan with many places
_PAGE_IN = 8.9
_PIXELS_ACROSS = 120
_KEY_LETTERS = 115  # that fit above a panel
_MOST_SHEETS = 10
_STYLE: dict[Any, Any] = {
    "font.size": 7.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "underlane",
    "text.parse_math": False,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlepad": 3.5,
    "axes.titley": 1.0,
    "grid.color": "#e2e7ec",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
}


def styled() -> AbstractContextManager[None]:
    """Draw and save within this."""
    return matplotlib.rc_context(_STYLE)


def svg(figure: Figure) -> str:
    text = io.StringIO()
    with warnings.catch_warnings():  # the browser sets the text, in whatever font has its letters
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            text, format="svg", dpi=160, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    drawing = text.getvalue()
    drawing = re.sub(r"<style.*?</style>", "", drawing[drawing.index("<svg") :], flags=re.S)

    def shorten(path: re.Match[str]) -> str:
        short = " ".join(re.sub(r"(\.\d)\d+", r"\1", path[0]).split())
        return short if "C" in short or "Q" in short else short.replace("L ", "")

    return re.sub(r'<path d="[^"]*"', shorten, drawing)


def short(name: str, letters: int) -> str:
    """For a key or a heading. The space stops matplotlib from hiding a name that starts with `_`."""
    name = printable(name)
    return " " * name.startswith("_") + (name if len(name) <= letters else name[: letters - 1] + "…")


def side(lateral_m: float) -> str:
    return f"{abs(lateral_m):.2f} m {'left' if lateral_m < 0 else 'right'}" if lateral_m else "centre"


def sides(places_m: Iterable[float]) -> str:
    """Of the places that a patch covers."""
    names = [side(at_m) for at_m in sorted(places_m)]
    return ", ".join(names) if len(names) < 3 else f"{names[0]} to {names[-1]}"


def lane_edges_m(places_m: np.ndarray) -> np.ndarray:
    """Each place stands for the lane halfway to the next, and the outer ones for as much again."""
    middles_m = (places_m[1:] + places_m[:-1]) / 2 if len(places_m) > 1 else places_m + 0.25
    edges_m = np.concatenate(
        [2 * places_m[:1] - middles_m[:1], middles_m, 2 * places_m[-1:] - middles_m[-1:]]
    )
    return edges_m[: len(places_m) + 1]


def sheets(profile: Profile) -> Iterator[tuple[int, int]]:
    """The cells of each detail sheet, at a round length. A short drive needs none."""
    length_m = profile.end_m - profile.start_m
    if length_m > 1500:
        sizes_m = (step * 10**power for power in range(3, 6) for step in (1, 2, 5))
        size_m = next(size_m for size_m in sizes_m if length_m <= _MOST_SHEETS * size_m + 100)
        edges_m = np.arange(math.floor(profile.start_m / size_m) + 1, profile.end_m / size_m) * size_m
        inner = [at_m for at_m in edges_m if min(at_m - profile.start_m, profile.end_m - at_m) > size_m / 10]
        edges = [0, *(round((at_m - profile.start_m) / profile.cell_m) for at_m in inner), profile.count]
        yield from itertools.pairwise(edges)


@dataclass(frozen=True)
class Pin:
    chainage_m: float
    label: str


class Strip:
    """Panels one above another, on one chainage axis."""

    def __init__(self, profile: Profile, heights_in: list[float], whole: Profile | None = None) -> None:
        """The panels shrink together if they would not fit a page. `profile` may be part of `whole`."""
        self._paths = (whole or profile).wheel_paths()
        fit = min((_PAGE_IN - _GAP_IN * len(heights_in)) / sum(heights_in), 1)
        heights_in = [fit * height_in for height_in in heights_in]
        self.profile = profile
        self.step = math.ceil(profile.count / POINTS)
        self._height_in = sum(heights_in) + _GAP_IN * len(heights_in) + 0.42
        self.figure = Figure((WIDTH_IN, self._height_in))
        self._heights_in, self._top_in = list(heights_in), self._height_in
        self.chainage_m = known_mean(self._bins(profile.chainage_m), 1)
        self.panels: list[Axes] = []

    def _bins(self, values: np.ndarray) -> np.ndarray:
        padding = np.full((-len(values) % self.step, *values.shape[1:]), np.nan)
        return np.concatenate([values, padding]).reshape(-1, self.step, *values.shape[1:])

    def panel(self, heading: str, unit: str = "", grid: bool = True) -> Axes:
        height_in = self._heights_in.pop(0)
        self._top_in -= height_in + _GAP_IN
        box = (LEFT_IN / WIDTH_IN, self._top_in / self._height_in)
        axes = self.figure.add_axes((*box, 1 - (LEFT_IN + RIGHT_IN) / WIDTH_IN, height_in / self._height_in))
        axes.set(xlim=(self.profile.start_m, self.profile.end_m), title=heading, ylabel=unit)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.tick_params(length=2, color=MUTED, labelbottom=not self._heights_in)
        axes.grid(grid)
        if not self._heights_in:
            axes.set_xlabel("Chainage, m")
        self.panels.append(axes)
        return axes

    def drawn_places(self) -> dict[int, Literal["-", "--"]]:
        """The wheel paths, and their lines. The plans show the rest."""
        return {self._paths[-1]: "--", self._paths[0]: "-"}

    def line(
        self, axes: Axes, values: np.ndarray, sd: np.ndarray | None, colour: str, width: float = 0.9
    ) -> None:
        """[cell, place], with a band of two deviations."""
        values, sd = self.profile.filled(values), None if sd is None else self.profile.filled(sd)
        for place, dashes in self.drawn_places().items():
            mean = known_mean(self._bins(values[:, place]), 1)
            known = np.pad(np.isfinite(mean), 1)
            alone = known[1:-1] & ~known[:-2] & ~known[2:]
            axes.plot(self.chainage_m, mean, dashes, color=colour, linewidth=width)
            if alone.any():
                axes.plot(self.chainage_m[alone], mean[alone], ".", color=colour, markersize=1.5)
            if sd is not None:
                self.band(axes, mean, sd[:, place], colour)

    def dots(self, axes: Axes, values: np.ndarray, colour: str) -> None:
        """The greatest of each step's [cell, place], where there is one."""
        greatest = np.fmax.reduce(self._bins(values), axis=(1, 2))
        if (known := np.isfinite(greatest)).any():
            at_m, many = self.chainage_m[known], known.sum() > 300
            axes.plot(at_m, greatest[known], "v", color=colour, markersize=2, rasterized=many)

    def band(
        self, axes: Axes, middle: np.ndarray | float, sd: np.ndarray, colour: str, alpha: float = 0.16
    ) -> None:
        """It does not widen the axis: one wild error bar would flatten every line."""
        half, limits = 2 * known_mean(self._bins(sd), 1), axes.dataLim.frozen()
        usual = np.nanmedian(half) if np.isfinite(half).any() else 0
        axes.fill_between(
            self.chainage_m, middle - half, middle + half, color=colour, alpha=alpha, linewidth=0
        )
        axes.dataLim.set(limits)
        for sign in (1, -1):
            axes.update_datalim(
                np.column_stack([self.chainage_m, middle + sign * np.minimum(half, 2 * usual)])
            )
        axes.autoscale_view(scalex=False)

    def key(self, axes: Axes, colours: dict[str, str], places: bool = False) -> None:
        places = places and len(self._paths) > 1
        colours = {name.replace("Subgrade under", "Under"): colour for name, colour in colours.items()}
        room = _KEY_LETTERS - 36 * places - 7 * len(colours)
        letters = next((n for n in range(40, 8, -1) if sum(min(len(name), n) for name in colours) <= room), 8)
        handles = [
            Line2D([], [], color=colour, label=short(name, letters)) for name, colour in colours.items()
        ]
        if places:
            handles += [
                Line2D([], [], color=MUTED, linestyle=dashes, label=side(self.profile.places_m[place]))
                for place, dashes in sorted(self.drawn_places().items())
            ]
        legend(axes, handles)

    def plan(self, heading: str, values: np.ndarray, scale: Scale, unit: str, mean: bool = False) -> Axes:
        """The lane from above, the vehicle's left at the top. A pixel is the greatest value, or the mean."""
        bins = self._bins(self.profile.filled(values))
        greatest = np.nan_to_num(abs(bins), nan=-1).argmax(axis=1)[:, None]
        pixels = known_mean(bins, 1) if mean else np.take_along_axis(bins, greatest, 1)[:, 0]
        axes = self.image(short(heading, 100), pixels, scale.colours, Normalize(scale.low, scale.high))
        box = axes.get_position()
        bar = self.figure.add_axes((box.x1 + 0.01, box.y0, 0.012, box.height))
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colours)
        self.figure.colorbar(colours, bar, ticks=[scale.low, scale.high], format="%g")
        bar.tick_params(length=0, labelsize=6.5, pad=2)
        bar.text(1.5, 0.5, unit, transform=bar.transAxes, va="center", size=6.5)
        return axes

    def image(
        self, heading: str, pixels: np.ndarray, colours: str = "", norm: Normalize | None = None
    ) -> Axes:
        axes, places_m = self.panel(heading, grid=False), self.profile.places_m
        edges_m = lane_edges_m(places_m)
        across_m = np.linspace(edges_m[0], edges_m[-1], 2 * _PIXELS_ACROSS + 1)[1::2]
        axes.imshow(
            pixels.swapaxes(0, 1)[np.searchsorted(edges_m, across_m) - 1],
            colours or None,
            norm,
            aspect="auto",
            interpolation="nearest",
            extent=(
                self.profile.start_m,
                self.profile.edge_m(len(pixels) * self.step),
                edges_m[-1],
                edges_m[0],
            ),
        )
        shown_m = places_m[sorted(self.drawn_places())]
        axes.set_yticks(shown_m, [side(at_m).replace(" m", "") for at_m in shown_m], size=6.5)
        axes.set(xlim=(self.profile.start_m, self.profile.end_m), facecolor="#c3c9cf")
        return axes

    def coverage(self) -> None:
        """Good, doubtful and missing mix in proportion."""
        colours = {"No result": "#c3c9cf", "Doubtful": "#e69f00", "Good": "#5aa576"}
        rgb = np.array([matplotlib.colors.to_rgb(colour) for colour in colours.values()])
        axes = self.image(
            "Coverage", known_mean(self._bins(rgb[self.profile.filled(self.profile.quality())]), 1).clip(0, 1)
        )
        legend(
            axes, [Line2D([], [], color=colour, linewidth=5, label=name) for name, colour in colours.items()]
        )

    def deflections(self, overlay: Overlay) -> None:
        axes = self.panel("Deflection", overlay.unit)
        inside = (overlay.chainage_m >= self.profile.start_m) & (overlay.chainage_m <= self.profile.end_m)
        devices, handles = np.unique(overlay.device), []
        for number, device in enumerate(devices if len(devices) <= 4 else [""]):
            own = inside & ((overlay.device == device) | (len(devices) > 4))
            # Every reading is drawn; thousands go in as a picture.
            many = own.sum() > 300
            handles += axes.plot(
                overlay.chainage_m[own],
                overlay.deflection[own],
                "osD^"[number],
                color=LAYER_COLOURS[(number + 3) % 5],
                markersize=1.2 if many else 3,
                markeredgewidth=0,
                rasterized=many,
                label=" " + printable(device),
            )
        if any(devices) and len(devices) <= 4:
            legend(axes, handles)

    def pins(self, axes: Axes, pins: list[Pin], colour: str, height: float) -> None:
        """Labels that would collide are left out."""
        start_m, end_m, last_m = self.profile.start_m, self.profile.end_m, -math.inf
        for pin in sorted(pins, key=lambda pin: pin.chainage_m):
            if start_m <= pin.chainage_m <= end_m and pin.chainage_m - last_m > (end_m - start_m) / 26:
                box = {
                    "boxstyle": "round,pad=0.2",
                    "facecolor": "white",
                    "edgecolor": colour,
                    "linewidth": 0.6,
                }
                where = axes.get_xaxis_transform()
                axes.text(
                    pin.chainage_m,
                    height,
                    pin.label,
                    transform=where,
                    ha="center",
                    va="center",
                    size=6.5,
                    color=colour,
                    bbox=box,
                )
                last_m = pin.chainage_m

    def shade(self, axes: Axes, cells: list[tuple[float, float]], colour: str) -> None:
        """A bar along the foot of a panel for each (from_m, to_m), never too thin to see."""
        least_m = (self.profile.end_m - self.profile.start_m) / 400
        bars = [
            (a, max(b - a, least_m)) for a, b in cells if b > self.profile.start_m and a < self.profile.end_m
        ]
        where = axes.get_xaxis_transform()
        limits = axes.get_ylim()
        axes.broken_barh(
            bars, (0, 0.045), transform=where, color=colour, linewidth=0, rasterized=len(bars) > 100
        )
        axes.set_ylim(limits)


def legend(axes: Axes, handles: list[Line2D]) -> None:
    if handles:
        axes.legend(
            handles=handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=12,
            borderaxespad=0,
            borderpad=0.2,
            fontsize=7,
        )
