"""What any bytes at all can do to a master."""

from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from softplc._protocols.modbus.framing import rtu_frame
from softplc._protocols.trace import decode
from softplc.blocks import read_holding
from softplc.testing import Sim
from support.blocks import modbus
from support.frames import ascii_, rtu

VALUES = st.lists(st.integers(1, 0xFFFF), min_size=1, max_size=12)
FRAMING = st.sampled_from([(8, rtu), (7, ascii_)])
# Noise that looks like the start of the reply is the hardest kind.
NOISE = st.lists(st.sampled_from([0, 0xFF, 1, 3, 0x83, 2, 0x3A]) | st.integers(0, 255), max_size=8)


def reply_with(values, frame):
    return frame(bytes([1, 3, 2 * len(values)]) + b"".join(v.to_bytes(2) for v in values))


def exchange(bits, count, pieces):
    """The status and the registers after these pieces have come, 35 ms apart."""
    sim = Sim(period=5)
    far = sim.port(1)
    table = read_holding(1, 1, count, into=1)
    block = modbus(sim, table, Databits=bits, Baudrate=115200, RespTout=300, Start=True)
    sim.scan()
    pieces = list(pieces)
    while block.Active:
        if pieces and sim.now % 35 == 5:
            far.send(pieces.pop(0))
        sim.scan()
    decode(sim._plc.surroundings.trace.entries)
    return block.Status, sim.memory.holding[:count].tolist()


@given(VALUES, FRAMING, NOISE, NOISE, st.lists(st.integers(0, 70), max_size=6))
def test_splits_and_noise_do_not_change_the_result(values, framing, before, after, cuts):
    stream = bytes(before) + reply_with(values, framing[1]) + bytes(after)
    edges = [0, *sorted(cuts), len(stream) + 70]
    pieces = [stream[start:end] for start, end in pairwise(edges)]
    assert exchange(framing[0], len(values), pieces) == (0, values)


@given(VALUES, FRAMING, st.data())
def test_a_damaged_or_truncated_reply_never_changes_memory(values, framing, data):
    reply = bytearray(reply_with(values, framing[1]))
    at = data.draw(st.integers(0, len(reply) - 1))
    if data.draw(st.booleans()):
        del reply[at:]
    else:
        reply[at] ^= data.draw(st.sampled_from([1, 2, 4, 8, 16, 64]))  # 32 only changes the case
    status, registers = exchange(framing[0], len(values), [bytes(reply)])
    assert status in (113, 114, 116, 128)
    assert not any(registers)


@given(FRAMING, st.lists(st.binary(max_size=300), max_size=4))
def test_no_bytes_raise_an_exception(framing, pieces):
    assert exchange(framing[0], 1, pieces)[0] in (113, 114, 116, 128)


def test_register_data_that_looks_like_an_exception_is_data():
    inner = rtu("01 83 02") + b"\x00"
    reply = rtu(b"\x01\x03\x06" + inner)
    assert exchange(8, 3, [reply[:8], reply[8:]])[0] == 0


def test_ascii_may_be_lower_case_and_a_colon_restarts_the_frame():
    assert exchange(7, 1, [b":0103" + ascii_("01 03 02 ABCD").lower()]) == (0, [0xABCD])


@given(st.binary(max_size=300) | st.binary(min_size=200, max_size=600))
def test_the_crc_is_that_of_pymodbus(message):
    assert rtu_frame(message) == rtu(message)
