"""What the pages say about a survey itself: its facts, its coverage and its marks."""

import numpy as np

from daq.office.deliverables.pages import remarks
from daq.office.deliverables.pages.charts import sides
from daq.office.deliverables.pages.markup import Html, facts, note, number, section, table, tag
from daq.office.deliverables.reduction import Results
from processing.profiles.profile import Profile

_FLAGS = {
    "dead_channel": "Some channels were dead, and left out",
    "clipped_channel": "Some channels were overloaded, and left out",
    "no_air_shot": "Channels were levelled without an air shot",
    "coasting": "The reflection was not seen; its time is predicted",
    "seeded": "An operator chose the reflection",
    "weak_semblance": "The reflection was too incoherent for a number",
    "ray_fallback": "The waveform fit failed; a coarser method was used",
    "poor_fit": "The scan is unlike its neighbours, as over a pothole or a lid",
    "uncertain": "The error bar is wide",
    "thin_layer": "Too thin to tell thickness from permittivity",
    "assumed_permittivity": "The depth rests on a velocity that was not measured there",
    "moisture_out_of_range": "Outside the range of the moisture relation",
    "from_amplitude": "From the reflection's strength, not its travel time",
    "assumed_height": "The antennas' height was not measured",
    "void": "A thin gap of air or water, left out of the layers",
    "no_distance": "Triggered by time, so the chainage is nominal",
    "gradient": "The permittivity changes with depth inside the layer",
    "reinforced": "Steel lies in or above the layer",
    "joint": "A joint runs along the road here",
    "wet_surface": "Water lay on the surface",
    "mixed_materials": "The layer holds several of the stated materials",
}


def shares_pct(profile: Profile) -> tuple[float, float, float]:
    """Good, doubtful and missing."""
    grades = profile.filled(profile.quality())
    missing, doubtful, good = 100 * np.bincount(grades.ravel(), minlength=3) / grades.size
    return good, doubtful, missing


def survey_facts(results: Results) -> list[tuple[str, str]]:
    drive, profile = results.drive, results.profile
    way = "rising" if profile.direction > 0 else "falling"
    usual_m = profile.places_m[profile.usual_places()]
    places = f"{len(usual_m)}, " * (len(usual_m) > 2) + sides(usual_m)
    if len(usual_m) < len(profile.places_m):
        places += f"; {len(profile.places_m) - len(usual_m)} more on some stretches"
    return [
        ("Driven", drive.date),
        ("Chainage", f"{profile.start_m:.10g} to {profile.end_m:.10g} m, driven {way}"),
        ("Places across the lane", places),
        ("Method", drive.settings.method or "not recorded"),
        (
            "Antennas",
            ("simulated, " if drive.simulated else "")
            + ("calibrated" if drive.calibrated else "not calibrated"),
        ),
        ("Moisture relation", drive.relations()),
    ]


def marks(results: Results) -> Html:
    rows = [[f"M{n}", number(at_m, 1), text] for n, (at_m, text) in enumerate(results.marks(), 1)]
    return (
        section("Operator's marks", table(["Mark", "Chainage, m", "Note"], rows, words=[0, 2]))
        if rows
        else Html()
    )


def coverage(results: Results) -> Html:
    drive, profile = results.drive, results.profile
    good, doubtful, missing = shares_pct(profile)
    located = np.isfinite(results.route.degrees(profile.chainage_m)[:, 0]).mean()
    scans = "" if drive.scans_expected is None else f"{drive.scans_lost or 0} of {drive.scans_expected}"
    drift = number(drive.wheel_drift_pct, 1, signed=True)
    figures = [
        ("Good, doubtful, no result", f"{good:.1f} %, {doubtful:.1f} %, {missing:.1f} %"),
        ("With a position", f"{100 * located:.1f} %"),
        ("Scans lost", scans),
        ("Wheel against GNSS", drift and f"{drift} %"),
        ("Dead channels", ", ".join(map(str, drive.dead_channels))),
    ]
    flags = [
        [
            name,
            _FLAGS.get(name, ""),
            number(share, 1) if (share := 100 * count / results.rows) >= 0.05 else "under 0.1",
        ]
        for name, count in results.flags.most_common()
    ]
    return section(
        "Coverage and data quality",
        facts(figures),
        *remarks.tables(results),
        *(
            [tag("h3", "Flags"), table(["Flag", "Meaning", "Results, %"], flags, words=[0, 1])]
            if flags
            else []
        ),
        note("Flagged results count in the statistics." if flags else "No result is flagged."),
    )
