import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from softplc._protocols.text import Collector, Progress
from softplc.blocks import XXMIT, Command, from_text, put_text, terminated_by, to_text
from softplc.testing import Scale, Sim
from support.blocks import finish
from support.text import FIFO, SEND, SIMPLE, TERMINATED, message, reader, sender

WEIGHT = b"AMS\r\n$weight = 1245 GRAMS\r\n$wei"


@pytest.mark.parametrize(
    "buffer",
    [
        b"Hello!",
        bytearray(b"Hello there"),
        np.frombuffer(b"Hello", np.uint8),
        [0x4865, 0x6C6C, 0x6F21],
        np.array([0x4865, 0x6C6C, 0x6F21], np.uint16),
    ],
)
def test_output_takes_any_buffer_with_words_high_byte_first(sim, buffer):
    far = sim.port(1)
    assert finish(sim, sim.add(XXMIT, Command=SEND, MsgOut=buffer, MsgLen=5)) == 0
    assert far.received == b"Hello"


@pytest.mark.parametrize(
    ("buffer", "expected"),
    [
        (bytearray(b"...."), list(b"abc.")),
        (np.zeros(4, np.uint8), [97, 98, 99, 0]),
        (np.full(3, 0x2E2E, np.uint16), [0x6162, 0x632E, 0x2E2E]),
        ([0, 0], [0x6162, 0x6300]),
    ],
)
def test_simple_input_fills_any_buffer_and_no_further(sim, buffer, expected):
    sim.port(1).send(b"abcdef")
    assert finish(sim, sim.add(XXMIT, Command=SIMPLE, MsgIn=buffer, MsgLen=3)) == 0
    assert list(buffer) == expected


def test_output_is_done_after_its_delays_and_wire_time(sim):
    sim.port(1)
    finish(sim, sender(sim, b"x" * 96, Parity=0, StartDly=200, EndDly=305))
    assert sim.now == 620


def test_start_off_cuts_output_short(sim):
    far = sim.port(1)
    block = sender(sim, b"x" * 1000)
    sim.scan(2)
    block.Start = False
    sim.run(ms=2000)
    assert (len(far.received), block.Error) == (17, False)


@pytest.mark.parametrize(
    ("pins", "status"),
    [
        ({"Command": SEND, "MsgOut": b"abc", "MsgLen": 0}, 131),
        ({"Command": SEND, "MsgOut": bytes(2000), "MsgLen": 1025}, 131),
        ({"Command": SIMPLE, "MsgLen": 0}, 131),
        *(({"Command": TERMINATED, "MsgOut": [n, 0, 0], "MsgLen": 5}, 134) for n in (0x301, 0, 3)),
        ({"Command": SEND, "MsgOut": b"abc", "MsgLen": 4}, 152),
        ({"Command": SIMPLE, "MsgIn": bytearray(3), "MsgLen": 4}, 153),
        ({"Command": TERMINATED, "MsgOut": [1, 0, 0], "MsgIn": [0] * 4, "MsgLen": 9}, 153),
    ],
)
def test_bad_lengths_have_their_codes(sim, pins, status):
    sim.port(1)
    assert finish(sim, sim.add(XXMIT, **pins)) == status


@pytest.mark.parametrize(
    ("pins", "cause"),
    [
        ({"Command": SEND, "MsgOut": "text"}, "use from_text"),
        ({"Command": SEND, "MsgOut": [70000]}, "0 to 65535"),
        ({"Command": SIMPLE, "MsgIn": b"fixed"}, "must be changeable"),
    ],
)
def test_a_buffer_of_the_wrong_kind_is_a_program_fault(sim, pins, cause):
    sim.port(1)
    sim.add(XXMIT, Start=True, MsgLen=1, **pins)
    with pytest.raises((TypeError, ValueError), match=cause):
        sim.scan()


@pytest.mark.parametrize("table", [[0x0102, 0x2400, 0x0D0A], b"\x02\x01\x00$\n\r"])
def test_the_weight_example_wherever_it_is_split(table):
    for split in range(len(WEIGHT) + 1):
        sim = Sim()
        far = sim.port(1)
        block = reader(sim, MsgOut=table)
        far.send(WEIGHT[:split])
        for scan in range(20):
            if scan == 8:
                far.send(WEIGHT[split:])
            sim.scan()
            if block.Done:
                assert (block.RecCount, block.MsgIn[:22]) == (22, b"$weight = 1245 GRAMS\r\n")
                block.Command = FIFO
        assert block.Command == FIFO
        block.Command, block.MsgLen = SIMPLE, 4
        assert message(sim, block) == "$wei"


