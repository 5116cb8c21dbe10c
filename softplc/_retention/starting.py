"""A start: giving the variables that programs retain their saved values, by a plan.

The old programs of that plan are the rows of the file (see `saved`). A start cannot refuse, so what
the plan leaves in question starts afresh, and its rows are set aside. A later start that is given
answers for them takes them up again, the latest set first.

A saved value finds its variable in one of four ways: by the plan, as an item that returns to its
list, or as a located variable that has come into, or has left, a retained range.
"""

import contextlib
import json
import logging
from collections.abc import Callable, Collection
from functools import cache, partial
from itertools import product, starmap
from typing import Any

from softplc._language.located import located_in
from softplc._language.program import Logic
from softplc._language.walk import CONTAINERS
from softplc._memory.shadow import put_cells
from softplc._memory.spelling import parse_place
from softplc._memory.tables import Memory
from softplc._retention import saved as file
from softplc._retention.named_constants import constant_in
from softplc._retention.restoring import SOURCE, Kept, Restorer
from softplc._retention.rows import Snapshot, encode_as
from softplc._retention.saved import LAST_START, LEFT, MODEL, Saved
from softplc._retention.spent import options_in
from softplc._retention.values import from_format_1, frozen_model, frozen_of, model_of
from softplc._state import origin as state
from softplc._state.addresses import (
    CONSTANTS,
    Address,
    is_within,
    may_have_a_position,
    overlap,
    parse,
    text_of,
)
from softplc._state.carrying import Carrier
from softplc._state.checkpoint import fill
from softplc._state.frozen import ABSENT
from softplc._state.located import Relocation, fitted_to, taken_over
from softplc._state.origin import Origin
from softplc._state.outline import outline_of
from softplc._state.plan import Answers, BadAnswer, Entry, Plan, Succession, ask
from softplc._state.planner import make_plan
from softplc._state.slots import Slot
from softplc._state.thawing import Lost
from softplc._state.variables import summary

Indices = Callable[[], set[tuple[str, str]]]


def restore(
    restorer: Restorer,
    origin: Origin,
    roots: Collection[str],
    answers: Answers,
    indices: Indices,
    is_all: bool,
) -> set[str]:
    """Returns the `roots` that got a value. `is_all` says that no more programs will come."""
    if not (answers or any(key[0] != "(" for key in restorer.saved)):
        return set()
    return _Start(restorer, origin, roots, indices, is_all).restore(answers)


