"""A TDR probe as two lengths of transmission line, computed by scikit-rf."""

import numpy as np
import skrf
from skrf.media import DefinedGammaZ0

ROD_M, HEAD_M = 0.3, 0.135


def waveform_text(permittivity, points=251, velocity=1.0, window_m=5.0):
    step_m, samples = 0.005, 2**14
    cycles_per_m = np.fft.rfftfreq(samples, 2 * step_m)[1:]  # of the way there and back
    frequency = skrf.Frequency.from_f(cycles_per_m * skrf.constants.c, unit="Hz")

    def line(length_m, ohms, index=1.0):
        gamma = (2j * np.pi * cycles_per_m + 0.02) * index
        return DefinedGammaZ0(frequency, z0_port=50, z0=ohms, gamma=gamma).line(length_m, "m")

    index = np.sqrt(permittivity)
    probe = line(0.7, 50) ** line(HEAD_M, 110) ** line(ROD_M, 180 / index, index)
    s11 = (probe ** DefinedGammaZ0(frequency, z0=50).open()).s.ravel()
    edge = np.exp(-((cycles_per_m / 7) ** 2))
    response = np.cumsum(np.fft.irfft(np.append(1, s11 * edge), samples))
    values = np.interp(np.linspace(0, window_m, points), np.arange(samples) * step_m, response)
    values += np.random.default_rng(0).normal(0, 0.001, points)
    settings = [4, velocity, points, 8, window_m * velocity, ROD_M, HEAD_M * velocity, 1, 0]
    return "\n".join(f"{number:.6g}" for number in [*settings, *values]) + "\n"
