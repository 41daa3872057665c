"""A sample's permittivity from its Touchstone file and its reference's."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.errors import UserError
from daq.office.lab.touchstone import read_sweep
from processing.lab import freespace

FORMAT_VERSION = 1


class Analysis(NamedTuple):
    frequency_ghz: np.ndarray
    sample: np.ndarray  # [S11 or S21, frequency]
    reference: np.ndarray
    thickness_mm: float
    band_ghz: tuple[float, float]
    gate_ns: float | None
    found: freespace.Permittivity

    def warnings(self) -> list[str]:
        return [freespace.DOUBTS[flag] for flag in self.found.flags]

    def facts(self) -> dict[str, Any]:
        found = self.found
        return {
            "format_version": FORMAT_VERSION,
            "permittivity": known(found.mean),
            "permittivity_sd": known(found.real.std()),
            "permittivity_s21_time": known(found.from_s21_time),
            "permittivity_s11_time": known(found.from_s11_time),
            "loss_unreliable": known(found.loss.mean()),
            "thickness_mm": self.thickness_mm,
            "band_ghz": list(self.band_ghz),
            "gate_ns": self.gate_ns,
            "phase_turns": found.turns,
            "multiples_fitted": found.multiples_fitted,
            "flags": list(found.flags),
            "by_frequency": {
                "frequency_ghz": found.frequency_ghz.round(9).tolist(),
                "permittivity": [known(value) for value in found.real],
                "loss_unreliable": [known(value) for value in found.loss],
            },
        }


def known(value: float) -> float | None:
    return round(float(value), 4) + 0.0 if math.isfinite(value) else None


def analyse(
    sample_file: Path,
    reference_file: Path,
    thickness_mm: float,
    band_ghz: tuple[float, float] = freespace.BAND_GHZ,
    gate_ns: float | None = None,
    expected: float | None = None,
) -> Analysis:
    sample, reference = read_sweep(sample_file), read_sweep(reference_file)
    if sample_file.samefile(reference_file):
        raise UserError(f"{sample_file} is both sample and reference; the reference is the sweep without it")
    grid_hz = sample.frequency_hz
    if grid_hz.shape != reference.frequency_hz.shape or not np.allclose(
        grid_hz, reference.frequency_hz, rtol=1e-6, atol=1e3
    ):
        grids = (
            f"{len(f)} points from {f[0] / 1e6:g} to {f[-1] / 1e6:g} MHz"
            for f in (grid_hz, reference.frequency_hz)
        )
        raise UserError(
            f"{sample_file} and {reference_file} have different frequencies ({' and '.join(grids)}); "
            "measure both with the same sweep"
        )
    given = (
        grid_hz / 1e9,
        np.array([sample.s11, sample.s21]),
        np.array([reference.s11, reference.s21]),
        thickness_mm,
        band_ghz,
        gate_ns,
    )
    return Analysis(*given, freespace.permittivity(*given, expected))
