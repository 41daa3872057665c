"""What the page draws, as JSON: traces, a scan's rows, and its gathers with the modelled arrivals."""

import base64
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from processing.errors import ProcessingError
from processing.rays.paths import Antennas, planes, reflection_times_ns, under_air
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry, is_swath
from processing.survey.ground import Ground
from processing.survey.places import laterals_m, places
from processing.traces.scale import is_raised

Row = dict[str, Any]  # the columns of layers.csv, and time_ns; unknown is None

MAX_SAMPLES = 1024  # of a trace on the page
MAX_GATHER_TRACES = 32
_DECIMALS = {
    "lateral_m": 3,
    "layer": None,
    "time_ns": 3,
    "depth_mm": 1,
    "thickness_mm": 1,
    "depth_sd_mm": 1,
    "dip_deg": 2,
    "permittivity": 2,
    "moisture_pct": 1,
    "moisture_bottom_pct": 1,
}


def shown(rows: Sequence[Row]) -> list[Row]:
    """The cells that the page uses."""
    return [
        {name: round(row[name], n) for name, n in _DECIMALS.items() if row.get(name) is not None}
        | {"flags": row.get("flags") or ()}
        | ({"material": row["material"]} if row.get("material") else {})
        for row in rows
    ]


def at_place(rows: Sequence[Row], lateral_m: float) -> list[Row]:
    return [row for row in rows if abs(row["lateral_m"] - lateral_m) < 2e-3]


