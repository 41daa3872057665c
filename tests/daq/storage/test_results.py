import numpy as np

from daq.configuration.arrays import load_layout
from daq.storage.results import cells
from daq.storage.results.folder import drop_unfinished_rows
from daq.storage.results.overview import MAX_COLUMNS, Overview
from daq.storage.results.picture import draw
from daq.storage.results.tables import Tables
from processing.survey.results import LAYER, SUBGRADE, Flag, ScanResult
from processing.survey.scan import Scan, Stamp

HEADER = (
    "chainage_m,lateral_m,layer,depth_mm,thickness_mm,dip_deg,permittivity,moisture_pct,"
    "depth_sd_mm,permittivity_sd,moisture_sd_pct,semblance,latitude,longitude,flags,"
    "permittivity_top,permittivity_bottom,moisture_bottom_pct\n"
)


def result(stamp, lateral_m=0.0):
    flags = Flag.COASTING | Flag.DEAD_CHANNEL
    row = lateral_m, 1, 200, 200, np.nan, 6, 4.5, np.inf, 0.1, 1.5, 0.9, 7, flags, 5, 7, np.nan
    layers = np.array([row], LAYER)
    return ScanResult(stamp, layers, np.array([(lateral_m, 200, 12, 20, 1, 2, 0)], SUBGRADE))


def test_rows_of_format_version_1(tmp_path):
    tables = Tables(tmp_path)
    tables.write([result(Stamp(0, 1.5)), result(Stamp(1, 1.56, 0, 0.001, 10, 90), lateral_m=1.10574)])
    tables.close()
    assert (tmp_path / "layers.csv").read_text() == HEADER + (
        "1.5000,0.000,1,200.0,200.0,,6.000,4.50,,0.100,1.50,0.900,,,dead_channel;coasting,5.000,7.000,\n"
        "1.5600,1.106,1,200.0,200.0,,6.000,4.50,,0.100,1.50,0.900,0.00099000,10.00000000,"
        "dead_channel;coasting,5.000,7.000,\n"
    )
    assert (tmp_path / "subgrade.csv").read_text().splitlines()[1].endswith(",from_amplitude")


def test_half_a_row_is_dropped(tmp_path):
    (tmp_path / "layers.csv").write_text(HEADER + "1.5000,0.0")
    drop_unfinished_rows(tmp_path)
    assert (tmp_path / "layers.csv").read_text() == HEADER


def test_the_picture_of_a_long_drive_is_drawn_from_a_bounded_even_sample(tmp_path):
    overview = Overview(load_layout("lane").geometry(), 0.1, np.array([-0.75, 0.75]))
    traces = np.random.default_rng(0).normal(size=(128, 64))
    for number in range(8000):
        stamp = Stamp(number, 0.06 * number)
        overview.add_scan(Scan(stamp, traces))
        overview.add_result(result(stamp, 0.75))
    chainage_m = [column.chainage_m for column in overview.columns]
    assert MAX_COLUMNS / 2 < len(chainage_m) <= MAX_COLUMNS and chainage_m[-1] > 479
    assert np.ptp(np.diff(chainage_m)) < 1e-9
    draw(overview, r"$\not{maths$", tmp_path / "profile.png")
    assert (tmp_path / "profile.png").stat().st_size > 20_000


def test_cells_read_as_pythons_own_formatting():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 4)) * 10.0 ** rng.integers(-6, 7, (2000, 4))
    values[0], values[1] = [np.nan, np.inf, -np.inf, 1e300], [-1e-9, 0.0, 9.9996, -180.0]
    decimals = np.array([0, 1, 3, 8])
    lines = cells.text(values, decimals, cells.Words()).tobytes().decode().splitlines()
    assert lines[:2] == [",,,", "0,0.0,10.000,-180.00000000"]
    for line, row in zip(lines[2:], values[2:], strict=True):
        wanted = [format(value, f"z.{places}f") for value, places in zip(row, decimals, strict=True)]
        assert line.split(",")[:3] == wanted[:3]
        assert abs(float(line.split(",")[3]) - row[3]) < 1e-8
