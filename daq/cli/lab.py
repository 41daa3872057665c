"""`underlane lab`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from daq.cli import options, terminal
from daq.errors import UserError

if TYPE_CHECKING:
    from daq.office.lab.permittivity import Analysis

app = typer.Typer(help="Permittivity and moisture relations from the lab.")

_Thickness = Annotated[float, Option("--thickness-mm", metavar="D", help="The sample's, without its box.")]
_Band = Annotated[
    tuple[float, float], Option("--band-ghz", metavar="LOW HIGH", help="The band to average over.")
]
_Gate = Annotated[
    float | None, Option("--gate-ns", metavar="NS", help="Keep this much of the pulse, by a Blackman window.")
]
_Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw it: .png, .svg or .pdf.")]
_Json = Annotated[bool, Option("--json", help="Print JSON.")]
_BAND_GHZ = (1.0, 2.0)


@app.command()
def measure(
    out: options.Out,
    thickness_mm: _Thickness,
    analyser: Annotated[
        str, Option(metavar="MODEL", help="fieldfox, nanovna, litevna or librevna.")
    ] = "fieldfox",
    address: Annotated[
        str | None, Option(metavar="WHERE", help="HOST[:PORT], a NanoVNA's serial port, or usb.")
    ] = None,
    simulate: Annotated[
        float | None, Option(metavar="PERMITTIVITY", help="Simulate the analyser and such a sample.")
    ] = None,
    faults: Annotated[str | None, Option(metavar="YAML", help="Faults of a simulated analyser.")] = None,
    start_mhz: Annotated[float, Option(metavar="MHZ", help="The sweep's first frequency.")] = 7.984,
    stop_mhz: Annotated[float, Option(metavar="MHZ", help="Its last.")] = 4000.0,
    points: Annotated[int, Option(metavar="N", help="Frequencies in it.")] = 1001,
    sweeps: Annotated[int, Option(metavar="N", help="Sweeps averaged at each step.")] = 5,
    bandwidth_hz: Annotated[int, Option(metavar="HZ", help="Of the IF filter; not a NanoVNA's.")] = 1000,
    power_dbm: Annotated[
        float | None, Option(metavar="DBM", help="High by default; not a NanoVNA's.")
    ] = None,
    band_ghz: _Band = _BAND_GHZ,
    gate_ns: _Gate = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure a sample between two antennas: reference, sample, reference again. Enter takes each."""
    import drivers
    from daq.office.lab import measure as steps
    from daq.office.lab.permittivity import analyse, known
    from daq.office.lab.plots import draw_permittivity
    from daq.storage.archive import refuse_existing
    from daq.storage.results.folder import write_json
    from processing.lab.freespace import check_settings

    if (address is None) == (simulate is None):
        raise UserError("give either the analyser's --address, or --simulate with a permittivity")
    if faults and simulate is None:
        raise UserError("--faults needs a simulated analyser; use --simulate in place of --address")
    if out.exists() and not out.is_dir():
        raise UserError(f"{out} is a file; give --out a folder")
    for name in steps.FILES:
        refuse_existing(out / name, overwrite, out)
    settings = drivers.SweepSettings(1e6 * start_mhz, 1e6 * stop_mhz, points, sweeps, bandwidth_hz, power_dbm)
    check_settings(settings.frequency_hz / 1e9, thickness_mm, band_ghz, gate_ns)

    model, taken = analyser.lower(), {}
    with contextlib.ExitStack() as stack:
        slab = None
        if simulate is not None:
            slab, address = _simulated_bench(stack, model, simulate, thickness_mm, faults)
        bench = steps.Bench(
            lambda: drivers.open_analyser(model, address or ""), settings, lambda text: terminal.warn([text])
        )
        stack.callback(bench.close)
        out.mkdir(parents=True, exist_ok=True)
        for name, instruction in steps.STEPS.items():
            print(f"{instruction} Then press Enter.", file=sys.stderr, flush=True)
            if not sys.stdin.readline() and slab is None:
                raise UserError(f"the input ended before {name} was measured; press Enter at each step")
            if slab:
                slab.inserted = name == steps.SAMPLE
            taken[name] = bench.measure(out / name)
            if name == steps.REFERENCE:  # an earlier sample must not be left beside a new reference
                for earlier in set(steps.FILES) - {name}:
                    (out / earlier).unlink(missing_ok=True)

    degrees, decibels, warning = steps.compare_references(
        taken[steps.REFERENCE], taken[steps.REPEAT], band_ghz
    )
    analysis = analyse(out / steps.SAMPLE, out / steps.REFERENCE, thickness_mm, band_ghz, gate_ns)
    facts: dict[str, Any] = {
        "reference_change_deg": known(degrees),
        "reference_change_db": known(decibels),
    } | analysis.facts()
    facts["flags"] += ["references_differ"] * bool(warning)
    write_json(out / steps.RESULT, facts)
    draw_permittivity(analysis, out.resolve().name, out / steps.PLOT)
    terminal.warn([*analysis.warnings(), *filter(None, [warning])])
    _show_permittivity(analysis)
    print(f"The references differ by {degrees:.2f} degrees and {decibels:.2f} dB.")
    print(*(f"  {out / name}" for name in steps.FILES), sep="\n")


