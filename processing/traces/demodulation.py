"""Raw coded samples to traces: circular correlation with the code, as a Walsh-Hadamard transform.

Every shift of a maximal-length sequence is a row of a Hadamard matrix with its columns reordered
(Cohn and Lempel, 1977). So the correlation is a reordering, `order` rounds of sums and differences, and
another reordering. The sums are integers, so a scan gives the same traces on every computer.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from processing.compiled import inner, kernel
from processing.errors import ProcessingError
from processing.traces.code import code_bits

_LANES = 8  # columns in one vector instruction
_BLOCK = 128  # columns transformed together, so that the work stays in cache
_CACHE_LINE = 64


class Demodulator:
    """Call it with one scan of int16 samples [sample, channel] to get float32 traces [channel, sample].

    trace[lag] = sum(chip[k] * sample[lag + k * samples_per_chip]) / 2**order, so an echo keeps its
    amplitude. Only the first `keep_samples` lags are made. Use one demodulator in each thread.
    """

    def __init__(self, order: int = 9, samples_per_chip: int = 2, keep_samples: int | None = None) -> None:
        bits = code_bits(order)
        chips = len(bits)
        if not 1 <= samples_per_chip <= 16:
            raise ProcessingError(f"samples_per_chip is {samples_per_chip}; it must be 1 to 16")
        self.samples = chips * samples_per_chip
        self.keep_samples = self.samples if keep_samples is None else keep_samples
        if not 1 <= self.keep_samples <= self.samples:
            raise ProcessingError(f"keep_samples is {keep_samples}; it must be 1 to {self.samples}")
        self._keep_chips = -(-self.keep_samples // samples_per_chip)

        # Chip n enters at the slot named by the shift register's state then. Slot 0 stays empty.
        state = sum(np.roll(bits, -bit) << bit for bit in range(order))
        self._chip_in = np.zeros(chips + 1, np.int64)
        self._chip_in[state] = np.arange(chips)
        # bits[n - lag] is the parity of some bits of state[n]; those bits name the slot the lag leaves by.
        lag = np.arange(self._keep_chips)
        slot = sum(bits[(self._chip_in[1 << bit] - lag) % chips] << bit for bit in range(order))
        self._lag_out = np.full(chips + 1, self._keep_chips)  # lags not kept share one spare row
        self._lag_out[slot] = lag
        self._work = _aligned((chips + 1) * (_BLOCK + _LANES), np.int32)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if samples.dtype != np.int16 or samples.ndim != 2 or len(samples) != self.samples or not samples.size:
            raise ProcessingError(
                f"a scan is {samples.dtype} {samples.shape}; this code needs int16 ({self.samples}, channels)"
            )
        channels = samples.shape[1]
        # A row holds one chip: each of its samples, for every channel. Each column is correlated alone.
        rows = np.ascontiguousarray(samples).reshape(len(self._chip_in) - 1, -1)
        columns = rows.shape[1]
        if columns % _LANES:
            rows = np.pad(rows, ((0, 0), (0, -columns % _LANES)))
        width = rows.shape[1]
        coded = rows.ravel()
        coded.flags.writeable = False  # one compiled version, whoever owns the samples
        lags = _aligned((self._keep_chips + 1) * width, np.float32)
        _correlate(coded, width, self._chip_in, self._lag_out, self._work, lags)
        return lags.reshape(-1, width)[:, :columns].reshape(-1, channels)[: self.keep_samples].T


def _aligned(size: int, dtype: type) -> np.ndarray:
    """Empty four-byte values from the start of a cache line, so that no vector straddles two."""
    spare: np.ndarray = np.empty(size + _CACHE_LINE // 4, dtype)
    first = -spare.ctypes.data % _CACHE_LINE // 4
    return spare[first : first + size]


@intrinsic
def _butterfly(_: Any, source: Any, reads: Any, target: Any, writes: Any, column: Any, gain: Any) -> Any:
    """Hadamard transform of the rows that start at `reads`, into those at `writes`, on _LANES columns.

    Written as vector instructions because the compiler cannot prove that eight scattered rows are distinct,
    and would not vectorise the loop. From int16 the first row is multiplied by `gain`; into float32, all are.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def vector(dtype: Any) -> Any:
            return ir.VectorType(context.get_data_type(dtype), _LANES)

        def address(argument: int, row: int) -> Any:
            array = signature.args[argument]
            data = context.make_array(array)(context, builder, arguments[argument]).data
            index = builder.add(builder.extract_value(arguments[argument + 1], row), arguments[4])
            return builder.bitcast(builder.gep(data, [index]), vector(array.dtype).as_pointer())

        def gains(dtype: Any) -> Any:
            value, lanes = context.cast(builder, arguments[5], gain, dtype), vector(dtype)(None)
            for lane in range(_LANES):
                lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
            return lanes

        rows = [builder.load(address(0, row), align=1) for row in range(len(reads))]
        if source.dtype == types.int16:
            rows = [builder.sext(row, vector(types.int32)) for row in rows]
            rows[0] = builder.mul(rows[0], gains(types.int32))
        for _round in range(len(rows).bit_length() - 1):
            pairs = list(zip(rows[::2], rows[1::2], strict=True))
            rows = [builder.add(*pair) for pair in pairs] + [builder.sub(*pair) for pair in pairs]
        for row, value in enumerate(rows):
            if target.dtype == types.float32:
                value = builder.fmul(builder.sitofp(value, vector(types.float32)), gains(types.float32))
            builder.store(value, address(2, row), align=1)

    return types.void(source, reads, target, writes, column, gain), emit