class _Start:
    def __init__(
        self,
        restorer: Restorer,
        origin: Origin,
        roots: Collection[str],
        indices: Indices,
        is_all: bool,
    ) -> None:
        self._restorer, self._origin, self._indices = restorer, origin, indices
        self._memory, self._log = restorer.memory, restorer.log
        self._roots = {restorer.prefixes[root]: root for root in roots}
        kept = (each for each in restorer.kept.values() if each.path.partition(".")[0] in roots)
        self._targets = {each.address: each for each in kept}
        self._new = restorer.outline if restorer.outline.owners else outline_of(origin)
        last = json.loads(restorer.saved.get(LAST_START, b"{}")).get("programs", ())
        gone = [each for each in last if each not in restorer.prefixes.values()]
        self._old_prefixes = [*self._roots, *(gone if is_all else ())]
        self._warm: set[str] = set()

    def restore(self, answers: Answers) -> set[str]:
        saved, asides = (
            self._saved_programs(self._restorer.saved),
            file.asides_in(self._restorer.saved),
        )
        answers, ignored = self._restorer.spent.start_with(
            answers, partial(self._is_needed, saved, asides)
        )
        for text in ignored:
            advice = "take it out of the command"
            self._log.warning(SOURCE, f"{text} is ignored, since it was used before; {advice}")
        settled, theirs, others = self._aside_that_is_answered(asides, answers)
        plan = self._plan(saved, others)
        self._move_in_memory(saved, plan)
        in_doubt = _in_doubt(saved, plan)
        self._give(saved, plan, saved.rows.keys() - in_doubt)
        self._give_what_had_left(saved, plan)
        self._give_what_lay_in_a_range(saved, plan)
        self._give_what_now_lies_in_a_range(saved, plan)
        self._tell(saved, plan, in_doubt)
        self._restorer.once |= self._restorer.vacated(
            saved.rows, saved.outline, plan.succession, self._restorer.saved, in_doubt
        )
        if settled:
            self._take_up(settled, asides[settled], theirs)
        if in_doubt:
            rows = saved.set_aside(in_doubt, max(asides, default=0) + 1)
            self._restorer.once |= rows
            asides |= file.asides_in(rows)
        self._raise_doubts(asides)
        return self._warm

    def _saved_programs(self, snapshot: Snapshot) -> Saved:
        keys = {e.key: self._as_saved(e.address) for e in self._targets.values()}
        return Saved(snapshot, self._old_prefixes, keys)

    def _as_saved(self, address: Address) -> Address:
        return self._restorer.prefixes.get(address[0], address[0]), *address[1:]

    def _plan(self, saved: Saved, answers: Answers) -> Plan:
        programs = {old: new for old, new in self._roots.items() if (old,) in saved.outline.owners}
        earlier = self._restorer.prefixes.keys() - self._roots.values()  # which cannot be new names
        owners = {at: each for at, each in self._new.owners.items() if at[0] not in earlier}
        evidence = saved.evidence()._replace(indices=self._indices)
        return make_plan(
            saved.outline, self._new._replace(owners=owners), programs, answers, evidence
        )

    def _is_needed(self, saved: Saved, asides: dict[int, Snapshot], option: Answers) -> bool:
        """Without it, a value that it names would be in doubt, or given to nothing."""
        plan = self._plan(saved, Answers())
        addresses = [saved.rows[key].address for key in _in_doubt(saved, plan)]
        for rows in asides.values():
            addresses += (each.address for each in self._saved_programs(rows).rows.values())
        for row in saved.rows.values():
            if row.is_current and plan.succession.of(row.address) not in self._targets:
                addresses.append(row.address)
        return any(overlap(name, address) for name in _names_in(option) for address in addresses)

    def _give(self, saved: Saved, plan: Plan, keys: Collection[str]) -> None:
        sources = {plan.succession.of(saved.rows[key].address): key for key in keys}
        ranges = cache(self._restorer.ranges.saved_memory)
        for address, target in self._targets.items():
            if key := sources.get(address):
                self._restorer.used.add(key)
                at, model = saved.rows[key].address, saved.snapshot.get(MODEL + key)
                self._warn_of_a_range_taken_over(target, saved.snapshot[key], ranges)
                self._give_one(target, at, saved.snapshot[key], model, plan.succession)

    def _warn_of_a_range_taken_over(
        self, target: Kept, row: bytes, ranges: Callable[[], Memory]
    ) -> None:
        """A located variable that is retained by its name has moved or grown into one."""
        declared = located_in(target.owner).get(target.name)
        if declared is None:
            return
        place, memory = declared.place, ranges()
        with contextlib.suppress(ValueError):
            is_its_own = repr(place.read(memory)) == repr(fitted_to(place, frozen_of(row)))
            if not is_its_own and (text := taken_over(place, memory, {})):
                self._log.warning(SOURCE, f"{target.path}: {text}")

    def _give_what_had_left(self, saved: Saved, plan: Plan) -> None:
        served = {plan.succession.ignoring_resets(each.address) for each in saved.rows.values()}
        for address, target in self._targets.items():
            key = LEFT + file.signature(address, self._new).replace(
                address[0], self._as_saved(address)[0], 1
            )
            if (
                key in self._restorer.saved
                and address not in served
                and not plan.succession.is_reset(address)
            ):
                same = Succession.unchanged([address])
                self._give_one(
                    target,
                    address,
                    self._restorer.saved[key],
                    self._restorer.saved.get(MODEL + key),
                    same,
                )
                self._restorer.once[key] = b""

    def _give_what_lay_in_a_range(self, saved: Saved, plan: Plan) -> None:
        """To a located variable that is now retained by its name."""
        for at, text in saved.places.items():
            target = self._targets.get(plan.succession.of(at) or ())
            if target and not any(
                row.address == at and row.is_current for row in saved.rows.values()
            ):
                value = parse_place(text).read(self._restorer.ranges.saved_memory())
                model = json.dumps(model_of(value)).encode()
                self._give_one(target, at, encode_as(target.path, value), model, plan.succession)

    def _give_what_now_lies_in_a_range(self, saved: Saved, plan: Plan) -> None:
        """To a located variable that was retained by its name."""
        for key, row in saved.rows.items():
            to = plan.succession.of(row.address)
            if not (to and row.is_current) or to in self._targets:
                continue
            path = self._origin.path_at(to[:-1])
            place = self._origin.places.get(path, {}).get(to[-1][1:])
            if place and self._restorer.ranges.covers(place):
                with contextlib.suppress(ValueError):  # it is then told as given to nothing
                    place.write(self._memory, fitted_to(place, frozen_of(saved.snapshot[key])))
                    self._restorer.used.add(key)
                    self._restorer.once[key] = b""
                    self._warm.add(to[0])

    def _give_one(
        self, target: Kept, at: Address, row: bytes, model: bytes | None, succession: Succession
    ) -> None:
        # The number 0 marks a container that is still the one from setup(), and so has its home.
        running = state.Running({}, {0: at}, [])
        carrier = Carrier(self._memory, {}, running, None, self._origin, succession)
        owner, name, path = target[:3]
        try:
            slot = Slot(at, frozen_of(row), now=getattr(owner, name))
            constant = constant_in(row, self._origin)
            if constant is None:
                _assign(owner, name, carrier.variable(slot))
                carrier.notes.losses.append("the constant that it named is gone, so it has a copy")
            elif constant is not ABSENT:
                _assign(owner, name, constant)
            elif model is None:
                self._give_from_format_1(target, carrier, slot)
            else:
                models = json.loads(model), json.loads(self._restorer.about[MODEL + target.key])
                was, first = map(frozen_model, models)
                _assign(owner, name, carrier.variable(slot._replace(was=was, first=first)))
        except Exception as error:  # no saved value may keep the PLC from starting
            text = row[:200].decode(errors="replace")
            self._log.warning(SOURCE, f"{path} was {text}, but starts afresh: {error}")
            self._restorer.entries.append(Entry("dropped", path, is_loss=True))
            return
        self._warm.add(path.partition(".")[0])
        losses, said = carrier.notes.losses, summary(carrier.notes.losses + carrier.notes.changes)
        if said:
            (self._log.warning if losses else self._log.info)(SOURCE, f"{path}: {said}")
        detail = "" if losses else said  # `check` prints a loss from the log, and not twice
        self._restorer.entries.append(Entry("changed" if said else "kept", path, detail))

    def _give_from_format_1(self, target: Kept, carrier: Carrier, slot: Slot) -> None:
        held = (slot.held[0], None, *slot.held[2:]) if type(slot.held) is tuple else slot.held
        value = from_format_1(
            carrier.variable(slot._replace(held=held)), slot.now, carrier.notes.losses
        )
        home = self._origin.home_of(slot.now) or (CONSTANTS,)
        if (
            isinstance(value, CONTAINERS)
            and isinstance(slot.now, type(value))
            and home[0] != CONSTANTS
        ):
            fill(slot.now, value)
        else:
            _assign(target.owner, target.name, value)

    def _move_in_memory(self, saved: Saved, plan: Plan) -> None:
        """The located variables in retained ranges, which have got their values by address."""
        origin, old, pairs = self._origin, {}, {}
        for at, text in saved.places.items():
            to = plan.succession.ignoring_resets(at)
            path = origin.path_at(to[:-1]) if to else ""
            if to and to[-1][1:] in origin.places.get(path, ()):
                old[text_of(at), ""], pairs[text_of(at), ""] = parse_place(text), (path, to[-1][1:])
        new = {to: origin.places[to[0]][to[1]] for to in pairs.values()}
        relocation = Relocation(old, new, pairs)
        if not (relocation.moved or plan.succession.reset):
            return
        memory = self._restorer.ranges.saved_memory()
        for at, (path, name) in pairs.items():
            value = old[at].read(memory)
            try:
                if not plan.succession.is_reset((*origin.addresses.owners[path], f".{name}")):
                    relocation.values[path, name] = fitted_to(new[path, name], value)
            except Lost as error:
                self._log.warning(
                    SOURCE, f"{path}.{name} was {value!r}, but starts afresh: {error}"
                )
        put_cells(self._memory, relocation.changes(self._memory, origin.cells, {}))

    def _tell(self, saved: Saved, plan: Plan, in_doubt: set[str]) -> None:
        names = [text_of(address) for address in self._targets]
        for entry in plan.entries:
            is_about_a_value = any(name.startswith(entry.name) for name in names)
            is_a_move = entry.verdict == "kept"
            if is_about_a_value and (entry.is_a_warning or is_a_move):
                level = logging.WARNING if entry.is_a_warning else logging.INFO
                self._log.record(level, SOURCE, f"{entry.name}: {entry.detail}")
        self._restorer.used |= in_doubt
        lost = []
        for key, row in saved.rows.items():
            if plan.succession.ignoring_resets(row.address) in self._targets:
                self._restorer.used.add(key)
            if row.is_current and key not in self._restorer.used:
                lost.append(key)
        for address in sorted(plan.succession.reset & plan.answered):
            self._log.record(logging.WARNING, SOURCE, f"{text_of(address)} is reset, as was asked")
        # By the next start, the position of an item that has left means another.
        left = [key for key in lost if may_have_a_position(saved.rows[key].address)]
        lost = [key for key in lost if key not in left]
        if left:
            advice = (
                "each comes back at a start at which its item returns with the same marks, but not "
                "in a reload, and a --move must be given at the very start that changes those"
            )
            self._log.warning(
                SOURCE, f"kept in the file, but given to nothing: {summary(left)}; {advice}"
            )
        if lost:
            advice = "if one has only a new name, start with --move OLD=NEW"
            self._log.warning(
                SOURCE, f"kept in the file, but given to nothing: {summary(lost)}; {advice}"
            )

    # What was set aside

    def _aside_that_is_answered(
        self, asides: dict[int, Snapshot], answers: Answers
    ) -> tuple[int, Answers, Answers]:
        """The number of the latest of which the answers settle anything, or 0.

        With it come the options for that set, and those for the values in use.
        """
        for number in reversed(asides) if answers else ():
            saved = self._saved_programs(asides[number])
            theirs, others = self._divide(answers, saved)
            with contextlib.suppress(BadAnswer):
                if self._settled_rows(saved, self._plan(saved, theirs)):
                    return number, theirs, others
        return 0, Answers(), answers

    def _divide(self, answers: Answers, aside: Saved) -> tuple[Answers, Answers]:
        """An option that names more than is in doubt, such as a whole program, is for both."""
        plan = self._plan(aside, Answers())
        doubted = [row.address for row in aside.rows.values()]
        doubted += (address for question in plan.questions for address in question.addresses)
        doubted += filter(None, [plan.succession.ignoring_resets(each) for each in doubted])
        theirs = others = Answers()
        for option in options_in(answers).values():
            pairs = list(product(_names_in(option), doubted))
            if any(starmap(overlap, pairs)):
                theirs = theirs.plus(option)
            if not any(starmap(is_within, pairs)):
                others = others.plus(option)
        return theirs, others

    def _settled_rows(self, saved: Saved, plan: Plan) -> set[str]:
        in_doubt_before = _in_doubt(saved, self._plan(saved, Answers()))
        return {
            key
            for key in saved.rows.keys() - _in_doubt(saved, plan)
            if key in in_doubt_before
            or plan.is_answered(plan.succession.ignoring_resets(saved.rows[key].address) or ("",))
        }

    def _take_up(self, number: int, rows: Snapshot, answers: Answers) -> None:
        saved = self._saved_programs(rows)
        plan = self._plan(saved, answers)
        keys = self._settled_rows(saved, plan)
        targets = [
            self._targets.get(plan.succession.of(saved.rows[key].address) or ()) for key in keys
        ]
        before = [(each, _row_of(each)) for each in targets if each]
        self._give(saved, plan, keys)
        for target, row in before:
            if file.checksum(row) != self._restorer.firsts[target.key] and row != _row_of(target):
                text = row[:200].decode(errors="replace")
                why = "but now gets the value that was set aside"
                self._log.warning(SOURCE, f"{target.path} had become {text}, {why}")
        for key in keys:
            self._restorer.once[file.aside_stem(number) + key] = b""
            del rows[key]

    def _raise_doubts(self, asides: dict[int, Snapshot]) -> None:
        """It asks only about the latest set, since each has its own positions."""
        sets = [each for each in map(self._saved_programs, asides.values()) if each.rows]
        if not sets:
            return
        self._restorer.set_aside = {row.address for each in sets for row in each.rows.values()}
        questions = self._plan(sets[-1], Answers()).questions
        if questions:
            text = ask(questions, "softplc run", Answers())
        else:
            names = summary(list(sets[-1].rows))
            text = f"{names}: --keep gives one its value back, and --reset drops it"
        start = "saved values are set aside, since it is not certain whose they are"
        self._restorer.doubt = f"{start}. Start again with an answer:\n{text}"
        if len(sets) > 1:
            self._restorer.doubt += (
                "\nAfter that, values from an earlier start will be asked about."
            )


def _names_in(option: Answers) -> list[Address]:
    return [parse(each) for each in (*option.move, *option.reset, *option.keep)]


def _row_of(kept: Kept) -> bytes:
    return encode_as(kept.path, getattr(kept.owner, kept.name))


def _in_doubt(saved: Saved, plan: Plan) -> set[str]:
    doubted = [address for question in plan.questions for address in question.addresses]
    return {
        key
        for key, row in (saved.rows.items() if doubted else ())
        if any(overlap(row.address, each) for each in doubted)
    }


def _assign(owner: Logic, name: str, value: Any) -> None:
    """By its descriptor, if it is a located variable or a point."""
    if value is not getattr(owner, name) or not isinstance(value, CONTAINERS):
        setattr(owner, name, value)
