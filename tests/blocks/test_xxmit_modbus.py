import pytest

from softplc import Memory, Program
from softplc import blocks as b
from softplc.blocks import XXMIT, Command, Status, read_holding
from softplc.testing import ModbusDevice, Sim
from support.blocks import answer, finish, logged, modbus
from support.frames import ascii_, rtu

READ = read_holding(unit=1, start=1, count=2, into=11)
REPLY = rtu("01 03 04 1234 5678")
COILS_20_TO_38 = [1, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1]

# The examples of the Modbus application protocol specification, with unit 1.
READS = [
    (b.read_coils(1, 20, 19, into=2), "01 0013 0013", "01 03 CD6B05", "coils", COILS_20_TO_38),
    (b.read_discrete_inputs(1, 197, 5, 2), "02 00C4 0005", "02 01 0C", "coils", [0, 0, 1, 1, 0]),
    (read_holding(1, 108, 3, 2), "03 006B 0003", "03 06 022B 0000 0064", "holding", [555, 0, 100]),
    (b.read_input_registers(1, 9, 1, 2), "04 0008 0001", "04 02 000A", "holding", [10]),
    (b.diagnostics(1, 0, 2, data=0xA537), "08 0000 A537", "08 0000 A537", "holding", [0xA537]),
    (
        b.read_file(1, file=4, record=1, count=2, into=2),
        "14 07 06 0004 0001 0002",
        "14 06 05 06 0DFE 0020",
        "holding",
        [0x0DFE, 0x0020],
    ),
]
WRITES = [
    (b.write_coil(1, 173, source=1), "05 00AC FF00", None),
    (b.write_coil(1, 173, source=2), "05 00AC 0000", None),
    (b.write_register(1, 2, source=1), "06 0001 06AF", None),
    (b.write_coils(1, 20, 10, source=1), "0F 0013 000A 02 CD03", "0F 0013 000A"),
    (b.write_holding(1, 2, 2, source=1), "10 0001 0002 04 06AF 04BE", "10 0001 0002"),
    (b.write_file(1, 4, 7, 3, source=1), "15 0D 06 0004 0007 0003 06AF 04BE 100D", None),
]
FRAMINGS = pytest.mark.parametrize(("bits", "frame"), [(8, rtu), (7, ascii_)])


@FRAMINGS
@pytest.mark.parametrize(("table", "request_", "reply", "name", "values"), READS)
def test_reads_match_the_specification(sim, bits, frame, table, request_, reply, name, values):
    far, sent = sim.port(1), frame("01" + request_)
    local = getattr(sim.memory, name)
    local[:] = 1
    block = modbus(sim, table, Databits=bits)
    assert answer(sim, far, block, frame("01" + reply), after=len(sent)) == 0
    assert far.received == sent
    assert local[: len(values) + 2].tolist() == [1, *values, 1]


@FRAMINGS
@pytest.mark.parametrize(("table", "request_", "reply"), WRITES)
def test_writes_match_the_specification(sim, bits, frame, table, request_, reply):
    far, sent = sim.port(1), frame("01" + request_)
    sim.memory.coils[:19] = COILS_20_TO_38
    sim.memory.holding[:3] = 0x06AF, 0x04BE, 0x100D
    block = modbus(sim, table, Databits=bits)
    assert answer(sim, far, block, frame("01" + (reply or request_)), after=len(sent)) == 0
    assert far.received == sent


@pytest.mark.parametrize("sub", [0, 1, 2, 3, 10, 11, 12, 13, 16, 17, 18])
def test_each_sub_function_is_answered_and_only_three_carry_data(sim, sub):
    far = sim.port(1, device=ModbusDevice())
    assert finish(sim, modbus(sim, [8, sub, 1, 0xFF00, 1, 0])) == 0
    assert far.received == rtu(f"01 08 {sub:04X} {'FF00' if sub in (0, 1, 3) else '0000'}")


@pytest.mark.parametrize("table", [b.write_register(0, 1, 1), b.diagnostics(1, 4, into=1)])
def test_a_request_with_no_reply_is_done_after_the_turnaround(sim, table):
    far = sim.port(1, device=ModbusDevice(), turnaround=200)
    assert finish(sim, modbus(sim, table, RetryLmt=3)) == 0
    assert (len(far.received), sim.now) == (8, 220)


