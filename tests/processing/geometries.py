"""Drives under other arrays, from empymod's kernel. The benchmark of geometries uses them too."""

from dataclasses import dataclass, replace

import empymod
import numpy as np
from scipy import special

from daq.configuration.arrays import load_layout
from processing import Chain, ChainSettings, Flag, Geometry, Scan, Stamp

LIGHT, MU, OHMS = 0.299792458, 4e-7 * np.pi, 376.730313
SAMPLES, PER_PERIOD = 320, 10
DOUBT = int(Flag.UNCERTAIN | Flag.POOR_FIT | Flag.RAY_FALLBACK | Flag.WEAK_SEMBLANCE)


def side_by_side(size=1.0, height_m=0.01, polarisation="along"):
    """The shipped `t02`, this many times as large."""
    t02 = load_layout("t02").geometry()
    return Geometry(t02.tx_m * size, t02.rx_m * size, height_m, polarisation=polarisation)


def in_line(step_m, height_m, polarisation="across", count=7):
    rx_m = np.column_stack([np.zeros(count), -step_m * np.arange(1, count + 1)])
    return Geometry(0 * rx_m, rx_m, height_m, polarisation=polarisation)


@dataclass(frozen=True)
class Layers:
    depth_mm: tuple[float, ...]
    permittivity: tuple[float, ...]  # ends with the half-space's
    conductivity_s_per_m: float = 0.005


METAL = Layers((), (1.0,), 1e7)


def traces(geometry, ghz, layers, height_m=None):
    """[channel, sample] of a Ricker current, PER_PERIOD samples to its period. Layers of None are the air.

    The frequencies are complex, at which a plain sum over wavenumber converges; the fading is then undone.
    """
    dt_ns, fading_ghz = 1 / (PER_PERIOD * ghz), 0.02 * ghz
    count = 3 * SAMPLES // 2
    frequency_ghz = np.arange(int(3.3 * count / PER_PERIOD)) / (count * dt_ns) - 1j * fading_ghz
    step_m = geometry.rx_m - geometry.tx_m
    offset_m = np.hypot(*step_m.T)
    axial = (step_m[:, int(geometry.polarisation == "along")] / offset_m) ** 2
    k0 = 2 * np.pi * frequency_ghz[:, None] / LIGHT
    kr = k0 * offset_m
    dyadic = 1 - 1j / kr - 1 / kr**2 - axial * (1 - 3j / kr - 3 / kr**2)
    field = -1j * k0 * np.exp(-1j * kr) / (4 * np.pi * offset_m) * dyadic
    if layers is not None:
        height_m, step = height_m or geometry.antenna_height_m, 0.15 * ghz
        k = np.arange(step / 2, abs(k0).max() + 6 / height_m, step)
        omega, media = 2e9 * np.pi * frequency_ghz[:, None], len(layers.permittivity)
        eta = 1j * omega * np.r_[1, layers.permittivity] / (MU * (1e9 * LIGHT) ** 2)
        eta += np.r_[0, np.full(media, layers.conductivity_s_per_m)]
        zeta, depth_m = 1j * omega * MU * np.ones(media + 1), np.r_[-np.inf, 0, layers.depth_mm] / 1e3
        p0, p1, p0b = empymod.kernel.wavenumber(
            -height_m, -height_m, 0, 0, depth_m, eta, eta, zeta, zeta, k[None], 11, True, False, False
        )
        j0, j1 = special.j0(k[:, None] * offset_m), special.j1(k[:, None] * offset_m)
        turned = (2 * axial - 1) * (p0b[:, 0] @ j0 + p1[:, 0] @ j1 / offset_m)
        field += step * (p0[:, 0] @ j0 + turned) / OHMS
    ratio = frequency_ghz / ghz
    pulse = ratio**2 * np.exp(-((ratio / 0.85) ** 2) - 4j * np.pi * ratio)
    faded = np.fft.irfft(field.T * pulse, count)[:, :SAMPLES]
    return faded * np.exp(2 * np.pi * fading_ghz * dt_ns * np.arange(SAMPLES))


@dataclass
class Drive:
    geometry: Geometry
    dt_ns: float
    scans: list[Scan]
    truths: list[Layers]
    air: np.ndarray | None
    plate: np.ndarray | None = None

    def chain(self, calibration=None, **settings):
        samples = self.scans[0].traces.shape[1]
        chosen = ChainSettings(**settings)
        return Chain(self.geometry, self.dt_ns, samples, chosen, self.air, calibration, self.plate)

    def results(self, calibration=None, **settings):
        chain = self.chain(calibration, **settings)
        return [result for scan in self.scans for result in chain.push(scan)] + chain.finish()

    def altered(self, change):
        """`change(scan number, traces)` gives the new traces."""
        return replace(
            self, scans=[Scan(s.stamp, change(s.stamp.number, s.traces.copy())) for s in self.scans]
        )


def drive(geometry, ghz, layers, scans=8, heights_m=None, roll_deg=0.0, noise=0.002, seed=0):
    """A scan every fifth of a wavelength in air. `layers` and `heights_m` may be lists, with one for each.

    `noise` is of the strongest sample.
    """
    random, made = np.random.default_rng(seed), {}
    truths = layers if isinstance(layers, list) else [layers] * scans
    heights_m = [geometry.antenna_height_m] * len(truths) if heights_m is None else heights_m
    across_m = geometry.midpoint_m.round(4) * bool(roll_deg)

    def level(truth, height_m):
        if (truth, height_m) not in made:
            made[truth, height_m] = traces(geometry, ghz, truth, height_m)
        return made[truth, height_m]

    clean = [
        np.array([level(truth, own_m)[c] for c, own_m in enumerate(at_m + across_m * np.radians(roll_deg))])
        for truth, at_m in zip(truths, heights_m, strict=True)
    ]
    sd = noise * np.abs(clean[0]).max()
    air = traces(geometry, ghz, None) + random.normal(0, sd / 4, clean[0].shape)
    noisy = [
        Scan(Stamp(n, n * 0.06 / ghz), one + random.normal(0, sd, one.shape)) for n, one in enumerate(clean)
    ]
    return Drive(geometry, 1 / (PER_PERIOD * ghz), noisy, truths, air)


def figures(driven, results):
    """Mean errors over the scans with the right number of layers, and the shares of those and of doubts."""
    pairs = [
        (r.layers, t) for r, t in zip(results, driven.truths, strict=True) if len(r.layers) == len(t.depth_mm)
    ]
    if not pairs:
        return {"right_pct": 0.0}
    rows = np.array([found for found, _ in pairs])
    error_mm = np.abs(rows["depth_mm"] - [truth.depth_mm for _, truth in pairs])
    ratio = rows["permittivity"] / [truth.permittivity[:-1] for _, truth in pairs]
    return {
        "right_pct": 100 * len(pairs) / len(results),
        "depth_mm": error_mm.mean(),
        "permittivity_pct": 100 * np.abs(ratio - 1).mean(),
        "sd_mm": np.median(rows["depth_sd_mm"]),
        "within_2sd_pct": 100 * np.mean(error_mm <= 2 * rows["depth_sd_mm"]),
        "doubtful_pct": 100 * np.mean(rows["flags"] & DOUBT > 0),
    }