@pytest.mark.parametrize(
    ("start", "end", "stream", "messages"),
    [
        ("AB", "CD", "AAB1CCD", ["AB1CCD"]),
        ("", "\r\n", "a\r\r\nb\r\n", ["a\r\r\n", "b\r\n"]),
        ("|", "|", "x|a||b|", ["|a|", "|b|"]),
        ("AB", "BA", "ABABA", ["ABABA"]),
        ("\x02", "\x03", "\x02NoRead\x03\x5a\r\n\x02123\x03", ["\x02NoRead\x03", "\x02123\x03"]),
        ("$", "\r\n", "\0$GPGLL,4916.45,N*31\r\n", ["$GPGLL,4916.45,N*31\r\n"]),
        ("", "\n", "ST,+00123.45  g\r\n\n", ["ST,+00123.45  g\r\n", "\n"]),
    ],
)
def test_delimiters_in_awkward_cases(sim, start, end, stream, messages):
    sim.port(1).send(stream)
    block = reader(sim, end, start)
    assert [message(sim, block) for _ in messages] == messages


def one_at_a_time(stream, start, end, limit, exact):
    """The manual's rule, character by character: the message, the rest and the verdict."""
    text = b""
    for index, byte in enumerate(stream):
        if byte == 8:
            text = text[:-1]
            continue
        if len(text) == limit:
            return text, stream[index:], Progress.TOO_LONG
        text += bytes([byte])
        while not (text.startswith(start) or start.startswith(text)):
            text = text[1:]
        ended = end and text[len(start) :].endswith(end)
        if ended or (exact and len(text) == limit):
            return text, stream[index + 1 :], Progress.COMPLETE
    return text if len(text) >= len(start) else b"", b"", Progress.COLLECTING


def texts(alphabet, most):
    return st.text(alphabet, max_size=most).map(str.encode)


@given(
    st.lists(texts("ABC\b", 6)), texts("AB", 2), texts("ABC", 2), st.integers(2, 9), st.booleans()
)
def test_the_matcher_agrees_with_a_plain_model_however_it_is_fed(pieces, start, end, limit, exact):
    collector, waiting = Collector(start, end, limit, exact, backspace=True), bytearray()
    for piece in pieces:
        waiting += piece
        collector.take_from(waiting)
    expected = one_at_a_time(b"".join(pieces), start, end, limit, exact)
    assert (collector.message, waiting, collector.progress) == expected


def test_reccount_runs_and_backspace_takes_it_back(sim):
    far = sim.port(1)
    block = reader(sim, "\r", Command=TERMINATED | Command.BACKSPACE)
    counts = []
    for key in "\babx\bc\r":
        far.send(key)
        sim.scan(2)
        counts.append(block.RecCount)
    assert counts == [0, 1, 2, 3, 2, 3, 4]
    assert block.MsgIn[:4] == b"abc\r"


def test_without_bit_10_backspace_is_a_character(sim):
    sim.port(1).send("a\b\r\n")
    assert message(sim, reader(sim)) == "a\b\r\n"


@pytest.mark.parametrize(("length", "room", "limit"), [(5, 2000, 1024), (5, 10, 10), (20, 36, 20)])
def test_a_message_may_reach_the_limit_but_not_pass_it(length, room, limit):
    for extra, status in (0, 0), (1, 131):
        sim = Sim(period=1000)  # far more than a FIFO's worth comes in one scan
        sim.port(1).send(b"x" * (limit - 2 + extra) + b"\r\n")
        block = reader(sim, MsgLen=length, MsgIn=bytearray(room), Baudrate=115200)
        assert (finish(sim, block), block.RecCount) == (status, limit)


def test_input_waits_without_a_time_limit():
    sim = Sim(period=1000)
    sim.port(1)
    block = reader(sim, RespTout=10)
    sim.run(ms=3_600_000)
    assert block.Active


@pytest.mark.parametrize("size", [512, 4096])
@pytest.mark.parametrize("toggled", [0, Command.SIMPLE_INPUT])
def test_overflow_latches_until_bit_9_is_toggled(sim, size, toggled):
    far = sim.port(1, fifo=size)
    block = sim.add(XXMIT, Start=True, Command=FIFO, MsgLen=1, Baudrate=921600)
    sim.scan()
    far.send(b"x" * (size - 1))
    sim.scan(10)
    assert block.Active
    far.send(b"x")
    sim.scan(2)
    assert (block.Error, block.Status) == (True, 133)
    block.Command = SIMPLE
    sim.scan(5)
    assert (block.Error, block.Status) == (True, 133)
    block.Command = toggled
    sim.scan(2)
    assert (block.Error, block.Active, block.Status) == (False, False, 0)
    block.Command = SIMPLE
    far.send(b"y")
    assert message(sim, block) == "y"


