"""The safe stop: the programs' last scans, and seeing that their values reach the stations."""

from collections.abc import Callable, Iterable

from softplc._clock import MS
from softplc._language.program import Program
from softplc._ports.port import Port
from softplc._protocols.bus.bus import Bus
from softplc._protocols.bus.write import Write
from softplc._protocols.link import Surroundings

STOP_PERIOD = 10 * MS

_LONGEST_OVERTIME = 60_000  # scans
_WRITES_NAMED = 20


def has_safe_values(programs: dict[str, Program]) -> bool:
    return any(type(each).safe_stop is not Program.safe_stop for each in programs.values())


class SafeStop:
    """`scan` runs one program's `safe_stop` at a time of the clock. `follow` follows each round."""

    def __init__(
        self,
        surroundings: Surroundings,
        ports: Iterable[Port],
        scan: Callable[[Program, int], bool],
        follow: Callable[[bool], None],
        note_fault: Callable[[BaseException, str], None],
    ) -> None:
        self._clock, self._log = surroundings.clock, surroundings.log
        self._buses = [port.bus for port in ports]
        self._scan, self._follow, self._note_fault = scan, follow, note_fault
        self._broken: list[str] = []
        self._unfinished: list[str] = []  # the programs that did not return True
        self._scans = 0
        self._has_ended = False
        self.undelivered: list[Write] = []
        self._unverified: list[Write] = []  # those of them that were acknowledged
        self._writes: list[Write] = []

    @property
    def doubtful(self) -> list[Write]:
        """The writes whose stations may not hold a safe value."""
        if not self._has_ended:
            return self._writes
        is_unfinished = self._broken or self._unfinished
        return self.undelivered + [
            each for each in self._writes if is_unfinished and not each.is_declared_safe
        ]

    def verdict(self) -> str:
        """What is not safe, in words."""
        if not self._has_ended:
            return "the safe stop was cut short; remote outputs may not be safe"
        causes = [*self._broken, *(f"{_name_of(e)} is not seen to hold" for e in self._unverified)]
        unanswered = [each for each in self.undelivered if each not in self._unverified]
        return _verdict(causes, self._unfinished, self._scans, unanswered)

    def run(
        self, programs: dict[str, Program], writes: list[Write], limit: int, has_fault: bool
    ) -> None:
        """The programs have `limit` scans, and more while a write waits for its first attempts.

        The last values that they leave then get their attempts too.
        """
        buses, self._writes = self._buses, list(writes)
        # What a broken scan has left in memory is not sent, unless a program may put it right.
        is_trusted = has_safe_values(programs) or not has_fault
        for write in writes:
            write.is_withheld = not (is_trusted or write.is_declared_safe)
        self._on_each_bus(lambda bus: bus.begin_stop(writes))
        unsafe, is_scanning, scans = dict(programs), True, 0
        for count in range(1, limit + _LONGEST_OVERTIME):
            if is_scanning:
                now, scans = self._clock.now(), count
                unsafe = {name: p for name, p in unsafe.items() if not self._is_safe(name, p, now)}
            is_scanning &= count < limit or any(bus.has_untried(True) for bus in buses)
            self._follow(not (unsafe and is_scanning))
            if not unsafe and not any(write.is_outstanding for write in writes):
                break
            self._on_each_bus(Bus.review)
            self._wait()
            if not is_scanning and not any(bus.has_untried(False) for bus in buses):
                break
        for write in writes:
            if reason := write.remark_on_the_stop():
                self._log.warning(write.peer.name(), f"{write} {reason}")
        self.undelivered = [write for write in writes if write.is_outstanding]
        self._unverified = [write for write in writes if write.is_unverified]
        self._unfinished, self._scans, self._has_ended = list(unsafe), scans, True

    def _is_safe(self, name: str, program: Program, now: int) -> bool:
        try:
            return self._scan(program, now)
        except BaseException as error:
            self._note_fault(error, "in safe_stop(): ")
            self._broken.append(f"safe_stop() of {name} raised {type(error).__name__}")
            return True  # it gets no more scans; the other programs still do

    def _on_each_bus(self, step: Callable[[Bus], None]) -> None:
        """One broken port must not keep the others from being safe."""
        for bus in self._buses:
            try:
                step(bus)
            except Exception as error:
                self._note_fault(error, "while stopping: ")

    def _wait(self) -> None:
        until = self._clock.now() + STOP_PERIOD
        try:
            while not self._clock.serve_until(until):
                pass
        except BaseException as error:
            self._note_fault(error, "while stopping: ")
            self._on_each_bus(Bus.wake)


def _name_of(write: Write) -> str:
    return f"the {write} to unit {write.peer.unit} ({write.peer.name()})"


def _verdict(known: list[str], programs: list[str], scans: int, writes: list[Write]) -> str:
    causes = []
    for write in writes[:_WRITES_NAMED]:
        cause = f"{_name_of(write)} was not acknowledged"
        causes.append(f"{cause} [{write.failure}]" if write.failure else cause)
    if rest := writes[_WRITES_NAMED:]:
        units = ", ".join(dict.fromkeys(str(write.peer.unit) for write in rest))
        causes.append(f"nor were {len(rest)} more, to unit {units}")
    if programs:
        causes.insert(
            0, f"safe_stop() of {', '.join(programs)} did not return True in {scans} scans"
        )
    causes = known + causes
    return "; ".join([*causes, "remote outputs may not be safe"]) if causes else ""
