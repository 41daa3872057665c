"""Our drivers against the simulated analysers, on a real socket and pseudo-terminal."""

import contextlib
import socket

import numpy as np
import pytest

from drivers import DeviceError, DeviceNotFound, DeviceRefused, DeviceTimeout, SweepSettings, open_analyser
from drivers.analyser.connect import open_link
from drivers.analyser.nanovna import RECORD, NanoVna, check_bytes
from drivers.analyser.switch import CommandSwitch
from simulators import FaultScript, serve_analyser
from simulators.analyser.nanovna import SimulatedNanoVna
from simulators.analyser.targets import cable

SHORT = SweepSettings(100e6, 3e9, points=300, averages=1)


@contextlib.contextmanager
def opened(model, timeout_s=30.0, **script):
    with (
        serve_analyser(model, script=FaultScript(analyser=script)) as server,
        contextlib.closing(open_analyser(model, server.address, timeout_s)) as analyser,
    ):
        yield analyser, server


def error_of(sweep):
    return np.abs(np.array([sweep.s11, sweep.s21]) - cable(sweep.frequency_hz / 1e9))


class Scripted:
    """A transport that answers each write with the next of these."""

    def __init__(self, *answers):
        self._answers, self._waiting, self.closed = list(answers), b"", False

    def write(self, data, timeout_s):
        self._waiting += self._answers.pop(0)

    def read(self, timeout_s):
        data, self._waiting = self._waiting, b""
        return memoryview(data)

    def close(self):
        self.closed = True


@pytest.mark.parametrize(
    ("model", "script"),
    [
        ("fieldfox", {}),
        ("fieldfox", {"big_endian": True, "other_mode": True, "refuses": ["SENS:CORR:USER?"]}),
        ("nanovna", {"old_firmware": True}),
        ("litevna", {"no_check_byte": True, "left_calibrated": True}),
        ("fieldfox", {"left_on": ["smoothing", "gating", "port_extension"]}),
        ("fieldfox", {"refuses": ["CALC:FILT:TIME:STAT", "CALC:TRAN:TIME:STAT"]}),
    ],
)
def test_mullers_sweep_is_read_right(model, script):
    with opened(model, **script) as (analyser, server):
        assert analyser.configure(SweepSettings()) == pytest.approx(np.linspace(7.984e6, 4e9, 1001), abs=1)
        assert error_of(analyser.sweep()).max() < 1e-3
        assert server.instrument.sweeps == 5 and analyser.bad_records == 0
        assert analyser.identity.model.lower().startswith(model)
        assert analyser.corrected is (
            False if model != "fieldfox" else None if "other_mode" in script else True
        )


@pytest.mark.parametrize("what", ["smoothing", "gating", "port_extension"])
def test_what_the_panel_left_on_would_spoil_a_sweep(what, monkeypatch):
    monkeypatch.setattr("drivers.analyser.fieldfox.FieldFox._undo_panel", lambda _: None)
    with opened("fieldfox", left_on=[what]) as (analyser, _):
        analyser.configure(SHORT)
        assert error_of(analyser.sweep()).max() > 0.05


@pytest.mark.parametrize("lite", [False, True])
def test_a_nanovna_gets_its_screen_back(lite):
    instrument = SimulatedNanoVna(cable, FaultScript().analyser, lite)
    transport = Scripted()
    transport.write = lambda data, _: setattr(transport, "_waiting", instrument.feed(data))
    analyser = NanoVna(transport)
    assert instrument.registers[0x26] == 0
    analyser.close()
    assert instrument.registers[0x26] == 2


@pytest.mark.parametrize("model", ["fieldfox", "nanovna"])
def test_sixteen_sweeps_quarter_the_noise(model):
    noise = []
    with opened(model) as (analyser, _):
        for averages in (1, 16):
            analyser.configure(SweepSettings(100e6, 3e9, 300, averages))
            noise.append(np.sqrt(np.mean(error_of(analyser.sweep()) ** 2)))
    assert noise[0] / noise[1] == pytest.approx(4, rel=0.15)


def test_a_long_nanovna_sweep_is_taken_in_parts():
    with opened("nanovna") as (analyser, _):
        analyser.configure(SweepSettings(1e6, 4.4e9, 2049, averages=1))
        error = error_of(analyser.sweep())
    assert error.shape == (2, 2049) and error.max() < 2e-3


@pytest.mark.parametrize(
    ("kind", "unchecked"), [("drop", False), ("corrupt", False), ("garbage", False), ("garbage", True)]
)
def test_the_nanovna_measures_again_what_it_lost(kind, unchecked):
    with opened("nanovna", no_check_byte=unchecked, faults=[{"kind": kind, "at_sweep": 0}]) as (analyser, _):
        analyser.configure(SHORT)
        assert error_of(analyser.sweep()).max() < 2e-3
        assert analyser.bad_records > 0


