"""Rule 6 for what has lost its writer: the old source set it, and the new one seems not to.

It would keep its last value, so that deleting ``manual=True`` or ``fan.speed = 40`` changed
nothing.

    a pin                 is reset. If the new source may yet set it, it is kept and pointed out,
                          since a wrong reset would lose a set point.
    an output that is on  is a question. Outputs are written points, located variables, the
                          variables of Globals, and the output pins that the new source reads of a
                          block that it no longer calls. They are on unless they have their first or
                          safe value.
    memory                that a line set by reference has no name to ask by, so it is pointed out.

What the source does not show is left to the trial; see `unassigned`.
"""

import copy
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

from softplc._analysis.resolver import UNKNOWN
from softplc._analysis.usage import ANY_NAME, Usage
from softplc._change.additions import Addition, Additions, added_parts, variables_of
from softplc._change.generation import Generation
from softplc._change.points import outputs_in, place_of
from softplc._language.block import Block
from softplc._language.globals import Globals
from softplc._language.program import Logic
from softplc._language.walk import PLAIN
from softplc._memory.tables import Cell, Memory
from softplc._state.addresses import Address, Variable, may_have_a_position, text_of
from softplc._state.freezing import Freezer
from softplc._state.frozen import ABSENT, first_block, is_same
from softplc._state.located import Masks, first_values_in_memory, masks_of, overlaps, zero_of
from softplc._state.plan import Answers, Entry, Plan, Question
from softplc.blocks._present import is_station
from softplc.blocks._stations.job import Job
from softplc.blocks._stations.live import NOTHING


class _Pair(NamedTuple):
    block: Any
    heir: Any
    path: str
    to: str


