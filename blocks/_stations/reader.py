"""Planning a station's reads, and learning what the device will not give in one request.

    plan    the least time on the line, as if the device had every address between the points
    split   a merged read that is refused or ignored falls apart: at its gaps, or else into eight
    merge   two sound neighbours are tried as one, beside the reads that go on; if that fails, a
            wall stands between them, and is tried again after ever longer times

So an absent point ends in a read of its own, and a split that was a mistake mends itself.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from softplc._clock import MS, NEVER, SECOND, Timer
from softplc._memory.references import Reference, Table
from softplc._memory.tables import Area, Memory
from softplc._ports.port import Port
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.transfers import Remote
from softplc._protocols.failures import Failure, Fault, Refusal
from softplc._protocols.modbus import requests
from softplc._protocols.modbus.master import RETRIED
from softplc._protocols.points.codec import Description
from softplc._protocols.points.planning import ReadCost, plan
from softplc._runtime.plc import Plc, State
from softplc.blocks._stations.live import LivePoint
from softplc.blocks._stations.reads import Group, MergeTrial, PartsRead, PointRead, Scout
from softplc.blocks._stations.subscription import Subscription

_PARTS = 8
_NOT_THERE = requests.ILLEGAL_ADDRESS, requests.ILLEGAL_VALUE
_BETWEEN_TRIALS = 100 * MS
_AFTER_SILENCE = 10 * SECOND  # doubled each time, since a trial that is ignored holds up its unit
_WALL, _LONGEST_WALL = 600 * SECOND, 86_400 * SECOND


class Reader:
    def __init__(
        self,
        plc: Plc,
        subscription: Subscription,
        peer: Remote,
        points: list[LivePoint],
        limits: Description,
        may_bridge: bool,
    ) -> None:
        self.peer = peer
        self.reads: dict[PointRead, None] = {}
        self._plc, self._subscription = plc, subscription
        self._limits, self._may_bridge = limits, may_bridge
        self._scratch = Memory._of_only(coils=limits.max_bits, holding=limits.max_registers)
        by_kind: dict[tuple[int, Table], dict[LivePoint, None]] = defaultdict(dict)
        self._in_parts = [each for each in points if each.point.others]
        for each in (each for each in points if not each.point.others):
            table = each.point.first.table
            near = [
                f for f in each.factors if f.point.first.table is table and _fit(each, f, limits)
            ]
            by_kind[each.period, table].update(dict.fromkeys([each, *near]))
        self._groups = [
            Group(table, every, by_kind[every, table]) for every, table in sorted(by_kind)
        ]
        self._cost: ReadCost | None = None
        self._suspects: dict[PointRead, None] = {}  # merged, and failing
        self._scout: Scout | None = None
        self._trial: MergeTrial | None = None
        self._trial_at = self._silent_trials = 0
        self._timer = Timer(plc.clock, self._review)

    def prepare(self, port: Port) -> None:
        """Before it joins the bus. What has been learnt outlasts a stop."""
        if self._cost is None:
            line = self._subscription.line_on(port)
            self._cost = ReadCost(line, port.link.options, port.link.mbap)
            for group in self._groups:
                everything = range(len(group.atoms))
                group.tie(self._most(group))
                if not self._may_bridge:
                    group.walls = dict.fromkeys(group.gaps(everything), (NEVER, 0))
                spans = [atom.span for atom in group.atoms]
                self._replace(
                    group, [], self._plan(group, spans, group.walls, group.ties), everything
                )
            for each in self._in_parts:
                each.read = read = PartsRead(self, each)
                self.reads[read] = None
                self._subscription.add([read])
        self.review_soon()

    # For the reads

    def scratch(self, table: Table, count: int) -> Area:
        """A job must have an area, though nothing lands in this one."""
        return Area(
            self._scratch, Reference(Table.COILS if table.holds_bits else Table.HOLDING, 0), count
        )

    def review_soon(self) -> None:
        self._timer.set(0)

    def landed(self, read: PointRead, size: int) -> None:
        assert self._cost
        took = self._plc.clock.now() - read.done_at
        is_slower = not read.misses and self._cost.note(size, took)
        is_news = is_slower or read.failures or not read.was_answered
        for group in self._groups if is_slower else [read.group] if is_news else ():
            group.may_merge = True
        if is_news or self._suspects:
            self.review_soon()

    def holds_judgement_on(self, read: PointRead, failure: Failure) -> bool:
        """Of a read that has failed. True if the plan is to blame, and nobody need be told."""
        if len(read.atoms) == 1:
            return False
        self._suspects[read] = None
        self.review_soon()
        return isinstance(failure, Refusal) and failure.code in _NOT_THERE

    # Between turns

    def _review(self) -> None:
        if not self._subscription.port:
            return
        for read in list(self._suspects):
            if not read.failure:
                del self._suspects[read]
            elif self._is_to_blame(read):
                self._split(read)
        if self._scout and not self._suspects:
            self._subscription.drop(self._scout)
            self._scout = None
        elif self._suspects and not self._scout and self.peer.contact is Contact.LOST:
            self._scout = Scout(self, next(iter(self._suspects)))
            self._subscription.add([self._scout])
        if self._trial and not self._trial.is_pending:
            self._judge(self._trial)
        if not self._trial and self._plc.state is State.RUNNING:
            self._try_a_merge()

    def _is_to_blame(self, read: PointRead) -> bool:
        """One that has worked before gets a second run, unless the device says what is wrong."""
        if self.peer.contact is not Contact.ONLINE or read.code in requests.BUSY_EXCEPTIONS:
            return False
        return read.failures > (read.was_answered and read.code not in _NOT_THERE)

    def _split(self, read: PointRead) -> None:
        group, atoms = read.group, read.atoms
        cuts = group.gaps(atoms) or atoms[:: -(-len(atoms) // _PARTS)][1:]
        self._excuse(read)
        text = f"the {read} is split, since it fails as a whole: {read.failure}"
        self.peer.log.change(logging.INFO, self.peer.name(), text, "plan")
        self._replace(group, [read], [atoms.start, *cuts], atoms)

    def _try_a_merge(self) -> None:
        now = self._plc.clock.now()
        if now < self._trial_at:
            self._timer.set(self._trial_at)
            return
        for group in self._groups:
            walls = [until for until, _ in group.walls.values() if until]
            if min(walls, default=NEVER) <= now:
                group.may_merge = True
                group.walls = {at: (u * (u > now), n) for at, (u, n) in group.walls.items()}
            if group.may_merge and (pair := self._pair_to_merge(group)):
                self._trial = MergeTrial(self, *pair)
                self._subscription.add([self._trial])
                return
            group.may_merge = False
        ends = (until for group in self._groups for until, _ in group.walls.values() if until)
        self._timer.set(min(ends, default=NEVER))

    def _pair_to_merge(self, group: Group) -> tuple[PointRead, PointRead] | None:
        reads = group.in_order()
        is_sound = [each.was_answered and not each.failure for each in reads]
        walls = {
            n
            for n, each in enumerate(reads)
            if not (is_sound[n] and is_sound[n - 1]) or group.walls.get(each.atoms.start, (0, 0))[0]
        }
        ties = {n for n, each in enumerate(reads) if each.atoms.start in group.ties}
        firsts = self._plan(group, [each.span for each in reads], walls, ties)
        merged = (first for first, after in pairwise([*firsts, len(reads)]) if after > first + 1)
        first = next(merged, None)
        return None if first is None else (reads[first], reads[first + 1])

    def _judge(self, trial: MergeTrial) -> None:
        group, failure, now = trial.group, trial.failure, self._plc.clock.now()
        self._subscription.drop(trial)
        self._trial, self._trial_at = None, now + max(_BETWEEN_TRIALS, 4 * trial.cost)
        if not all(group.reads.get(each.atoms.start) is each for each in trial.pair):
            return
        if not failure:
            if not any(each.failure for each in trial.pair):
                (merged,) = self._replace(group, trial.pair, [trial.atoms.start], trial.atoms)
                merged.was_answered = True
            return
        is_silence = isinstance(failure, Fault) and failure.cause in RETRIED
        is_refusal = isinstance(failure, Refusal) and failure.code not in requests.BUSY_EXCEPTIONS
        if self.peer.contact is Contact.ONLINE and (is_silence or is_refusal):
            self._excuse(trial)
            times = group.walls.get(at := trial.pair[1].atoms.start, (0, 0))[1]
            group.walls[at] = now + min(_WALL << 2 * times, _LONGEST_WALL), min(times + 1, 8)
        if not is_refusal or trial.unanswered:
            self._trial_at = now + min(_AFTER_SILENCE << self._silent_trials, _WALL)
            self._silent_trials = min(self._silent_trials + is_silence, 8)

    def _excuse(self, read: PointRead) -> None:
        """A failure that the plan caused is no fault of the station."""
        if self.peer.failure is read.failure:
            self.peer.failure = read.fault_before

    def _replace(
        self, group: Group, old: Iterable[PointRead], firsts: list[int], atoms: range
    ) -> list[PointRead]:
        new = [
            PointRead(self, group, range(first, after), group.every)
            for first, after in pairwise([*firsts, atoms.stop])
        ]
        old = list(old)
        for read in old:
            del group.reads[read.atoms.start], self.reads[read]
            self._suspects.pop(read, None)
        for read in new:
            group.reads[read.atoms.start], self.reads[read] = read, None
            read.done_at = min((each.done_at for each in old), default=-NEVER)
            for each in read.points:
                if each.period == group.every:  # a factor may be read in slower groups too
                    each.read = read
        self._subscription.add(new)
        for read in old:
            self._subscription.drop(read)
        return new

    def _most(self, group: Group) -> int:
        return self._limits.max_bits if group.table.holds_bits else self._limits.max_registers

    def _plan(
        self, group: Group, spans: list[range], walls: Iterable[int], ties: set[int]
    ) -> list[int]:
        assert self._cost
        most, overhead = self._most(group), self._cost.overhead
        return plan(spans, most, overhead, group.table.holds_bits, set(walls), ties)


def _fit(one: LivePoint, other: LivePoint, limits: Description) -> bool:
    """In one request."""
    ends = one.span.start, one.span.stop, other.span.start, other.span.stop
    return not other.point.others and max(ends) - min(ends) <= limits.max_registers
