"""Cao, Guzina and Labuz (2008, chapter 5): small networks that read one layer and its base off the response.

As in the report there is one network for each of the three numbers, with one hidden layer, and the inputs
are the areas under segments of the frequency response. They are trained for each drive, in a few seconds.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from processing.peaks import crest
from processing.single_channel.models import FullWave, parts, vector
from processing.single_channel.pulses import ramp
from processing.single_channel.rows import Rows, gain_sd, scan_rows
from processing.single_channel.shots import Horn
from processing.single_channel.stacks import Stack
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground
from processing.survey.results import Flag
from processing.traces.stations import power
from processing.waves.rows import NS_PER_MM

# Their Table 5.2: the layer's permittivity, its thickness (mm) and the base's permittivity.
LOW, HIGH = np.array([4.0, 50.8, 6.0]), np.array([8.0, 254.0, 12.0])
LATEST_NS = HIGH[1] * np.sqrt(HIGH[0]) * NS_PER_MM
SEGMENTS, LAGS = 12, (1, 2, 3)
ROADS, HELD_BACK, HIDDEN, STEPS = 2400, 400, (8, 8, 16), 50
RETRAIN_SHARE = 0.15  # a change of height beyond this needs other networks
POOR_MISFIT = 0.005


def two_layers(answer: np.ndarray, loss_s_per_m: np.ndarray, height_m: float) -> Ground:
    return Ground(answer[1:2], answer[::2], loss_s_per_m, np.zeros(1), height_m * 1e3)


def _unscaled(outputs: np.ndarray) -> np.ndarray:
    count = outputs.shape[1]
    return LOW[:count] + (HIGH - LOW)[:count] * (np.clip(outputs, -1.2, 1.2) + 1) / 2


class Perceptron:
    """One hidden layer of tanh nodes and one output, trained by Levenberg and Marquardt's method."""

    def __init__(self, inputs: np.ndarray, wanted: np.ndarray, hidden: int, rng: np.random.Generator) -> None:
        self._mean, self._sd = inputs.mean(axis=0), inputs.std(axis=0)
        inputs = self._scaled(inputs).astype(np.float32)
        self._shape = hidden, inputs.shape[1]
        self._weights = rng.normal(0, 0.15, hidden * inputs.shape[1] + hidden + 1)
        damping, decay = 1.0, 1e-3  # the decay keeps the networks smooth between the training roads

        def cost(weights: np.ndarray) -> float:
            return float(((self._run(inputs, weights)[0] - wanted) ** 2).sum() + decay * weights @ weights)

        for _ in range(STEPS):
            output, nodes = self._run(inputs, self._weights)
            slopes = ((1 - nodes**2) * self._weights[-hidden - 1 : -1]).astype(np.float32)
            by_inner = (slopes[:, :, None] * inputs[:, None]).reshape(len(inputs), -1)
            jacobian = np.hstack([by_inner, nodes, inputs[:, -1:]], dtype=np.float32)
            normal, now = (jacobian.T @ jacobian).astype(float), cost(self._weights)
            pull = (wanted - output).astype(np.float32) @ jacobian - decay * self._weights
            for _ in range(12):
                system = normal + (damping + decay) * np.eye(len(normal))
                trial = self._weights + linalg.lu_solve(linalg.lu_factor(system), pull)
                if cost(trial) < now:
                    self._weights, damping = trial, damping / 4
                    break
                damping *= 4

    def _run(self, inputs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hidden = self._shape[0]
        nodes = np.tanh(inputs @ weights[: -hidden - 1].reshape(self._shape).T)
        return nodes @ weights[-hidden - 1 : -1] + weights[-1], nodes

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self._run(self._scaled(inputs), self._weights)[0]

    def _scaled(self, inputs: np.ndarray) -> np.ndarray:
        return np.column_stack([(inputs - self._mean) / self._sd, np.ones(len(inputs))])


class Networks:
    """Trained for one horn at one height, on roads with this variance of noise in each real number."""

    def __init__(self, horn: Horn, model: FullWave, height_m: float, noise: float) -> None:
        self._horn, self.height_m = horn, height_m
        frequency_ghz, step_ghz = horn.frequency_ghz, float(np.diff(horn.frequency_ghz)[0])
        # Deeper echoes are no part of the training, so they are cut off.
        time_ns = (np.arange(4 * len(frequency_ghz)) / (4 * len(frequency_ghz) * step_ghz)) - horn.lead_ns
        turn = horn.delay(time_ns)
        kept = ramp(LATEST_NS + 1.5 * horn.period_ns - time_ns, horn.period_ns)
        self.gate = (turn.conj().T * kept) @ turn / len(time_ns)
        # Segments narrow enough that the latest echo turns less than half a cycle from one to the next.
        width_ghz = min(0.4 / LATEST_NS, 1.2 * horn.centre_ghz / SEGMENTS)
        middle_ghz = horn.centre_ghz + (np.arange(SEGMENTS) - (SEGMENTS - 1) / 2) * width_ghz
        share = np.maximum(1 - np.abs(frequency_ghz[:, None] - middle_ghz) / max(width_ghz, step_ghz), 0)
        weights = share * horn.pulse.conj()[:, None]
        self._areas = self.gate @ weights / (horn.pulse @ self.gate @ weights + 1e-300)
        smooth = np.linalg.qr(np.vander(middle_ghz, 2))[0]
        self._below = np.eye(SEGMENTS) - smooth @ smooth.T

        rng = np.random.default_rng(0)
        answers = rng.uniform(LOW, HIGH, (ROADS + HELD_BACK, 3))
        losses = rng.uniform(0, 2 * USUAL_LOSS_S_PER_M, (len(answers), 2))
        grounds = (two_layers(*road, height_m) for road in zip(answers, losses, strict=True))
        echoes = np.array([model.echo(ground, height_m) for ground in grounds])
        echoes += rng.normal(0, np.sqrt(noise), (len(echoes), 2 * len(frequency_ghz))).view(complex)
        wanted = (answers[:ROADS] - LOW) / (HIGH - LOW) * 2 - 1
        areas = self._segment_areas(echoes[:ROADS])
        self._nets = [Perceptron(self._pattern(areas), wanted[:, i], HIDDEN[i], rng) for i in range(2)]
        self._nets.append(
            Perceptron(self._base_pattern(areas, self._layer(areas)), wanted[:, 2], HIDDEN[2], rng)
        )
        self._tried = self(echoes[ROADS:])
        self._errors = self._values(self._tried) - self._values(answers[ROADS:])

    def _segment_areas(self, echoes: np.ndarray) -> np.ndarray:
        horn = self._horn
        lag_ns = crest(echoes * horn.pulse.conj(), horn.frequency_ghz, np.zeros(len(echoes)))
        return (echoes * horn.delay(-lag_ns)) @ self._areas

    def _pattern(self, areas: np.ndarray) -> np.ndarray:
        """The areas, and how the ripple on them turns from segment to segment.

        That turn is the layer's travel time whatever the contrast, so thickness survives a faint base.
        """
        ripple = areas @ self._below
        turns = np.column_stack([np.vecdot(ripple[:, :-lag], ripple[:, lag:]) for lag in LAGS])
        size = np.linalg.norm(ripple, axis=1, keepdims=True) + 1e-12
        return np.hstack([areas.view(float), (turns / size**2).view(float), size])

    def _layer(self, areas: np.ndarray) -> np.ndarray:
        return np.column_stack([net(self._pattern(areas)) for net in self._nets[:2]])

    def _base_pattern(self, areas: np.ndarray, layer: np.ndarray) -> np.ndarray:
        """The areas as sizes of the echoes, and the first multiple, of the layer that the others found."""
        permittivity, thickness_mm = _unscaled(layer).T
        time_ns = thickness_mm * np.sqrt(permittivity) * NS_PER_MM
        horn, ratio = self._horn, self._horn.frequency_ghz / self._horn.centre_ghz
        surface, bottom = (
            np.broadcast_to(horn.pulse, (len(areas), len(ratio))),
            horn.delay(time_ns) * horn.pulse,
        )
        # Each echo may be a little early or late, and loss turns its phase most at low frequency.
        echoes = [echo * change for echo in (surface, bottom) for change in (1, 1j * ratio, 1j / ratio)]
        echoes.append(bottom * horn.delay(time_ns))
        shapes = np.stack([(echo @ self._areas).view(float) for echo in echoes], axis=2)
        return np.hstack([np.matvec(np.linalg.pinv(shapes), areas.view(float)), layer])

    def __call__(self, echoes: np.ndarray) -> np.ndarray:
        """[echo, 3]: the layer's permittivity, its thickness and the base's permittivity."""
        areas = self._segment_areas(echoes)
        layer = self._layer(areas)
        return _unscaled(np.column_stack([layer, self._nets[2](self._base_pattern(areas, layer))]))

    @staticmethod
    def _values(answers: np.ndarray) -> np.ndarray:
        return np.array([vector(two_layers(answer, np.zeros(2), 0.0)) for answer in answers])

    def covariance(self, answer: np.ndarray) -> np.ndarray:
        """Of the unknowns, from the held-back roads of most like contrast."""
        contrast = np.abs(np.log(self._tried[:, 2] / self._tried[:, 0]))
        like = np.argsort(np.abs(contrast - abs(np.log(answer[2] / answer[0]))), kind="stable")[:40]
        return self._errors[like].T @ self._errors[like] / len(like)


class NetworkSolver:
    def __init__(self, horn: Horn, plate_sd_pct: float) -> None:
        self._horn, self._model, self._plate_sd_pct = horn, FullWave(horn), plate_sd_pct
        self._networks: Networks | None = None

    def solve(self, stack: Stack) -> Iterator[Rows]:
        horn, networks, loss = self._horn, self._networks, np.full(2, USUAL_LOSS_S_PER_M)
        if networks is None or abs(stack.height_m / networks.height_m - 1) > RETRAIN_SHARE:
            networks = self._networks = Networks(horn, self._model, stack.height_m, stack.noise)
        answers = networks(stack.scans.spectra)
        grounds = [two_layers(answer, loss, stack.height_m) for answer in answers]
        answer = np.median(answers, axis=0)
        ground = two_layers(answer, loss, stack.height_m)

        # A network answers whatever it is shown, so its answer is checked against the forward model.
        rows = self._model(ground, stack.height_m) @ networks.gate
        left, shift = (stack.echo @ networks.gate - rows[0]).view(float), rows[1].view(float)
        left = left - shift * (shift @ left) / (shift @ shift)
        misfit = horn.beyond_noise(left.view(complex), stack.noise * stack.share) / power(rows[0])
        covariance, at = networks.covariance(answer), parts(1)
        gain_variance = gain_sd(horn, stack.scans, self._plate_sd_pct) ** 2 + misfit / 4
        covariance[at.permittivity, at.permittivity] += 4 * gain_variance
        values = np.array([vector(own) for own in grounds])
        found = scan_rows(ground, values, covariance, np.ones(1, bool), stack.scans.surface_ns)
        outside = ((answers < LOW) | (answers > HIGH)).any(axis=1) | (
            abs(np.log(answer[2] / answer[0])) < 0.06
        )
        for part in found.flagged:
            part["flags"][outside] |= np.uint32(Flag.UNCERTAIN)
            part["flags"] |= (misfit > POOR_MISFIT) * np.uint32(Flag.POOR_FIT)
        yield found
