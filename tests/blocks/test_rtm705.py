import json

import pytest

from softplc import Memory, Program
from softplc.blocks import COM_REQ, RTM705, XXMIT
from softplc.programs.rtm_basic import RtmBasic
from softplc.programs.rtm_one_shot import RtmOneShot
from softplc.testing import ModbusDevice, Scale, Sim
from support import peers
from support.blocks import logged
from support.frames import ascii_, rtu
from support.horner import DIRECT, INTERACTIVE, RADIO, rtm705

READ = (1, 3, 0, 1, 8, 0)
REQUEST = rtu("01 03 0000 0001")


def error_of(sim, scb, ms=5000):
    sim.run_until(lambda: scb[0] & 0x7FFF > 1, ms=ms)
    return scb[0]


def test_the_manuals_tables_poll_pymodbus_on_a_pty(processes, cable):
    processes.peer("pymodbus", "ascii", cable.b)
    source = """
        from softplc.programs.rtm_basic import RtmBasic

        class Main(RtmBasic):
            def scan(self):
                super().scan()
                if self.station_status == 1:
                    print([self.module_status, *self.memory.holding[:7].tolist()])
                    self.stop()
    """
    run = processes.run(source, "--port", f"2={cable.a}").ends()
    assert json.loads(run.out) == [1, *map(peers.holding, range(101, 108))]
    assert "multidrop on port 2, 19200,7N1 Modbus ASCII" in run.err


def test_the_basic_example_sends_the_manuals_two_messages(sim):
    far = sim.port(2, device=ModbusDevice())
    program = sim.load(RtmBasic)
    sim.memory.holding[7:9] = 5, 6
    sim.run_until(lambda: program.station_status == 1)
    assert far.received.startswith(
        ascii_("01 03 0065 0007") + ascii_("01 10 005F 0002 04 0005 0006")
    )


def test_the_one_shot_example_sends_each_message_once(sim):
    far = sim.port(2, device=ModbusDevice())
    sim.load(RtmOneShot)
    sim.run(ms=11_000)
    inputs, registers = rtu("01 02 0000 0008"), rtu("01 03 0000 0004")
    assert far.received == inputs + registers + inputs


def test_every_function_and_reference_type(sim):
    device, memory = ModbusDevice(), sim.memory
    sim.port(1, device=device)
    for reference in "000002", "100003", "400001", "300002":
        device.memory[reference] = 1
    memory["%T1"], memory["%M2"], memory["%AQ1"], memory["%AI6"] = True, True, 11, 22
    messages = [
        (1, 1, 0, 2, 72, 0), (1, 2, 0, 3, 70, 0), (1, 3, 0, 1, 12, 9), (1, 4, 0, 2, 10, 0),
        (1, 7, 0, 1, 8, 0), (1, 7, 0, 1, 76, 10),
        (1, 5, 20, 1, 74, 0), (1, 15, 30, 2, 76, 0), (1, 6, 20, 1, 12, 0), (1, 16, 30, 2, 10, 4),
    ]  # fmt: skip
    rtm = rtm705(sim, [1], messages)
    sim.run_until(lambda: rtm.scb[0] == 1)
    assert [memory[r] for r in ("%Q2", "%I3", "%AQ10", "%AI2", "%R1", "%M12")] == [1, 1, 1, 1, 2, 1]
    assert [device.memory[r] for r in ("000021", "000032", "400021", "400032")] == [1, 1, 11, 22]


@pytest.mark.parametrize("period", [1, 10, 100])
def test_32_stations_are_polled_at_the_wires_pace(period):
    sim, units = Sim(period=period), range(1, 33)
    far = sim.port(1, device=[ModbusDevice(unit) for unit in units])
    rtm705(sim, units, [(unit, 3, 0, 10, 8, 0) for unit in units], parameters=2)
    sim.run(ms=2000)
    limit = 2 / ((8 + 25 + 2 * 3.5) * 11 / 19200)
    assert 0.95 < len(far.received) // 8 / limit < 1.02


