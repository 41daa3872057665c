"""What a cored site taught about an array's antennas, in a form that carries over to other roads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast, get_args

import numpy as np

from processing.errors import ProcessingError
from processing.survey.geometry import Geometry, Polarisation
from processing.traces.band import Band

VERSION = 2
TOLERANCE_M = 0.002


@dataclass(frozen=True, eq=False)
class Calibration:
    """The antennas' shielding, and a short filter for each spread that brings its traces to the model's."""

    geometry: Geometry
    separation_m: np.ndarray  # [spread, 2]
    lag_ns: np.ndarray  # [tap]
    taps: np.ndarray  # [spread, tap], complex
    band_ghz: tuple[float, float]  # where the filters were learnt
    shielding: float
    depth_offset_mm: float  # added to every fitted depth
    misfit: tuple[float, float]  # share of the site's energy left unexplained, before and after
    depth_sd_mm: float = 0.0  # of the offset
    # Shielding, its lead, the sizes across and along, and the gap. Version 1 has only the first.
    antennas: np.ndarray | None = None
    scale: float = 1.0  # of the antennas; their sizes and gap above are in units of it

    def check(self, geometry: Geometry, band: Band) -> None:
        """Refuse another array, or another band."""
        own = self.geometry
        if own.channels != geometry.channels:
            cause = f"has {own.channels} channels, this one {geometry.channels}"
        elif np.abs([own.tx_m - geometry.tx_m, own.rx_m - geometry.rx_m]).max() > TOLERANCE_M:
            cause = "has its antennas in other positions"
        elif own.polarisation != geometry.polarisation:
            cause = f"is polarised {own.polarisation} the road, this one {geometry.polarisation}"
        elif abs(own.antenna_height_m - geometry.antenna_height_m) > TOLERANCE_M:
            cause = (
                f"rides {own.antenna_height_m * 1e3:g} mm high, this one {geometry.antenna_height_m * 1e3:g}"
            )
        elif abs(own.skid_mm - geometry.skid_mm) > 0.5 or (
            own.skid_mm and abs(own.skid_permittivity - geometry.skid_permittivity) > 0.1
        ):
            cause = "has another skid"
        else:
            low, high = self.band_ghz
            if low - 0.01 <= band.frequency_ghz[0] and band.frequency_ghz[-1] <= high + 0.01:
                return
            raise ProcessingError(
                f"the calibration covers {low:g} to {high:g} GHz; keep low_ghz and high_ghz within that"
            )
        raise ProcessingError(f"the calibration is for another array, which {cause}; calibrate this array")

    def filters(self, geometry: Geometry, band: Band) -> np.ndarray:
        """[channel, frequency] for any of the array's channels."""
        separation_m = np.abs(geometry.rx_m - geometry.tx_m)
        apart_m = np.abs(separation_m[:, None] - self.separation_m).max(axis=2)
        if (apart_m.min(axis=1) > 2 * TOLERANCE_M).any():
            raise ProcessingError(
                "the calibration lacks some of these offsets; "
                "use the across and max_offset_m it was made with, or calibrate again"
            )
        return (self.taps @ band.delay(self.lag_ns))[apart_m.argmin(axis=1)]

    def summary(self) -> list[str]:
        before, after = (100 * share for share in self.misfit)
        return [
            f"shielding {self.shielding:.2f} (0 is a bare dipole), filters for {len(self.taps)} offsets",
            f"fitted depths are corrected by {self.depth_offset_mm:+.1f} mm (sd {self.depth_sd_mm:.1f})",
            f"energy left unexplained at the cores: {before:.1f} % before, {after:.1f} % after",
        ]

    def to_arrays(self) -> dict[str, np.ndarray]:
        own = self.geometry
        values = {
            "calibration_version": VERSION,
            "tx_m": own.tx_m,
            "rx_m": own.rx_m,
            "antenna_height_m": own.antenna_height_m,
            "skid_mm": own.skid_mm,
            "skid_permittivity": own.skid_permittivity,
            "polarisation": own.polarisation,
            "separation_m": self.separation_m,
            "lag_ns": self.lag_ns,
            "taps": self.taps,
            "band_ghz": self.band_ghz,
            "shielding": self.shielding,
            "depth_offset_mm": self.depth_offset_mm,
            "misfit": self.misfit,
            "depth_sd_mm": self.depth_sd_mm,
        }
        if self.antennas is not None:
            values["antennas"] = self.antennas
        if self.scale != 1:
            values["scale"] = self.scale
        return {name: np.asarray(value) for name, value in values.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Calibration":
        if "calibration_version" not in arrays:
            raise ProcessingError("this is no calibration; make one with `underlane calibrate`")

        def field(name: str, *shape: int) -> np.ndarray:
            """-1 in `shape` is any length."""
            value = np.asarray(arrays.get(name))
            fits = value.ndim == len(shape) and all(
                n in (-1, m) for n, m in zip(shape, value.shape, strict=True)
            )
            kinds = "fiuc" if name == "taps" else "fiu"
            if not (fits and value.size and value.dtype.kind in kinds and np.isfinite(value).all()):
                raise ProcessingError(f"the calibration's {name} is missing or damaged; calibrate again")
            return value

        if (version := field("calibration_version")) not in (1, VERSION):
            raise ProcessingError(f"the calibration has version {version}; upgrade Underlane to read it")
        height_m, skid_mm, skid = (
            float(field(n)) for n in ("antenna_height_m", "skid_mm", "skid_permittivity")
        )
        polarisation = cast(Polarisation, str(arrays.get("polarisation", "along")))
        if polarisation not in get_args(Polarisation):
            raise ProcessingError("the calibration's polarisation is damaged; calibrate again")
        if not 0.05 <= (scale := float(field("scale")) if "scale" in arrays else 1.0) <= 3:
            raise ProcessingError("the calibration's scale is damaged; calibrate again")
        separation_m, lag_ns = field("separation_m", -1, 2), field("lag_ns", -1)
        return cls(
            Geometry(field("tx_m", -1, 2), field("rx_m", -1, 2), height_m, skid_mm, skid, polarisation),
            separation_m,
            lag_ns,
            field("taps", len(separation_m), len(lag_ns)),
            tuple(field("band_ghz", 2).tolist()),
            float(field("shielding")),
            float(field("depth_offset_mm")),
            tuple(field("misfit", 2).tolist()),
            float(field("depth_sd_mm")) if version > 1 else 0.0,
            field("antennas", 5) if "antennas" in arrays else None,
            scale,
        )
