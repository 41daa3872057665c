"""What the report says of the objects in the road."""

from collections import Counter

from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from daq.office.deliverables import colours
from daq.office.deliverables.assessment import Assessment
from daq.office.deliverables.objects import outline_m
from daq.office.deliverables.pages import charts
from daq.office.deliverables.pages.markup import Html, counted, note, number, section, table
from processing.profiles.profile import Profile

_FLAGS = {"at_edge": "runs on past the image", "assumed_permittivity": "depth by an assumed velocity"}


def findings(found: Assessment) -> list[str]:
    if found.objects is None:
        return []
    if not found.objects:
        return ["Imaging listed no object on this stretch."]
    kinds = ", ".join(
        f"{kind} {count}" for kind, count in Counter(o.kind for o in found.objects).most_common()
    )
    doubtful = sum(one.confidence == "low" for one in found.objects)
    return [
        f"Imaging found {counted(len(found.objects), 'object')} ({kinds})"
        + f", {doubtful} of low confidence" * bool(doubtful)
        + "."
    ]


def listed(found: Assessment) -> Html:
    rows = [
        [
            f"O{n}",
            one.kind,
            number(one.chainage_m, 2),
            charts.side(round(one.lateral_m, 2)),
            number(one.depth_mm),
            " by ".join(filter(None, (number(one.length_m, 2), number(one.width_m, 2)))),
            number(one.angle_deg),
            one.confidence,
            ", ".join(_FLAGS.get(flag, flag) for flag in one.flags),
        ]
        for n, one in enumerate(found.objects or (), 1)
    ]
    headings = [
        "Object",
        "Kind",
        "Chainage, m",
        "Place",
        "Depth, mm",
        "Size, m",
        "Angle, °",
        "Confidence",
        "Note",
    ]
    text = (
        "Place and depth are of the centre of each object's top, and its angle is 90° across the road. A "
        "kind rests on the echo's polarity and shape. Radar misses objects, so this is no clearance to dig."
    )
    return section("Objects", note(text), table(headings, rows, words=[0, 1, 3, 7, 8])) if rows else Html()


def mark_in_plan(found: Assessment, part: Profile, axes: Axes) -> None:
    outlines_m = [outline_m(one, part.direction) for one in found.objects or ()]
    shown = [one for one in outlines_m if one[:, 0].max() >= part.start_m and one[:, 0].min() <= part.end_m]
    if shown:
        halo = [patheffects.withStroke(linewidth=2, foreground="white")]
        drawn = PolyCollection(shown, facecolors="none", edgecolors=colours.OBJECT, linewidths=0.9)
        drawn.set(path_effects=halo, rasterized=len(shown) > 100)
        axes.add_collection(drawn, autolim=False)


def mark_in_depth(found: Assessment, part: Profile, axes: Axes) -> None:
    """Each at its top, with its number where there is room."""
    shown = [
        (n, o) for n, o in enumerate(found.objects or (), 1) if part.start_m <= o.chainage_m <= part.end_m
    ]
    at_m, depth_mm = [one.chainage_m for _, one in shown], [one.depth_mm for _, one in shown]
    axes.plot(at_m, depth_mm, "x", color=colours.OBJECT, markersize=4, rasterized=len(shown) > 100)
    clear_m = part.start_m
    for n, one in shown:
        if one.chainage_m >= clear_m:
            where = one.chainage_m, one.depth_mm
            axes.annotate(f"O{n}", where, (3, 2), textcoords="offset points", color=colours.OBJECT, size=6.5)
            clear_m = one.chainage_m + (part.end_m - part.start_m) / 26
