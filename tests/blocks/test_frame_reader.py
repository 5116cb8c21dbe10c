import math
import socket
import time
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from softplc import Program
from softplc.blocks import XXMIT, Checksum, Command, FrameReader, terminated_by
from softplc.testing import Sim
from support.blocks import logged
from support.frames import rtu

STX = {"start": "\x02", "end": "\x03"}
EITHER = {"end": ("\r", "\n")}


def listening(sim, **pins):
    """A reader, with all that it has delivered in `heard`."""

    class Main(Program):
        def setup(self):
            self.reader, self.heard = FrameReader(**pins), []

        def scan(self):
            self.reader()
            self.heard += self.reader.frames

    return sim.load(Main)


def frames_of(pieces, gap=10, **pins):
    sim = Sim()
    far, main = sim.port(1, line="115200"), listening(sim, **pins)
    for piece in [pieces] if isinstance(pieces, bytes) else pieces:
        far.send(piece)
        sim.run(ms=gap + len(piece) // 10)
    sim.run(ms=200)
    return main.heard, main.reader.dropped


SHAPES = [
    (STX, b"..\x02a\x03\r\n\x02b\x02c\x03", [b"\x02a\x03", b"\x02c\x03"], 1),
    (STX, b"st\x03\x02a\x03", [b"\x02a\x03"], 1),
    (STX | {"restart": False}, b"\x02b\x02c\x03", [b"\x02b\x02c\x03"], 0),
    (STX | {"limit": 4}, b"\x02abc\x03\x02ab\x03", [b"\x02ab\x03"], 1),
    ({"start": "<<<", "end": ">>>"}, b"<<x<<<a>>b>>><", [b"<<<a>>b>>>"], 0),
    ({"start": "~", "end": "~"}, b"ail~~a~~b~", [b"~a~", b"~b~"], 1),
    ({"end": "\r\n", "limit": 5}, b"a\r\n0123456789ab\r\nb\r\n", [b"a\r\n", b"b\r\n"], 1),
    ({"end": "\r", "trailer": 1}, b"a\r\rb\r\r", [b"a\r\r", b"b\r\r"], 0),
    ({"end": "\r"}, b"a\r\r", [b"a\r", b"\r"], 0),
    (EITHER, b"\na\rb\nc\r\n\r\nd\n", [b"a\r", b"b\n", b"c\r", b"d\n"], 0),
    (EITHER | {"limit": 3}, b"01234\r\n012\r\nab\r\n", [b"ab\r"], 2),
    (EITHER | {"start": "$"}, b"st\r\n$a\r\n$b$c\n", [b"$a\r", b"$c\n"], 2),
    (EITHER | {"check": lambda frame: b"x" not in frame}, b"x\r\na\r\n", [b"a\r"], 1),
    ({"end": ["\r\n", b"\n"]}, b"a\r\n\r\nb\rc\n", [b"a\r\n", b"b\rc\n"], 0),
    ({"end": ("\r\n", "\r")}, b"a\r\nb\r\r\nc\nd\r", [b"a\r", b"b\r", b"c\nd\r"], 0),
    ({"end": ("\r\n", "\r", "\n")}, b"a\r\nb\rc\n", [b"a\r", b"b\r", b"c\n"], 0),
    ({"end": (";", ";00")}, b"1;0005;07;", [b"1;", b"05;", b"07;"], 0),
    ({"end": ("\3", "\x17"), "trailer": 1}, b"a\x17\3b\3\3", [b"a\x17\3", b"b\3\3"], 0),
    ({"start": "#", "end": (";", "END")}, b"#a#;#bEND", [b"#;", b"#bEND"], 1),
    ({"length": 3}, b"abcdefg", [b"abc", b"def"], 0),
    ({"length": 3, "end": ";"}, b"ab;c;de;", [b"ab;", b"de;"], 1),
    ({"length": 4, "start": "#"}, b"#ab#cde#fgh", [b"#cde", b"#fgh"], 1),
    ({"length": 3, "check": "xor"}, b"\1\2\3\7\4\1\5", [b"\1\2\3", b"\4\1\5"], 1),
    ({"length_at": 0}, b"\2ab\0\1c", [b"\2ab", b"\0", b"\1c"], 0),
    (
        {"length_at": 1, "length_size": 2, "length_order": "little", "length_adjust": -3},
        b"a\4\0bc\3\0",
        [b"a\4\0b", b"c\3\0"],
        0,
    ),
    ({"start": "#", "length_at": 1, "limit": 9}, b"#\xff#\1a", [b"#\1a"], 1),
    (
        {"length_at": 2, "trailer": 2, "check": "crc16-modbus"},
        rtu("01 03 02 0007") + rtu("01 03 00"),
        [rtu("01 03 02 0007"), rtu("01 03 00")],
        0,
    ),
]


@pytest.mark.parametrize(("pins", "stream", "frames", "dropped"), SHAPES)
def test_each_way_to_end_a_frame(pins, stream, frames, dropped):
    assert frames_of(stream, **pins) == (frames, dropped)


@given(st.sampled_from(SHAPES), st.lists(st.integers(0, 24), max_size=8))
def test_how_the_stream_is_cut_makes_no_difference(shape, cuts):
    pins, stream, frames, _ = shape
    pieces = [stream[start:end] for start, end in pairwise([0, *sorted(cuts), 99])]
    assert frames_of(pieces, **pins)[0] == frames


@pytest.mark.parametrize(
    ("pins", "stream", "frames", "dropped"),
    [each for each in SHAPES if isinstance(each[0].get("end"), tuple | list)],
)
def test_several_terminators_in_a_stream_that_trickles(pins, stream, frames, dropped):
    assert frames_of([bytes([byte]) for byte in stream], **pins) == (frames, dropped)


@pytest.mark.parametrize(
    ("end", "sent"),
    [(("\r", "\n"), b"5\r\n6\r\n"), (("\r", "\n"), b"\n6\r\n"), (("\r", "\r\n"), b"5\r\n6\r\n")],
)
def test_any_terminator_brings_a_reader_back_into_step(sim, end, sent):
    far, main = sim.port(1), listening(sim, end=end)
    far.send(b"123")
    sim.run(ms=20)
    far.unplug()
    sim.run(ms=10)
    far.plug_in()
    far.send(sent)
    sim.run(ms=500)
    assert main.heard == [b"6\r"]


def test_a_scale_whose_checksum_is_its_start_character():
    frame = bytes.fromhex("02 3D 31 20") + b"001995000450\r\x02"
    for skip in range(len(frame)):
        heard, _ = frames_of(frame[skip:] + frame * 3, start="\x02", end="\r", trailer=1)
        assert heard == [frame] * (3 + (not skip))


def test_a_long_telegram_at_115200_reaches_a_task_that_scans_every_ten_seconds():
    sim, telegrams = Sim(period=10_000), [b"/%1490d!1234\r\n" % n for n in range(70)]
    far = sim.port(1, line="115200,8N1")
    reader = sim.add(FrameReader, start="/", end="!", trailer=6)
    far.send(b"".join(telegrams))
    sim.scan(2)
    assert (reader.frames, reader.latest, reader.dropped) == (telegrams, telegrams[-1], 0)
    assert reader.age == pytest.approx(10_000 - 70 * 1498 * 10 / 115.2, abs=2)
    sim.scan()
    assert (reader.frames, reader.latest, reader.age > 10_000) == ([], telegrams[-1], True)


@pytest.mark.parametrize("end", ["\n", ("\n", "END")])
def test_past_a_megabyte_the_oldest_frames_go_and_are_counted(end):
    sim = Sim(period=10_000)
    sim.port(1)
    reader = sim.add(FrameReader, end=end)
    sim.scan()
    sent = [b"%099d\n" % n for n in range(15_000)]
    for frame in sent:
        sim._plc.ports[1].link.arrived(frame)
    sim.scan()
    assert reader.frames == sent[-len(reader.frames) :]
    assert abs(reader.dropped + len(reader.frames) - len(sent)) <= 1 < reader.dropped
    assert "frames were lost" in logged(sim)


def test_silence_ends_a_frame_or_drops_an_unfinished_one():
    assert frames_of([b"ab", b"cd"], gap=30, silence=50) == ([b"abcd"], 0)
    assert frames_of([b"ab", b"cd"], gap=70, silence=50) == ([b"ab", b"cd"], 0)
    assert frames_of([b"ab", b"cd\r"], gap=70, silence=50, end="\r") == ([b"cd\r"], 1)
    assert frames_of([b"abcde", b"cd"], gap=70, silence=50, limit=4) == ([b"cd"], 1)


@pytest.mark.parametrize("pins", [{"end": "\r"}, {"length": 7}, {"silence": 30}])
def test_a_frame_that_an_unplugging_has_cut_is_dropped(sim, pins):
    far, main = sim.port(1, line="1200"), listening(sim, **pins)
    far.send(b"1234.5\r")
    sim.run(ms=20)
    far.unplug()
    sim.run(ms=10)
    far.plug_in()
    sim.scan()
    sim.run(ms=500)
    far.send(b"6789.0\r")
    sim.run(ms=500)
    assert (main.heard, main.reader.dropped > 0, main.reader.fault) == ([b"6789.0\r"], True, 0)


def test_a_fault_shows_for_one_call_at_least_and_a_send_is_not_lost_in_silence():
    sim = Sim(period=1000)
    far, reader = sim.port(1), sim.add(FrameReader, end="\r")
    assert (reader.latest, reader.age) == (b"", math.inf)
    assert (reader.send("x" * 500), reader.sending) == (True, True)
    sim.run(ms=100)
    far.unplug()
    assert not reader.send("y")
    far.plug_in()
    assert [(sim.scan(), reader.fault, reader.sending)[1:] for _ in "ab"] == [(118, 0), (0, 0)]


@pytest.mark.parametrize(("port", "fault"), [(1, 150), (5, 122)])
def test_a_port_that_it_cannot_have(sim, port, fault):
    sim.port(1)
    sim.add(XXMIT, Start=True, Command=Command.FIFO)
    reader = sim.add(FrameReader, port=port, end="\r")
    sim.scan(3)
    assert (reader.fault, reader.send("x")) == (fault, False)


def test_a_safe_stop_can_send(sim):
    class Main(Program):
        def setup(self):
            self.reader, self.has_sent = FrameReader(end="\r"), False

        def scan(self):
            self.reader()

        def safe_stop(self):
            self.has_sent = self.has_sent or self.reader.send("STOP\r")
            self.reader()
            return not self.reader.sending

    far = sim.port(1)
    sim.load(Main)
    sim.scan()
    sim.stop()
    assert far.received == b"STOP\r"


@pytest.mark.parametrize(
    ("kind", "value"),
    [  # the published check values, for the text 123456789
        ("sum", "DD"),
        ("xor", "31"),
        ("lrc", "23"),
        ("crc16-modbus", "4B37"),
        ("crc16-arc", "BB3D"),
        ("crc16-xmodem", "31C3"),
        ("crc16-ccitt", "29B1"),
    ],
)
def test_the_checksums(kind, value):
    as_text, as_bytes = Checksum(kind, hex=True), Checksum(kind, order="big")
    assert as_text(b"123456789" + value.lower().encode())
    assert as_bytes(b"123456789" + bytes.fromhex(value))
    assert not any(map(as_text, [b"023456789" + value.encode(), b"", b"1", b"123456789+1"]))


@pytest.mark.parametrize(
    ("pins", "cause"),
    [
        ({"start": "$"}, "say how a frame ends"),
        ({"length": 3, "length_at": 1}, "only one"),
        ({"length": 1, "end": "\r\n"}, "whole frame"),
        ({"end": "\r", "trailer": -1}, "trailer is 0 to"),
        ({"end": "\r", "check": "crc16"}, "not a checksum"),
        ({"end": "\u20ac"}, "Latin-1"),
        ({"end": ()}, "one character or more"),
        ({"end": ("\r", "")}, "one character or more"),
        ({"end": ("\n", "\r\n>")}, "lies inside"),
        (EITHER | {"length": 5}, "only one end"),
        (EITHER | {"length_at": 0}, "only one end"),
        (EITHER | {"start": "\n"}, "must be the only end"),
        ({"end": ("\r", "\r\n"), "trailer": 1}, "trailer cannot be found"),
    ],
)
def test_a_bad_declaration_names_the_cause(sim, pins, cause):
    with pytest.raises(ValueError, match=cause):
        sim.add(FrameReader, **pins)


@pytest.mark.parametrize("pin", ["start", "port", "line", "length", "silence", "restart", "check"])
def test_no_other_pin_takes_several_values(sim, pin):
    with pytest.raises(TypeError, match=f"{pin} takes one value"):
        sim.add(FrameReader, end="\r", **{pin: ("$", "!")})


def test_what_is_neither_text_nor_bytes_is_named(sim):
    with pytest.raises(TypeError, match="give text or bytes, not 13"):
        sim.add(FrameReader, end=(13, 10))
    with pytest.raises(TypeError, match=r"give text or bytes, not \('a', 'b'\)"):
        terminated_by(("a", "b"))


def test_a_steady_stream_on_a_pty_is_read_whole(real, pty):
    link = real.open(1, pty.path, line="921600")
    main, sent = listening(real, start="$", end="\n"), [b"$%80d\n" % n for n in range(300)]
    real.run_until(lambda: not link.busy)
    for frame in sent:
        pty.write(frame)
        real.run(ms=0.3)
    real.run_until(lambda: len(main.heard) == len(sent))
    pty.close()
    real.run_until(lambda: main.reader.fault == 118)
    assert main.heard == sent


def test_each_frame_that_fails_is_counted_and_a_check_may_raise():
    def check(frame):
        return int(frame) % 2

    assert frames_of(b"x!x" * 20 + b"001", length=3, check=check) == ([b"001"], 20)
    assert frames_of(b"\2a" + b"?b\3" * 20, **STX, check=check)[1] == 20


@pytest.mark.parametrize("period", [10, 2000])
def test_a_pause_brings_frames_of_a_fixed_length_back_into_step(period):
    sim = Sim(period)
    far, main = sim.port(1), listening(sim, length=40)
    sim.run(ms=1)
    far.unplug()
    far.send(b"a" * 40)
    sim.run(ms=20)
    far.plug_in()
    main.reader.send("?")
    for _ in range(30):
        sim.run(ms=100)
        far.send(b"b" * 39 + b"B")
    sim.run(ms=4000)
    assert main.heard == [b"b" * 39 + b"B"] * 30


def test_a_long_scan_is_not_taken_for_a_quiet_line(real, pty):
    link = real.open(1, pty.path)
    real.run_until(lambda: not link.busy)
    link.deaf_until = link.now()  # however long the opening took
    pty.write(b"4.5\r")
    time.sleep(0.1)
    main = listening(real, end="\r")
    real.run_until(lambda: link.counters["bytes_received"])
    real.run(ms=50)
    pty.write(b"1234.5\r")
    real.run_until(lambda: main.heard)
    assert main.heard == [b"1234.5\r"]


def test_what_a_server_sends_as_it_accepts_is_not_discarded(real):
    with socket.create_server(("127.0.0.1", 0)) as server:
        main = listening(real, start="$", end="\r")
        real.open(1, "socket://{}:{}".format(*server.getsockname()))
        with server.accept()[0] as client:
            client.send(b"$1234.5\r")
            real.run_until(lambda: main.heard)
