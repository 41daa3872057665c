"""What is known of an antenna from the name in a DZT header, which has no field for the separation."""

from typing import NamedTuple

from daq.storage.survey import Survey


class Antenna(NamedTuple):
    name: str
    separation_m: float
    ground_share: float  # see processing.velocity.bars.find_bars


# The separations are those of gprMax's models of the two. In a finite-difference model of the first on
# concrete, the direct wave came about midway between the air wave and the ground wave.
_GSSI = {
    Antenna("GSSI's 1.6 GHz antenna", 0.059, 0.5): ("1.5/1.6GHZ", "1.5GHZ", "1.6GHZ", "5100", "51600"),
    Antenna("GSSI's 400 MHz antenna", 0.16, 0.0): ("400MHZ", "5103", "50400"),
}


def known_antenna(survey: Survey, channel: int) -> Antenna | None:
    facts = survey.describe()
    names = str(facts.get("antenna")).split(", ")
    if "DZT" not in facts["format"].upper() or len(names) != survey.geometry.channels:
        return None
    name = names[channel].upper().replace(" ", "").rstrip("ABS")  # a model's revision
    return next((antenna for antenna, spellings in _GSSI.items() if name in spellings), None)
