"""gprMax output: one model's receivers, or a B-scan merged from many models."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.configuration.text import decode
from daq.errors import UserError, needs
from daq.storage.formats.headers import printable, within
from daq.storage.formats.line import Line
from daq.storage.formats.positions import travelled_m
from daq.storage.formats.records import BLOCK_BYTES, Stored, check_shape
from processing.survey.geometry import Geometry

_DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError, OverflowError)


class GprMax(Line):
    format = "gprMax output"
    suffixes = (".h5", ".hdf5")
    has_parts = True

    @staticmethod
    def recognises(path: Path) -> bool:
        return Stored(path).head(8) == b"\x89HDF\r\n\x1a\n"

    @contextlib.contextmanager
    def _file(self) -> Iterator[Any]:
        needs("formats", "h5py")
        import h5py

        try:
            with h5py.File(self.path, "r", locking=False) as file:
                yield file
        except _DAMAGE as error:
            raise UserError(f"{self.path} is damaged or no gprMax output ({error}); copy it again") from None

    def _open(self, part: str | None) -> None:
        with self._file() as file:
            if "dt" not in file.attrs or not len(file.get("rxs", ())):
                raise UserError(
                    f"{self.path} is HDF5 but not gprMax output with a receiver, so it is unsupported; "
                    "name the output of a model that has an #rx"
                )
            self.dt_ns = float(_one(file.attrs["dt"])) * 1e9
            names = sorted(file["rxs"], key=lambda name: int(re.sub(r"\D", "", name) or 0))
            receivers = [f"rxs/{name}" for name in names]
            sources = [f"{kind}/{name}" for kind in ("srcs", "tls") for name in file.get(kind, ())]
            component = self._component(file, receivers, sources, part)
            self._datasets = [f"{receiver}/{component}" for receiver in receivers]
            self._check(file, [file[name] for name in self._datasets])
            self._place(file, receivers, sources, "xyz".find(component[-1]) if component[0] == "E" else -1)
            if sources and "excitation" in file.get(sources[0], ()):
                hertz = file[sources[0]]["excitation"].attrs.get("WaveformFrequency", 0)
                self.antenna_ghz = within(float(_one(hertz)) / 1e9, 0.001, 20)
            self.details = {"title": printable(_text(file.attrs.get("Title", ""))), "component": component}

    def _component(self, file: Any, receivers: list[str], sources: list[str], part: str | None) -> str:
        """The one asked for, else the electric field along the source, else the strongest one."""
        held = sorted(set.intersection(*(set(file[receiver]) for receiver in receivers)))
        if part is not None and part.capitalize() in held:
            return part.capitalize()
        if part is not None or not held:
            choices = ", ".join(held) or "none: give every #rx the same outputs"
            raise UserError(f"{self.path} has no {part or 'field'} on all receivers; choose from {choices}")
        along = f"E{_text(file[sources[0]].attrs.get('Polarisation', '')).lower()}" if sources else ""
        if along in held:
            return along

        def strength(name: str) -> float:
            dataset = file[receivers[0]][name]
            self._check(file, [dataset])
            first = np.abs(self._columns(dataset, slice(0, 1)).astype(float))
            return float(first[np.isfinite(first)].max(initial=0))

        return max([name for name in held if name.startswith("E")] or held, key=strength)

    def _check(self, file: Any, datasets: list[Any]) -> None:
        shape = datasets[0].shape
        for dataset in datasets:
            if (
                dataset.shape != shape
                or len(shape) not in (1, 2)
                or 0 in shape
                or dataset.dtype.kind not in "fi"
            ):
                raise ValueError("its receivers do not hold traces of one length")
            if dataset.external or dataset.is_virtual or dataset.file != file:
                raise ValueError("its traces lie in another file")
            packing = 1000 if dataset.compression else 1
            if dataset.nbytes > packing * self.path.stat().st_size:
                raise ValueError("its header claims more than it holds")
        # gprMax stores [sample, model]. Programs in MATLAB's order, and some scripts, store the reverse.
        iterations = _one(file.attrs.get("Iterations", 0))
        self._turned = (
            len(shape) == 2 and shape[0] != iterations and (shape[1] == iterations or shape[0] == 1)
        )
        shape = shape[::-1] if self._turned else shape
        check_shape(self.path, len(datasets), shape[0])
        self.samples, self.scan_count = shape[0], shape[1] if len(shape) == 2 else 1

    def _columns(self, dataset: Any, models: slice) -> np.ndarray:
        """[sample, model]"""
        if dataset.ndim == 1:
            return dataset[:][:, None]
        return dataset[models].T if self._turned else dataset[:, models]

    def _positions_m(self, file: Any, group: str, steps: str) -> np.ndarray | None:
        """[model, xyz]. gprMax 4 keeps every model's in a merged file, and gprMax 3 none."""
        if (listed := file.get(f"trace_metadata/{group}/Position")) is not None:
            position_m = np.array(listed[: self.scan_count], float).reshape(self.scan_count, 3)
        elif group in file and "Position" in file[group].attrs:
            cell_m = file.attrs.get("dx_dy_dz", file.attrs.get("dx, dy, dz", 0))  # its name in early versions
            step_m = np.ravel(file.attrs.get(steps, 0)) * np.ravel(cell_m)
            position_m = (
                np.ravel(file[group].attrs["Position"]) + np.arange(self.scan_count)[:, None] * step_m
            )
        else:
            return None
        return position_m if position_m.shape[1] == 3 and (np.abs(position_m) < 1e5).all() else None

    def _place(self, file: Any, receivers: list[str], sources: list[str], polarised: int) -> None:
        sources = sources or [
            f"{kind}/{n}" for kind in ("srcs", "tls") for n in file.get(f"trace_metadata/{kind}", ())
        ]
        found = [self._positions_m(file, receiver, "rxsteps") for receiver in receivers]
        source_m = self._positions_m(file, sources[0], "srcsteps") if len(sources) == 1 else None
        self._one_gather = False
        if source_m is None or any(position_m is None for position_m in found):
            self._set_separation(None, len(receivers))
            self._set_chainage(None if found[0] is None else _moved_m(found[0]))
            return
        rx_m = np.stack([position_m for position_m in found if position_m is not None], axis=1)
        tx_m = np.broadcast_to(source_m[:, None], rx_m.shape)  # [model, receiver, xyz]
        if np.ptp(rx_m - tx_m, axis=0).max() > 1e-6:  # the antennas part from model to model: a WARR or CMP
            check_shape(self.path, self.scan_count * len(receivers), self.samples)
            tx_m, rx_m = tx_m.reshape(1, -1, 3), rx_m.reshape(1, -1, 3)
            self._one_gather, self.scan_count = True, 1

        # A model does not say which way is up: it is an axis along which the antennas are level.
        spread_m = np.ptp(np.concatenate([tx_m, rx_m]), axis=(0, 1))
        up = min((axis for axis in (2, 1, 0) if axis != polarised), key=lambda axis: round(spread_m[axis], 6))
        travel_m = np.abs(tx_m[-1, 0] - tx_m[0, 0])
        across, along = sorted({0, 1, 2} - {up}, key=lambda axis: (travel_m[axis], axis == polarised))
        centre_m = (tx_m[0] + rx_m[0]).mean(axis=0) / 2
        from_m, to_m = ((ends_m[0] - centre_m)[:, [across, along]] for ends_m in (tx_m, rx_m))
        self.geometry = Geometry(from_m, to_m, 0.0, polarisation="across" if polarised == across else "along")
        self._set_chainage(travelled_m(tx_m[:, 0]).round(6) if self.scan_count == 1 else _moved_m(tx_m[:, 0]))

    def stored(self, first: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        end = self.scan_count if end is None else end
        step = max(BLOCK_BYTES // (4 * self.samples * self.geometry.channels), 1)
        with self._file() as file:
            for at in range(first, end, step):
                models = slice(None) if self._one_gather else slice(at, min(at + step, end))
                columns = [self._columns(file[name], models) for name in self._datasets]
                yield np.stack([column.T for column in columns], 1).reshape(
                    -1, self.geometry.channels, self.samples
                )


def _one(attribute: Any) -> Any:
    """Other programs that write gprMax's layout store a single value as an array of one."""
    return np.ravel(attribute)[0] if np.size(attribute) else ""


def _text(attribute: Any) -> str:
    value = _one(attribute)
    return decode(value) if isinstance(value, bytes) else str(value)


def _moved_m(position_m: np.ndarray) -> np.ndarray | None:
    distance_m = travelled_m(position_m).round(6)
    return distance_m if distance_m[-1] > 0 else None
