"""When the retained values are saved.

    running     after a scan, once the interval is nearly over or a block says that it cannot wait
    stopping    once more before `safe_stop()`, unless a fault has cut a scan short
    stopped     only what a person or a master writes

What `safe_stop()` or half a scan has left must not come back at the next start. So the keeper has
two sets of rows: those that it saw last, and those that should come back. They differ while the
PLC is stopped, and only rows that have changed are handed on.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from softplc._clock import MS, SECOND, Timer
from softplc._language.variables import Variable
from softplc._memory.tables import without_forces
from softplc._retention.edits import Edit
from softplc._retention.restoring import SOURCE, Restorer
from softplc._retention.rows import Snapshot
from softplc._retention.stop_mark import StopMark
from softplc._retention.values import REPLACED, encode, frozen_of
from softplc._runtime.plc import Plc, State
from softplc._runtime.safe_stop import has_safe_values
from softplc._runtime.task import Task
from softplc._state.addresses import Address

LAST_FAULT = "(fault)"
IN_DOUBT = "state in doubt"  # an alarm

_STILL_IN_DOUBT = (
    "saved values are set aside, since it is not certain whose they are. The programs have been "
    "reloaded since, so `softplc check` has the options that a start needs now"
)


class Keeper:
    """Hands `save` the rows that have changed, at most `interval` ms after a change.

    They are always from between two scans, and never from a scan that a fault has cut in half.
    """

    def __init__(
        self, plc: Plc, saved: Snapshot, save: Callable[[Snapshot], None], interval: float
    ) -> None:
        self.restorer = Restorer(plc.memory, plc.log, saved)
        self._plc, self._store = plc, save
        self._stored = dict(saved)  # what a start would find, oldest first
        self._interval = int(interval * MS)
        self._now: Snapshot = {}  # every row, as it was last seen
        self._kept: Snapshot = {}  # every row, as it should come back
        self._unsaved: Snapshot = {}  # restored, or given by setup(), and not yet offered
        self._fault = saved.get(LAST_FAULT, b"")
        self._is_idle = not self._fault
        self._assigned: set[tuple[int, str]] = set()  # while stopped: the owner's id, the name
        self._warned_of: set[str] = set()
        self._next_at = 0
        self._timer = Timer(plc.clock, self._between_scans)
        if self._fault:
            plc.log.warning(SOURCE, f"the last run ended in a fault: {self._fault.decode()}")
        StopMark(plc, saved, self._save)
        plc.hooks.after_scan.append(self._after_scan)
        plc.hooks.stopping.append(self._stopping)
        plc.hooks.stopped.append(self._stopped)
        plc.hooks.closing += self._closing, self._timer.cancel, self._stop_noting
        plc.hooks.starting.append(self._stop_noting)
        plc.hooks.written.append(self._note_write)

    def take_up(self) -> None:
        """Call it when more has been restored."""
        restorer = self.restorer
        if restorer.doubt:
            self._plc.raise_alarm(IN_DOUBT, restorer.doubt, is_past=True)
            restorer.doubt = ""
        if restorer.variables.paths or restorer.ranges.areas:
            self._is_idle = False
            self._unsaved |= self._look() or {}
            self._unsaved |= restorer.rows_about_the_values()

    @contextmanager
    def changing_to(self, restorer: Restorer, edit: Edit | None) -> Iterator[None]:
        """Around a change of the programs. It is saved at once, since rows may have new names.

        What the safe stop has left in a stopped PLC is still not saved; what the edit gives is.
        With no `edit`, the restorer has given the programs what was saved, as at a start.
        """
        self._closing()
        old, left, kept = self.restorer, self._now, self._kept | self._unsaved
        is_stopped = self._plc.state is State.STOPPED
        may_be_safe_values = has_safe_values(self._plc.programs)
        latest = kept if is_stopped else kept | left | (self._look() or {})
        with without_forces(self._plc.memory):
            apart = old.ranges.held_apart(kept) if is_stopped else {}
        yield
        self.restorer, self._now, self._unsaved = restorer, {}, {}
        restorer.variables.forget()
        if edit:
            self._unsaved = restorer.rows_after_a_change(old, edit.succession, latest)
        self.take_up()
        if edit and IN_DOUBT in self._plc.alarms:  # its options were for the programs before
            self._plc.raise_alarm(IN_DOUBT, _STILL_IN_DOUBT, is_past=True)
        if edit and is_stopped and self._now:
            former = {edit.succession.of(each.address): each for each in old.kept.values()}
            for key, (_, _, path, _, address) in restorer.kept.items():
                was = former.get(address)
                if was and was.key in kept and was.key in left:
                    if kept[was.key] != left[was.key]:
                        self._unsaved[key] = _carried(
                            kept[was.key], was.address, edit, self._now[key]
                        )
                elif may_be_safe_values and not edit.has_given(address):
                    del self._unsaved[key]
                    text = "is not saved until the PLC runs, since safe_stop() may have set it"
                    self._plc.log.warning(SOURCE, f"{path} {text}")
            with without_forces(self._plc.memory):
                self._unsaved |= restorer.ranges.rows_with(edit.carry(apart))
        self._offer({})
        if self._plc.state is not State.RUNNING:
            self._await_writes()

    def stored(self) -> Snapshot:
        """Of a PLC that has stopped: what a start would find, with what was written since."""
        self._closing()
        return dict(self._stored)

    def _save(self, rows: Snapshot) -> None:
        for key, data in rows.items():
            self._stored.pop(key, None)
            self._stored[key] = data
        self._store(rows)

    def _after_scan(self, task: Task) -> None:
        """Waiting for the next scan might overshoot the interval, so this one has to do."""
        if not self._is_idle:
            now = self._plc.clock.now()
            is_due, self._plc.is_save_due = self._plc.is_save_due, False
            if is_due or now + task.period > self._next_at or self._plc.is_stepping:
                self._next_at = now + self._interval
                self._save_all()
                self._timer.set(now + (self._interval or SECOND))

    def _between_scans(self) -> None:
        """Masters and people write too, however long the period is."""
        if self._plc.state is State.RUNNING:
            self._save_all()
            self._timer.set(self._plc.clock.now() + (self._interval or SECOND))
        elif self._plc.state is not State.STOPPING:
            self._save_writes()
            self._timer.set(self._plc.clock.now() + max(self._interval, SECOND))

    def _stopping(self) -> None:
        if not self._plc.fault:
            self._save_all()
        self._save_fault()

    def _stopped(self) -> None:
        self._save_fault()
        if not self._is_idle:
            self._look()  # what safe_stop() or half a scan wrote is seen, and not kept
        self._await_writes()

    def _await_writes(self) -> None:
        if not self._is_idle:
            self._plc.memory._written = set()
            self._timer.set(self._plc.clock.now() + max(self._interval, SECOND))

    def _closing(self) -> None:
        if self._plc.state in (State.STOPPED, State.FAULTED) and self._timer.is_set:
            self._save_writes()

    def _save_fault(self) -> None:
        if self._plc.fault:
            self._fault = self._plc.fault_text.encode(errors="replace")
            self._save({LAST_FAULT: self._fault})

    def _save_all(self) -> None:
        if self._look() is not None:
            news = {} if self._now == self._kept and not self._unsaved else self._now
            self._offer(news | {LAST_FAULT: b""} if self._fault else news)
            self._fault = b""

    def _note_write(self, variable: Variable) -> None:
        if self._plc.memory._written is not None:
            self._assigned.add((id(variable.owner), variable.attribute))

    def _stop_noting(self) -> None:
        self._plc.memory._written = None

    def _save_writes(self) -> None:
        """A write counts even if it leaves the very value that the safe stop had left."""
        before, restorer = dict(self._now), self.restorer
        if (news := self._look()) is None:
            return
        cells, self._plc.memory._written = self._plc.memory._written or set(), set()
        news |= {key: self._now[key] for key in restorer.variables.among(self._assigned, cells)}
        self._assigned.clear()
        for key in restorer.ranges.areas:
            kept = self._kept.get(key) or self._unsaved[key]
            news.pop(key, None)
            if (
                merged := restorer.ranges.merge(key, kept, before[key], self._now[key], cells)
            ) != kept:
                news[key] = merged
        if news:
            self._offer(news)

    def _look(self) -> Snapshot | None:
        """What has changed since the last look. None if there is something that cannot be saved."""
        try:
            with without_forces(self._plc.memory):
                rows = self.restorer.variables.news() | self.restorer.ranges.rows()
        except Exception as error:  # whatever a program has put in its variables
            self._plc.raise_alarm("retained value", f"nothing is saved: {error}")
            return None
        self._plc.clear_alarm("retained value")
        self._warn_of_copies()
        news = {key: data for key, data in rows.items() if self._now.get(key) != data}
        self._now |= news
        return news

    def _warn_of_copies(self) -> None:
        for path, holder in self.restorer.variables.within_others.items():
            if path not in self._warned_of:
                self._warned_of.add(path)
                text = (
                    "but will come back from a restart as a copy; retain a key or an index instead"
                )
                self._plc.log.warning(SOURCE, f"{path} names something in {holder}, {text}")

    def _offer(self, rows: Snapshot) -> None:
        known = self._kept | self._unsaved if self._unsaved else self._kept
        news = {key: data for key, data in rows.items() if known.get(key) != data}
        news, self._unsaved = self._unsaved | news, {}
        if news:
            self._kept |= {key: data for key, data in news.items() if key in self._now}
            self._save(news)


def _carried(row: bytes, at: Address, edit: Edit, otherwise: bytes) -> bytes:
    """A row from before the safe stop, after the edit."""
    try:
        data = encode(edit.carry_value(at, frozen_of(row)))
    except (ValueError, TypeError, LookupError):
        return otherwise
    return REPLACED % data if row.startswith(REPLACED[:-3]) else data
