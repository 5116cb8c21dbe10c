"""Keeping a port for a poll list or a station while the PLC runs."""

from collections.abc import Callable, Collection, Iterable

from softplc._clock import MS, Timer
from softplc._ports.port import Port
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.line import parse_line
from softplc._protocols.modbus.requests import is_illegal
from softplc._runtime.connection import Connection, RemoteOutput, Translate
from softplc._runtime.plc import State
from softplc._runtime.safe_stop import has_safe_values
from softplc._runtime.stock import StockBlock
from softplc._runtime.task import Task
from softplc._state.freezing import Freezer
from softplc.blocks._present import stations_in
from softplc.blocks._stations import succession
from softplc.blocks._stations.reads import PointRead
from softplc.blocks._stations.subscription import Subscription


class Polling(Connection):
    """It begins after the first scan of the block's task, which gives the writes their values."""

    def __init__(self, block: StockBlock, port: int, line: str | None, timeout: float) -> None:
        super().__init__(block)
        self._plc = block._plc
        self.port, self.timeout = port, timeout
        self.subscription = Subscription(self, parse_line(line) if line else None)
        self.preparing: list[Callable[[Port], None]] = []  # before the jobs join the bus
        self.has_sources = False  # in memory, which a scan may change
        self._reserved: Port | None = None
        self._has_values = False
        self._reads_ahead = False  # of the first scan
        self._timer = Timer(self._plc.clock, self._launch)
        self._unready: set[Transfer] = set()  # new writes, until a scan has given them values
        self._left: dict[Transfer, bytes] = {}  # in the registers of its reads, when it stood by
        if self.is_on:
            self._timer.set(0)
        self.on("starting", lambda: self._timer.set(0))
        self.on("after_scan", self._after_scan)
        self.on("stopping", self._stopping)
        self.on("releasing", self._release)
        self.subscription.admits = self._admits

    @property
    def _block(self) -> StockBlock:
        return self.blocks[0]

    # An online change. While it warms up or stands by, it reads its points, and nothing else.

    is_known_by_path = False

    def serve(self, blocks: list[StockBlock], translate: Translate) -> None:
        pairs = list(zip(stations_in(self.blocks), stations_in(blocks), strict=True))
        descriptions = [theirs._description for _, theirs in pairs]
        super().serve(blocks, translate)
        for (mine, theirs), description in zip(pairs, descriptions, strict=True):
            succession.move(theirs, description, mine)

    def warm_up(self) -> None:
        self.subscription.mute(True)
        if self._plc.state is State.RUNNING:
            self._has_values = True
            self._launch()

    @property
    def is_warm(self) -> bool:
        reads = (job for job in self.subscription.jobs if job.is_polled and not job.is_one_off)
        return all(job.done_at >= 0 or job.failure for job in reads)

    def switch_on(self, retiring: Iterable[Connection]) -> None:
        super().switch_on(retiring)
        others = self._like_me(retiring)
        succession.inherit_enabled(self, others)
        before = stations_in(each for other in others for each in other.blocks)
        for station in stations_in(self.blocks):
            predecessor = self.predecessors.get(id(station))
            self._unready.update(succession.inherit(station, before, predecessor, self._left))
        self.subscription.mute(False)
        for station in stations_in(self.blocks):
            succession.set_the_log_right(station)
        if self._plc.state is State.RUNNING:
            self._begin()
            self._launch()
            self.subscription.sync(self.subscription.jobs)

    def stand_by(self) -> None:
        super().stand_by()
        self._left = succession.registers_read(self.blocks)
        self.subscription.mute(True)
        self.subscription.disown_writes()
        self.subscription.sync(self.subscription.jobs)
        self.release_outputs()
        if mirrors := succession.mirrors_in([self]):
            for each in mirrors:
                each.abandon()
            for each in succession.mirrors_in(self._plc.connections):
                each.renew()

    def switch_off(self) -> None:
        super().switch_off()
        self.subscription.release()
        self._release()

    def note_overwritten(self, cells: Collection[tuple[int, int]]) -> None:
        for station in stations_in(self.blocks):
            succession.read_again(station, self.subscription, cells)

    def outputs(self) -> list[RemoteOutput]:
        return [
            each
            for station in stations_in(self.blocks)
            for each in succession.outputs_of(station, self.subscription)
        ]

    def release_outputs(self) -> None:
        self.subscription.release_held()
        for station in stations_in(self.blocks):
            succession.release(station)

    def undo_point(self) -> Callable[[], None]:
        return succession.undo_point(self.blocks, self.subscription)

    def _declared(self, freezer: Freezer) -> object:
        return super()._declared(freezer), [
            succession.declaration_of(each) for each in stations_in(self.blocks)
        ]

    def _admits(self, job: Transfer) -> bool:
        if not self.is_on:
            return isinstance(job, PointRead)
        if not self._has_values:
            return not (job.writes or job.is_one_off)
        return job not in self._unready

    # The cycle

    def read_ahead(self) -> list[str]:
        if not self._reads_ahead:
            self._reads_ahead = True
            self._launch()
        now = self._plc.clock.now()
        reads = (job for job in self.subscription.jobs if job.is_enabled and self._admits(job))
        unread = (job for job in reads if not (job.is_good(now) or _is_in_vain(job)))
        return list({job.peer.name(): 0 for job in unread if job.peer.contact is not Contact.LOST})

    def _after_scan(self, task: Task) -> None:
        if self._unready and task is self._block._task:
            ready, self._unready = self._unready, set()
            self.subscription.sync([job for job in self.subscription.jobs if job in ready])
        if not self._has_values:
            if task is self._block._task:
                self._begin()
        elif self.has_sources:
            self.subscription.review()

    def _stopping(self) -> None:
        if self._unready:
            self._unready.clear()
            self.subscription.sync(self.subscription.jobs)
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
        self._reserved = None
        self._has_values = self._reads_ahead = False

    def _launch(self) -> None:
        port = self._plc.ports.get(self.port)
        if port and port.reserve(self, lambda: self._block._name):
            self._reserved = port
            if self.subscription.port:
                self.subscription.sync(self.subscription.jobs)
            elif self._has_values or self._reads_ahead:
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


def _is_in_vain(read: Transfer) -> bool:
    """To wait for. A device that is starting up may be busy, or say that it has failed."""
    return read.failures > 0 and (read.code is None or is_illegal(read.failure))
