"""Where on the earth each chainage is."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from processing.earth import earth_centred_m
from processing.profiles.statistics import known_mean

_LONGEST_CHORD_M = 12.0  # a longer stretch with no position stays unknown
_TANGENT_M = 3.0


@dataclass(frozen=True, eq=False)
class Route:
    # For each place, [fix, (chainage_m, latitude, longitude)] by rising chainage. Longitude is not wrapped.
    tracks: tuple[np.ndarray, ...]
    reach_m: float  # a track is extended this far past its ends, to the edge of their cells

    @property
    def known(self) -> bool:
        return any(len(track) > 1 for track in self.tracks)

    def degrees(self, chainage_m: np.ndarray, place: int | None = None) -> np.ndarray:
        """[..., (latitude, longitude)] of a place, or of the middle of all of them."""
        places = range(len(self.tracks)) if place is None else [place]
        found = known_mean(np.array([self._along(self.tracks[n], np.asarray(chainage_m)) for n in places]), 0)
        found[..., 1] = (found[..., 1] + 180) % 360 - 180
        return found

    def _along(self, track: np.ndarray, chainage_m: np.ndarray) -> np.ndarray:
        found = np.full((*chainage_m.shape, 2), np.nan)
        if len(track) < 2:
            return found
        after = np.searchsorted(track[:, 0], chainage_m)
        for shift in (-1, 1, 0):  # the chord that holds the point comes last, and wins
            end = np.clip(after + shift, 1, len(track) - 1)
            one, other = track[end - 1], track[end]
            chord_m, past_m = other[..., 0] - one[..., 0], chainage_m - one[..., 0]
            usable = (chord_m <= _LONGEST_CHORD_M) & (abs(past_m - chord_m / 2) <= chord_m / 2 + self.reach_m)
            share = (past_m / np.maximum(chord_m, 1e-6))[..., None]
            found[usable] = (one[..., 1:] + share * (other[..., 1:] - one[..., 1:]))[usable]
        return found

    def points_m(self, chainage_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Earth-centred points, and unit vectors towards rising chainage."""
        behind, here, ahead = (
            earth_centred_m(self.degrees(chainage_m + step_m)) for step_m in (-_TANGENT_M, 0, _TANGENT_M)
        )
        chord = np.where(np.isnan(ahead), here, ahead) - np.where(np.isnan(behind), here, behind)
        return here, chord / np.maximum(np.linalg.norm(chord, axis=-1, keepdims=True), 1e-9)

    def locate(self, points_m: np.ndarray, within_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For earth-centred points: chainage, distance from the route, and its tangent. NaN if too far."""
        chainage_m, aside_m = np.full((2, len(points_m)), np.nan)
        tangent = np.full(points_m.shape, np.nan)
        if not self.known:
            return chainage_m, aside_m, tangent
        own_m = np.unique(np.concatenate([track[:, 0] for track in self.tracks]).round())
        own, along = self.points_m(own_m)
        usable = np.isfinite(own[:, 0])
        own_m, own, along = own_m[usable], own[usable], along[usable]
        rows = np.flatnonzero(np.isfinite(points_m[:, 0]))
        distance_m, nearest = KDTree(own).query(points_m[rows], distance_upper_bound=within_m)
        rows, nearest = rows[np.isfinite(distance_m)], nearest[np.isfinite(distance_m)]
        apart = points_m[rows] - own[nearest]
        tangent[rows] = along[nearest]
        ahead_m = np.sum(apart * tangent[rows], axis=1)
        chainage_m[rows] = own_m[nearest] + ahead_m
        aside_m[rows] = np.linalg.norm(apart - ahead_m[:, None] * tangent[rows], axis=1)
        return chainage_m, aside_m, tangent
