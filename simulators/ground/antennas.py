"""How real antennas and their electronics differ from ideal points. Every option is off by default."""

from pydantic import Field

from simulators.model import Model


class Antennas(Model):
    """A spread is one standard deviation among the antennas."""

    centre_ghz: float = Field(default=0.9, ge=0.2, le=1.2)  # of the pulse, which peaks after 1.8 periods
    shielding: float = Field(default=0, ge=0, le=1)  # 0 is a bare dipole, 1 an open aperture
    length_mm: float = Field(default=0, ge=0, le=300)  # along its polarisation
    neighbour_pct: float = Field(default=0, ge=0, le=30)  # taken from an antenna 0.15 m away in the same row
    unlike_pct: float = Field(default=0, ge=0, le=30)  # spread of their responses at each frequency
    cable_echo_pct: float = Field(default=0, ge=0, le=30)  # the strongest
    crosstalk_pct: float = Field(default=0, ge=0, le=30)  # rms, of the strongest air wave
    drift_ps: float = Field(default=0, ge=0, le=200)  # spread of the change in delay since the air shot
    drift_pct: float = Field(default=0, ge=0, le=20)  # and in gain
    jitter_ps: float = Field(default=0, ge=0, le=100)  # rms of each transmitter's time zero
    air_shot_height_m: float | None = Field(default=None, ge=0.3, le=5)  # clear of the ground if left out
    misplaced_mm: float = Field(default=0, ge=0, le=3)  # spread of their positions, across and along
    roll_deg: float = Field(default=0, ge=0, le=2)  # the most either way
