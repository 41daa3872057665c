"""The map of a route."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from daq.office.deliverables.pages.charts import INK, LEFT_IN, MUTED, RIGHT_IN, WIDTH_IN, Pin, legend, svg
from processing.earth import earth_centred_m
from processing.profiles.profile import Profile
from processing.profiles.route import Route


def route_map(
    route: Route, profile: Profile, marked: dict[str, tuple[str, list[tuple[float, float]]]], pins: list[Pin]
) -> str:
    """North up, from the first position. `marked` names stretches to pick out, each with its colour."""
    chainage_m = np.linspace(profile.start_m, profile.end_m, min(profile.count + 1, 1500))
    track = route.tracks[int(np.argmax([len(track) for track in route.tracks]))]
    origin = track[0, 1:]
    phi, lam = np.radians(origin)
    east_north = np.array(
        [
            [-np.sin(lam), np.cos(lam), 0],
            [-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)],
        ]
    )
    unit, unit_m = ("km", 1e3) if profile.end_m - profile.start_m > 3000 else ("m", 1.0)

    def plane(at_m: np.ndarray) -> np.ndarray:
        return east_north @ (earth_centred_m(route.degrees(at_m)) - earth_centred_m(origin)).T / unit_m

    figure = Figure((WIDTH_IN, 3.0))
    axes = figure.add_axes((LEFT_IN / WIDTH_IN, 0.13, 1 - (LEFT_IN + RIGHT_IN) / WIDTH_IN, 0.79))
    handles = axes.plot(*plane(chainage_m), color=MUTED, linewidth=2, label="Route")
    for name, (colour, stretches) in marked.items():
        if stretches:
            from_m, to_m = np.transpose(stretches)
            at_m = np.linspace(from_m, to_m, max(2, min(40, 2000 // len(stretches))), axis=1)
            line = plane(np.pad(at_m, ((0, 0), (0, 1)), constant_values=np.nan).ravel())
            handles += axes.plot(*line, color=colour, linewidth=4, solid_capstyle="round", label=name)
    ticks_m = [
        m
        for m in MaxNLocator(6).tick_values(profile.start_m, profile.end_m)
        if chainage_m[0] <= m <= chainage_m[-1]
    ]
    spots = [(Pin(m, f"{m / unit_m:.10g} {unit}"), "o", (6, -9), "left") for m in ticks_m]
    last_m = -np.inf
    for pin in pins:  # a label that would collide is left out
        clear = pin.chainage_m - last_m > np.ptp(chainage_m) / 18
        spots.append((pin if clear else Pin(pin.chainage_m, ""), "v", (-5, 5), "right"))
        last_m = pin.chainage_m if clear else last_m
    for pin, marker, offset, align in spots:
        if np.isfinite(point := plane(np.array([pin.chainage_m]))[:, 0]).all():
            axes.plot(
                *point, marker, color=INK, markerfacecolor="white" if marker == "o" else INK, markersize=3.5
            )
            axes.annotate(pin.label, tuple(point), offset, textcoords="offset points", size=6.5, ha=align)
    axes.set(
        xlabel=f"East, {unit}",
        ylabel=f"North, {unit}",
        title=f"From {origin[0]:.5f}°, {(origin[1] + 180) % 360 - 180:.5f}° (WGS 84)",
    )
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.grid()
    axes.tick_params(length=2, color=MUTED)
    legend(axes, handles)
    return svg(figure)
