"""The test problems of the papers, for the tests and the benchmark."""

from dataclasses import replace

import numpy as np

from processing import ChainSettings
from processing.radar import Radar
from processing.settings import Range
from processing.single_channel.models import FullWave
from processing.single_channel.neural_network import HIGH, LOW, Networks
from processing.single_channel.shots import Horn
from tests.processing.single_channel.rig import LIGHT, METAL, Rig, road

# Africano's Tables 3.1, 2.1 and 4.6: three permittivities, then two thicknesses in mm.
AFRICANO = np.array([6, 5.5, 10, 80, 250])
AFRICANO_RANGES = (
    Range(permittivity=(2, 12), thickness_mm=(60, 100)),
    Range(permittivity=(5, 10), thickness_mm=(200, 300)),
    Range(permittivity=(10, 25)),
)
AFRICANO_ERRORS = np.abs(np.array([6.01, 5.476, 10.092, 79.9, 252]) - AFRICANO)
AFRICANO_GHZ = np.linspace(0.5, 2.5, 201)


def line_reflection(frequency_ghz, permittivity, thickness_mm):
    """By the input impedance of a chain of transmission lines."""
    index = np.sqrt(np.asarray(permittivity, complex))
    impedance = 1 / index[-1]
    for n, layer_mm in zip(index[-2::-1], thickness_mm[::-1], strict=True):
        tangent = np.tan(2e-3 * np.pi * frequency_ghz * n * layer_mm / LIGHT)
        impedance = (impedance + 1j * tangent / n) / (1 + 1j * impedance * n * tangent)
    return (impedance - 1) / (impedance + 1)


def africano_draw(seed):
    """Her reflection coefficient, with white noise of 1 % of its r.m.s."""
    clean = line_reflection(AFRICANO_GHZ, AFRICANO[:3], AFRICANO[3:])
    noise = np.random.default_rng(seed).normal(size=2 * len(clean)).view(complex) / np.sqrt(2)
    return clean + 0.01 * np.sqrt(np.mean(np.abs(clean) ** 2)) * noise


def network_correlations(roads, noise=0.0, independent=False):
    """For the layer's permittivity, its thickness and the base's permittivity, on unseen roads of Table 5.2.

    As in the report they come from the training's forward model, unless `independent`: then from empymod.
    """
    radar = Rig(noise=noise, window_ns=16)
    horn = Horn(
        Radar(radar.geometry, radar.dt_ns, radar.samples, radar.shot(None), radar.shot(METAL)),
        ChainSettings(),
    )
    model, rng = FullWave(horn), np.random.default_rng(2008)
    truth = rng.uniform(LOW, HIGH, (roads, 3))
    grounds = [road(one[1:2], one[::2], rng.uniform(0, 0.01, 2)) for one in truth]
    if independent:
        traces = np.vstack([radar.shot(ground, noise=1) for ground in grounds])
        echoes = horn.echoes(horn.band.spectra(traces))[0].spectra
    else:
        echoes = np.array([model.echo(replace(g, gap_mm=876.3), radar.height_m) for g in grounds])
    found = Networks(horn, model, radar.height_m, 16 * horn.plate_noise if noise else 0.0)(echoes)
    return np.array([np.corrcoef(truth[:, i], found[:, i])[0, 1] for i in range(3)])
