"""Keeping a port for a poll list or a station while the PLC runs."""

from collections.abc import Callable

from softplc._clock import MS, Timer
from softplc._ports.port import Port
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.line import parse_line
from softplc._runtime.safe_stop import has_safe_values
from softplc._runtime.stock import StockBlock
from softplc._runtime.task import Task
from softplc.blocks._polling.subscription import Subscription


class Polling:
    """It begins after the first scan of the block's task, which gives the writes their values."""

    def __init__(self, block: StockBlock, port: int, line: str | None, timeout: float) -> None:
        self._block, self._plc = block, block._plc
        self.port, self.timeout = port, timeout
        self.subscription = Subscription(self._plc, parse_line(line) if line else None)
        self.preparing: list[Callable[[Port], None]] = []  # before the jobs join the bus
        self.has_sources = False  # in memory, which a scan may change
        self._reserved: Port | None = None
        self._has_values = False
        self._timer = Timer(self._plc.clock, self._launch)
        self._timer.set(0)
        hooks = self._plc.hooks
        hooks.starting.append(lambda: self._timer.set(0))
        hooks.after_scan.append(self._after_scan)
        hooks.stopping.append(self._stopping)
        hooks.releasing.append(self._release)

    def _after_scan(self, task: Task) -> None:
        if not self._has_values:
            if task is self._block._task:
                self._begin()
        elif self.has_sources:
            self.subscription.review()

    def _stopping(self) -> None:
        writes = (job for job in self.subscription.jobs if isinstance(job, Write))
        if has_safe_values(self._plc.programs) or any(job.is_declared_safe for job in writes):
            self._begin()

    def _begin(self) -> None:
        self._has_values = True
        self.subscription.answer_for_writes()
        self._timer.set(0)

    def _release(self) -> None:
        self._timer.cancel()
        if self._reserved:
            self._reserved.unreserve(self)
        self._reserved, self._has_values = None, False

    def _launch(self) -> None:
        port = self._plc.ports.get(self.port)
        if port and port.reserve(self, lambda: self._block._name):
            self._reserved = port
            if self._has_values and not self.subscription.port:
                self._cut_between_values()
                for prepare in self.preparing:
                    prepare(port)
                self.subscription.join(port, self.timeout)
            return
        if port:
            fault = Fault(Cause.PORT_TAKEN, f"port {self.port} is held by {port.user}")
        else:
            fault = Fault(Cause.PORT_MISSING, f"port {self.port} is not configured")
        self._plc.log.error(self._block._name, str(fault))
        self.subscription.fail(fault)
        self._timer.set(self._plc.clock.now() + 100 * MS)

    def _cut_between_values(self) -> None:
        """The programs' located variables say where a long range must not be cut."""
        long = [job for job in self.subscription.jobs if len(job.pieces) > 1]
        tables = {job.area.first.table for job in long}
        by_table = {table: self._plc.variables.numbers_in(table) for table in tables}
        for job in long:
            numbers = by_table[job.area.first.table]
            for torn in job.cut(numbers):
                self._plc.log.warning(
                    job.peer.name(),
                    f"{job} tears {numbers[torn]}, which is longer than max_registers",
                )