@pytest.mark.parametrize(
    ("model", "kind", "cause"),
    [
        ("fieldfox", "silence", "no whole answer"),
        ("fieldfox", "cut", "no whole answer"),
        ("fieldfox", "unplug", "was lost"),
        ("fieldfox", "corrupt", "block of 256 bytes"),
        ("fieldfox", "garbage", "block of 256 bytes"),
        ("fieldfox", "drop", "block of 256 bytes"),
        ("fieldfox", "overload", "not numbers"),
        ("nanovna", "silence", "no whole answer"),
        ("nanovna", "cut", "no whole answer"),
        ("nanovna", "unplug", "was lost"),
    ],
)
def test_a_fault_is_an_error_and_opening_again_mends_it(model, kind, cause):
    few = SweepSettings(100e6, 3e9, points=16 if model == "fieldfox" else 4, averages=1)
    with opened(model, faults=[{"kind": kind, "at_sweep": 0}]) as (analyser, server):
        analyser.configure(few)
        if cause == "no whole answer":  # a slow machine then gives the same error
            analyser._stream.timeout_s = 0.2
        with pytest.raises(DeviceError, match=cause):
            analyser.sweep()
        analyser.close()
        server.instrument.script = FaultScript().analyser
        for _ in range(1000):  # until an unplugged port is back
            with contextlib.suppress(DeviceNotFound):
                analyser = open_analyser(model, server.address, 30)
                break
            server._closing.wait(0.01)
        with contextlib.closing(analyser):
            analyser.configure(few)
            assert error_of(analyser.sweep()).max() < 2e-3


def test_a_nanovna_that_never_gives_a_whole_sweep_is_an_error():
    with opened("nanovna", faults=[{"kind": "overload", "at_sweep": 0, "sweeps": 99}]) as (analyser, _):
        analyser.configure(SweepSettings(100e6, 3e9, 20, 1))
        with pytest.raises(DeviceError, match="lost or damaged 20 of 20"):
            analyser.sweep()


@pytest.mark.parametrize(
    ("model", "script", "settings", "cause"),
    [
        ("fieldfox", {"refuses": ["CALC:PAR:DEF"]}, {}, r"CALC:PAR1:DEF S11` \(-113"),
        ("fieldfox", {}, {"bandwidth_hz": 2000}, "BWID 2000"),
        ("fieldfox", {}, {"stop_hz": 8e9}, "took 7.984 to 6000 MHz for 7.984 to 8000"),
        ("nanovna", {}, {"stop_hz": 6e9}, "0.05 to 4400"),
        ("nanovna", {}, {"power_dbm": 0}, "power"),
        ("litevna", {}, {"bandwidth_hz": 100}, "bandwidth cannot be set"),
        ("fieldfox", {"old_firmware": True}, {}, "INIT:CONT 0.*firmware, A.07.75, lacks"),
    ],
)
def test_a_setting_is_applied_or_refused(model, script, settings, cause):
    with opened(model, **script) as (analyser, _), pytest.raises(DeviceRefused, match=cause):
        analyser.configure(SweepSettings(**settings))


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ((b"", b"\r\nch> "), "NanoVNA-H"),
        ((b"", b"2", bytes([2, 1, 3, 255, 0])), "bootloader"),
        ((b"", b""), "no whole answer"),
    ],
)
def test_other_things_on_the_port_are_named(answers, cause):
    transport = Scripted(*answers)
    with pytest.raises((DeviceRefused, DeviceTimeout), match=cause):
        NanoVna(transport, timeout_s=0.01)
    assert transport.closed


def test_check_bytes_follow_the_published_rule():
    data = np.random.default_rng(0).bytes(32 * 50)
    for at, found in zip(range(0, len(data), 32), check_bytes(np.frombuffer(data, RECORD)), strict=True):
        check = 0x46
        for byte in data[at : at + 31]:
            check = (check ^ (2 * check + 1) ^ byte) % 256
        assert found == check


def test_a_switch_is_sent_its_channels_line_and_its_answer_is_checked():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        link = open_link(f"127.0.0.1:{listener.getsockname()[1]}", 9600)
        with listener.accept()[0] as far, contextlib.closing(CommandSwitch(link, ["A", "SET=2"])) as switch:
            switch.select(1)
            assert far.recv(99) == b"SET=2\r\n"
    switch = CommandSwitch(Scripted(b"1\r\n", b"0\r\n"), ["A", "B"], reply="1", settle_s=0)
    switch.select(0)
    with pytest.raises(DeviceRefused, match="answered '0' to 'B'"):
        switch.select(1)


@pytest.mark.parametrize("address", ["", "a b", "host:0", "host:99999", "/dev/tty"])
def test_no_address_is_guessed(address):
    with pytest.raises(DeviceRefused, match="HOST:PORT"):
        open_analyser("fieldfox", address)
