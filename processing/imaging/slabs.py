"""From blocks of scans to slabs of the volume. Only a few blocks are held at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from processing.imaging.blocks import DEPTH, FLAGS, PERMITTIVITY, Block, neighbours
from processing.imaging.grid import Grid
from processing.imaging.kirchhoff import Migration
from processing.survey.geometry import Geometry, is_swath
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground
from processing.survey.results import Flag

LEAST_MATES = 3
WHITENING = 0.3  # the pulse is made flat down to this share of its spectrum's peak


class Steady(NamedTuple):
    """What stays the same along a few metres of road: direct waves, ringing and flat layers."""

    block: Block
    spectra: np.ndarray  # [channel, frequency]
    centre: float  # the cell that it is true at
    grounds: list[Ground]  # by place
    measured: bool  # at some place, which then serves its neighbours; or else they are the last that were

    @property
    def number(self) -> int:
        return self.block.number


class Changes(NamedTuple):
    steady: Steady
    spectra: np.ndarray  # [cell, channel, frequency]

    @property
    def number(self) -> int:
        return self.steady.number


@dataclass(frozen=True, eq=False)
class Slab:
    """One block of the volume. Images are complex, and NaN where there was no scan."""

    number: int
    chainage_m: np.ndarray  # [cell]
    position: np.ndarray  # [cell, 3]: latitude, longitude and heading
    changes: np.ndarray  # [depth, column, cell], of what changes along the road
    steady: np.ndarray  # the same, of what does not
    uneven: np.ndarray  # the part of `steady` that changes across the road
    rise_m: np.ndarray  # [depth], how far above a thin reflector its envelope has half its height
    media: np.ndarray  # [cell, column, medium, 4], those of the nearest place
    ground: Ground  # under the middle
    measured: bool

    @property
    def scanned(self) -> np.ndarray:
        return np.isfinite(self.changes[0]).any(axis=0)

    @property
    def flags(self) -> np.ndarray:
        """[cell, column, medium]"""
        return np.nan_to_num(self.media[..., FLAGS]).astype(np.uint32)

    @property
    def steel_above_mm(self) -> float:
        """Where most of the block is flagged as reinforced, the usual bottom of the first medium that is."""
        steel = (self.flags & Flag.REINFORCED > 0)[self.scanned]
        if not (flagged := steel.any(axis=-1)).size or flagged.mean() < 0.5:
            return np.nan
        bottom_mm = np.take_along_axis(self.media[self.scanned, ..., DEPTH], steel.argmax(-1)[..., None], -1)
        return float(np.median(np.nan_to_num(bottom_mm[flagged], nan=1e6)))

    def top_m(self, envelope: np.ndarray, peak: int, grid: Grid) -> float:
        """The depth of what gives this echo [depth]. Its bottom and its ringing follow and draw the peak
        down, so the top is found from where the echo rises through half its height."""
        rising = np.minimum.accumulate(envelope[peak::-1])[::-1]
        half_m = np.interp(envelope[peak] / 2, rising, grid.depth_m[: peak + 1])
        peak_m = grid.depth_m[peak]
        return float(
            np.clip(
                half_m + self.rise_m[peak], peak_m - self.rise_m[peak], peak_m + grid.depth_m[1] / 2
            ).clip(0)
        )


class _Migrated(NamedTuple):
    number: int
    centre: float
    slab: Slab  # whose steady and uneven images are yet those of the centre alone


# From the steady spectra and the grounds: the pulse that a reflector returns, and the direct waves.
PulseFinder = Callable[[np.ndarray, list[Ground]], tuple[np.ndarray, np.ndarray]]


def slabs(
    blocks: Iterable[Block],
    geometry: Geometry,
    grid: Grid,
    migration: Migration,
    find: PulseFinder,
    first: Ground,
) -> Iterator[Slab]:
    """`first` is taken until the layers are measured."""
    for own, near in neighbours(_migrated(blocks, geometry, grid, migration, find, first)):
        shares = _shares(own.number, grid.block, [one.centre for one in near])
        still = np.array([(one.slab.steady, one.slab.uneven) for one in near])
        still = np.where(np.isnan(still), (own.slab.steady, own.slab.uneven), still)
        steady, uneven = np.tensordot(still, shares, (0, 0))
        yield replace(own.slab, steady=steady, uneven=uneven)


def _migrated(
    blocks: Iterable[Block],
    geometry: Geometry,
    grid: Grid,
    migration: Migration,
    find: PulseFinder,
    first: Ground,
) -> Iterator[_Migrated]:
    steadies = _steadies(blocks, geometry, [first] * migration.shares.shape[1])
    mates = _mates(geometry)
    changes = (Changes(own, _less_steady(own, near)) for own, near in neighbours(steadies))
    for own, near in neighbours(changes):
        steady, block, size = own.steady, own.steady.block, grid.block
        if not block.present.any():
            continue
        spectra = np.zeros((3 * size, *own.spectra.shape[1:]), np.complex64)
        scanned = np.zeros(3 * size, bool)
        for other in near:
            start = (other.number - own.number + 1) * size
            spectra[start : start + size] = other.spectra
            scanned[start : start + size] = other.steady.block.present.any(axis=1)
        # One missing scan is bridged by its neighbours.
        for cell in 1 + np.flatnonzero(scanned[:-2] & ~scanned[1:-1] & scanned[2:]):
            spectra[cell], scanned[cell] = (spectra[cell - 1] + spectra[cell + 1]) / 2, True
        pulse, direct = find(steady.spectra, steady.grounds)
        echoes, power = (steady.spectra - direct).astype(np.complex64), np.abs(pulse) ** 2
        shaping = (pulse.conj() / (power + WHITENING**2 * power.max())).astype(np.complex64)
        images = migration(
            spectra[size - grid.halo : 2 * size + grid.halo].transpose(1, 0, 2) * shaping,
            np.array([echoes, _uneven(echoes, mates)]) * shaping,
            pulse * shaping,
            block.present.sum(axis=0) > 0,
            steady.grounds,
        )
        images.changes[..., ~scanned[size : 2 * size]] = np.nan
        chainage_m = grid.origin_m + grid.step_m * (own.number * size + np.arange(size))
        slab = Slab(
            own.number,
            chainage_m,
            block.position,
            images.changes,
            images.steady[0],
            images.steady[1],
            images.rise_m,
            block.media[:, migration.shares.argmax(axis=1)],
            steady.grounds[len(steady.grounds) // 2],
            steady.measured,
        )
        yield _Migrated(own.number, steady.centre, slab)


def _mates(geometry: Geometry) -> list[np.ndarray]:
    """The groups of channels that record the same over flat layers."""
    group = np.zeros(geometry.channels, int) if is_swath(geometry) else geometry.spreads()[1]
    return [np.flatnonzero(group == each) for each in np.unique(group)]


def _uneven(steady: np.ndarray, mates: list[np.ndarray]) -> np.ndarray:
    """Each channel less the median of its mates, which takes out direct waves and flat layers exactly."""
    found, live = np.zeros_like(steady), np.asarray(steady.any(axis=1))
    for channels in mates:
        if len(own := channels[live[channels]]) >= LEAST_MATES:
            found[own] = steady[own] - np.median(steady[own].view(np.float32), axis=0).view(np.complex64)
    return found


def _steadies(blocks: Iterable[Block], geometry: Geometry, grounds: list[Ground]) -> Iterator[Steady]:
    """Medians over three blocks, so that an object changes neither the background nor its own velocity."""
    for block, near in neighbours(blocks):
        present, size = np.concatenate([one.present for one in near]), len(block.present)
        cells = np.concatenate([one.number * size + np.arange(size) for one in near])[present.any(axis=1)]
        spectra = known_median(np.concatenate([one.spectra for one in near]), present)
        media = np.concatenate([one.media for one in near])
        found = [usual_ground(media[:, place], geometry.gap_mm) for place in range(len(grounds))]
        if known := {place: one for place, one in enumerate(found) if one is not None}:
            grounds = [known[min(known, key=lambda at: abs(at - place))] for place in range(len(found))]
        yield Steady(block, spectra, float(cells.mean()) if len(cells) else np.nan, grounds, bool(known))


def known_median(spectra: np.ndarray, present: np.ndarray) -> np.ndarray:
    """[channel, frequency] of spectra [cell, channel, frequency], by real and imaginary parts."""
    parts = np.ascontiguousarray(spectra.view(np.float32).transpose(1, 2, 0))
    if not present.all():
        parts = np.where(present.T[:, None], parts, np.float32(np.inf))
    parts.sort()
    count, channel = present.sum(axis=0), np.arange(len(parts))
    middle = (parts[channel, :, (count - 1) // 2] + parts[channel, :, count // 2]) / 2
    return np.ascontiguousarray(np.where(count[:, None] > 0, middle, np.float32(0))).view(np.complex64)


def _less_steady(own: Steady, near: list[Steady]) -> np.ndarray:
    """The background runs evenly from each block's to the next, as the layers do."""
    block, size = own.block, len(own.block.present)
    near = [one for one in near if np.isfinite(one.centre)] or [own]
    shares = _shares(own.number, size, [one.centre for one in near])
    # A channel that is live here alone has no background elsewhere.
    usual = np.array(
        [np.where(one.spectra.any(axis=1, keepdims=True), one.spectra, own.spectra) for one in near]
    )
    return (block.spectra - np.tensordot(shares.T, usual, 1)) * block.present[..., None]


