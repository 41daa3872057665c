"""CPU time to read tables of deflections up to the limit of 20 MB.

python benchmarks/tables.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from daq.configuration.tables.headings import Column
from daq.configuration.tables.sheet import read_sheet

COLUMNS = [Column((name,), required=True) for name in ("chainage_m", "deflection_um")]
FORMS = {
    "plain": lambda at_m, um: f"{at_m:.3f},{um:.1f}",
    "labelled": lambda at_m, um: f"P{at_m * 1e3:.0f},{at_m:.3f},{um:.1f}",
    "German": lambda at_m, um: f"{at_m:,.3f};{um:,.1f}".translate({44: ".", 46: ","}),
}
HEADERS = {
    "plain": "chainage_m,deflection_um",
    "labelled": "point,chainage_m,deflection_um",
    "German": "chainage_m;deflection_um",
}


def main() -> None:
    um = np.random.default_rng(0).uniform(100, 1500, 1_500_000).tolist()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "deflections.csv"
        for name, row in FORMS.items():
            text = "\n".join([HEADERS[name], *(row(n / 500, value) for n, value in enumerate(um))])
            for size_mb in (1.9, 19):
                path.write_text(text[: text.rfind("\n", 0, int(size_mb * 1e6))])
                started_s = time.process_time()
                rows = len(read_sheet(path, COLUMNS).lines)
                print(f"{name:9}{size_mb:5} MB{rows:10} rows{time.process_time() - started_s:7.2f} s")


if __name__ == "__main__":
    main()