def test_1024_messages_go_in_the_order_of_the_list(sim):
    far = sim.port(1, device=[ModbusDevice(1), ModbusDevice(2)])
    rtm = rtm705(sim, [2, 1], [(1 + n % 2, 3, n, 1, 8, 0) for n in range(1024)])
    sim.run_until(lambda: rtm.scbs[1, 0] == 1, ms=20_000)
    addresses = [int.from_bytes(far.received[at + 2 : at + 4]) for at in range(0, 8192, 8)]
    assert addresses == [*range(1, 1024, 2), *range(0, 1024, 2)]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({6: 6}, 0xC0), ({7: 33}, 0xC1), ({7: 0}, 0xC1), ({8: 70}, 0xC2), ({9: 65530}, 0xC3),
        ({10: 1025}, 0xC4), ({11: 9}, 0xC5), ({12: 65535}, 0xC6),
        ({13: 38400}, 0xC7), ({0: 10}, 0xC8),
    ],
)  # fmt: skip
def test_com_req_errors(sim, changes, code):
    far = sim.port(1)
    rtm = rtm705(sim, [1], [READ], changes=changes)
    sim.scan(3)
    assert (sim.memory["%R100"], rtm.request.FT, far.received) == (code, False, b"")


@pytest.mark.parametrize(
    "pins", [{"SYSID": 5}, {"TASK": 103}, {"IN": "%R65535"}, {"IN": "%Q1"}, {"IN": "%R5000"}]
)
def test_a_request_that_cannot_be_delivered_sets_ft(sim, pins):
    request = rtm705(sim, [1], [READ]).request
    for pin, value in pins.items():
        setattr(request, pin, value)
    sim.scan()
    assert (request.FT, sim.memory["%R100"]) == (True, 0)


@pytest.mark.parametrize(
    ("station", "message", "code"),
    [
        (7, READ, 0xA0),
        (1, (1, 8, 0, 1, 8, 0), 0xA1),
        (1, (1, 0, 0, 1, 8, 0), 0xA1),
        (1, (1, 3, 0, 126, 8, 0), 0xA2),
        (1, (1, 3, 0, 1, 72, 0), 0xA3),
        (1, (1, 1, 0, 1, 8, 0), 0xA3),
        (1, (1, 3, 0, 2, 12, 9), 0xA4),
        (1, (1, 0x8003, 0, 1, 8, 0), 0xA5),
        (0, (0, 3, 0, 1, 8, 0), 0xA6),
    ],
)
def test_a_bad_message_faults_its_station_with_its_index(station, message, code):
    sim = Sim(memory=Memory(analog_outputs=10))
    far = sim.port(1)
    rtm = rtm705(sim, [station], [(9, 3, 0, 1, 8, 0), message])
    assert (error_of(sim, rtm.scb), rtm.scb[1], far.received) == (code, code != 0xA0, b"")


@pytest.mark.parametrize("exception", [1, 2, 3, 4, 6])
def test_a_slaves_exception_is_not_retried(sim, exception):
    device = ModbusDevice()
    device.exception = exception
    far = sim.port(1, device=device)
    assert (error_of(sim, rtm705(sim, [1], [READ]).scb), far.received) == (
        0x90 + exception,
        REQUEST,
    )


@pytest.mark.parametrize(("reply", "code"), [(b"", 0x81), (b"y" * 900, 0x8A)])
def test_a_bad_reply_is_retried_twice(sim, reply, code):
    far = sim.port(1)
    rtm = rtm705(sim, [1], [READ], changes={15: 600})
    sim.scan()
    far.send(reply)
    assert (error_of(sim, rtm.scb), rtm.scb[2], far.received) == (code, 2, REQUEST * 3)


def test_the_last_attempt_names_the_error(sim):
    far = sim.port(1)
    rtm = rtm705(sim, [1], [READ])
    sim.run_until(lambda: far.received == REQUEST * 3)
    far.send(b"\x01\x03\x02junk")
    assert error_of(sim, rtm.scb) == 0x82


def test_a_talker_at_another_rate_gives_a_uart_error(sim):
    sim.port(1, device=Scale(every=50, line="9600"))
    assert error_of(sim, rtm705(sim, [1], [READ]).scb) == 0x89


def test_a_faulted_station_waits_to_be_cleared_while_the_others_go_on(sim):
    absent = ModbusDevice(1)
    absent.online = False
    far = sim.port(1, device=[absent, ModbusDevice(2)])
    rtm = rtm705(sim, [1, 2], [READ, (2, 3, 0, 1, 8, 1)])
    error_of(sim, rtm.scb)
    absent.online = True
    sim.run(ms=2000)
    assert (rtm.scb[0], far.received.count(REQUEST), len(far.received) > 1000) == (0x81, 3, True)
    rtm.scb[0] = 0
    sim.run_until(lambda: rtm.scb[0] == 1, ms=100)


