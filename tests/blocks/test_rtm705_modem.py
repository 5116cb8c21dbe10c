import pytest

from softplc.programs.rtm_report_by_exception import RtmReportByException
from softplc.testing import CallingStation, HayesModem, ModbusDevice
from support.frames import rtu
from support.horner import ANSWER, INTERACTIVE, ORIGINATE, rtm705

READ = (1, 3, 0, 1, 8, 0)


def originate(sim, number="555", station=1, **options):
    slave = ModbusDevice()
    slave.memory["400001"] = 42
    modem = HayesModem({"555": slave, "2": "busy", "7": "pager"}, connect_time=500)
    far = sim.port(1, device=modem)
    sim.run(ms=0)  # the modem turns DCD off
    return rtm705(sim, [station], [READ], ORIGINATE, dial=[number], **options), modem, far


def result(sim, scb, ms=10_000):
    sim.run_until(lambda: scb[0], ms=ms)
    return scb[0]


def test_a_call_is_dialled_settled_polled_and_hung_up_by_dtr(sim):
    rtm, modem, far = originate(sim)
    rtm.scb[4] = 10

    def time_of(condition):
        sim.run_until(condition)
        return sim.now

    connected, polled = time_of(lambda: far.dcd), time_of(lambda: sim.memory["%R1"] == 42)
    dropped, raised = time_of(lambda: not far.dtr), time_of(lambda: far.dtr)
    assert (polled - connected, raised - dropped) == pytest.approx((1010, 500), abs=15)
    assert (rtm.scb[0], sim.memory["%R100"], modem.connected) == (1, 1, False)
    assert modem.commands == ["ATE0&C1&D2", "ATV0X4", "ATS7=55", "ATS0=0", "ATDT555"]


@pytest.mark.parametrize(
    ("number", "code"),
    [("9", 0x83), ("5;5", 0x84), ("2", 0x87), ("9@1", 0x88), ("5\r5", 0x8B), ("", 0x8B)],
)
def test_a_call_that_fails_has_its_code_and_is_not_tried_again(sim, number, code):
    rtm, modem, _ = originate(sim, number)
    assert result(sim, rtm.scb) == code
    sim.run(ms=5000)
    assert len(modem.commands) == 4 + (code != 0x8B)


def test_no_dial_tone(sim):
    rtm, modem, _ = originate(sim)
    modem.dial_tone = False
    assert result(sim, rtm.scb) == 0x86


def test_a_modem_that_says_nothing_for_60_s(sim):
    rtm, modem, far = originate(sim)
    sim.run_until(lambda: len(modem.commands) == 5)
    far.drop = 1
    assert (result(sim, rtm.scb, ms=62_000), sim.now > 60_000) == (0x85, True)


def test_a_silent_modem_is_initialised_until_it_answers(sim):
    _, _, far = originate(sim)
    far.drop = 1
    sim.run(ms=1000)
    assert sim.memory["%R100"] == 0xB1
    far.drop = 0
    sim.run_until(lambda: sim.memory["%R100"] == 1)


def test_cts_dropping_in_mid_call_stops_the_scan_until_it_is_back(sim):
    rtm, modem, far = originate(sim)
    sim.run_until(lambda: far.dcd)
    far.cts = False
    sim.run(ms=5000)
    assert (sim.memory["%R100"], sim.memory["%R1"], len(modem.commands)) == (0xB0, 0, 5)
    far.cts = True
    assert (result(sim, rtm.scb), sim.memory["%R100"]) == (1, 1)
    assert modem.commands.count("ATV0X4") == 2


def test_losing_the_carrier_breaks_a_lock_and_clearing_calls_again_at_once(sim):
    rtm, modem, _ = originate(sim, parameters=INTERACTIVE)
    rtm.scb[4] = 0xFFFF
    sim.run_until(lambda: rtm.scb[0] == 0x8001)
    sim.run(ms=5000)
    assert modem.connected
    modem.drop_carrier()
    sim.run_until(lambda: rtm.scb[0] == 0x8C, ms=1000)
    rtm.scb[0] = 0
    sim.run_until(lambda: rtm.scb[0] == 0x8001, ms=2000)


def test_a_station_that_cannot_be_called_is_not_locked(sim):
    rtm, _, _ = originate(sim, "2", parameters=INTERACTIVE)
    rtm.scb[4] = 0xFFFF
    assert result(sim, rtm.scb) == 0x87


@pytest.mark.parametrize(
    ("number", "status", "pages"), [("7@1234;", 1, ["1234"]), ("9@1;", 0x88, [])]
)
def test_a_pager_is_called_once_each_time_its_status_is_cleared(sim, number, status, pages):
    rtm, modem, _ = originate(sim, number, station=0xFF)
    rtm.scb[0] = 1
    sim.run(ms=3000)
    assert len(modem.commands) == 4
    rtm.scb[0] = 0
    sim.run(ms=5000)
    assert (rtm.scb[0], modem.pages, len(modem.commands)) == (status, pages, 5)


@pytest.mark.parametrize(
    ("caller", "status", "station"), [(CallingStation, 0xA0, 5), (ModbusDevice, 0x81, 0)]
)
def test_a_caller_that_fails_does_not_keep_the_next_one_out(sim, caller, status, station):
    modem = HayesModem(connect_time=500)
    far = sim.port(1, device=modem)
    rtm = rtm705(sim, [0], [READ], ANSWER)
    sim.run(ms=500)
    modem.ring(caller(5))
    assert (result(sim, rtm.scb), rtm.scb[3]) == (status, station)
    assert rtu("FF 41") in far.received
    modem.ring(CallingStation(1))
    sim.run_until(lambda: rtm.scb[:4].tolist() == [1, 0, 0, 1])


def test_a_caller_can_be_locked(sim):
    modem = HayesModem(connect_time=500)
    sim.port(1, device=modem)
    rtm = rtm705(sim, [0], [READ], ANSWER, INTERACTIVE)
    rtm.scb[4] = 0xFFFF
    sim.run(ms=500)
    modem.ring(CallingStation(1))
    sim.run_until(lambda: rtm.scb[0] == 0x8001)
    rtm.scb[4] = 0
    sim.run_until(lambda: rtm.scb[0] == 1 and not modem.connected)


def test_the_report_by_exception_example(sim):
    stations = {f"9555{unit}{unit}{unit}{unit}": CallingStation(unit) for unit in (1, 2, 3)}
    answering = HayesModem()
    sim.port(1, device=answering)
    sim.port(2, device=HayesModem(stations))
    sim.load(RtmReportByException)
    assert sim.memory.words("%R306", 2).tolist() == [0x2C39, 0x3535]
    alarmed = stations["95552222"]
    alarmed.memory["100001"], alarmed.memory["400001"] = True, 911
    sim.run(ms=15_000)
    assert [sim.memory[r] for r in ("%R1", "%R2", "%I1", "%I2", "%R12")] == [1, 1, 0, 1, 0]
    answering.ring(alarmed)
    sim.run_until(lambda: sim.memory["%R501"] == 1)
    assert (sim.memory["%R504"], sim.memory["%R12"]) == (2, 911)
