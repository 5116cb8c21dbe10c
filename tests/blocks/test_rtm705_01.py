import random

import pytest

from softplc import Program
from softplc._protocols.trace import decode
from softplc.blocks import COM_REQ, RTM705_01
from softplc.testing import OIU037, Sim
from support.frames import rtu
from support.horner import rtm705_01, rtm705_01_block

CYCLED = 0x20
POLL = rtu("01 04 0000 0006")


def status_of_panel_1(sim):
    sim.run_until(lambda: sim.memory["%R201"])
    return sim.memory["%R201"]


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [(0, "15 15 16 16 16 4 4 15"), (CYCLED, "15 4 4 15 4 4 16 4 4 16 4 4 16 4 4 15")],
)
def test_the_largest_tables_reach_every_panel_all_at_once_or_in_turn(sim, parameters, expected):
    panels = [OIU037(1), OIU037(2)]
    sim.port(1, device=panels)
    sim.memory.markers[:2000:3], sim.memory.holding[1000:1250] = True, range(250)
    rtm705_01(sim, 2, bits=2000, registers=250, parameters=parameters)
    sim.run(ms=1000)
    sent = [
        e.meaning.split("fn ")[1].split()[0]
        for e in decode(sim._plc.surroundings.trace.entries)
        if e.kind == "tx"
    ]
    assert " ".join(sent).startswith(expected)
    for panel in panels:
        assert (panel.memory.coils == sim.memory.markers[:2000]).all()
        assert panel.memory.holding.tolist() == list(range(250))
    assert (sim.memory["%R100"], sim.memory["%R201"]) == (1, 0)


def test_keys_screens_and_changes_reach_their_tables(sim):
    panels = [OIU037(unit) for unit in range(1, 33)]
    sim.port(1, device=panels)
    rtm705_01(sim, 32)
    panels[31].show(keys=0x8000_0001, screen=7)
    panels[0].change_bit(15, True)
    panels[1].change_register(3, 500)
    sim.run_until(lambda: sim.memory["%R1004"] == 500)
    assert (sim.memory["%M16"], sim.memory["%R396"]) == (True, 0)  # that waits for the whole scan
    sim.run_until(lambda: panels[31].memory["400004"] == 500)
    assert [sim.memory[r] for r in ("%R363", "%R364", "%R396")] == [1, 0x8000, 7]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({6: 0}, 0xC0), ({6: 33}, 0xC0), ({7: 110}, 0xC1), ({11: 70}, 0xC2), ({12: 65510}, 0xC3),
        ({13: 72}, 0xC4), ({14: 65450}, 0xC5), ({15: 8}, 0xC6), ({16: 65530}, 0xC7),
        ({17: 2001}, 0xC8), ({18: 76}, 0xC9), ({19: 65535}, 0xCA), ({20: 251}, 0xCB),
    ],
)  # fmt: skip
def test_com_req_errors(sim, changes, code):
    far = sim.port(1)
    rtm705_01(sim, 1, changes=changes)
    sim.scan(3)
    assert (sim.memory["%R100"], far.received) == (code, b"")


def test_a_wrong_block_length_sets_ft(sim):
    sim.port(1)
    request = rtm705_01(sim, 1, changes={0: 11})
    sim.scan()
    assert request.FT


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        (b"", 0x81),
        (b"\x01\x04junk", 0x82),
        (rtu("02 04 02 0000"), 0x83),
        (b"y" * 300, 0x84),
        (rtu("01 04 02 0000"), 0x85),
    ],
)
def test_a_bad_reply_is_retried_on_three_more_scans_then_waits_to_be_cleared(sim, reply, code):
    far = sim.port(1)
    rtm705_01(sim, 1, bits=0, registers=0, changes={9: 100})
    sim.run_until(lambda: far.received == POLL * 4)
    far.send(reply)
    assert status_of_panel_1(sim) == code
    sim.run(ms=1000)
    assert far.received == POLL * 4
    sim.memory["%R201"] = 0
    sim.run_until(lambda: far.received == POLL * 5)


@pytest.mark.parametrize("exception", [1, 2, 3, 4])
def test_an_exception_is_not_retried(sim, exception):
    panel = OIU037()
    panel.exception = exception
    far = sim.port(1, device=panel)
    rtm705_01(sim, 1)
    assert (status_of_panel_1(sim), far.received.count(POLL)) == (0x90 + exception, 1)


@pytest.mark.parametrize(("registers", "code"), [(4, 0xA3), (0, 0xA4)])
def test_a_change_outside_the_global_tables_is_refused(sim, registers, code):
    panel = OIU037()
    panel.change_register(4, 1)
    sim.port(1, device=panel)
    rtm705_01(sim, 1, registers=registers)
    assert (status_of_panel_1(sim), sim.memory["%R1005"]) == (code, 0)


@pytest.mark.parametrize("seed", range(3))
def test_with_a_tenth_of_the_frames_lost_every_change_arrives_exactly_once(seed):
    class Collector(Program):
        """Takes each value away, so that one applied twice would be seen twice."""

        def setup(self):
            self.seen = [[] for _ in range(4)]

        def scan(self):
            table = self.memory.holding[1000:1004]
            for index in table.nonzero()[0]:
                self.seen[index].append(table[index])
            table[:] = self.memory.holding[200:204] = 0

    sim, pick = Sim(seed=seed), random.Random(seed)
    panels = [OIU037(unit) for unit in range(1, 5)]
    sim.port(1, device=panels).drop = 0.1
    request, collector = rtm705_01(sim, 4), sim.load(Collector)
    for value in range(1, 101):
        for index, panel in enumerate(panels):
            panel.change_register(index, value)
        request.EN = pick.random() < 0.1  # and now and then the master starts afresh
        sim.run(ms=pick.randrange(200))
    sim.run_until(lambda: not any(panel.pending for panel in panels), ms=60_000)
    assert collector.seen == [list(range(1, 101))] * 4


def test_a_slow_scan_sees_every_pulse_of_a_point():
    sim, panel = Sim(period=100), OIU037()
    sim.port(1, device=panel)
    rtm705_01(sim, 1)
    for on in [True, False] * 10:
        panel.change_bit(0, on)
    seen = [sim.scan() or sim.memory["%M1"] for _ in range(20)]
    assert seen == [True, False] * 10


def test_a_retained_module_applies_no_change_twice_across_a_power_cut(sim):
    class Main(Program):
        retained = ("module", "presses", "%M1")

        def setup(self):
            self.memory.words("%R901", 21)[:] = rtm705_01_block(1)
            self.module, self.presses = RTM705_01(port=1), 0
            self.request = COM_REQ(IN="%R901", EN=True)

        def scan(self):
            self.request()
            self.presses += self.memory["%M1"]
            self.memory["%M1"] = False

    panel = OIU037()
    sim.port(1, device=panel)
    main = sim.load(Main)
    panel.change_bit(0, True)
    sim.run_until(lambda: main.presses)
    assert panel.pending
    (main,) = sim.power_cycle()
    sim.run(ms=500)
    assert (main.presses, panel.pending) == (1, 0)


def test_a_slave_role_on_its_port_is_reported_as_mute(sim):
    sim.port(1, device=OIU037(1))
    sim.slave(1, unit=17)
    rtm705_01(sim, 1)
    sim.run(ms=1000)
    assert sum("slave role of port 1 cannot answer" in each.text for each in sim.events) == 1