@pytest.mark.parametrize(
    ("table", "pins", "status"),
    [
        ([3, 1, 1, 0, 1, 0], {}, 100),
        ([20, 1, 1, 0, 1, 0], {}, 100),
        ([3, 1, 1, 1, 0, 0], {}, 101),
        ([1, 2, 1, 1, 100, 0], {}, 102),
        ([3, 2, 1, 1, 100, 0], {}, 103),
        ([3, 0, 1, 1, 1, 0], {}, 104),
        ([3, 1, 256, 1, 1, 0], {}, 108),
        ([7, 1, 1, 1, 1, 0], {}, 115),
        ([8, 14, 1, 0, 1, 0], {}, 115),
        (READ, {"Port": 3}, 122),
        *(([function, 1, 0, 1, 1, 1], {}, 125) for function in (1, 2, 3, 4, 8, 20, 21)),
        (READ, {"Baudrate": 9601}, 127),
        (READ, {"Databits": 6}, 127),
        (READ, {"Parity": 3}, 127),
        (READ, {"Stopbits": 0}, 127),
        (READ, {"RespTout": 32768}, 127),
        (READ, {"Command": 0x0300}, 129),
        (READ, {"MsgLen": 6}, 131),
        *(
            ([function, most + 1, 1, 1, 1, 1], {}, 131)
            for function, most in {1: 2000, 3: 125, 15: 1968, 16: 123, 20: 124, 21: 122}.items()
        ),
        (READ, {"Port": 2}, 150),
        ([3, 1, 1, 1, 1], {}, 151),
    ],
)
def test_a_bad_order_fails_at_once_and_sends_nothing(table, pins, status):
    sim = Sim(memory=Memory(coils=100, holding=100))
    far = sim.port(1)
    block = modbus(sim, table, Start=True, **pins)
    sim.scan()
    assert (block.Error, block.Active, block.Status) == (True, False, status)
    assert block.diagnosis in logged(sim)
    sim.run(ms=100)
    assert far.received == b""


@pytest.mark.parametrize(
    ("bits", "reply", "status"),
    [
        (8, b"", 116),
        (8, b"\x00\xff", 116),
        (8, REPLY[:-1] + b"\x00", 114),
        (8, REPLY[:5], 114),
        (8, rtu("02 03 04 1234 5678"), 128),
        (8, rtu("01 04 04 1234 5678"), 128),
        (8, rtu("01 03 02 1234"), 128),
        (8, rtu("01 83 64"), 128),
        (7, b"", 116),
        (7, b":0103041234567800\r\n", 113),
        (7, b":01030412", 113),
        (7, ascii_("02 03 04 1234 5678"), 128),
    ],
)
def test_a_bad_reply_has_its_code_and_leaves_memory_alone(sim, bits, reply, status):
    far = sim.port(1)
    block = modbus(sim, READ, Databits=bits, RespTout=100)
    assert answer(sim, far, block, reply, after=8 if bits == 8 else 17) == status
    assert not sim.memory.holding.any()


@pytest.mark.parametrize("code", [*range(1, 9), 11, 99])
def test_an_exception_passes_through_and_is_not_retried(sim, code):
    device = ModbusDevice()
    device.exception = code
    far = sim.port(1, device=device)
    status = finish(sim, modbus(sim, READ, RetryLmt=5))
    assert (status, len(far.received)) == (code, 8)
    assert status.name
    assert status.sentence.endswith(".")


def test_status_is_an_int_with_a_name_and_a_sentence():
    assert (Status(116) + 1, f"{Status(116)}", Status(116).name) == (117, "116", "RESPONSE_TIMEOUT")


def test_time_out_runs_from_the_last_character_for_each_attempt():
    sim = Sim(period=1)
    far = sim.port(1)
    block = modbus(sim, READ, Baudrate=1200, RespTout=200, RetryLmt=2)
    assert finish(sim, block) == 116
    assert (far.received, block.Retry) == (rtu("01 03 0000 0002") * 3, 2)
    assert sim.now == pytest.approx(3 * (8 * 11 / 1.2 + 200), abs=2)


def test_a_retry_can_succeed(sim):
    far = sim.port(1)
    block = modbus(sim, READ, RespTout=50, RetryLmt=5)
    assert answer(sim, far, block, REPLY, after=16) == 0
    assert (block.Retry, sim.memory["400012"]) == (1, 0x5678)


