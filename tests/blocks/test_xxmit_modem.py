import pytest

from softplc.blocks import XXMIT, Command, read_holding
from softplc.testing import HayesModem, ModbusDevice
from support.blocks import answer, finish, modbus

INIT, TONE, HANG_UP, PULSE = (0x0200 | bit for bit in (1, 2, 4, 8))


def command(sim, word, text, **pins):
    return sim.add(XXMIT, Command=word, MsgOut=text, MsgLen=len(text), **{"RespTout": 5000} | pins)


@pytest.mark.parametrize(
    ("word", "sent", "reply"),
    [
        (INIT, b"AT123\r\n", b"AT123\r\r\nOK\r\n"),
        (INIT, b"AT123\r\n", b"0\r"),
        (TONE, b"ATDT123\r\n", b"\r\nRING\r\n\r\nPROTOCOL: LAP-M\r\n\r\nCONNECT 9600/ARQ\r\n"),
        (PULSE, b"ATDP123\r\n", b"2\r12\r"),
        (HANG_UP, b"+++AT123\r\n", b"\r\nOK\r\n"),
        (HANG_UP, b"+++AT123\r\n", b"\r\nNO CARRIER\r\n"),
    ],
)
def test_each_function_frames_its_text_and_takes_either_kind_of_result(sim, word, sent, reply):
    far = sim.port(1)
    assert answer(sim, far, command(sim, word, b"123"), reply, after=len(sent)) == 0
    assert far.received == sent


@pytest.mark.parametrize(
    ("words", "number", "status"),
    [
        ("ERROR", 4, 109),
        ("NO CARRIER", 3, 110),
        ("NO ANSWER", 8, 110),
        ("NO DIAL TONE", 6, 111),
        ("BUSY", 7, 112),
    ],
)
def test_a_bad_result_has_its_code_and_is_not_retried(sim, words, number, status):
    far = sim.port(1)
    block = command(sim, TONE, b"1", RetryLmt=3)
    for reply in f"\r\n{words}\r\n", f"{number}\r":
        assert (answer(sim, far, block, reply, after=7), block.Retry) == (status, 0)


def test_a_silent_modem_is_retried_and_gives_117(sim):
    far = sim.port(1)
    assert finish(sim, command(sim, INIT, b"Z", RespTout=100, RetryLmt=2)) == 117
    assert far.received == b"ATZ\r\n" * 3


def test_a_second_command_cannot_be_smuggled_in(sim):
    sim.port(1)
    assert finish(sim, command(sim, TONE, b"1\rATZ")) == 131


def test_the_ok_of_the_escape_does_not_answer_the_hang_up(sim):
    far = sim.port(1, guard=300)
    block = command(sim, HANG_UP, b"H0", Start=True, RespTout=500)
    sim.run_until(lambda: far.received == b"+++")
    sim.run(ms=300)
    far.send(b"\r\nOK\r\n")
    assert finish(sim, block) == 117


@pytest.mark.parametrize("setup", [b"E1V1", b"E0V0"])
@pytest.mark.parametrize("keying", [0, Command.MODEM_CONTROL])
def test_a_whole_call_through_the_simulated_modem(sim, setup, keying):
    station = ModbusDevice()
    station.memory["400001"] = 42
    modem = HayesModem({"555-1234": station})
    far = sim.port(1, device=modem)
    assert finish(sim, command(sim, INIT | keying, setup)) == 0
    assert not far.dcd
    assert finish(sim, command(sim, TONE | keying, b"5551234")) == 0
    assert far.dcd
    assert finish(sim, modbus(sim, read_holding(1, 1, 1, into=1))) == 0
    assert finish(sim, command(sim, HANG_UP | keying, b"H0")) == 0
    assert (sim.memory["400001"], modem.connected, far.dcd) == (42, False, False)


def test_the_simulated_modem_fails_as_real_ones_do(sim):
    modem = HayesModem({"1": "busy"})
    sim.port(1, device=modem)
    calls = (TONE, b"1"), (TONE, b"2"), (INIT, b"?!")
    assert [finish(sim, command(sim, *call)) for call in calls] == [112, 110, 109]
    modem.dial_tone = False
    assert finish(sim, command(sim, TONE, b"1")) == 111


def test_the_simulated_modem_rings_answers_and_needs_its_guard_time(sim):
    modem = HayesModem()
    sim.port(1, device=modem)
    modem.ring(ModbusDevice())
    sim.run(ms=100)
    assert "RING" in sim.report()
    assert finish(sim, command(sim, INIT, b"A")) == 0
    finish(sim, command(sim, 0x0200, b"+++ATH0\r"))
    sim.run(ms=3000)
    assert modem.connected


def test_text_that_follows_connect_is_kept_for_an_input(sim):
    far = sim.port(1)
    answer(sim, far, command(sim, TONE, b"1"), "\r\nCONNECT 9600\r\nSTATION 7 HERE", after=7)
    reader = sim.add(XXMIT, Command=0x0480, MsgLen=14)
    assert (finish(sim, reader), reader.MsgIn[:14]) == (0, b"STATION 7 HERE")
