"""A network analyser, real or simulated, set up as the array that a vehicle file describes."""

import contextlib
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from daq.configuration.analyser import SwitchConfig
from daq.configuration.vehicle import Vehicle
from daq.errors import UserError
from drivers import open_analyser
from drivers.analyser.connect import open_link, open_minicircuits
from drivers.analyser.minicircuits import AntennaSwitches, Way
from drivers.analyser.radar import SteppedRadar
from drivers.analyser.switch import CommandSwitch, Switch
from processing.survey.geometry import Geometry

if TYPE_CHECKING:
    import simulators
    from simulators import FaultScript
    from simulators.ground.scenes import Scene


def real_radar(vehicle: Vehicle, geometry: Geometry) -> SteppedRadar:
    config, silence_s = vehicle.array.analyser, vehicle.array.silence_s
    assert config and config.address
    switch = config.switch

    def open_switch() -> Switch:
        assert switch
        settle_s = switch.settle_ms / 1e3
        if switch.addresses:
            return AntennaSwitches(
                lambda at: open_minicircuits(at, silence_s), switch.ways(geometry), settle_s
            )
        return CommandSwitch(
            open_link(switch.address or "", switch.baud), switch.commands, switch.reply, settle_s
        )

    return _radar(
        vehicle, geometry, config.address, open_switch if switch else None, lambda n: _moving(vehicle, n)
    )


def simulated_radar(
    vehicle: Vehicle,
    scene: "Scene",
    script: "FaultScript | None",
    motion: "simulators.Vehicle | None",
    running: contextlib.ExitStack,
) -> SteppedRadar:
    """The antennas go where they should be by themselves. By hand, the prompts still wait for an answer.

    With `motion`, they ride on that vehicle.
    """
    import simulators
    from simulators.analyser.rig import Rig
    from simulators.analyser.targets import OnTheMove, OverRoad

    config = vehicle.array.analyser
    assert config
    if config.switch is None and isinstance(scene, simulators.RoadScene):  # one pair serves every offset
        scene.delay_ns[:], scene.gain[:] = 0, 1
    road, ways = OverRoad(scene, config.cable_ns), _ways(config.switch, scene.geometry)
    rig = Rig(script or simulators.FaultScript(), running)
    moving = OnTheMove(road, motion, config.bandwidth_hz) if motion else None
    address = rig.add_analyser(config.model, config.address or "", moving or road)
    boxes = rig.add_switches(ways, road.select)

    def open_switch() -> Switch:
        if not (config.switch and ways):
            return road
        return AntennaSwitches(
            lambda at: open_minicircuits(boxes[at], vehicle.array.silence_s, rig.usb),
            ways,
            config.switch.settle_ms / 1e3,
        )

    def move(station: int | None) -> str:
        road.stand_at(None if station is None else station * abs(vehicle.spacing_m))
        return "" if config.switch else _moving(vehicle, station)

    def lift(station: int | None) -> str:
        assert moving
        moving.lifted = station is None
        return ""

    if motion:
        return _radar(vehicle, scene.geometry, address, open_switch, lift, rig.usb, motion.now_s)
    return _radar(vehicle, scene.geometry, address, open_switch, move, rig.usb)


def _ways(switch: SwitchConfig | None, geometry: Geometry) -> list[list[Way]]:
    try:
        return switch.ways(geometry) if switch and switch.addresses else []
    except ValueError as error:  # a gather file played as the ground brings its own layout
        raise UserError(str(error)) from None


def _radar(
    vehicle: Vehicle,
    geometry: Geometry,
    address: str,
    open_switch: Callable[[], Switch] | None,
    move: Callable[[int | None], str],
    backend: Any = None,
    now_s: Callable[[], float] = time.monotonic,
) -> SteppedRadar:
    config, silence_s = vehicle.array.analyser, vehicle.array.silence_s
    assert config
    placings = [] if config.switch else [_placing(geometry, channel) for channel in range(geometry.channels)]
    return SteppedRadar(
        lambda: open_analyser(config.model, address, silence_s, backend),
        open_switch,
        config.sweep(),
        geometry.channels,
        placings,
        move,
        now_s,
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
