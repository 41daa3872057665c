"""Whether the hot kernels vectorise on this processor: python -m benchmarks.vectors

numba shows the assembly only of what it has just compiled, so this compiles everything afresh. A kernel
passes if one of its own innermost loops does arithmetic on whole vectors. It exits 1 if one does not.
"""

import importlib
import os
import re
import tempfile

from benchmarks.targets import Table

HOT = {
    "processing.traces.demodulation": ("_correlate",),
    "processing.traces.buffer": ("_screen",),
    "processing.traces.transform": ("_transform",),
    "processing.traces.stations": ("_level", "_stack", "pick"),
    "processing.rays.direct": ("_subtract",),
    "processing.rays.paths": ("trace",),
    "processing.rays.semblance": ("honour_near_time", "turn", "stack_along"),
    "processing.rays.slant": ("_stack",),
    "processing.waves.recursion": ("reflected_field", "step_responses"),
    "processing.waves.timing": ("transform",),
    "processing.waves.traces": ("_products", "matched", "subtract"),
    "processing.waves.modes": ("mixed",),
    "processing.waves.model": ("_field", "_by_unknown", "jacobian_of"),
    "processing.waves.strips": ("_shaped_jacobian",),
    "processing.waves.probe": ("_stacked",),
    "processing.waves.steel": ("_matched",),
}
# x86 with AVX, on registers of 256 bits or more; then ARM's NEON.
_VECTOR = re.compile(
    r"\tv(?:(?:add|sub|mul|div|sqrt|min|max|fn?m)\w*ps|p(?:add|sub|mul|max|min)\w+)\t.*%[yz]mm"
    r"|\tf?(?:add|sub|mul|div|sqrt|ml[as])\b.*\.4s"
)
_SCALAR = re.compile(
    r"\tv?(?:add|sub|mul|div|sqrt|fn?m)\w*s[sd]\t|\tf(?:add|sub|mul|div|sqrt|n?m\w+)\t[sd]\d"
)
_DOUBLE = re.compile(r"\tv(?:add|sub|mul|div|sqrt|fn?m)\w*pd\t|\tf(?:add|sub|mul|div|sqrt|ml[as])\b.*\.2d")


def innermost_loops(kernel, signature):
    """The lines of each, without those of the kernel's Python wrapper or of the kernels it calls."""
    name = kernel.overloads[signature].fndesc.mangled_name
    lines = kernel.inspect_asm(signature).split(f"{name}:\n")[1].split(".Lfunc_end")[0].splitlines()
    labels, loops = {}, []
    for number, line in enumerate(lines):
        if label := re.match(r"(\.?LBB\w+):", line):
            labels[label[1]] = number
        elif (jump := re.search(r"\s(\.?LBB\w+)$", line)) and jump[1] in labels:
            loops.append((labels[jump[1]], number))
    return [lines[a:b] for a, b in loops if not any(a <= c and d < b for c, d in loops)]


def arithmetic(kernel):
    """Vector, scalar and float64 instructions in the loop with most vector ones, for the worst types."""
    counts = []
    for signature in kernel.signatures if kernel else ():  # one that is gone or never ran fails
        loops = [
            tuple(sum(bool(kind.search(line)) for line in loop) for kind in (_VECTOR, _SCALAR, _DOUBLE))
            for loop in innermost_loops(kernel, signature)
        ]
        counts.append(max(loops, default=(0, 0, 0)))
    return min(counts, default=(0, 0, 0))


def recurrence(values):
    for i in range(1, len(values)):
        values[i] = values[i] * values[i - 1] + values[i]


def main():
    import numpy as np

    from processing.compiled import kernel
    from processing.multi_offset.kernels import load_kernels
    from processing.traces.demodulation import Demodulator

    load_kernels("wave")
    Demodulator()(np.zeros((1022, 128), np.int16))
    table = Table("Kernel", "Vector instructions in its best loop", "Scalar", "In float64")
    for module, names in HOT.items():
        for name in names:
            vector, scalar, double = arithmetic(getattr(importlib.import_module(module), name, None))
            short = f"`{module.removeprefix('processing.')}.{name}`"
            table.row(short, vector, scalar, double, met=vector > scalar and not double)
    control = kernel(recurrence)
    control(np.zeros(64, np.float32))
    vector, scalar, double = arithmetic(control)
    table.row("A recurrence, which must show as scalar", vector, scalar, double, met=scalar > vector == 0)
    table.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["NUMBA_CACHE_DIR"] = empty_cache  # read when numba is imported
        main()