def test_status_alternates_and_a_scan_sees_every_ok():
    sim = Sim(period=1)
    far = sim.port(1, device=ModbusDevice())
    rtm = rtm705(sim, [1], [READ])
    seen = [(sim.scan(), int(rtm.scb[0]))[1] for _ in range(500)]
    assert set(seen) == {0, 1}
    assert len(far.received) // 8 - sum(seen) in (0, 1)


def test_the_update_delay_is_in_units_of_six_seconds(sim):
    far = sim.port(1, device=ModbusDevice())
    rtm705(sim, [1], [READ]).scb[4] = 2
    sim.run_until(lambda: len(far.received) > 8, ms=13_000)
    assert 12_000 < sim.now < 12_050


def test_a_broadcast_waits_out_the_turnaround_time(sim):
    device = ModbusDevice()
    far = sim.port(1, device=device)
    sim.memory["%R1"] = 9
    rtm = rtm705(sim, [0], [(0, 6, 0, 1, 8, 0)], changes={15: 0})
    sim.run(ms=2490)
    assert (len(far.received), device.memory["400001"]) == (8, 9)
    sim.run_until(lambda: rtm.scb[0] == 1, ms=50)


@pytest.mark.parametrize(("parameters", "follows"), [(0, False), (INTERACTIVE, True)])
def test_only_an_interactive_channel_follows_its_mcbs(sim, parameters, follows):
    far = sim.port(1, device=ModbusDevice())
    rtm = rtm705(sim, [1], [READ], parameters=parameters)
    sim.scan()
    rtm.mcbs[0, 2] = 5
    sim.run(ms=100)
    assert (rtu("01 03 0005 0001") in far.received) is follows


def test_a_one_shot_that_fails_is_not_cleared(sim):
    sim.port(1)
    rtm = rtm705(sim, [1], [(1, 0x8003, 0, 1, 8, 0)], parameters=INTERACTIVE)
    assert (error_of(sim, rtm.scb), rtm.mcbs[0, 1]) == (0x81, 0x8003)


@pytest.mark.parametrize(("word", "line"), [(0x01, "8N2"), (0x02, "8E1"), (0x0E, "7O1")])
def test_the_port_parameter_word(sim, word, line):
    sim.port(1, device=ModbusDevice(line=f"19200,{line}"))
    rtm = rtm705(sim, [1], [READ], parameters=word)
    sim.run_until(lambda: rtm.scb[0] == 1)
    assert f"19200,{line}" in logged(sim)


@pytest.mark.parametrize(("mode", "status"), [(DIRECT, 1), (RADIO, 0x85)])
def test_direct_mode_ignores_cts_and_radio_mode_waits_250_ms_for_it(mode, status):
    sim = Sim(period=1)
    far = sim.port(1, device=ModbusDevice())
    far.cts = False
    rtm = rtm705(sim, [1], [READ], mode)
    sim.scan()
    assert far.rts
    sim.run_until(lambda: rtm.scb[0])
    assert (rtm.scb[0], far.rts, sim.now >= 250) == (status, False, mode == RADIO)
    far.cts, rtm.scb[0] = True, 0
    sim.run_until(lambda: rtm.scb[0] == 1)


def test_only_the_first_com_req_counts_and_a_stop_halts_the_channel(sim):
    far = sim.port(1, device=ModbusDevice())
    rtm = rtm705(sim, [1], [READ])
    for rtm.request.EN in True, False, True:
        sim.scan()
        rtm.block[0] = 99
    assert sim.memory["%R100"] == 1
    sim.stop()
    sim.run(ms=100)
    sent = far.received
    sim.run(ms=1000)
    assert far.received == sent


def test_the_two_channels_are_independent(sim):
    sim.port(1)
    sim.port(2, device=ModbusDevice())
    program = sim.load(RtmBasic)
    block = sim.memory.words("%R921", 17)
    block[:] = sim.memory.words("%R901", 17)
    block[3], block[9], sim.memory["%R754"] = 100, 750, 1
    sim.add(COM_REQ, EN=True, IN="%R921", TASK=101)
    sim.run_until(lambda: program.station_status == 1, ms=200)
    sim.run_until(lambda: sim.memory["%R751"] == 0x81)
    with pytest.raises(ValueError, match="already a module"):
        sim.add(RTM705, SYSID=2)


