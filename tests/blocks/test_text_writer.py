import pytest

from softplc import Program
from softplc.blocks import XXMIT, Command, TextWriter
from softplc.testing import Printer
from support.blocks import logged
from support.control import client_of

TICKET = "".join(f"line {n}\r\n" for n in range(100))


@pytest.mark.parametrize("flow", ["xon/xoff", "rts/cts"])
def test_a_slow_printer_gets_each_text_once_at_the_ports_settings(sim, flow):
    printer = Printer(speed=500, flow=flow, line="19200,8N1")
    sim.port(1, device=printer, line="19200,8N1")
    writer = sim.add(TextWriter, flow=flow)
    assert writer.send(TICKET)
    assert writer.send(b"end")
    sim.run_until(lambda: not writer.sending)
    sim.run(1000)
    assert (printer.printed.decode(), printer.lost, writer.fault) == (TICKET + "end", 0, 0)


def test_an_xoff_between_two_texts_holds_the_second_until_it_is_cancelled(sim):
    far, writer = sim.port(1), sim.add(TextWriter, flow="xon/xoff")
    writer.send("one")
    sim.run(100)
    far.send("\x13")
    sim.run(100)
    writer.send("two")
    sim.run(11_000)
    assert (far.received, writer.sending) == (b"one", True)
    assert "holding its text back" in client_of(sim).status()["blocks"]["TextWriter.block"]
    writer.cancel()
    assert writer.fault == 121
    writer.send("three")
    sim.run(100)
    assert (far.received, writer.fault) == (b"onethree", 0)


def test_a_lost_port_is_a_fault_until_the_next_text_is_taken(sim):
    far, writer = sim.port(1), sim.add(TextWriter)
    writer.send(TICKET)
    sim.run(50)
    far.unplug()
    sim.run(50)
    assert (writer.sending, writer.fault, writer.send("lost")) == (False, 118, False)
    far.plug_in()
    sim.run(5000)
    assert writer.fault == 118
    assert writer.send("again")
    sim.run(50)
    assert (far.received[-5:], writer.fault) == (b"again", 0)


def test_the_port_is_free_between_texts(sim):
    far, writer = sim.port(1), sim.add(TextWriter)
    writer.send("one ")
    sim.run(50)
    other = sim.add(XXMIT, Start=True, Command=Command.STRING_OUTPUT, MsgOut=b"two", MsgLen=3)
    sim.scan()
    assert (writer.send("three"), writer.fault) == (False, 150)
    sim.run_until(lambda: other.Done)
    assert far.received == b"one two"


def test_a_stop_says_that_it_has_cut_a_text_off(sim):
    sim.port(1)
    sim.add(TextWriter).send(TICKET)
    sim.run(50)
    sim.stop()
    assert "before all had been sent" in logged(sim)


def test_an_unknown_flow_is_refused(sim):
    with pytest.raises(ValueError, match="xon/xoff"):
        sim.add(TextWriter, flow="xon")


@pytest.mark.parametrize("line", [None, "19200,8N1"])
def test_an_xoff_before_the_first_text_holds_it(sim, line):
    far, writer = sim.port(1), sim.add(TextWriter, flow="xon/xoff", line=line)
    sim.scan()
    far.send("\x13")
    sim.run(100)
    writer.send("one")
    sim.run(1000)
    assert far.received == b""
    far.send("\x11")
    sim.run_until(lambda: far.received == b"one")


def printing(scan=lambda self: None, **pins):
    def setup(self):
        self.writer = TextWriter(**pins)

    return type("Main", (Program,), {"setup": setup, "scan": scan})


@pytest.mark.parametrize("is_undone", [False, True])
def test_a_cancel_counts_only_if_its_scan_does(sim, is_undone):
    def replace_the_text(self):
        if self.now == 100:
            self.writer.cancel()
            self.writer.send("other")
            assert not is_undone

    far = sim.port(1)
    sim.load(printing()).writer.send(TICKET)
    sim.run(50)
    sim.reload(printing(replace_the_text))
    sim.run(2000)
    if is_undone:
        assert far.received.decode() == TICKET
    else:
        assert TICKET[:100].startswith(far.received.decode().removesuffix("other"))
        assert far.received.endswith(b"other")


def test_an_edit_of_its_pins_in_mid_text_is_a_fault_of_its_successor(sim):
    sim.port(1)
    sim.load(printing()).writer.send(TICKET)
    sim.run(50)
    assert sim.reload(printing(line="19200"))[0].writer.fault == 121
