"""The chain's `Radar`, from a survey or from a run's setup."""

from daq.bus.messages import Setup
from daq.storage.recording.setup import unpack_arrays
from daq.storage.survey import Arrays, Survey
from processing.radar import Radar
from processing.waves.calibration import Calibration


def radar_of_survey(survey: Survey, calibration: Arrays | None = None) -> Radar:
    antennas = _antennas(calibration)
    return Radar(survey.geometry, survey.dt_ns, survey.samples, survey.air, survey.plate, antennas)


def radar_of_setup(setup: Setup, calibration: Arrays | None = None) -> Radar:
    air = unpack_arrays(setup)[0]
    return Radar(setup.geometry(), setup.dt_ns, setup.samples, air, calibration=_antennas(calibration))


def _antennas(calibration: Arrays | None) -> Calibration | None:
    return None if calibration is None else Calibration.from_arrays(calibration)