def test_with_start_held_an_exchange_takes_two_scans(sim):
    sim.port(1, device=ModbusDevice())
    block = modbus(sim, READ, Baudrate=115200, Start=True)
    seen = [(sim.scan(), block.Active, block.Done)[1:] for _ in range(6)]
    assert seen == [(True, False), (False, True)] * 3


def test_data_is_sampled_at_the_start_and_lands_with_done(sim):
    device = ModbusDevice()
    sim.port(1, device=device)
    sim.memory["400001"] = 5
    writer = modbus(sim, b.write_register(1, 1, source=1), Start=True, StartDly=50)
    sim.scan()
    sim.memory["400001"] = 6
    finish(sim, writer)
    reader = modbus(sim, READ, Start=True)
    while not reader.Done:
        assert sim.memory["400011"] == 0
        sim.scan()
    assert sim.memory["400011"] == 5


def test_status_stays_until_the_next_start(sim):
    sim.port(1)
    block = modbus(sim, READ, RespTout=10)
    finish(sim, block)
    sim.scan(3)
    assert (block.Error, block.Status) == (False, 116)
    block.Start = True
    sim.scan()
    assert (block.Active, block.Status) == (True, 0)


def test_changing_the_command_in_flight_gives_130(sim):
    sim.port(1)
    block = modbus(sim, READ, Start=True)
    sim.scan()
    block.Command |= Command.RS485
    assert finish(sim, block) == 130


def two_registers(sim, **device):
    slave = ModbusDevice(**device)
    slave.memory.holding[:2] = 111, 222
    far = sim.port(1, device=slave)
    return far, modbus(sim, read_holding(1, 1, 1, 11)), modbus(sim, read_holding(1, 2, 1, 12))


def test_start_off_finishes_the_frame_and_its_reply_goes_nowhere(sim):
    far, first, second = two_registers(sim, delay=300)
    first.Start, first.Baudrate, second.Baudrate = True, 1200, 1200
    sim.scan(2)
    first.Start = False
    assert finish(sim, second) == 0
    assert (first.Error, first.Status) == (False, 0)
    assert far.received == rtu("01 03 0000 0001") + rtu("01 03 0001 0001")
    assert sim.memory.holding[10:12].tolist() == [0, 222]


def test_late_reply_is_not_taken_for_the_next_request(sim):
    _, first, second = two_registers(sim, delay=170)
    first.RespTout = 100
    assert (finish(sim, first), finish(sim, second)) == (116, 0)
    assert sim.memory.holding[10:12].tolist() == [0, 222]


def test_the_second_answer_to_a_retried_request_is_not_taken_either(sim):
    far, first, second = two_registers(sim)
    far.delay, first.RespTout, first.RetryLmt = 130, 100, 1
    assert (finish(sim, first), finish(sim, second)) == (0, 0)
    assert sim.memory.holding[10:12].tolist() == [111, 222]


def test_one_block_holds_the_port_and_the_next_starts_in_the_scan_it_ends(sim):
    _, first, second = two_registers(sim)
    first.Start = second.Start = True
    sim.scan()
    assert (second.Status, second.diagnosis) == (150, "port 1 is held by XXMIT.block")
    assert "E_EFB_WORLD_INTERFACE" in logged(sim)
    sim.run_until(lambda: first.Done)
    assert second.Active


def test_a_block_that_is_no_longer_called_gives_up_its_port(sim):
    class Forgetful(Program):
        def setup(self):
            self.block = XXMIT(Start=True, Command=Command.FIFO)

        def scan(self):
            if self.first_scan:
                self.block()

    sim.port(1, device=ModbusDevice())
    forgetful = sim.load(Forgetful)
    other = modbus(sim, READ, Start=True)
    sim.run_until(lambda: other.Done, ms=1200)
    assert "no longer called" in logged(sim)
    forgetful.block()
    assert forgetful.block.Status == 118


def test_requests_keep_the_silence_and_the_pause():
    sim = Sim(period=1)
    sim.port(1, device=ModbusDevice(), pause=20)
    modbus(sim, READ, Start=True)
    sim.run(ms=100)
    records = [each for each in sim._plc.surroundings.trace.entries if each.kind != "note"]
    second = [index for index, each in enumerate(records) if each.kind == "tx"][1]
    gap = (records[second].time - records[second - 1].time) / 1e6
    assert gap == pytest.approx(20 + 3.5 * 11 / 9.6, abs=0.01)


