"""The poll list: declare stations and what to move, and it is done between scans."""

from softplc._clock import MS, Timer
from softplc._language.block import Input
from softplc._ports.port import Port
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.line import parse_line
from softplc._runtime.safe_stop import has_safe_values
from softplc._runtime.stock import StockBlock
from softplc._runtime.task import Task
from softplc.blocks._polling.station import OnLoss, Station
from softplc.blocks._polling.subscription import Subscription


class PollList(StockBlock):
    """Keeps its port for Modbus while the PLC runs. Make it in ``setup()``; it needs no calls."""

    _is_fixed = True

    port: int = Input(1)
    line: str | None = Input(None)  # the port's own settings, unless given
    timeout: int = Input(500)
    retries: int = Input(1)

    @property
    def written(self) -> bool:
        """Every write has been acknowledged with the values that its source holds now."""
        return all(station.written for station in self.stations)

    def station(
        self,
        unit: int,
        *,
        on_loss: OnLoss = "hold",
        max_registers: int = 125,
        single_writes: bool = True,
    ) -> Station:
        """Add a station. On a serial line, unit 0 is a broadcast.

        Lower `max_registers` for a device that takes fewer in one request, and clear
        `single_writes` for one that lacks functions 5 and 6.
        """
        if any(station.unit == unit for station in self.stations):
            raise ValueError(f"unit {unit} is in this poll list already")
        station = Station(
            unit=unit, on_loss=on_loss, max_registers=max_registers, single_writes=single_writes
        )
        station._join(self._subscription, self.port, self.retries)
        self.stations.append(station)
        return station

    def setup(self) -> None:
        if not self.timeout > 0 or self.retries < 0:
            raise ValueError("a poll list needs a timeout above 0, and 0 or more retries")
        self.stations: list[Station] = []
        self._subscription = Subscription(self._plc, parse_line(self.line) if self.line else None)
        self._reserved: Port | None = None
        self._has_values = False  # its program has given the writes theirs
        self._timer = Timer(self._plc.clock, self._launch)
        self._timer.set(0)
        hooks = self._plc.hooks
        hooks.starting.append(lambda: self._timer.set(0))
        hooks.after_scan.append(self._after_scan)
        hooks.stopping.append(self._stopping)
        hooks.releasing.append(self._release)

    def _after_scan(self, task: Task) -> None:
        if self._has_values:
            self._subscription.review()
        elif task is self._task:
            self._begin()

    def _stopping(self) -> None:
        if has_safe_values(self._plc.programs):
            self._begin()

    def _begin(self) -> None:
        self._has_values = True
        self._subscription.answer_for_writes()
        self._timer.set(0)

    def _release(self) -> None:
        self._timer.cancel()
        if self._reserved:
            self._reserved.unreserve(self)
        self._reserved, self._has_values = None, False

    def _launch(self) -> None:
        port = self._plc.ports.get(self.port)
        if port and port.reserve(self, lambda: self._name):
            self._reserved = port
            if self._has_values and not self._subscription.port:
                self._cut_between_values()
                self._subscription.join(port, self.timeout)
            return
        if port:
            fault = Fault(Cause.PORT_TAKEN, f"port {self.port} is held by {port.user}")
        else:
            fault = Fault(Cause.PORT_MISSING, f"port {self.port} is not configured")
        self._plc.log.error(self._name, str(fault))
        self._subscription.fail(fault)
        self._timer.set(self._plc.clock.now() + 100 * MS)

    def _cut_between_values(self) -> None:
        """The programs' located variables say where a long range must not be cut."""
        long = [job for job in self._subscription.jobs if len(job.pieces) > 1]
        tables = {job.area.first.table for job in long}
        by_table = {table: self._plc.variables.numbers_in(table) for table in tables}
        for job in long:
            numbers = by_table[job.area.first.table]
            for torn in job.cut(numbers):
                self._plc.log.warning(
                    job.peer.name(),
                    f"{job} tears {numbers[torn]}, which is longer than max_registers",
                )
