"""The laboratory's three plots."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daq.storage.figures import save_figure
from processing.lab.stepped import Pulses
from processing.moisture.relations import PUBLISHED
from processing.survey.geometry import LIGHT_M_PER_NS

if TYPE_CHECKING:
    from daq.office.lab.permittivity import Analysis
    from daq.office.lab.samples import Samples
    from daq.office.lab.tdr import Waveform
    from processing.lab.fitting import Fit
    from processing.lab.tdr import Pick

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_MAX_NAMES = 20


def _figure(title: str, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=9, framealpha=0.85, edgecolor="none")
    save_figure(figure, path)


def draw_permittivity(analysis: "Analysis", name: str, path: Path) -> None:
    found = analysis.found
    title = f"{name}: permittivity {found.mean:.2f}, {analysis.thickness_mm:g} mm thick"
    figure = _figure("\n".join(filter(None, [title, ", ".join(found.flags).replace("_", " ")])), (11, 7.5))
    (real, through), (loss, back) = figure.subplots(2, 2)
    real.plot(found.frequency_ghz, found.real, color=_BLUE, label="Phase shift")
    for value, label, colour, dashes in (
        (found.mean, "Its mean", _BLUE, "--"),
        (found.from_s21_time, "S21 in time", _RED, "-."),
        (found.from_s11_time, "S11 in time", _GREEN, ":"),
    ):
        if np.isfinite(value):
            real.axhline(value, color=colour, linestyle=dashes, linewidth=1.2, label=f"{label}, {value:.2f}")
    low, high = real.get_ylim()
    real.set(xlabel="Frequency (GHz)", ylabel="Permittivity")
    real.set_ylim(min(low, 0.9 * found.mean), max(high, 1.1 * found.mean))
    loss.plot(found.frequency_ghz, found.loss, color="0.5")
    loss.set(xlabel="Frequency (GHz)", ylabel="Loss part (unreliable)")
    _pulses(through, back, analysis)
    _save(figure, path)


def _pulses(through: Axes, back: Axes, analysis: "Analysis") -> None:
    pulses, found = Pulses(analysis.frequency_ghz), analysis.found
    air_ns = analysis.thickness_mm / 1e3 / LIGHT_M_PER_NS
    inside_ns = np.sqrt(found.mean) * air_ns

    def show(axes: Axes, envelope: np.ndarray, zero_ns: float, label: str, colour: str) -> None:
        time_ns = pulses.since(zero_ns, pulses.time_ns)
        order = time_ns.argsort()
        axes.plot(time_ns[order], envelope[order], color=colour, label=label)
        axes.set_xlim(-2, 3.5 * inside_ns + 2)

    empty, filled = pulses.envelope(analysis.reference[1]), pulses.envelope(analysis.sample[1])
    arrival_ns = pulses.peak_ns(empty)
    show(through, empty / empty.max(), arrival_ns, "Reference", "0.5")
    show(through, filled / empty.max(), arrival_ns, "Sample", _RED)
    if analysis.gate_ns:
        ends_ns = inside_ns - air_ns + np.array([-0.5, 0.5]) * analysis.gate_ns
        through.axvspan(*ends_ns, color=_RED, alpha=0.08, label="Gate")
    through.set(xlabel="Time after the reference's pulse (ns)", ylabel="S21 envelope")

    added = pulses.envelope(analysis.sample[0] - analysis.reference[0])
    near_ns, far_ns = found.echoes_ns
    zero_ns = near_ns if np.isfinite(near_ns) else pulses.peak_ns(added)
    show(back, added / max(added.max(), 1e-30), zero_ns, "Sample less reference", _GREEN)
    if np.isfinite(far_ns):
        back.vlines([0, far_ns - near_ns], 0, 1, "0.3", ":", label="The two faces")
    back.set(xlabel="Time after the near face's echo (ns)", ylabel="S11 envelope")


def draw_fit(samples: "Samples", fit: "Fit", name: str, path: Path) -> None:
    relation = fit.relation
    figure = _figure(f"{name}: residual {relation.residual_pct:.2f} points", (8, 7))
    curves, errors = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    own = np.linspace(relation.min_permittivity, relation.max_permittivity, 100)
    if not samples.of_air_voids:
        wide = np.linspace(max(0.8 * own[0], 1), 1.2 * own[-1], 200)
        for (source, other), colour in zip(
            PUBLISHED.items(), (_RED, _GREEN, _PINK, _ORANGE, _SKY), strict=True
        ):
            if len(inside := wide[~other.outside(wide)]):
                label = source.upper() if source == "crim" else source.capitalize()
                curves.plot(inside, other.moisture_pct(inside), "--", color=colour, linewidth=1, label=label)
    fitted_pct = relation.air_voids_pct(own) if samples.of_air_voids else relation.moisture_pct(own)
    band_pct = fitted_pct - relation.residual_pct, fitted_pct + relation.residual_pct
    curves.fill_between(own, *band_pct, color=_BLUE, alpha=0.15, linewidth=0)
    curves.plot(own, fitted_pct, color=_BLUE, linewidth=2, label="Fit and residual")
    curves.plot(samples.permittivity, samples.measured_pct, "o", color="black", label="Samples")
    if len(samples.names) <= _MAX_NAMES:
        for label, *at in zip(samples.names, samples.permittivity, samples.measured_pct, strict=True):
            curves.annotate(
                label[:20], (at[0], at[1]), (6, -11), textcoords="offset points", parse_math=False
            )
    curves.set_ylabel("Air voids (%)" if samples.of_air_voids else "Moisture (% by volume)")
    errors.axhline(0, color=_BLUE)
    errors.plot(samples.permittivity, -fit.errors_pct, "o", color="black")
    errors.set(xlabel="Permittivity", ylabel="Sample less fit (points)")
    _save(figure, path)


def draw_tdr(waveform: "Waveform", picks: "dict[str, Pick | None]", name: str, path: Path) -> None:
    made = {method: pick for method, pick in picks.items() if pick}
    figure = _figure(name, (9, 1 + 2.6 * len(made)))
    panels = figure.subplots(len(made), sharex=True, squeeze=False)[:, 0]
    for axes, (method, pick) in zip(panels, made.items(), strict=True):
        axes.plot(waveform.distance_m, waveform.reflection, color=_BLUE)
        axes.set(ylim=axes.get_ylim(), ylabel="Reflection")
        length_m = pick.end_m - pick.start_m
        for one, other in (pick.lines[:2], pick.lines[2:]):
            for line in (one, other):
                ends_m = np.sort([line.through_m, one.meets_m(other)]) + np.array([-0.06, 0.06])
                axes.plot(
                    ends_m, line.level + line.slope * (ends_m - line.through_m), color=_RED, linewidth=1
                )
        axes.axvspan(pick.start_m, pick.end_m, color=_GREEN, alpha=0.12, label=f"Rods, {length_m:.3f} m")
        axes.set_title(f"{method.replace('_', '-').capitalize()}: {pick.permittivity:.2f}", loc="left")
        axes.set_xlim(max(pick.start_m - 0.5, 0), min(pick.end_m + length_m + 0.5, waveform.distance_m[-1]))
    panels[-1].set_xlabel("Apparent distance (m)")
    _save(figure, path)
