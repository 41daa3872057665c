"""Single-channel drives from empymod's kernel, which shares no code with the methods under test."""

from dataclasses import dataclass, field

import empymod
import numpy as np
from scipy import special

from processing import Chain, ChainSettings, Geometry, Scan, Stamp
from processing.survey.ground import Ground
from processing.waves.hankel import air_field
from processing.waves.synthetic import ricker_spectrum

LIGHT = 0.299792458
STEP_M = 0.06


def road(thickness_mm, permittivity, conductivity=0.003):
    loss = np.broadcast_to(conductivity, len(permittivity)).astype(float)
    return Ground(
        np.array(thickness_mm, float), np.array(permittivity, float), loss, np.zeros(len(loss) - 1), 0.0
    )


TWO_LAYERS = road([120, 250], [5.5, 9, 14], [0.001, 0.004, 0.01])
METAL = road([], [1], 1e7)
# Lau, Scullion and Chan's Figure 14: 5 in of concrete and of base, with and without 1/8 in of air between.
LAU_SOUND = road([127, 127], [6.2, 9.6, 10.5])
LAU_VOID = road([127, 3.175, 127], [6.2, 1, 9.6, 10.5], [0.003, 0, 0.003, 0.003])


@dataclass
class Rig:
    height_m: float = 0.8763
    offset_m: float = 0.335
    centre_ghz: float = 1.0
    delay_ns: float = 2.0
    ringing: float = 0.0  # of the wavelet, 1.3 periods later
    noise: float = 0.004  # of the plate echo's peak, in each sample; the shots have a quarter of it
    window_ns: float = 25.6
    rebound: float = 0.0  # the share of an echo that the antennas send down again
    coupling: float = 1.0  # the direct wave, against a bare dipole's
    seed: int = 0
    resonance: float = (
        0.0  # the horn rings on after its direct wave, at first by this share of the plate's echo
    )
    mount: float = 0.0  # the most that a part of the trolley returns, as a share of the plate's echo
    throat_m: float = 0.0  # an echo weakens as if its path were this much longer, as a wide horn's does
    _kernels: dict = field(default_factory=dict)

    def __post_init__(self):
        self.dt_ns = 0.1 / self.centre_ghz
        self.samples = round(self.window_ns / self.dt_ns)
        self._length = 2 * round(0.65 * self.samples)
        self._fade = 4 / (
            self._length * self.dt_ns
        )  # per ns: a complex frequency makes the plain sum converge
        real_ghz = np.fft.rfftfreq(self._length, self.dt_ns)
        self._ghz = real_ghz[real_ghz < 3.3 * self.centre_ghz] - 1j * self._fade / (2 * np.pi)
        self._wavelet = ricker_spectrum(self._ghz, self.centre_ghz, self.delay_ns)
        self._wavelet *= 1 + self.ringing * np.exp(-2.6j * np.pi * self._ghz / self.centre_ghz)
        self._rng = np.random.default_rng(self.seed)
        self.geometry = Geometry([[-self.offset_m / 2, 0]], [[self.offset_m / 2, 0]], self.height_m)
        self._direct = self.coupling * air_field(np.array([[self.offset_m, 0]]), self._ghz)[0]
        self._peak = np.abs(self._trace(self._echo(METAL, self.height_m))).max()
        if self.resonance or self.mount:
            self._direct = self._direct + self._horn_and_mount()

    def _horn_and_mount(self):
        """What comes back whatever lies below: two damped modes, and the trolley's parts about 2 ns apart."""
        rng, ghz = np.random.default_rng([self.seed, 1]), self._ghz
        modes = sum(1 / (1 / 9 + 2j * np.pi * (ghz - share * self.centre_ghz)) for share in (0.7, 1.15))
        late_ns = np.arange(2.5, self.window_ns - self.delay_ns, 2.0)
        late_ns += rng.uniform(-0.8, 0.8, len(late_ns))
        sizes = rng.choice([-1, 1], len(late_ns)) * rng.uniform(0.3, 1, len(late_ns))
        parts = sizes @ np.exp(-2j * np.pi * np.outer(late_ns, ghz))
        return self._peak * sum(
            share * shape / np.abs(self._trace(shape)).max()
            for share, shape in ((self.resonance, modes * self._direct), (self.mount, parts))
        )

    def _echo(self, ground, height_m):
        step, lowest_m = 0.6 * self._fade / LIGHT, 0.7 * self.height_m
        k = np.arange(step / 2, 2 * np.pi * self._ghz[-1].real / LIGHT + min(5 / lowest_m, 250), step)
        if ground not in self._kernels:
            mu, omega = 4e-7 * np.pi, 2e9 * np.pi * self._ghz[:, None]
            eta = np.r_[0, ground.conductivity_s_per_m] + 1j * omega * np.r_[1, ground.permittivity] / (
                mu * 299_792_458**2
            )
            zeta, depth_m = (
                1j * omega * mu * np.ones(ground.layers + 2),
                np.r_[-np.inf, 0, ground.depth_mm / 1e3],
            )
            p0, p1, p0b = empymod.kernel.wavenumber(
                -lowest_m, -lowest_m, 0, 0, depth_m, eta, eta, zeta, zeta, k[None], 11, True, False, False
            )
            j0, j1 = special.j0(k * self.offset_m), special.j1(k * self.offset_m) / self.offset_m
            self._kernels[ground] = ((p0[:, 0] - p0b[:, 0]) * j0 - p1[:, 0] * j1) * step / 376.730313
        vertical = np.sqrt(k**2 - (2 * np.pi * self._ghz[:, None] / LIGHT) ** 2)
        return (self._kernels[ground] * np.exp(-2 * vertical * (height_m - lowest_m))).sum(axis=1)

    def _trace(self, spectrum):
        faded = np.fft.irfft(spectrum * self._wavelet, self._length)[: self.samples]
        return faded * np.exp(self._fade * self.dt_ns * np.arange(self.samples))

    def shot(self, ground, height_m=None, noise=0.25, gain=1.0, late_ns=0.0):
        """[1, sample] over the ground, or in the air."""
        echo = 0 if ground is None else self._echo(ground, height_m or self.height_m)
        if ground is not None:
            path_m = np.hypot(2 * np.array([height_m or self.height_m, self.height_m]), self.offset_m)
            echo = echo * np.divide(*path_m / (path_m + self.throat_m))
            # A little goes by way of the trolley's axle, 0.25 m below the antennas and 0.5 m aside.
            further_m = np.hypot(path_m[0] - 0.25, 0.5) + np.hypot(0.25, 0.5) - path_m[0]
            echo = echo * (1 + 0.1 * self.mount * np.exp(-2j * np.pi * self._ghz * further_m / LIGHT))
        if self.rebound:
            again = self.rebound / np.abs(self._echo(METAL, self.height_m))
            echo = echo + again * echo**2
        trace = self._trace((self._direct + echo) * gain * np.exp(-2j * np.pi * self._ghz * late_ns))
        return (trace / self._peak + self._rng.normal(0, noise * self.noise, self.samples))[None] * 2000

    def scans(self, grounds, bounce=0.025, **faults):
        """One scan over each ground, the height swinging by this share."""
        heights_m = self.height_m * (1 + bounce * np.sin(0.4 * np.arange(len(grounds)) + self.seed))
        return [
            Scan(Stamp(n, n * STEP_M), self.shot(ground, height_m, 1, **faults).astype(np.float32))
            for n, (ground, height_m) in enumerate(zip(grounds, heights_m, strict=True))
        ]

    def chain(self, method="wave", air=True, plate=True, plate_m=None, geometry=None, seeds=(), **own):
        settings = ChainSettings(method=method, seeds=seeds, single_channel=own)
        shots = {
            "air": self.shot(None) if air else None,
            "plate": self.shot(METAL, plate_m) if plate else None,
        }
        return Chain(geometry or self.geometry, self.dt_ns, self.samples, settings, **shots)