def test_a_lost_port_is_a_blink_code_in_the_log_and_polling_resumes(sim):
    far = sim.port(1, device=ModbusDevice())
    rtm = rtm705(sim, [1], [READ])
    sim.scan()
    far.unplug()
    sim.run(ms=1000)
    assert (sim.memory["%R100"], rtm.scb[0]) == (0xB2, 0)
    far.plug_in()
    sim.run_until(lambda: rtm.scb[0] == 1 == sim.memory["%R100"])
    far.stalled = True
    sim.run(ms=10_500)
    assert all(f"blink code {count}" in logged(sim) for count in (2, 8))


def test_radio_mode_on_a_pty_is_blink_code_5(real, pty):
    real.open(1, pty.path)
    rtm705(real, [1], [READ], RADIO)
    real.run_until(lambda: "blink code 5" in logged(real))


def test_a_port_that_is_taken_is_reported(sim):
    sim.port(1)
    sim.add(XXMIT, Start=True, Command=0x0080)
    rtm705(sim, [1], [READ])
    sim.scan()
    assert sim.memory["%R100"] == 0xB2


def locked(sim, messages=(READ,)):
    device = ModbusDevice(1)
    far = sim.port(1, device=[device, ModbusDevice(2)])
    rtm = rtm705(sim, [1, 2], [*messages, (2, 3, 0, 1, 8, 1)], parameters=INTERACTIVE)
    rtm.scb[4] = 0xFFFF
    return rtm, device, far


def test_a_locked_station_has_the_line_to_itself_until_its_delay_is_valid(sim):
    rtm, _, far = locked(sim)
    sim.run(ms=100)
    assert {(sim.run(ms=1), int(rtm.scb[0]))[1] for _ in range(100)} == {0x8000, 0x8001}
    assert not far.received.replace(REQUEST, b"")[8:]
    rtm.scb[4] = 1
    sim.run_until(lambda: rtm.scbs[1, 0] == 1, ms=100)
    assert rtm.scb[0] == 1


def test_a_null_message_is_enough_to_lock_but_none_is_not(sim):
    rtm, _, far = locked(sim, [(1, 0, 0, 0, 0, 0)])
    sim.run(ms=500)
    assert (rtm.scb[0] & 0x8000, far.received) == (0x8000, b"")
    rtm.mcbs[0, 0] = 5
    assert error_of(sim, rtm.scb) == 0xA0


def test_a_fault_keeps_the_lock_until_it_is_cleared(sim):
    rtm, device, far = locked(sim)
    device.online = False
    assert error_of(sim, rtm.scb) == 0x8081
    device.online = True
    sim.run(ms=1000)
    assert far.received == REQUEST * 3
    rtm.scb[0] = 0
    sim.run_until(lambda: rtm.scb[0] == 0x8001, ms=100)


def test_safe_values_do_not_wait_for_an_update_delay(sim):
    class Main(Program):
        def safe_stop(self):
            self.memory["%R1"] = 0
            return not device.memory["400001"]

    device = ModbusDevice()
    sim.port(1, device=device)
    sim.load(Main)
    sim.memory["%R1"] = 80
    rtm705(sim, [1], [(1, 6, 0, 1, 8, 0)]).scb[4] = 10
    sim.run_until(lambda: device.memory["400001"])
    sim.stop()
    assert device.memory["400001"] == 0


def test_a_slow_program_sees_every_ok_beside_a_fast_task(sim):
    class Slow(Program):
        def setup(self):
            words = self.memory.words
            self.memory["%R704"], self.seen = 1, []
            words("%R801", 6)[:] = 1, 3, 100, 7, 8, 0
            words("%R901", 17)[:] = 11, 0, 8, 99, 0, 0, 2, 1, 8, 700, 1, 8, 800, 19200, 0, 0, 0
            self.module, self.request = RTM705(), COM_REQ(IN="%R901")

        def scan(self):
            self.request(EN=self.first_scan)
            self.seen.append(self.memory["%R701"])

    sim.port(1, device=ModbusDevice(delay=20))
    slow = sim.load(Slow, period=100)
    sim.run(ms=2000)
    assert slow.seen[1:] == [1] * 19


@pytest.mark.parametrize(
    ("function", "count", "status"), [(16, 123, 1), (16, 125, 0xA2), (3, 125, 1)]
)
def test_a_write_moves_no_more_than_a_frame_holds(sim, function, count, status):
    sim.port(1, device=ModbusDevice())
    tables = rtm705(sim, [1], [(1, function, 0, count, 12, 0)])
    sim.run_until(lambda: tables.scb[0])
    assert tables.scb[0] == status
