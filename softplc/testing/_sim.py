"""A PLC on a virtual clock."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from softplc._clock import MS, VirtualClock
from softplc._events import Event
from softplc._memory.tables import Memory
from softplc._protocols.device import Device
from softplc._protocols.line import PortOptions
from softplc._protocols.trace import decode
from softplc._runtime.block import Block
from softplc._runtime.names import blocks_within
from softplc._runtime.plc import Plc, State
from softplc._runtime.program import Program
from softplc._runtime.roles import Role, give_role
from softplc._runtime.task import Task
from softplc.testing._far_end import FarEnd

P = TypeVar("P", bound=Program)
B = TypeVar("B", bound=Block)

_REPORT_LINES = 20


class Sim:
    """The real runtime, scanning every `period` ms of virtual time. `seed` fixes the line faults.

    A program's exception stops the PLC, as on a controller, and is then raised to the test.
    """

    def __init__(self, period: float = 10, *, seed: int = 0, memory: Memory | None = None) -> None:
        self._clock = VirtualClock()
        self._plc = Plc(self._clock, memory or Memory())
        self._task = self._plc.add_task(Task("main", period))
        self._seed = seed
        self._plc.start()

    @property
    def memory(self) -> Memory:
        return self._plc.memory

    @property
    def now(self) -> int:
        """Milliseconds since the start."""
        return self._clock.now() // MS

    @property
    def running(self) -> bool:
        return self._plc.state is State.RUNNING

    @property
    def events(self) -> list[Event]:
        """The event log. Each entry has `time`, `level`, `source` and `text`."""
        return list(self._plc.log.entries)

    def port(self, number: int, device: Device | Iterable[Device] = (), **options: Any) -> FarEnd:
        """Configure a port, with a device or several on its line, and any of the port options."""
        if number in self._plc.ports:
            raise ValueError(f"port {number} is configured already; keep what sim.port() returned")
        far = FarEnd(
            f"port {number}",
            PortOptions(**options),
            self._plc.surroundings,
            f"{self._seed} {number}",
        )
        self._plc.add_port(number, far._line.near)
        for each in device if isinstance(device, Iterable) else [device]:
            far.attach(each)
        return far

    def slave(self, port: int, unit: Role) -> None:
        """Give a configured port the slave role, as a unit or as ``"ncmz"``."""
        if port not in self._plc.ports:
            raise ValueError(f"port {port} is not configured; call sim.port({port}) first")
        give_role(self._plc, port, unit)

    def load(self, program: type[P]) -> P:
        """Set a program up. It is scanned after those loaded before it."""
        return self._plc.load(program, self._task)

    def add(self, block: type[B], **pins: Any) -> B:
        """Test one block with no program: it is called in every scan, with the pins you assign."""

        class Single(Program):
            def setup(self) -> None:
                self.block = block(**pins)

            def scan(self) -> None:
                self.block()

        Single.__name__ = block.__name__
        return self.load(Single).block

    def scan(self, n: int = 1) -> None:
        """Run `n` scans, each followed by the rest of its period."""
        task = self._task
        self._advance((task.due if self.running else self._clock.now()) + n * task.period)

    def run(self, ms: float) -> None:
        """Let time pass."""
        if ms < 0:
            raise ValueError(f"time runs forwards: {ms} ms cannot pass")
        self._advance(self._clock.now() + round(ms * MS))

    def run_until(self, predicate: Callable[[], object], ms: float = 10_000) -> None:
        """Scan until the predicate holds, or fail after `ms` with a `report`."""
        __tracebackhide__ = True
        deadline = self._clock.now() + round(ms * MS)
        while not predicate():
            if self._clock.now() >= deadline:
                raise AssertionError(f"still not true after {ms:g} ms\n{self.report()}")
            self.scan()

    def stop(self) -> None:
        """Stop as SIGTERM would, with the safe-stop scans."""
        self._plc.request_stop("the test called stop()")
        self.run(0)

    def report(self) -> str:
        """The latest line traffic and events, and the pins of every block."""
        plc = self._plc
        blocks = (each for name, p in plc.programs.items() for each in blocks_within(p, name))
        sections = {
            "Line traffic": [str(each) for each in decode(plc.surroundings.trace.entries)][
                -_REPORT_LINES:
            ],
            "Events": [str(event) for event in self.events[-_REPORT_LINES:]],
            "Blocks": [f"{name} = {block!r}" for name, block in blocks][: 2 * _REPORT_LINES],
        }
        return f"At {self.now} ms, the PLC is {plc.state.value}." + "".join(
            f"\n{title}:\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines
        )

    def _advance(self, until: int) -> None:
        __tracebackhide__ = True
        plc = self._plc
        if plc.fault:
            raise RuntimeError("the PLC has faulted, and does not run again") from plc.fault
        plc.run_until(until)
        if plc.fault:
            raise plc.fault
        while not self.running and not self._clock.serve_until(until):
            pass  # the slave role and the devices carry on
