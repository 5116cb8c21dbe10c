"""A PLC on a virtual clock."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from softplc._clock import MS, Clock, VirtualClock
from softplc._events import Event
from softplc._language.block import Block
from softplc._language.names import blocks_within
from softplc._language.program import Program
from softplc._memory.references import parse_range
from softplc._memory.tables import Memory
from softplc._protocols.device import Device
from softplc._protocols.line import PortOptions
from softplc._protocols.link import Surroundings
from softplc._protocols.trace import decode
from softplc._runtime.plc import Plc, State
from softplc._runtime.retained import Keeper, Snapshot
from softplc._runtime.roles import Role, give_role
from softplc._runtime.task import Task
from softplc.testing._far_end import FarEnd

P = TypeVar("P", bound=Program)
B = TypeVar("B", bound=Block)

_REPORT_LINES = 20


class Sim:
    """The real runtime, scanning every `period` ms of virtual time. `seed` fixes the line faults.

    `retain` lists ranges that survive `power_cycle`, `retain_interval` ms stale at most.
    A program's exception stops the PLC, as on a controller, and is then raised to the test.
    """

    def __init__(
        self,
        period: float = 10,
        *,
        seed: int = 0,
        memory: Memory | None = None,
        retain: Iterable[str] = (),
        retain_interval: float = 0,
    ) -> None:
        self._clock = self._make_clock()
        self._surroundings = Surroundings.on(self._clock)
        self._period, self._seed = period, seed
        self._ranges, self._retain_interval = (
            [parse_range(each) for each in retain],
            retain_interval,
        )
        self._saved: Snapshot = {}
        self._roles: dict[int, Role] = {}
        self._power_up(memory or Memory())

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

    def port(
        self,
        number: int,
        device: Device | Iterable[Device] = (),
        *,
        tcp: bool = False,
        **options: Any,
    ) -> FarEnd:
        """Configure a port, with a device or several on its line, and any of the port options.

        With `tcp` it stands for ``modbus-tcp://``.
        """
        if number in self._plc.ports:
            raise ValueError(f"port {number} is configured already; keep what sim.port() returned")
        far = FarEnd(
            f"port {number}",
            PortOptions(**options),
            self._plc.surroundings,
            f"{self._seed} {number}",
            tcp,
        )
        self._plc.add_port(number, far._line.near)
        for each in device if isinstance(device, Iterable) else [device]:
            far.attach(each)
        return far

    def slave(self, port: int, unit: Role) -> None:
        """Give a configured port the slave role, as a unit, a list of units, or ``"ncmz"``."""
        if port not in self._plc.ports:
            raise ValueError(f"port {port} is not configured; call sim.port({port}) first")
        give_role(self._plc, port, unit)
        self._roles[port] = unit

    def load(self, program: type[P], *, period: float | None = None, priority: int = 0) -> P:
        """Set a program up, to scan after those before it. A `period` gives it its own task."""
        plc, task = self._plc, self._task
        if period is not None:
            task = plc.add_task(Task(program.__name__, period, priority))
            task.due = self._clock.now()
        loaded = plc.load(program, task)
        if loaded.retained:
            self._keeping().keep(loaded, next(reversed(plc.programs)))
        self._loaded.append((program, period, priority))
        return loaded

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

    def power_cycle(self, *programs: type[Program], cold: bool = False) -> list[Any]:
        """Cut the power, with no safe stop, and start again. Returns the new program instances.

        All but the retained state is lost; with `cold`, that too. The lines and their devices stay.
        Give `programs` to come back up with other ones, as after an edit.
        """
        before, again = self._plc, [(each, None, 0) for each in programs] or self._loaded
        before.close()
        for table in before.memory._arrays:
            table.fill(0)
        if cold:
            self._saved.clear()
        self._power_up(before.memory)
        for number, port in before.ports.items():
            self._plc.add_port(number, port.link)
        for number, role in self._roles.items():
            give_role(self._plc, number, role)
        loaded = [self.load(each, period=period, priority=rank) for each, period, rank in again]
        if self._ranges:
            self._keeping().keep_ranges(self._ranges)  # again, over what setup() has put there
        return loaded

    def report(self) -> str:
        """The latest line traffic and events, and the pins of every block."""
        plc = self._plc
        blocks = (each for name, p in plc.programs.items() for each in blocks_within(p, name))
        traffic = decode(plc.surroundings.trace.entries, self._clock.now())
        sections = {
            "Line traffic": [str(entry) for entry in traffic[-_REPORT_LINES:]],
            "Events": [str(event) for event in self.events[-_REPORT_LINES:]],
            "Blocks": [f"{name} = {block!r}" for name, block in blocks][: 2 * _REPORT_LINES],
        }
        return f"At {self.now} ms, the PLC is {plc.state.value}." + "".join(
            f"\n{title}:\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines
        )

    def _make_clock(self) -> Clock:
        return VirtualClock()

    def _power_up(self, memory: Memory) -> None:
        self._plc = Plc(self._surroundings, memory)
        self._task = self._plc.add_task(Task("main", self._period))
        self._loaded: list[tuple[type[Program], float | None, int]] = []
        self._keeper: Keeper | None = None
        self._plc.warm_start = bool(self._saved)
        if self._ranges:
            self._keeping().keep_ranges(self._ranges)
        self._plc.start()

    def _keeping(self) -> Keeper:
        if self._keeper is None:
            self._keeper = Keeper(self._plc, dict(self._saved), self._save, self._retain_interval)
        return self._keeper

    def _save(self, snapshot: Snapshot) -> None:
        """As in the retain file, what changes moves to the end."""
        for name, data in snapshot.items():
            if self._saved.get(name) != data:
                self._saved.pop(name, None)
                self._saved[name] = data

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