class Array:
    """An array as the page sees it. `places_m` are those of its results, where these are known."""

    def __init__(
        self,
        geometry: Geometry,
        dt_ns: float,
        samples: int,
        settings: ChainSettings,
        places_m: Sequence[float] = (),
    ) -> None:
        self._air_m = geometry.antenna_height_m * is_raised(geometry, 1.0)  # rays cross it as a layer
        self._geometry = replace(geometry, antenna_height_m=0.0, skid_mm=0.0) if self._air_m else geometry
        self._offset_m, self._midpoint_m = geometry.offset_m, geometry.midpoint_m
        self._merged = math.ceil(samples / MAX_SAMPLES)
        self._dt_ns, self._samples = dt_ns, samples // self._merged
        self._nearest = np.flatnonzero(self._offset_m < self._offset_m.min() + 1e-3)
        # Numbered from left to right, which need not be the order of the channels.
        self._transmitters_m, transmitter = np.unique(geometry.tx_m, axis=0, return_inverse=True)
        self._transmitter = transmitter.ravel()
        self._used = self._offset_m <= settings.max_offset_m
        self._antennas: dict[float, Antennas] = {}
        # An array records noise far above its antennas' band. One channel's band is not known here.
        above = np.fft.rfftfreq(self._samples, dt_ns * self._merged) / settings.high_ghz - 1
        self._several_offsets = len(self._nearest) < geometry.channels
        self._taper = np.cos(np.pi * np.clip(above, 0, 0.5)) ** 2 if self._several_offsets else None
        try:
            self.places_m = list(places_m) or list(laterals_m(places(geometry, settings)))
        except ProcessingError:  # an array that the chain refuses can still be looked at
            middle_m = self._midpoint_m if is_swath(geometry) else self._midpoint_m.mean(keepdims=True)
            self.places_m = np.sort(middle_m).round(4).tolist()

    def channel_at(self, lateral_m: float, dead: Sequence[int] = ()) -> int:
        """The live channel of the nearest offset that is closest to this place."""
        beside = self._nearest[np.abs(self._midpoint_m[self._nearest] - lateral_m).argsort(kind="stable")]
        return next((channel for channel in beside.tolist() if channel not in dead), int(beside[0]))

    def describe(self) -> dict[str, Any]:
        across_m = np.concatenate([self._geometry.tx_m[:, 0], self._geometry.rx_m[:, 0]])
        return {
            "dt_ns": self._dt_ns * self._merged,
            "first_ns": self._dt_ns * (self._merged - 1) / 2,
            "samples": self._samples,
            "across_m": [float(across_m.min()), float(across_m.max())],
            "places": [{"lateral_m": at_m, "channel": self.channel_at(at_m)} for at_m in self.places_m],
            "channels": [
                {"offset_m": offset_m, "midpoint_m": midpoint_m, "nearest": channel in self._nearest}
                for channel, (offset_m, midpoint_m) in enumerate(
                    zip(self._offset_m.round(3).tolist(), self._midpoint_m.round(3).tolist(), strict=True)
                )
            ],
        }

    def trace(self, samples: np.ndarray) -> dict[str, Any]:
        """Base 64 of int16 counts, and the size of one count."""
        values = np.where(np.isfinite(samples), samples, 0).astype(float)
        if self._merged > 1:
            values = values[: self._samples * self._merged].reshape(-1, self._merged).mean(axis=1)
        values -= values.mean()
        if self._taper is not None:
            values = np.fft.irfft(np.fft.rfft(values) * self._taper, len(values))
        scale = float(np.abs(values).max()) / 32767
        counts = np.rint(values / (scale or 1)).astype("<i2")
        return {"scale": scale, "counts": base64.b64encode(counts.tobytes()).decode()}

    def gathers(self, traces: np.ndarray, rows: Sequence[Row], lateral_m: float) -> dict[str, Any]:
        """The gathers of the transmitters nearest this place, with each layer's arrival on each trace."""
        by_distance = np.abs(self._transmitters_m[:, 0] - lateral_m).argsort(kind="stable")
        # Side by side, the gathers keep to the offsets that the chain uses.
        kept = self._used | (
            len(by_distance) == 1 or not self._used[self._transmitter == by_distance[0]].any()
        )
        fit = np.bincount(self._transmitter, kept)[by_distance].cumsum() <= MAX_GATHER_TRACES
        channels = np.flatnonzero(kept & np.isin(self._transmitter, by_distance[: max(fit.sum(), 1)]))
        channels = channels[np.lexsort((*self._geometry.rx_m[channels].T[::-1], self._transmitter[channels]))]
        channels = channels[:: math.ceil(len(channels) / (5 * MAX_GATHER_TRACES))]
        materials = {int(row["layer"]): row.get("material") for row in at_place(rows, lateral_m)}
        return {
            "traces": [
                self.trace(traces[channel]) | {"channel": channel, "transmitter": transmitter}
                for channel, transmitter in zip(
                    channels.tolist(), self._transmitter[channels].tolist(), strict=True
                )
            ],
            "arrivals": [
                {
                    "layer": layer,
                    "material": materials[layer],
                    "time_ns": times_ns[channels].round(3).tolist(),
                }
                for layer, times_ns in self.arrivals_ns(rows, lateral_m).items()
            ],
        }

    def arrivals_ns(self, rows: Sequence[Row], lateral_m: float) -> dict[int, np.ndarray]:
        """By layer, its reflection's time on each channel from the trace's first sample; NaN if unknown.

        Rays through the layers found give the moveout, and a row's `time_ns` ties that to the trace.
        """
        arrivals: dict[int, np.ndarray] = {}
        stack: list[tuple[float, float, float]] = []  # depth, dip and permittivity
        for row in at_place(rows, lateral_m):
            moveout_ns = np.full(len(self._offset_m), np.nan)
            permittivity = row.get("permittivity") or (stack[-1][2] if stack else None)
            if self._several_offsets and permittivity and row.get("depth_mm"):
                stack.append((row["depth_mm"], row.get("dip_deg") or 0.0, permittivity))
                interfaces = planes(_ground(stack))
                interfaces = under_air(interfaces, self._air_m) if self._air_m else interfaces
                times_ns = reflection_times_ns(self._antennas_at(lateral_m), interfaces)
                moveout_ns[self._used] = (times_ns[:-1] - times_ns[-1])[self._used]
            else:
                moveout_ns[self.channel_at(lateral_m)] = 0.0
            if row.get("time_ns") is not None:
                arrivals[int(row["layer"])] = row["time_ns"] + moveout_ns
        return arrivals

    def load_kernels(self) -> None:
        row = {"lateral_m": 0.0, "layer": 1, "depth_mm": 200.0, "permittivity": 6.0}
        self.arrivals_ns([row], 0.0)

    def _antennas_at(self, lateral_m: float) -> Antennas:
        """Every channel, then the one that `time_ns` speaks of: the nearest offset, centred on the place."""
        if lateral_m not in self._antennas:
            channels = np.append(np.arange(len(self._offset_m)), self.channel_at(lateral_m))
            array = self._geometry.select(channels, lateral_m)
            shift_m = np.zeros((len(channels), 2))
            shift_m[-1, 0] = array.midpoint_m[-1]
            self._antennas[lateral_m] = Antennas.of(
                replace(array, tx_m=array.tx_m - shift_m, rx_m=array.rx_m - shift_m)
            )
        return self._antennas[lateral_m]


def _ground(stack: list[tuple[float, float, float]]) -> Ground:
    depth_mm, dip_deg, permittivity = np.array(stack).T
    permittivity = np.append(permittivity, 1.0)  # no reflection's time depends on what lies below it
    return Ground(
        np.diff(depth_mm, prepend=0), permittivity, 0 * permittivity, np.tan(np.radians(dip_deg)), 0
    )