def test_a_line_that_never_falls_silent_does_not_hang_the_block(sim):
    sim.port(1).send(b"noise" * 2000)
    sim.scan()
    assert finish(sim, modbus(sim, READ, RespTout=100), ms=1500) == 114


def test_modem_control_waits_for_cts_then_the_delays():
    sim = Sim(period=1)
    far = sim.port(1)
    far.cts = False
    command = Command.MODBUS | Command.MODEM_CONTROL
    modbus(sim, READ, Command=command, StartDly=30, EndDly=20, Start=True)
    assert not far.rts
    sim.run(ms=100)
    assert (far.rts, far.received) == (True, b"")
    far.cts = True
    sim.run_until(lambda: far.received)
    assert sim.now == 132
    sim.run_until(lambda: not far.rts)
    assert sim.now == 160  # 9.2 ms of request, and EndDly


def test_no_cts_gives_126_and_drops_rts(sim):
    far = sim.port(1)
    far.cts = False
    assert finish(sim, modbus(sim, READ, Command=0x4100, RetryLmt=2)) == 126
    assert (sim.now, far.rts, far.received) == (1010, False, b"")


def test_rs485_holds_the_driver_until_the_last_character_has_left():
    sim = Sim(period=1)
    far = sim.port(1)
    modbus(sim, READ, Command=Command.MODBUS | Command.RS485, Start=True)
    sim.scan()
    while len(far.received) < 8:
        assert far.rts
        sim.scan()
    assert not far.rts


def test_a_port_that_takes_no_output_gives_107_without_retries(sim):
    sim.port(1).stalled = True
    block = modbus(sim, READ, RespTout=20, RetryLmt=5)
    assert (finish(sim, block), block.Retry) == (107, 0)
    assert 10_000 < sim.now < 10_100


def test_an_unplugged_adapter_gives_118_until_it_is_back(sim):
    far = sim.port(1, device=ModbusDevice())
    block = modbus(sim, READ, Start=True)
    sim.scan()
    far.unplug()
    assert (finish(sim, block), finish(sim, block)) == (118, 118)
    far.plug_in()
    assert finish(sim, block) == 0


@pytest.mark.parametrize("bits", [7, 8])
def test_with_strip_echo_an_echo_is_never_taken_for_the_reply(sim, bits):
    device = ModbusDevice()
    sim.port(1, device=device, strip_echo=True).echo = True
    block = modbus(sim, b.write_register(1, 1, 1), Databits=bits)
    assert finish(sim, block) == 0
    device.online = False
    assert finish(sim, block) == 116


def test_without_strip_echo_the_log_names_the_echo(sim):
    sim.port(1).echo = True
    assert finish(sim, modbus(sim, READ)) == 128
    assert "set the port's strip_echo" in logged(sim)


def test_a_device_at_another_rate_does_not_answer(sim):
    sim.port(1, device=ModbusDevice(unit=255, line="19200,8E1"))
    block = modbus(sim, read_holding(255, 1, 1, 1))
    assert finish(sim, block) == 116
    block.Baudrate = 19200
    assert finish(sim, block) == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: read_holding(1, 0, 1, 1), "counts from 1"),
        (lambda: read_holding(1, 1, 126, 1), "count must be from 1 to 125"),
        (lambda: read_holding(0, 1, 1, 1), "unit must be from 1"),
        (lambda: read_holding(1, "300001", 1, 1), "must be in holding"),
        (lambda: b.diagnostics(1, 5, 1), "sub_function"),
        (lambda: b.terminated_by("abc"), "length of end"),
    ],
)
def test_helpers_refuse_what_the_block_would(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_helpers_take_references():
    assert b.read_input_registers(7, "300101", 4, into="%R11").tolist()[:5] == [4, 4, 7, 101, 11]


@pytest.mark.parametrize("kind", [list, lambda table: table])
def test_a_table_that_is_edited_in_place_between_two_reads_takes_effect(sim, kind):
    sim.port(1).attach(ModbusDevice()).memory.holding[:2] = 11, 22
    table = kind(read_holding(1, 1, 1, into=1))
    block = sim.add(XXMIT, Start=True, Command=Command.MODBUS, MsgLen=5, MsgOut=table)
    sim.run(200)
    table[3] = 2
    sim.run_until(lambda: sim.memory["400001"] == 22, ms=200)
    block.MsgLen = 4
    sim.run_until(lambda: block.Status == 131, ms=200)
