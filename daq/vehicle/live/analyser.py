"""A network analyser, real or simulated, set up as the array that a vehicle file describes."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from daq.configuration.vehicle import Vehicle
from drivers import open_analyser
from drivers.analyser.connect import open_link
from drivers.analyser.radar import SteppedRadar
from drivers.analyser.switch import CommandSwitch, Switch
from processing.survey.geometry import Geometry

if TYPE_CHECKING:
    from simulators import FaultScript
    from simulators.ground.scenes import Scene


def real_radar(vehicle: Vehicle, geometry: Geometry) -> SteppedRadar:
    config = vehicle.array.analyser
    assert config and config.address
    switch = config.switch

    def open_switch() -> Switch:
        assert switch and switch.address
        link = open_link(switch.address, switch.baud)
        return CommandSwitch(link, switch.commands, switch.reply, switch.settle_ms / 1e3)

    return _radar(
        vehicle, geometry, config.address, open_switch if switch else None, lambda n: _moving(vehicle, n)
    )


def simulated_radar(
    vehicle: Vehicle, scene: "Scene", script: "FaultScript | None", running: contextlib.ExitStack
) -> SteppedRadar:
    """The antennas go where they should be by themselves. By hand, the prompts still wait for an answer."""
    import simulators
    from simulators.analyser.targets import OverRoad

    config = vehicle.array.analyser
    assert config
    if config.switch is None and isinstance(scene, simulators.RoadScene):  # one pair serves every offset
        scene.delay_ns[:], scene.gain[:] = 0, 1
    road = OverRoad(scene, config.cable_ns)
    server = running.enter_context(simulators.serve_analyser(config.model, road, script))

    def move(station: int | None) -> str:
        road.stand_at(None if station is None else station * abs(vehicle.spacing_m))
        return "" if config.switch else _moving(vehicle, station)

    return _radar(vehicle, scene.geometry, server.address, lambda: road, move)


def _radar(
    vehicle: Vehicle,
    geometry: Geometry,
    address: str,
    open_switch: Callable[[], Switch] | None,
    move: Callable[[int | None], str],
) -> SteppedRadar:
    config, silence_s = vehicle.array.analyser, vehicle.array.silence_s
    assert config
    placings = [] if config.switch else [_placing(geometry, channel) for channel in range(geometry.channels)]
    return SteppedRadar(
        lambda: open_analyser(config.model, address, silence_s),
        open_switch,
        config.sweep(),
        geometry.channels,
        placings,
        move,
    )


def _moving(vehicle: Vehicle, station: int | None) -> str:
    if station is None:
        return "Hold the antennas well clear of the ground."
    chainage_m = vehicle.survey.start_chainage_m + station * vehicle.spacing_m
    return f"Set the antennas on the road at chainage {chainage_m:.2f} m."


def _placing(geometry: Geometry, channel: int) -> str:
    (tx_across, tx_along), (rx_across, rx_along) = geometry.tx_m[channel], geometry.rx_m[channel]
    in_line = not np.any([geometry.tx_m[:, 1], geometry.rx_m[:, 1]])

    def place(across_m: float, along_m: float) -> str:
        return f"{across_m:.3f} m across" + ("" if in_line else f", {along_m:.3f} m along")

    return (
        f"Offset {channel + 1} of {geometry.channels}: transmitter at {place(tx_across, tx_along)}, "
        f"receiver at {place(rx_across, rx_along)}."
    )