@inner
def _eight(first: int, step: int) -> tuple:
    return (
        first, first + step, first + 2 * step, first + 3 * step,
        first + 4 * step, first + 5 * step, first + 6 * step, first + 7 * step,
    )  # fmt: skip


@inner
def _look_up(row: np.ndarray, slots: tuple, width: int, left: int) -> tuple:
    a, b, c, d, e, f, g, h = slots
    return (
        row[a] * width + left, row[b] * width + left, row[c] * width + left, row[d] * width + left,
        row[e] * width + left, row[f] * width + left, row[g] * width + left, row[h] * width + left,
    )  # fmt: skip


@kernel
def _correlate(
    coded: np.ndarray,
    width: int,
    chip_in: np.ndarray,
    lag_out: np.ndarray,
    work: np.ndarray,
    lags: np.ndarray,
) -> None:
    """coded [chip, width] to lags [lag, width], both flat. The reorderings ride on the outer passes."""
    slots = len(chip_in)
    eighth = slots // 8
    pitch = _BLOCK + _LANES  # off a power of two, or a butterfly's rows would share a cache set
    for left in range(0, width, _BLOCK):
        columns = min(_BLOCK, width - left)
        # All rounds but the last three stay within an eighth of the slots, so they stay in cache.
        for top in range(0, slots, eighth):
            for slot in range(top, top + eighth, 8):
                reads = _look_up(chip_in, _eight(slot, 1), width, left)
                rows = _eight(slot * pitch, pitch)
                for column in range(0, columns, _LANES):
                    _butterfly(coded, reads, work, rows, column, min(slot, 1))
            span = 8
            while span < eighth:
                radix = 8 if 8 * span <= eighth else 2
                for group in range(top, top + eighth, radix * span):
                    for slot in range(group, group + span):
                        rows = _eight(slot * pitch, span * pitch)
                        if radix == 8:
                            for column in range(0, columns, _LANES):
                                _butterfly(work, rows, work, rows, column, 1)
                        else:
                            pair = (rows[0], rows[1])
                            for column in range(0, columns, _LANES):
                                _butterfly(work, pair, work, pair, column, 1)
                span *= radix
        for slot in range(eighth):
            rows = _eight(slot * pitch, eighth * pitch)
            writes = _look_up(lag_out, _eight(slot, eighth), width, left)
            for column in range(0, columns, _LANES):
                _butterfly(work, rows, lags, writes, column, 1.0 / slots)
