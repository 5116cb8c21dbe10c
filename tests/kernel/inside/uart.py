"""What the 16550 at /dev/ttyS1 is really told, seen from outside the product."""

import contextlib
import re
from pathlib import Path
from subprocess import run

from softplc._ports.real_clock import RealClock
from softplc._ports.targets import open_link
from softplc._protocols.line import PortOptions
from softplc.testing import Sim

UART, ADAPTER = "/dev/ttyS1", "/dev/ttyUSB0"
TRACING = Path("/sys/kernel/tracing")


def lines():
    """Those that are on. Reading this does not open the port."""
    row = Path("/proc/tty/driver/serial").read_text().splitlines()[2]
    return set(re.findall("RTS|CTS|DTR|CD", row))


def record():
    """From now on, note each write to its registers, on the guest's clock."""
    if not (TRACING / "trace").exists():
        run(["mount", "-t", "tracefs", "t", TRACING], check=True)
        symbols = Path("/proc/kallsyms").read_text()
        for address in re.findall(r"^(\w+) . io_serial_out$", symbols, re.M):
            probe = f"p:out 0x{address} port=+8(%di):u16 reg=%si:u8 val=%dx:u8"
            run(["sh", "-c", f"echo '{probe}' >>{TRACING}/kprobe_events"], capture_output=True)
        (TRACING / "events/kprobes/out/filter").write_text("port==760")
        (TRACING / "trace_clock").write_text("mono")
        (TRACING / "buffer_size_kb").write_text("8000")
        (TRACING / "events/kprobes/out/enable").write_text("1")
    (TRACING / "trace").write_text("")


def recorded():
    """The time in ms, and "tx" with a byte, "line" with settings, or "RTS" with a level."""
    divisor, is_divisor, rts = [0, 0], False, None
    writes = re.findall(r"([\d.]+): out:.* reg=(\d+) val=(\d+)", (TRACING / "trace").read_text())
    for time, register, value in ((float(t) * 1000, int(r), int(v)) for t, r, v in writes):
        if register == 3:
            is_divisor = value & 0x80
            if not is_divisor and any(divisor):
                baud = 115_200 // (divisor[0] + 256 * divisor[1])
                parity = "NONENMNS"[value >> 3 & 7]
                yield time, "line", f"{baud},{5 + (value & 3)}{parity}{1 + (value >> 2 & 1)}"
        elif is_divisor and register < 2:
            divisor[register] = value
        elif register == 0:
            yield time, "tx", value
        elif register == 4 and rts != bool(value & 2):
            yield time, "RTS", (rts := bool(value & 2))


def keyed_frames(character_ms):
    """For each time that RTS was on: the bytes, and how long after their last bit it fell.

    QEMU sends a byte at once, so that bit's time is the first byte's plus the wire time.
    """
    sent, first, is_on = bytearray(), 0, False
    for time, what, value in recorded():
        if what == "tx":
            assert is_on, "a byte was sent with the driver off"
            first = first if sent else time
            sent.append(value)
        elif what == "RTS":
            if sent and not value:
                yield bytes(sent), time - first - len(sent) * character_ms
            sent, is_on = bytearray(), value


class RealPlc(Sim):
    def _make_clock(self):
        return RealClock()

    def open(self, target, number=1, **options):
        link = open_link(f"port {number}", target, PortOptions(**options), self._plc.surroundings)
        self._plc.add_port(number, link)
        self.until(lambda: not link.busy)
        return link

    def until(self, condition):
        self.run_until(condition, ms=60_000)

    def finish(self, block):
        block.Start = True
        self.scan()
        self.until(lambda: block.Done or block.Error)
        block.Start = False
        self.scan()
        return block.Status

    def logged(self):
        return "\n".join(event.text for event in self.events)


@contextlib.contextmanager
def real_plc():
    plc = RealPlc()
    try:
        yield plc
    finally:
        plc._plc.close()
        for port in plc._plc.ports.values():
            port.link.join(30)