def run(chain, scans):
    return [result for scan in scans for result in chain.push(scan)] + chain.finish()


def random_drive(seed, scans=24):
    """A radar, where its plate shot was taken, and a road of 1 to 3 layers whose depths drift."""
    rng = np.random.default_rng(seed)
    height_m, centre_ghz = rng.uniform(0.45, 1.0), rng.uniform(0.8, 1.6)
    radar = Rig(
        height_m,
        rng.uniform(0.2, 0.4),
        centre_ghz,
        rng.uniform(1.8, 3) / centre_ghz,
        rng.uniform(-0.3, 0.3),
        rng.uniform(0.002, 0.008),
        seed=seed,
    )
    layers = 1 + seed % 3
    thickness_mm = rng.uniform([50, 100, 100], [200, 280, 220])[:layers]
    permittivity = [rng.uniform(4, 7.5)]
    for _ in range(layers):
        falls = permittivity[-1] > 13 or (permittivity[-1] > 6 and rng.random() < 0.3)
        permittivity.append(permittivity[-1] * rng.uniform(1.25, 1.8) ** (-1 if falls else 1))
    loss = rng.uniform(0, [0.005, 0.01, 0.012, 0.02])[: layers + 1]
    rate_mm = rng.uniform(-1.5, 1.5, layers)  # every third scan
    steps = [road(thickness_mm + rate_mm * n, permittivity, loss) for n in range(-(-scans // 3))]
    return radar, height_m * rng.uniform(0.85, 1.15), [steps[n // 3] for n in range(scans)]


def errors(results, grounds):
    """[interface, (depth error mm, its stated deviation, permittivity error %)] and the count of false rows.

    An interface with no row within 60 mm has NaN.
    """
    found, false = [], 0
    for result, ground in zip(results, grounds, strict=True):
        rows = list(result.layers)
        for depth_mm, permittivity in zip(ground.depth_mm, ground.permittivity, strict=False):
            miss = [abs(row["depth_mm"] - depth_mm) for row in rows]
            if min(miss, default=np.inf) > 60:
                found.append([np.nan] * 3)
                continue
            row = rows.pop(int(np.argmin(miss)))
            found.append([min(miss), row["depth_sd_mm"], 100 * abs(row["permittivity"] / permittivity - 1)])
        false += len(rows)
    return np.array(found), false
