"""The pictures of `velocity` and `hyperbola`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daq.storage.figures import save_figure
from processing.velocity.analysis import Analysis
from processing.velocity.bars import Bars
from processing.velocity.curves import ZERO_PERIODS
from processing.velocity.section import Section

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_AIR, _GROUND, _REFLECTION, _DOUBTED = "#0072B2", "#009E73", "#D55E00", "#CC79A7"


def _radargram(axes: Axes, position_m: np.ndarray, section: Section, zero_ns: float) -> None:
    values = section.traces.real.T
    limit = np.quantile(np.abs(values), 0.998)
    axes.pcolormesh(
        position_m, section.time_ns - zero_ns, values, cmap="gray", vmin=-limit, vmax=limit, rasterized=True
    )
    axes.set_ylabel("Time from zero (ns)")


def _save(figure: Figure, title: str, path: Path) -> None:
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    save_figure(figure, path)


def draw_gather(analysis: Analysis, title: str, path: Path) -> None:
    """The gather with its arrivals, beside its semblance and the layers' velocities."""
    direct, spectrum, offset_m = analysis.direct, analysis.spectrum, analysis.offset_m
    period_ns, zero_ns = analysis.section.period_ns, direct.zero_ns
    figure = Figure(figsize=(12, 7), dpi=120, layout="constrained")
    gather, panel = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    _radargram(gather, offset_m, analysis.section.balanced(), zero_ns)
    mesh = panel.pcolormesh(
        1 / spectrum.slowness_ns_per_m,
        spectrum.time_ns,
        spectrum.semblance,
        cmap="Blues",
        vmin=0,
        rasterized=True,
    )
    figure.colorbar(mesh, ax=panel, label="Semblance")
    ends_ns = [10 * period_ns]
    for name, wave, colour in (("Air wave", direct.air, _AIR), ("Ground wave", direct.ground, _GROUND)):
        if wave:
            label = f"{name}, {1 / wave.unknowns[1]:.3f} m/ns"
            gather.plot(offset_m[: wave.traces], wave.time_ns - zero_ns, color=colour, label=label)
            ends_ns.append(wave.time_ns[-1] - zero_ns)
    top_ns, steps = 0.0, []
    for number, reflection in enumerate(analysis.reflections, 1):
        event, layer = reflection.fit, reflection.layer
        vertical_ns, slowness = event.unknowns
        colour, style = (_REFLECTION, "-") if layer else (_DOUBTED, "--")
        label = "Bottom of a layer" if layer else "Weak, a multiple or no layer"
        label = "" if label in gather.get_legend_handles_labels()[1] else label
        gather.plot(
            offset_m[: event.traces], event.time_ns - zero_ns, style, color=colour, linewidth=1.2, label=label
        )
        sd = event.sd(ZERO_PERIODS * period_ns)[1] / slowness**2
        panel.errorbar(1 / slowness, vertical_ns, xerr=sd, fmt="o", color=colour, markersize=4, capsize=3)
        panel.annotate(str(number), (1 / slowness + sd, vertical_ns), (5, -3), textcoords="offset points")
        ends_ns.append(1.3 * vertical_ns + 2 * period_ns)
        if layer:
            speed, sd = layer.velocity_m_per_ns, layer.velocity_sd
            panel.fill_betweenx(
                [top_ns, vertical_ns], speed - sd, speed + sd, color="k", alpha=0.12, linewidth=0
            )
            steps += [(speed, top_ns), (speed, vertical_ns)]
            top_ns = vertical_ns
    if steps:
        panel.plot(*np.array(steps).T, color="k", linewidth=1, label="Interval velocity, with one deviation")
        panel.legend(loc="lower right", fontsize=9)
    gather.legend(loc="lower left", fontsize=9)
    last_ns = min(1.1 * max(ends_ns), analysis.section.time_ns[-1] - zero_ns)
    gather.set(xlabel="Offset (m)", ylim=(last_ns, max(-period_ns, -zero_ns)))
    panel.set(xlabel="Velocity (m/ns)", xlim=(0.033, 0.22))
    _save(figure, title + (": the offsets disagree with the air wave" if direct.agree is False else ""), path)


def draw_bars(found: Bars, title: str, path: Path) -> None:
    """The profile, less its flat arrivals, with each bar's fitted curve."""
    figure = Figure(figsize=(12, 5.5), dpi=120, layout="constrained")
    axes, period_ns = figure.subplots(), found.section.period_ns
    _radargram(axes, found.chainage_m, found.section, found.zero_ns)
    for bar in found.bars:
        time_ns = bar.fit.time_ns - found.zero_ns
        axes.plot(bar.chainage_m, time_ns, color=_REFLECTION)
        if len(found.bars) <= 25:
            apex = bar.fit.unknowns[0], time_ns.min() - 0.8 * period_ns
            box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
            axes.annotate(f"{1e3 * bar.fit.unknowns[1]:.0f} mm", apex, ha="center", fontsize=8, bbox=box)
    last_ns = min(max(bar.fit.time_ns.max() for bar in found.bars) + 4 * period_ns, found.section.time_ns[-1])
    axes.set(xlabel="Chainage (m)", ylim=(last_ns - found.zero_ns, max(-period_ns, -found.zero_ns)))
    axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    _save(figure, title, path)
