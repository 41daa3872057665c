"""The simulated analysers under other people's clients, and under nonsense."""

import contextlib

import numpy as np
import pytest
import skrf
from skrf.vi.vna import ValuesFormat
from skrf.vi.vna.keysight import FieldFox
from skrf.vi.vna.nanovna import NanoVNAv2

from simulators import serve_analyser
from simulators.analyser.fieldfox import SimulatedFieldFox
from simulators.analyser.nanovna import SimulatedNanoVna
from simulators.analyser.targets import cable
from simulators.faults import AnalyserScript

GRID = skrf.Frequency(100, 3000, 291, "MHz")
S11, S21 = cable(GRID.f / 1e9)


@pytest.mark.parametrize("form", list(ValuesFormat))
def test_scikit_rfs_fieldfox_client_reads_the_sweep(form):
    with serve_analyser("fieldfox") as server:
        client = FieldFox("TCPIP0::{}::{}::SOCKET".format(*server.address.split(":")))
        with contextlib.closing(client._resource):
            client.timeout = 60_000
            client.frequency, client.if_bandwidth, client.query_format = GRID, 1000, form
            network = client.get_snp_network()
            client.check_errors()
    assert network.f == pytest.approx(GRID.f)
    assert np.abs(network.s - np.array([[S11, S21], [S21, S11]]).T).max() < 1e-3


@pytest.mark.parametrize("model", ["nanovna", "litevna"])
def test_scikit_rfs_nanovna_client_reads_the_sweep(model):
    with serve_analyser(model) as server:
        client = NanoVNAv2(f"ASRL{server.address}::INSTR")
        with contextlib.closing(client._resource):
            client.timeout = 60_000
            client.frequency = GRID
            s11, s21 = client.get_s11_s21()
    assert np.abs(s11.s.ravel() - S11).max() < 2e-3 and np.abs(s21.s.ravel() - S21).max() < 2e-3


def test_the_fieldfox_has_its_quirks():
    ask = SimulatedFieldFox(cable, AnalyserScript()).feed
    assert ask(b":sense:frequency:start 1.5 GHz;FREQ:STAR?;*opc?\n") == b"1.50000000000E+09;1\n"
    assert ask(b"NO:SUCH?\n") == b""
    assert ask(b"SYST:ERR?\nSYST:ERR?\n") == b'-113,"Undefined header;NO:SUCH?"\n+0,"No error"\n'
    assert ask(b'CORR:USER?\nINST "NA"\nCORR:USER?\n') == b"1\n0\n"


def test_the_nanovnas_queue_keeps_the_old_sweep_until_it_is_cleared():
    ask = SimulatedNanoVna(cable, AnalyserScript()).feed

    def indices(data):
        return np.frombuffer(data, "<u2")[12::16]

    assert indices(ask(b"\x21\x20\x05\x00\x18\x30\x40")).max() > 5
    firsts = {indices(ask(b"\x20\x30\x00\x18\x30\x00"))[0] for _ in range(40)}
    assert firsts == set(range(5))


def test_nonsense_leaves_them_working():
    random = np.random.default_rng(1)
    fieldfox, nanovna = SimulatedFieldFox(cable, AnalyserScript()), SimulatedNanoVna(cable, AnalyserScript())
    words = ["CALC:PAR0:DEF", "CALC:PAR9:SEL", "SWE:POIN", "FREQ:SPAN", "CALC:DATA:SDAT", "FORM", "INIT"]
    tails = ["", "?", " 1e999", " -1", " 3", " S21", ' "', " 2 parsecs", ";;"]
    for _ in range(500):
        fieldfox.feed(f"{random.choice(words)}{random.choice(tails)}\n".encode() + random.bytes(2) + b"\n")
        nanovna.feed(random.bytes(20))
    assert fieldfox.feed(b"*OPC?\n") == b"1\n"
    assert nanovna.feed(bytes(300) + b"\x0d").endswith(b"2")
