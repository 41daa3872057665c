"""Gathers and profiles of Ricker pulses at times that are known exactly."""

import numpy as np

LIGHT = 0.299792458


def ricker(arrivals, ghz, periods=40, noise=0.01, seed=0, per_period=20):
    """`arrivals` are (time_ns [trace], amplitude). The pulse leaves 3 periods into the record."""
    dt_ns = 1 / ghz / per_period
    time_ns = np.arange(periods * per_period) * dt_ns - 3 / ghz
    traces = 0
    for at_ns, amplitude in arrivals:
        squared = (np.pi * ghz * (time_ns - at_ns[:, None])) ** 2
        traces = traces + np.reshape(amplitude, (-1, 1)) * (1 - 2 * squared) * np.exp(-squared)
    return traces + noise * np.random.default_rng(seed).standard_normal(traces.shape), dt_ns


def snell_ns(offset_m, thickness_m, velocity):
    """A reflection from under flat layers, from the ray parameter's closed form."""
    thickness_m, velocity = np.array(thickness_m), np.array(velocity)
    sine = np.sin(np.linspace(0, 1.55, 4000))[:, None] * velocity / velocity.max()
    slant_m = 2 * thickness_m / np.sqrt(1 - sine**2)
    return np.interp(offset_m, (slant_m * sine).sum(axis=1), (slant_m / velocity).sum(axis=1))


def warr(ghz=0.1, thickness=(2.0, 2.5), velocity=(0.12, 0.08), air=0.3, ground=1.0, traces=60, **options):
    """Lengths are in metres at 100 MHz, and shrink as the frequency rises."""
    scale = 0.1 / ghz
    offset_m, thickness_m = scale * np.linspace(0.5, 12.3, traces), scale * np.array(thickness)
    fading = np.sqrt(offset_m[0] / offset_m)
    arrivals = [(offset_m / LIGHT, air * fading), (offset_m / velocity[0], -ground * fading)]
    arrivals += [
        (snell_ns(offset_m, thickness_m[:n], velocity[:n]), 0.2) for n in range(1, len(thickness) + 1)
    ]
    data, dt_ns = ricker(arrivals, ghz, **options)
    return data, offset_m, dt_ns


def bar_ns(chainage_m, at_m, depth_m, velocity, separation_m, radius_m):
    """The quickest path by way of the bar's surface, found by trying all of it."""
    point = at_m + 1j * (depth_m + radius_m) + radius_m * np.exp(1j * np.linspace(-np.pi, 0, 2000))
    legs_m = [np.abs(chainage_m[:, None] + side * separation_m / 2 - point) for side in (-1, 1)]
    return sum(legs_m).min(axis=1) / velocity


def profile(ghz, bars, velocity, separation_m, radius_m, length_m, **options):
    chainage_m = np.linspace(0, length_m, 200)
    arrivals = [(np.full(200, separation_m / LIGHT), 1.0), (np.full(200, 11 / ghz), 0.3)]
    for at_m, depth_m in bars:
        time_ns = bar_ns(chainage_m, at_m, depth_m, velocity, separation_m, radius_m)
        arrivals.append((time_ns, -0.4 * (time_ns.min() / time_ns) ** 2))
    data, dt_ns = ricker(arrivals, ghz, periods=18, **options)
    return data, chainage_m, dt_ns
