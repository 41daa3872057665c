"""One gather, or one common-offset profile, out of any survey."""

import itertools
from typing import NamedTuple

import numpy as np

from daq.errors import UserError
from daq.storage.survey import Survey

MAX_VALUES = 30_000_000  # samples held in memory


class Gather(NamedTuple):
    traces: np.ndarray  # [trace, sample]
    offset_m: np.ndarray
    offsets_from: str  # "the geometry", "the command line" or "the recorded positions"
    where: str  # which part of the survey it is, if not all
    channels: np.ndarray | None = None  # of an array, one for each trace


def _numbered(option: str, number: int, count: int) -> int:
    if not 1 <= number <= count:
        raise UserError(f"{option} is {number}; choose from 1 to {count}")
    return number - 1


def read_profile(survey: Survey, channel: int | None) -> tuple[np.ndarray, np.ndarray, int]:
    """One channel's traces and chainages, and its index. By default it is the one of least offset."""
    index = int(survey.geometry.offset_m.argmin())
    index = index if channel is None else _numbered("--channel", channel, survey.geometry.channels)
    traces, chainage_m = [], []
    for scan in survey.scans():
        traces.append(scan.traces[index].copy())
        chainage_m.append(scan.stamp.chainage_m)
        if len(traces) * survey.samples > MAX_VALUES:
            raise UserError(
                f"{survey.path} has over {len(traces) - 1} scans; choose a stretch with --from and --to"
            )
    if not traces:
        raise UserError(f"{survey.path} has no scan there; `underlane info` shows what it holds")
    if not any(np.isfinite(trace).all() for trace in traces):
        raise UserError(f"every trace of {survey.path} holds samples that are not numbers; export it again")
    return np.array(traces), np.array(chainage_m), index


def is_array(survey: Survey) -> bool:
    """Whether each scan is a gather. If not, the whole survey is one, with a trace at each offset."""
    return bool(np.ptp(survey.geometry.offset_m) > 1e-3)


def gather_of_array(survey: Survey, scan: int | None, transmitter: int | None) -> Gather:
    """By default the middle scan of those wanted, with all transmitters. Both count from 1."""
    geometry = survey.geometry
    if scan is None:
        low_m, high_m = np.clip(survey.window_m, *survey.chainage_range_m)
        survey.restrict((low_m + high_m) / 2, high_m)
    skipped = 0 if scan is None else _numbered("--scan", scan, survey.scan_count)
    chosen = next(itertools.islice(survey.scans(), skipped, None), None)
    if chosen is None:
        raise UserError(f"{survey.path} has no such scan; `underlane info --verify` shows what it holds")
    where, channels = f"chainage {chosen.stamp.chainage_m:.2f} m", np.ones(geometry.channels, bool)
    if transmitter is not None:
        which = np.unique(geometry.tx_m, axis=0, return_inverse=True)[1].ravel()
        channels = which == _numbered("--transmitter", transmitter, which.max() + 1)
        where += f", transmitter {transmitter}"
    return Gather(
        chosen.traces[channels], geometry.offset_m[channels], "the geometry", where, np.flatnonzero(channels)
    )


def gather_of_profile(survey: Survey, first_m: float | None, step_m: float | None) -> Gather:
    traces, position_m, channel = read_profile(survey, None)
    given = first_m is not None and step_m is not None
    if step_m is None and not survey.distance_known:
        raise UserError(
            f"{survey.path} records no positions; give the offsets with --first-offset and --step"
        )
    if first_m is None:  # antennas cannot start on top of each other, so 0 is where the tape began
        first_m = (
            position_m[0] if survey.distance_known and position_m[0] else survey.geometry.offset_m[channel]
        )
    moved_m = position_m - position_m[0] if step_m is None else step_m * np.arange(len(traces))
    return Gather(traces, first_m + moved_m, "the command line" if given else "the recorded positions", "")
