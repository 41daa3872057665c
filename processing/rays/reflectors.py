"""One tracked reflection becomes one interface, by ray-path semblance."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Singles2
from processing.compiled import kernel, parabola_peak
from processing.rays import semblance
from processing.rays.gather import Event, Gather
from processing.rays.paths import INDEX, TIME, Antennas
from processing.rays.semblance import SEMBLANCE, STACK_IMAG, STACK_REAL
from processing.survey.geometry import Geometry

# Trial refractive indices: permittivity 2.5 to 32, 4 % apart.
TRIALS = np.sqrt(np.geomspace(2.5, 32, 64)).astype(np.float32)
TRIAL_STEP = math.log(TRIALS[1] / TRIALS[0])
FOLLOW_TRIALS = 4  # either side of a known track's last answer


@dataclass(slots=True, eq=False)
class Reflector:
    interfaces: np.ndarray  # as paths.planes gives them; the last is this one
    semblance: float
    polarity: float  # -1 to 1; negative where the ground below is slower
    permittivity_sd: float  # relative, from the width and the height of the semblance peak

    @property
    def index(self) -> float:
        """Refractive, of the layer above it."""
        return self.interfaces.item(-1)


class Scanner:
    """The semblance kernels, bound to one place's antennas."""

    def __init__(self, geometry: Geometry, dt_ns: float, shielding: float) -> None:
        self.antennas = Antennas.of(geometry)
        self._dt_ns, self._shielding = np.float32(dt_ns), np.float32(shielding)

    def best(self, gather: Gather, above: np.ndarray, event: Event, last_index: float) -> Reflector | None:
        """The trial with the strongest coherent sum, or None where none inside the range stands out."""
        if last_index:
            middle = round(math.log(last_index / TRIALS.item(0)) / TRIAL_STEP)
            nearby = TRIALS[max(middle - FOLLOW_TRIALS, 0) : middle + FOLLOW_TRIALS + 1]
            if reflector := self._peak(gather, above, event, nearby):
                return reflector
        return self._peak(gather, above, event, TRIALS)

    def below(self, gather: Gather, above: np.ndarray, event: Event, index: float) -> np.ndarray:
        """`above` and one more interface, which honours the event through a layer of this index."""
        return np.vstack([above, self._honouring(gather, above, event, np.array([index]))[: INDEX + 1, 0]])

    def curve(self, gather: Gather, interfaces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last interface's rays[row, channel], and its column of trials: the semblance along them."""
        trials = np.empty((semblance.TRIAL_ROWS, 1), np.float32)
        trials[: INDEX + 1, 0] = interfaces[-1]
        return self._scan(gather, interfaces[:-1], trials)[:, 0, : len(gather.weight)], trials[:, 0]

    def appraise(self, gather: Gather, interfaces: np.ndarray, count: int) -> np.ndarray:
        """[2, interface] for the last `count`: each one's time at the nearest offset, and its semblance."""
        antennas, appraisal = self.antennas, np.empty((2, count))
        seen = gather.spectra, gather.band.frequency_ghz, gather.weight, gather.near
        semblance.appraise(
            antennas.padded, antennas.cover, antennas.axial, interfaces, self._shielding, *seen, appraisal
        )
        return appraisal

    def picks_ns(self, gather: Gather, interfaces: np.ndarray, centre_ghz: float) -> np.ndarray:
        """The reflection followed across the gather: on each channel, where its phase is the stack's.

        NaN where the channel is not live or the phase is too far off to be the same event.
        """
        rays, found = self.curve(gather, interfaces)
        sample = np.minimum(np.rint(rays[TIME] / self._dt_ns).astype(int), gather.traces.shape[1] - 1)
        turn = rays[semblance.TURN_REAL] + 1j * rays[semblance.TURN_IMAG]
        stack = complex(found[STACK_REAL], found[STACK_IMAG])
        phase = np.angle(gather.traces[np.arange(len(sample)), sample] * turn * stack.conjugate())
        picks_ns = sample * float(self._dt_ns) - phase / (2 * np.pi * centre_ghz)
        return np.where((gather.weight > 0) & (np.abs(phase) < np.pi / 2), picks_ns, np.nan)

    def _honouring(self, gather: Gather, above: np.ndarray, event: Event, index: np.ndarray) -> np.ndarray:
        trials = np.empty((semblance.TRIAL_ROWS, len(index)), np.float32)
        trials[INDEX] = index
        near = gather.near_offset_m, event.time_ns, event.tilt_ns_per_m
        semblance.honour_near_time(self.antennas.cover, above, *near, trials)
        return trials

    def _scan(self, gather: Gather, above: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return semblance.scan_trials(
            self.antennas, above, trials, self._shielding, gather.traces, self._dt_ns, gather.weight
        )

    def _peak(self, gather: Gather, above: np.ndarray, event: Event, index: np.ndarray) -> Reflector | None:
        trials = self._honouring(gather, above, event, index)
        self._scan(gather, above, trials)
        interfaces = np.empty((len(above) + 1, 3), np.float32)
        coherence, polarity, spread = _best_trial(above, trials, interfaces)
        return Reflector(interfaces, coherence, polarity, spread) if coherence else None


@kernel
def _best_trial(above: Singles2, trials: Singles2, interfaces: Singles2) -> tuple[float, float, float]:
    """Fill `interfaces`, and give the rest of a Reflector: zeros if the peak is at an end of the trials."""
    score, i = np.zeros(trials.shape[1]), 0
    for n in range(len(score)):
        score[n] = trials[SEMBLANCE, n] * math.hypot(trials[STACK_REAL, n], trials[STACK_IMAG, n])
        i = n if score[n] > score[i] else i
    if not (0 < i < len(score) - 1 and score[i - 1] > 0 and score[i + 1] > 0):
        return 0.0, 0.0, 0.0
    shift = parabola_peak(score[i - 1], score[i], score[i + 1])
    beside, coherence = i + (1 if shift > 0 else -1), float(trials[SEMBLANCE, i])
    for row in range(INDEX + 1):
        for j in range(len(above)):
            interfaces[j, row] = above[j, row]
        interfaces[-1, row] = trials[row, i] + abs(shift) * (trials[row, beside] - trials[row, i])
    interfaces[-1, INDEX] = trials[INDEX, i] * math.exp(shift * TRIAL_STEP)
    width = 2 * TRIAL_STEP / math.sqrt(max(2 - (score[i - 1] + score[i + 1]) / score[i], 1e-4))
    spread = width * math.sqrt(max(1 - coherence, 0) / coherence)
    return coherence, trials[STACK_REAL, i] * coherence / score[i], spread