def _shares(number: int, size: int, centres: list[float]) -> np.ndarray:
    """[centre, cell]: weights that interpolate between the centres, for the cells of one block."""
    cells = number * size + np.arange(size)
    return np.array([np.interp(cells, centres, row) for row in np.eye(len(centres))], np.float32)


def usual_ground(media: np.ndarray, gap_mm: float) -> Ground | None:
    """The median of those scans [scan, medium, 4] that have the commonest number of layers."""
    media = media[np.isfinite(media[:, 0, PERMITTIVITY])]
    if not len(media):
        return None
    counts = np.isfinite(media[..., DEPTH]).sum(axis=1)
    layers = int(np.bincount(counts).argmax())
    own = media[counts == layers, : layers + 1]
    permittivity = own[..., PERMITTIVITY]
    if layers:  # where the half-space was not measured, the last layer goes on
        below = permittivity[:, -1]
        known = below[np.isfinite(below)]
        permittivity[:, -1] = np.median(known) if len(known) else permittivity[:, -2]
    thickness_mm = np.diff(np.median(own[:, :layers, DEPTH], axis=0), prepend=0).clip(0)
    loss = np.full(layers + 1, USUAL_LOSS_S_PER_M)
    return Ground(thickness_mm, np.median(permittivity, axis=0).clip(1), loss, np.zeros(layers), gap_mm)