def _simulated_bench(
    stack: contextlib.ExitStack, model: str, permittivity: float, thickness_mm: float, faults: str | None
) -> tuple[Any, str]:
    import simulators
    from daq.configuration.loader import find, load
    from simulators.analyser.targets import FreeSpace

    if not 1 <= permittivity <= 90:
        raise UserError(f"--simulate is {permittivity:g}; it must be a permittivity of 1 to 90")
    script = load(simulators.FaultScript, find("faults", faults)) if faults else None
    slab = FreeSpace(permittivity * (1 - 0.03j), thickness_mm)
    return slab, stack.enter_context(simulators.serve_analyser(model, slab, script)).address


@app.command()
def permittivity(
    sample: Annotated[Path, Argument(metavar="SAMPLE", help="Touchstone file with the sample in place.")],
    reference: Annotated[Path, Option(metavar="FILE", help="The same sweep without it.")],
    thickness_mm: _Thickness,
    band_ghz: _Band = _BAND_GHZ,
    gate_ns: _Gate = None,
    expected: Annotated[
        float | None, Option(metavar="PERMITTIVITY", help="A rough value, to settle the turns of phase.")
    ] = None,
    plot: _Plot = None,
    as_json: _Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """A sample's permittivity by the modified free-space method."""
    from daq.office.lab.permittivity import analyse

    _check_plot(plot, overwrite, sample)
    analysis = analyse(sample, reference, thickness_mm, band_ghz, gate_ns, expected)
    if plot:
        from daq.office.lab.plots import draw_permittivity

        draw_permittivity(analysis, sample.name, plot)
    terminal.warn(analysis.warnings())
    if as_json:
        print(json.dumps(analysis.facts()))
    else:
        _show_permittivity(analysis)


def _show_permittivity(analysis: "Analysis") -> None:
    facts, (low, high) = analysis.facts(), analysis.band_ghz
    s21, s11 = (_shown(facts[f"permittivity_{name}_time"]) for name in ("s21", "s11"))
    print(
        f"Permittivity {facts['permittivity']:.3f} over {low:g} to {high:g} GHz "
        f"(sd {facts['permittivity_sd']:.3f})."
    )
    print(f"In time: {s21} from S21, {s11} from S11. Loss part {facts['loss_unreliable']:.2f}, unreliable.")


@app.command()
def fit(
    table: Annotated[Path, Argument(metavar="CSV", help="The samples, a row each.")],
    out: Annotated[Path, Option("--out", metavar="YAML", help="The relation; its plot goes beside it.")],
    degree: Annotated[
        int | None, Option(metavar="N", help="1 to 3; chosen by the samples if not given.")
    ] = None,
    dry_density: Annotated[
        float | None, Option(metavar="KG/M3", help="The layer's in the road; the samples' mean by default.")
    ] = None,
    particle_density: Annotated[float | None, Option(metavar="KG/M3", help="For saturation.")] = None,
    band_ghz: _Band = _BAND_GHZ,
    gate_ns: _Gate = None,
    as_json: _Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit a material's moisture, or an asphalt's air voids, to its permittivity."""
    from daq.office.lab.plots import draw_fit
    from daq.office.lab.samples import read_samples, relation_yaml
    from daq.storage.archive import refuse_existing, replacing

    if out.suffix.lower() not in (".yaml", ".yml"):
        raise UserError(f"--out is {out}; name a file that ends in .yaml")
    plot = out.with_suffix(".png")
    for path in (out, plot):
        refuse_existing(path, overwrite, table)
    samples = read_samples(table, band_ghz, gate_ns)
    densities = {"dry_density_kg_per_m3": dry_density, "particle_density_kg_per_m3": particle_density}
    found = samples.fit(degree, densities)
    relation, text = found.relation, relation_yaml(found.relation, len(samples.names))
    draw_fit(samples, found, table.name, plot)
    with replacing(out) as file:
        file.write(text.encode())
    terminal.warn(samples.warnings)
    keys = ("sample", "permittivity", "measured_pct", "fitted_pct")
    numbers = samples.permittivity, samples.measured_pct, samples.measured_pct + found.errors_pct
    rows = list(zip(samples.names, *(column.round(3).tolist() for column in numbers), strict=True))
    if as_json:
        listed = [dict(zip(keys, row, strict=True)) for row in rows]
        print(json.dumps({"format_version": 1, "relation": relation.model_dump(), "samples": listed}))
        return
    print(f"{'Sample':16}Permittivity  Measured %  Fitted %")
    for name, *values in rows:
        print("{:16}{:12.2f}{:12.1f}{:10.1f}".format(" ".join(name.split()), *values))
    print(
        f"Residual {relation.residual_pct:.2f} points, for permittivity "
        f"{relation.min_permittivity:.2f} to {relation.max_permittivity:.2f}.\n  {out}\n  {plot}"
    )


@app.command()
def tdr(
    file: Annotated[Path, Argument(metavar="FILE", help="A TDR100 waveform.")],
    relation: Annotated[
        str, Option(metavar="NAME", help="For moisture: topp, muller, baran, roth, crim, or a file.")
    ] = "topp",
    rod_mm: Annotated[
        float | None, Option(metavar="MM", help="The rods' length; the file's by default.")
    ] = None,
    head_ns: Annotated[
        float | None, Option(metavar="NS", help="Two-way time in the probe's head; the file's by default.")
    ] = None,
    row: Annotated[
        int | None, Option(metavar="N", help="Which of a logger's waveforms, from 1; the last by default.")
    ] = None,
    plot: _Plot = None,
    as_json: _Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Apparent permittivity and moisture at a buried TDR probe."""
    from daq.configuration.chain import load_relation
    from daq.office.lab.tdr import interpret, read_waveform

    _check_plot(plot, overwrite, file)
    waveform = read_waveform(file, row)
    picks, facts, warnings = interpret(waveform, load_relation(relation), rod_mm, head_ns)
    if plot:
        from daq.office.lab.plots import draw_tdr

        draw_tdr(waveform, picks, file.name, plot)
    terminal.warn(warnings)
    if as_json:
        print(json.dumps(facts))
        return
    print(f"{'Method':16}Permittivity  Moisture %")
    for method, found in facts["methods"].items():
        numbers = "".join(f"{_shown(found[name]):>12}" for name in ("permittivity", "moisture_pct"))
        print(f"{method.replace('_', '-'):16}{numbers}")


def _shown(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"


def _check_plot(plot: Path | None, overwrite: bool, source: Path) -> None:
    from daq.storage.archive import refuse_existing

    if plot is not None:
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise UserError(f"--plot is {plot}; name a file that ends in .png, .svg or .pdf")
        refuse_existing(plot, overwrite, source)
