"""The safe stop: the programs' last scans, and seeing that their values reach the stations."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from softplc._clock import MS
from softplc._language.program import Program
from softplc._protocols.bus.write import Write
from softplc._runtime import faults

if TYPE_CHECKING:
    from softplc._runtime.plc import Plc

STOP_PERIOD = 10 * MS

_LONGEST_OVERTIME = 60_000  # scans
_WRITES_NAMED = 20


def has_safe_values(plc: "Plc") -> bool:
    return any(type(each).safe_stop is not Program.safe_stop for each in plc.programs.values())


def make_safe(plc: "Plc", note_fault: Callable[[BaseException, str], None]) -> str:
    """Returns what is not safe, in words.

    The programs have `stop_scans` scans, and more for as long as a write is waiting for its first
    attempts. The last values that they leave then get their attempts too.
    """
    buses = [port.bus for port in plc.ports.values()]
    # What a broken scan has left in memory is not sent, unless a program may put it right.
    writes = plc.remote_writes if has_safe_values(plc) or not plc.fault else []
    for bus in buses:
        bus.begin_stop(plc.remote_writes)
    unsafe, is_scanning, scans = dict(plc.programs), True, 0
    for count in range(1, plc.stop_scans + _LONGEST_OVERTIME):
        if is_scanning:
            plc.now, scans = plc.clock.now() // MS, count
            unsafe = {name: p for name, p in unsafe.items() if not _is_safe(plc, p, note_fault)}
        if not unsafe and not any(write.is_outstanding for write in writes):
            break
        for bus in buses:
            bus.review()
        is_scanning &= count < plc.stop_scans or any(bus.has_untried(True) for bus in buses)
        _wait(plc, note_fault)
        if not is_scanning and not any(bus.has_untried(False) for bus in buses):
            break
    _warn_of_disabled(plc, writes)
    return _verdict(list(unsafe), scans, [write for write in writes if write.is_outstanding])


def _is_safe(
    plc: "Plc", program: Program, note_fault: Callable[[BaseException, str], None]
) -> bool:
    try:
        plc.busy_since = plc.clock.now()
        try:
            return bool(program.safe_stop())
        finally:
            plc.busy_since = None
    except (Exception, SystemExit, faults.WatchdogTrip) as error:
        note_fault(error, "in safe_stop(): ")
        return True  # it gets no more scans; the other programs still do


def _wait(plc: "Plc", note_fault: Callable[[BaseException, str], None]) -> None:
    until = plc.clock.now() + STOP_PERIOD
    try:
        while not plc.clock.serve_until(until):
            pass
    except Exception as error:  # one broken port must not keep the others from being safe
        note_fault(error, "while stopping: ")
        for port in plc.ports.values():
            port.bus.wake()


def _warn_of_disabled(plc: "Plc", writes: list[Write]) -> None:
    for write in writes:
        if not (write.is_enabled or write.is_one_off or write.is_written) and write.runs:
            plc.log.warning(write.peer.name(), f"{write} is disabled, so the stop did not send it")


def _verdict(programs: list[str], scans: int, writes: list[Write]) -> str:
    causes = [
        f"the {write} to unit {write.peer.unit} ({write.peer.name()}) was not acknowledged"
        + f" [{write.failure}]" * bool(write.failure)
        for write in writes[:_WRITES_NAMED]
    ]
    if rest := writes[_WRITES_NAMED:]:
        units = ", ".join(dict.fromkeys(str(write.peer.unit) for write in rest))
        causes.append(f"nor were {len(rest)} more, to unit {units}")
    if programs:
        causes.insert(
            0, f"safe_stop() of {', '.join(programs)} did not return True in {scans} scans"
        )
    return "; ".join([*causes, "remote outputs may not be safe"]) if causes else ""