def test_the_fifo_keeps_the_port_after_done_and_clearing_the_bits_frees_it(sim):
    sim.port(1).send(b"one\r\n")
    block, other = reader(sim), sender(sim, b"x")
    sim.run_until(lambda: block.Done)
    assert other.Status == 150
    sim.scan()
    block.Command = 0
    sim.scan()
    assert (block.Active, block.Error, other.Active) == (False, False, True)


def test_start_off_empties_the_fifo(sim):
    far = sim.port(1)
    block = reader(sim, Command=FIFO)
    far.send(b"old\r\n")
    sim.scan(3)
    block.Start = False
    sim.scan()
    block.Start, block.Command = True, TERMINATED
    far.send(b"new\r\n")
    assert message(sim, block) == "new\r\n"


def test_the_fifo_fills_while_the_block_sends(sim):
    far = sim.port(1)
    block = sender(sim, b"x" * 100, SEND | FIFO)
    far.send(b"meanwhile")
    sim.run_until(lambda: block.Done)
    block.Command, block.MsgLen = SIMPLE, 9
    assert (message(sim, block), len(far.received)) == ("meanwhile", 100)


@pytest.mark.parametrize(("scans", "kept"), [(0, True), (1, True), (2, False)])
def test_a_quick_reply_is_kept_for_two_scans(scans, kept):
    sim = Sim(period=100)
    far = sim.port(1)
    ask, listen = sender(sim, b"?"), reader(sim, Start=False)
    sim.run(ms=20)
    far.send(b"quick\r\n")
    assert finish(sim, ask) == 0
    sim.scan(scans)
    listen.Start = True
    sim.scan(2)
    assert listen.Done is kept


def test_text_helpers():
    words = np.full(3, 0xFFFF, np.uint16)
    assert (put_text(words, "abc"), words.tolist()) == (3, [0x6162, 0x6300, 0])
    assert (to_text(words), to_text(words, 2, order="little")) == ("abc", "ba")
    assert from_text("20°") == b"20\xb0"
    with pytest.raises(ValueError, match="7 characters do not fit a buffer of 6"):
        put_text(words, "1234567")


def test_pins_take_numpy_integers(sim):
    sim.port(1)
    block = sim.add(XXMIT, Start=True, Baudrate=np.uint16(19200))
    for word, status in (FIFO, 0), (0, 0), (0xFFFF, 129):
        block.Command = np.uint16(word)
        sim.scan()
        assert block.Status == status


def test_a_quick_reply_longer_than_the_fifo_is_kept_whole():
    sim = Sim(period=100)
    far = sim.port(1)
    block = sender(sim, b"?", Baudrate=115200)
    sim.run(ms=5)
    far.send(b"x" * 600 + b"\r")
    sim.run_until(lambda: block.Done)
    block.Command, block.MsgOut, block.MsgLen = TERMINATED, terminated_by("\r"), 5
    assert len(message(sim, block)) == 601


def test_a_quick_reply_survives_the_slave_role_at_another_rate(sim):
    sim.port(1, device=Scale(5, line="2400"))
    sim.slave(1, unit=1)
    finish(sim, sender(sim, b"S\r\n", Baudrate=2400))
    assert message(sim, reader(sim, Baudrate=2400)) == "S S       5.00 g\r\n"


def test_messages_that_came_before_the_port_was_lost_are_delivered(sim):
    far = sim.port(1)
    block = reader(sim, "\r")
    far.send("a\rb\rc\rd")
    sim.scan()
    far.unplug()
    assert [message(sim, block) for _ in "abc"] == ["a\r", "b\r", "c\r"]
    assert finish(sim, block) == 118


def test_the_echo_of_output_that_was_cut_short_is_not_waited_for(sim):
    far = sim.port(1, strip_echo=True)
    far.echo = True
    block = sender(sim, b"x" * 200)
    sim.scan(3)
    block.Start = False
    finish(sim, sender(sim, b"S\r\n"))
    far.send("xyz\r\n")
    assert message(sim, reader(sim)) == "xyz\r\n"


@pytest.mark.parametrize("late_calls", [0, 1])
def test_a_start_that_drops_one_call_after_done_is_warned_of(sim, late_calls):
    sim.port(1)
    block = sim.add(XXMIT, Start=True, Command=0x0200, MsgOut=b"x" * 30, MsgLen=30)
    sim.run_until(lambda: block.Done)
    sim.scan(late_calls)
    block.Start = False
    sim.scan()
    assert any("began again" in each.text for each in sim.events) == bool(late_calls)
