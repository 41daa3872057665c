"""Ilmsens modules, real or simulated, set up as the array that a vehicle file describes."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from daq.configuration.vehicle import ArrayConfig
from drivers import ArrayDriver, DeviceRefused, Trigger
from drivers.ilmsens.driver import Ilmsens
from drivers.ilmsens.hal import load_library

if TYPE_CHECKING:
    import simulators
    from simulators.ground.scenes import Scene


def real_modules(array: ArrayConfig, channels: int) -> Callable[[], ArrayDriver]:
    """What opens them."""
    config = array.ilmsens
    assert config
    path, settings = str(config.library or ""), config.settings(channels)
    return lambda: Ilmsens(load_library(path), settings, array.silence_s)


def simulated_modules(
    array: ArrayConfig, scene: "Scene", motion: "simulators.Vehicle", script: "simulators.FaultScript | None"
) -> Callable[[], ArrayDriver]:
    from simulators.ilmsens import SimulatedHal

    config = array.ilmsens
    assert config
    settings = config.settings(scene.geometry.channels)
    library = SimulatedHal(
        scene, motion, script, config.order, config.clock_ghz, config.cable_ns, config.modules
    )

    class LiftingItself(Ilmsens):
        def start(self, trigger: Trigger) -> None:
            if trigger.lifted and not scene.has_air:
                raise DeviceRefused("the gathers being played have no air shot; go without one")
            library.lifted = trigger.lifted
            super().start(trigger)

    return lambda: LiftingItself(library, settings, array.silence_s)
