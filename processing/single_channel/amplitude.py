"""The trade's usual method: permittivities from the echoes' sizes, then thicknesses from their times.

It is Africano's section 4.1 (after Loizos and Plati): normal incidence, no loss, no spreading in the road.
"""

from collections.abc import Iterator

import numpy as np

from processing.single_channel import pulses
from processing.single_channel.fit import INDEPENDENT_ERRORS, LOSS_SD_S_PER_M, PERMITTIVITY
from processing.single_channel.models import parts, vector
from processing.single_channel.rows import Rows, gain_sd, scan_rows
from processing.single_channel.shots import Horn
from processing.single_channel.stacks import Stack
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground
from processing.survey.results import Flag
from processing.waves.rows import NS_PER_MM

FAINTEST = 0.012  # of the plate's echo
APART_PERIODS = 0.7  # nearer echoes are one
NEPERS_PER_MM = 0.3767  # two-way, at 1 S/m and an index of 1
POOR_MISFIT = 0.02


class Picker:
    """Echoes as copies of the plate's pulse. The first is the surface's."""

    def __init__(self, horn: Horn, max_layers: int) -> None:
        self._horn, self._max_layers = horn, max_layers
        self._after_ns = np.arange(0, horn.span_ns - horn.period_ns, horn.period_ns / 16)
        self._copies = horn.delay(self._after_ns) * horn.pulse

    def picks(self, echo: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """Times of all echoes, and which of them are primaries."""
        horn, time_ns = self._horn, np.zeros(1)
        while True:
            time_ns, size, left = self.refine(echo, time_ns)
            match = np.abs((self._copies.conj() @ left).real) / horn.energy
            apart_ns = np.abs(self._after_ns[:, None] - time_ns)
            # What a pulse of another shape leaves beside its copy is no echo.
            beside = 0.1 * (np.abs(size) * (apart_ns < 1.5 * horn.period_ns)).max(axis=1)
            tops = pulses.peaks(match)
            tops = tops[
                (apart_ns[tops].min(axis=1) > APART_PERIODS * horn.period_ns) & (match > beside)[tops]
            ]
            least = max(FAINTEST, 5 * np.sqrt(variance / horn.energy))
            if match[tops].max(initial=0) < least or len(time_ns) > 2 * self._max_layers:
                break
            time_ns = np.sort(np.append(time_ns, self._after_ns[tops[match[tops].argmax()]]))
        primary = np.ones(len(time_ns), bool)
        for k in range(1, len(time_ns)):
            crowded = time_ns[k] - time_ns[:k][primary[:k]].max() < APART_PERIODS * horn.period_ns / 2
            primary[k] = not crowded and not self._multiple(time_ns, size, np.flatnonzero(primary[:k]), k)
        primary &= primary.cumsum() <= self._max_layers + 1
        return time_ns, primary

    def ground(self, echo: np.ndarray, variance: float) -> Ground:
        """A start for the fitted methods."""
        time_ns, primary = self.picks(echo, variance)
        time_ns, size, _ = self.refine(echo, time_ns)
        return strip(time_ns[primary], size[primary], USUAL_LOSS_S_PER_M / 2)

    def _multiple(self, time_ns: np.ndarray, size: np.ndarray, earlier: np.ndarray, k: int) -> bool:
        """Whether echo k has the time, and no more than twice the size, of up at a, down at b and up at c."""
        a, b, c = np.meshgrid(earlier, earlier, earlier)
        timely = np.abs(time_ns[a] - time_ns[b] + time_ns[c] - time_ns[k]) < self._horn.period_ns / 4
        expected = -(size[a] * size[b] * size[c])[timely & (b < a) & (b < c)].sum() / (1 - size[0] ** 2)
        return bool(expected * size[k] > 0 and abs(size[k]) < 2 * abs(expected))

    def refine(self, echo: np.ndarray, time_ns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times and sizes that fit best together, and what they leave."""
        horn, stride_ns = self._horn, self._horn.period_ns / 10
        for _ in range(4):
            copies = horn.delay(time_ns) * horn.pulse
            shapes = np.vstack([copies, -2j * np.pi * horn.frequency_ghz * copies]).view(float)
            size, shift = np.linalg.lstsq(shapes.T, echo.view(float), rcond=1e-3)[0].reshape(2, -1)
            time_ns = time_ns + np.clip(shift * size / (size**2 + 1e-6), -stride_ns, stride_ns)
        return time_ns, size, echo - size @ (horn.delay(time_ns) * horn.pulse)


def strip(
    time_ns: np.ndarray, size: np.ndarray, loss_s_per_m: float = 0.0, range_m: float = np.inf
) -> Ground:
    """Layer by layer from the top (Africano, Eqs. 4.5 to 4.11). The trade omits the last two arguments."""
    path_mm = np.maximum(np.diff(time_ns, append=time_ns[-1]) / NS_PER_MM, 1.0)
    index, through, further_m = [1.0], 1.0, 0.0
    for echo, layer_mm in zip(size.tolist(), path_mm.tolist(), strict=True):
        fresnel = float(np.clip(echo / through * (1 + further_m / range_m), -0.9, 0.9))
        index.append(float(np.clip(index[-1] * (1 + fresnel) / (1 - fresnel), *np.sqrt(PERMITTIVITY))))
        through *= (1 - fresnel**2) * np.exp(-NEPERS_PER_MM * loss_s_per_m * layer_mm / index[-1] ** 2)
        further_m += 2e-3 * layer_mm / index[-1] ** 2
    media = np.array(index[1:])
    return Ground((path_mm / media)[:-1], media**2, np.zeros(len(media)), np.zeros(len(media) - 1), 0.0)


class Amplitudes:
    def __init__(self, horn: Horn, max_layers: int, plate_sd_pct: float) -> None:
        self._horn, self._picker, self._plate_sd_pct = horn, Picker(horn, max_layers), plate_sd_pct

    def solve(self, stack: Stack) -> Iterator[Rows]:
        horn = self._horn
        time_ns, primary = self._picker.picks(stack.echo, stack.noise * stack.share)
        scans = [self._picker.refine(echo, time_ns) for echo in stack.scans.spectra]
        values = np.array([vector(strip(times[primary], sizes[primary])) for times, sizes, _ in scans])
        time_ns, size, left = self._picker.refine(stack.echo, time_ns)
        time_ns, size = time_ns[primary], size[primary]
        misfit = horn.beyond_noise(left, stack.noise * stack.share) / horn.energy
        ground = strip(time_ns, size)

        # The bars are what each error, and each thing left out, would change.
        range_m = float(horn.range_at(stack.height_m))
        oblique = np.sqrt(1 - (horn.offset_m / range_m) ** 2) ** (2 / np.sqrt(ground.permittivity[0]))
        size_sd = np.sqrt(
            (stack.noise + horn.plate_noise * size[0] ** 2) / horn.energy + misfit / INDEPENDENT_ERRORS
        )
        changed = [
            strip(time_ns, size * oblique),
            strip(time_ns, size * (1 + gain_sd(horn, stack.scans, self._plate_sd_pct))),
            strip(time_ns, size, float(np.hypot(USUAL_LOSS_S_PER_M, LOSS_SD_S_PER_M)), range_m),
            *(strip(time_ns, size + size_sd * one) for one in np.eye(len(size))),
        ]
        errors = np.array([vector(other) for other in changed]) - vector(ground)
        covariance = errors.T @ errors
        paths = np.arange(len(covariance))[parts(ground.layers).path]
        covariance[paths, paths] += (size_sd / size[1:] * horn.period_ns / (2 * np.pi) / NS_PER_MM) ** 2
        found = scan_rows(ground, values, covariance, np.ones(ground.layers, bool), stack.scans.surface_ns)
        for part in found.flagged:
            part["flags"] |= (misfit > POOR_MISFIT * size @ size) * np.uint32(Flag.POOR_FIT)
        yield found