class Writers:
    def __init__(self, old: Generation, new: Generation, plan: Plan, memory: Memory) -> None:
        self._old, self._new, self._plan, self._memory = old, new, plan, memory
        self._pairs = [_Pair(old.owners[a], new.owners[b], a, b) for a, b in plan.paths.items()]
        self._before = old.usage
        freezer = Freezer(memory, old.owners)
        stand_ins = {id(e.heir): e.block for e in self._pairs if self._has_rearranged(e, freezer)}
        self._after = Usage(new.owners.values(), new.sources, stand_ins)
        self._rarer = self._before.places - self._after.places

    def _has_rearranged(self, pair: _Pair, freezer: Freezer) -> bool:
        """Its scans have changed which blocks its variables hold."""
        firsts = self._old.origin.values[pair.path]
        values = {} if pair.path in self._old.origin.stock else freezer.all_of(pair.block)
        return any(first_block(e) and not is_same(e, firsts.get(n)) for n, e in values.items())

    def add_to_the_plan(self) -> None:
        for pair in self._pairs:
            if not (isinstance(pair.heir, Globals) or is_station(pair.heir)):
                self._see_to_pins(pair)
        self._see_to_outputs()
        if self._after_the_first_scan is not self:
            self._after_the_first_scan._see_to_outputs()
        for target in sorted(self._before.set_in_memory - self._after.set_in_memory):
            detail = "the line that set it is gone, so it keeps its value unless another sets it"
            self._plan.entries.append(Entry("left", target, detail, is_loss=True))

    @cached_property
    def _after_the_first_scan(self) -> "Writers":
        """No change brings a first scan, so a line that needs one keeps nothing up to date."""
        before, after = self._before.after_the_first_scan(), self._after.after_the_first_scan()
        if before is self._before and after is self._after:
            return self
        later = copy.copy(self)
        later._before, later._after = before, after
        later._rarer = before.places - after.places
        return later

    def _see_to_outputs(self) -> None:
        for pair in self._pairs:
            if isinstance(pair.heir, Globals):
                self._see_to_shared_variables(pair)
            elif not is_station(pair.heir):
                self._see_to_an_uncalled_block(pair)
        self._see_to_located_variables()
        self._see_to_points()

    def driven_before(self) -> set[Variable]:
        """The located variables that the old scans set."""
        return _driven_in(self._old, self._before)

    def additions(self) -> Additions:
        """What only the new source sets, for an undo."""
        before, after = self._after_the_first_scan._before, self._after_the_first_scan._after
        found = [each for pair in self._pairs for each in self._additions_to(pair, before, after)]
        in_memory = after.set_in_memory - before.set_in_memory
        return Additions(found, _driven_in(self._new, self._after), in_memory)

    def _additions_to(self, pair: _Pair, before: Usage, after: Usage) -> Iterator[Addition]:
        known = before.names_set_on(pair.block) | before.names_set_on(UNKNOWN)
        names = after.names_set_on(pair.heir) | after.names_set_on(UNKNOWN)
        if after.may_use(pair.heir, "scan") and not before.may_use(pair.block, "scan"):
            names = names | set(getattr(pair.block, "_pins", ()))
        given, succession = _points_given_a_first_value(pair), self._plan.succession
        is_stock = pair.path in self._old.origin.stock
        for name in variables_of(pair.block) if names or given or not is_stock else ():
            address = (*self._old.origin.addresses.owners[pair.path], f".{name}")
            to = succession.ignoring_resets(address)
            is_renamed = to is not None and to[:-1] == self._new.origin.addresses.owners[pair.to]
            new_name = to[-1][1:] if to and is_renamed else name
            addition = Addition(address, pair.block, pair.heir, name, new_name)
            is_set_before = ANY_NAME in known or not known.isdisjoint(_names_of(name))
            is_set_now = ANY_NAME in names or not names.isdisjoint(_names_of(new_name))
            if name in given or (is_set_now and not is_set_before):
                yield addition
            elif to and not is_stock and self._cannot_go_back(to):
                yield addition._replace(is_answered=True)
            elif not (is_stock or is_set_before or succession.rearranges(address)):
                old, new = getattr(pair.block, name), getattr(pair.heir, new_name, None)
                for keys in () if type(old) in PLAIN else added_parts(old, new, before, after):
                    yield addition._replace(keys=keys)

    def _cannot_go_back(self, to: Address) -> bool:
        """It has been reset, or has been left by position while its machines have moved."""
        succession = self._plan.succession
        have_moved = any(may_have_a_position(each) for each in succession.rules)
        return to in succession.reset or (have_moved and to in succession.kept)

    def _lost(self, pair: _Pair) -> Iterator[tuple[str, bool]]:
        """The names that it may no longer be given, each with whether that is certain."""
        before, after = self._before, self._after
        named, unnamed = before.names_set_on(pair.block), before.names_set_on(UNKNOWN)
        still = after.names_set_on(pair.block) | after.names_set_on(pair.heir)
        perhaps = still | after.names_set_on(UNKNOWN)
        is_any = ANY_NAME in named or ANY_NAME in unnamed
        for name in sorted((named | (self._rarer.keys() if is_any else unnamed)) - still):
            if name in named and name not in perhaps and ANY_NAME not in perhaps:
                yield name, after.is_readable
            elif name in self._rarer:
                yield name, False

    def _address(self, to: str, name: str) -> Address:
        return *self._new.origin.addresses.owners[to], f".{name}"

    def _has_its_first_value(self, pair: _Pair, name: str) -> bool:
        """Or is about to get a new one, from an edit of ``setup()``."""
        was = self._old.origin.values[pair.path].get(name, ABSENT)
        first, now = self._new.origin.values[pair.to].get(name), getattr(pair.block, name, None)
        return not is_same(was, first) or (type(now) in PLAIN and is_same(now, first))

    def _see_to_pins(self, pair: _Pair) -> None:
        inputs = getattr(pair.heir, "_inputs", ())
        for pin, is_certain in self._lost(pair) if inputs else ():
            address = self._address(pair.to, pin)
            is_settled = address in self._plan.answered or self._has_its_first_value(pair, pin)
            if pin not in inputs or is_settled:
                continue
            if is_certain:
                self._plan.succession.reset.add(address)
                entry = Entry("reset", text_of(address), "the program no longer sets it", True)
            else:
                detail = "the program may have stopped setting it; see to its value"
                entry = Entry("kept", text_of(address), detail)
            self._plan.entries.append(entry)

    def _see_to_an_uncalled_block(self, pair: _Pair) -> None:
        """Its output pins would stand still, and with them whatever the program makes of them."""

        def is_still_used(name: str) -> bool:
            return any(self._after.may_use(each, name) for each in (pair.block, pair.heir))

        is_a_block = isinstance(pair.block, Block) and isinstance(pair.heir, Block)
        if not (is_a_block and self._before.may_use(pair.block, "scan")) or is_still_used("scan"):
            return
        for pin in pair.heir._pins:
            is_an_output = pin in pair.block._pins and pin not in pair.heir._inputs
            if is_an_output and is_still_used(pin) and not self._has_its_first_value(pair, pin):
                value = getattr(pair.block, pin)
                self._ask(self._address(pair.to, pin), value, "first", "call its block")

    def _see_to_points(self) -> None:
        """A point is left on under its own name, or at an address that another had before."""
        were_on = [(station, point) for station, point in outputs_in(self._old) if point.is_on]
        by_name = {(id(station), point.name): point for station, point in were_on}
        by_place = {
            place_of(station, point): point
            for station, point in were_on
            if _may_set(self._before, point.name, station)
        }
        pairs = {id(each.heir): each for each in self._pairs}
        paths = {id(owner): path for path, owner in self._new.owners.items()}
        lost = cache(lambda key: {name for name, _ in self._lost(pairs[key])})
        for station, heir in outputs_in(self._new) if were_on else ():
            former: Any = pairs[id(station)].block if id(station) in pairs else None
            name, address = heir.name, self._address(paths[id(station)], heir.name)
            namesake = by_name.get((id(former), name))
            occupant = by_place.get(place_of(station, heir))
            if namesake:
                was, first = former._plc_first_values[name], station._plc_first_values[name]
                is_lost = not lost(id(station)).isdisjoint(_names_of(name))
                if first is NOTHING and was == namesake.settled:  # only setup() may have set it
                    is_lost |= not _may_set(self._after, name, UNKNOWN)
                is_set = any(_sets(self._after, name, each) for each in (station, former))
                if is_lost and not is_set and first in (was, NOTHING):
                    self._see_to_a_point(address, heir, namesake.settled)
            elif occupant:
                is_set = _may_set(self._after, name, station, former, UNKNOWN)
                if not (is_set or heir.has_a_value):
                    self._see_to_a_point(address, heir, occupant.settled, "its place in the device")

    def _see_to_a_point(
        self, address: Address, heir: Any, value: object, subject: str = "it"
    ) -> None:
        if heir.point.safe is not None:
            self._ask(address, value, "safe", subject=subject)
        else:
            detail = "the program no longer sets it, and it has no safe value"
            entry = Entry("left", text_of(address), detail, is_loss=True)
            if entry not in self._plan.entries:
                self._plan.entries.append(entry)

    def _see_to_shared_variables(self, pair: _Pair) -> None:
        for name, _ in self._lost(pair):
            is_plain = type(getattr(pair.block, name, ABSENT)) in PLAIN
            is_there = is_plain and name in self._new.origin.values[pair.to]
            if is_there and not self._has_its_first_value(pair, name):
                self._ask(self._address(pair.to, name), getattr(pair.block, name), "first")

    def _see_to_located_variables(self) -> None:
        """By their places, since another program may have set one under a name of its own."""
        old, new = self._old.origin, self._new.origin
        driven = (old.places[path][name] for path, name in self.driven_before())
        before, after = masks_of(cell for e in driven for cell in e.cells), self._driven_now()
        for pair in self._pairs:
            firsts = first_values_in_memory(new, pair.to)
            old_firsts = first_values_in_memory(old, pair.path)
            for name, place in new.places[pair.to].items():
                if name not in old_firsts or overlaps(place, after):
                    continue
                was, first = old_firsts[name], firsts[name]
                value = old.places[pair.path][name].read(self._memory)
                is_lost = overlaps(old.places[pair.path][name], before)
                if first is ABSENT:
                    is_lost |= is_same(value, was)  # only setup() may have set it
                    first = was = zero_of(place)
                if is_lost and value != first and is_same(was, first):
                    self._ask(self._address(pair.to, name), value, "first")

    def _driven_now(self) -> Masks:
        """The memory that the new scans may set, or that a read fills."""
        cells: list[Cell] = []
        anywhere = self._after.names_set_on(UNKNOWN)
        olds: dict[str, Logic] = {each.to: each.block for each in self._pairs}
        for path, owner in self._new.owners.items():
            names = self._after.names_set_on(owner) | self._after.names_set_on(olds.get(path))
            for name, place in self._new.origin.places[path].items():
                if name in names or name in anywhere or ANY_NAME in names:
                    cells += place.cells
            if isinstance(owner, Job) and not owner._transfer.writes:
                area = owner._transfer.area
                table, first = area.first
                cells += [Cell(table, first + n, 0xFFFF) for n in range(len(area.array))]
            for mirror in owner._mirrors if is_station(owner) else ():
                cells += [cell for place in mirror.places for cell in place.cells]
        return masks_of(cells)

    def _ask(
        self, address: Address, value: object, which: str, deed: str = "set it", subject: str = "it"
    ) -> None:
        plan, name = self._plan, text_of(address)
        is_asked = any(each.name == name for each in plan.questions)
        if not (is_asked or plan.is_answered(address) or plan.succession.is_reset(address)):
            choices = [
                (Answers(reset=(name,)), f"it gets its {which} value"),
                (Answers(keep=(name,)), f"it stays at {value!r:.40}"),
            ]
            text = f"{subject} is {value!r:.40}, and the new source seems not to {deed}"
            self._plan.questions.append(Question(name, text, choices))


def _points_given_a_first_value(pair: _Pair) -> set[str]:
    """By the new ``setup()``, where the old one gave none."""
    if not (is_station(pair.block) and is_station(pair.heir)):
        return set()
    was, first = pair.block._plc_first_values, pair.heir._plc_first_values
    return {name for name in first if first[name] is not NOTHING and was.get(name) is NOTHING}


def _driven_in(generation: Generation, usage: Usage) -> set[Variable]:
    anywhere = usage.names_set_on(UNKNOWN)
    return {
        (path, name)
        for path, places in generation.origin.places.items()
        for name in places.keys() & (usage.names_set_on(generation.owners[path]) | anywhere)
    }


def _names_of(point: str) -> set[str]:
    """An item of an array is also set under the name of the array."""
    return {point, point.partition("[")[0]}


def _sets(usage: Usage, point: str, station: object) -> bool:
    return not _names_of(point).isdisjoint(usage.names_set_on(station))


def _may_set(usage: Usage, point: str, *stations: object) -> bool:
    return any(_sets(usage, point, e) or ANY_NAME in usage.names_set_on(e) for e in stations)
