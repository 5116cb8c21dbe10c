"""Timing diagrams: one character a scan, 10 ms apart."""

import pytest

from softplc.blocks import CTD, CTU, CTUD, F_TRIG, R_TRIG, RS, SR, TOF, TON, TP
from softplc.testing import Sim

DIAGRAMS = [
    (TON, {"PT": 30}, {"IN": "0111110110"}, {"Q": "0000110000", "ET": "0012330010"}),
    (TON, {"PT": 0}, {"IN": "0110"}, {"Q": "0110"}),
    (TOF, {"PT": 30}, {"IN": "01001000001"}, {"Q": "01111111001", "ET": "00010012330"}),
    (TP, {"PT": 30}, {"IN": "0101000111110"}, {"Q": "0111000111000", "ET": "0012000012330"}),
    (
        CTU,
        {"PV": 2},
        {"CU": "1101010111", "R": "0000001100"},
        {"CV": "1112230000", "Q": "0001110000"},
    ),
    (CTD, {"PV": 2}, {"CD": "001010", "LD": "010000"}, {"CV": "021100", "Q": "100011"}),
    (
        CTUD,
        {"PV": 2},
        {"CU": "1010100000", "CD": "0000101000", "LD": "0000000110", "R": "0000000010"},
        {"CV": "1122221200", "QU": "0011110100", "QD": "0000000011"},
    ),
    (R_TRIG, {}, {"CLK": "11001101"}, {"Q": "10001001"}),
    (F_TRIG, {}, {"CLK": "00110010"}, {"Q": "00001001"}),
    (SR, {}, {"S1": "010100", "R": "000110"}, {"Q1": "011100"}),
    (RS, {}, {"S": "010101", "R1": "000100"}, {"Q1": "011001"}),
]


@pytest.mark.parametrize("in_the_call", [True, False])
@pytest.mark.parametrize(("kind", "pins", "inputs", "outputs"), DIAGRAMS)
def test_block_follows_its_diagram(sim, kind, pins, inputs, outputs, in_the_call):
    block = sim.add(kind, **pins)
    sim._task.programs.clear()  # the test makes the calls
    seen = dict.fromkeys(outputs, "")
    for levels in zip(*inputs.values(), strict=True):
        sim.scan()
        given = {pin: level == "1" for pin, level in zip(inputs, levels, strict=True)}
        if not in_the_call:
            while given:
                setattr(block, *given.popitem())
        block(**given)
        for pin in outputs:
            seen[pin] += str(getattr(block, pin) // (10 if pin == "ET" else 1))
    assert seen == outputs


def test_none_is_off_and_not_a_pin_left_out(sim):
    timer = sim.add(TON, IN=True)
    sim.scan()
    timer(IN=None)
    assert timer.Q is False


def test_counters_stop_at_the_ends_of_a_dint(sim):
    up, down = sim.add(CTU, CU=True), sim.add(CTD, CD=True)
    up.CV, down.CV = 2**31 - 1, -(2**31)
    sim.scan()
    assert (up.CV, down.CV) == (2**31 - 1, -(2**31))


def test_a_timer_is_right_beyond_32_bits_of_milliseconds():
    hour = 3_600_000
    sim = Sim(period=hour)
    timer = sim.add(TON, IN=True, PT=50 * 24 * hour)
    sim.scan(50 * 24)
    assert not timer.Q
    sim.scan()
    assert timer.Q
