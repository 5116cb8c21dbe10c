"""Rule 6 for what picks a machine by its position, where no list of blocks is there to follow.

With ``self.lead = self.pumps[0]``, a pump that is added in front makes that line mean another
machine. It would pass for an edited first value, and the new pump would take the duty unasked.

So would a ``DutyStandby`` that is given ``available=[self.b.online, self.c.online]``, if the edit
puts another machine in front, and ``self.locked`` in ``zip((self.b, self.c), self.locked)``.
"""

from collections.abc import Collection, Iterator
from itertools import product

from softplc._change.generation import Generation
from softplc._language.program import Logic
from softplc._state.addresses import (
    CONSTANTS,
    Address,
    is_within,
    may_have_a_position,
    overlap,
    text_of,
)
from softplc._state.frozen import Frozen, tag_of
from softplc._state.origin import Origin
from softplc._state.plan import Answers, Plan, Question

Order = tuple[str, ...]


def ask_about_selections(old: Origin, new: Origin, plan: Plan) -> Iterator[Question]:
    succession = plan.succession
    for path in plan.paths.keys() - old.stock:
        for name, was in old.values[path].items():
            at = (*old.addresses.owners[path], f".{name}")
            item = _named_by(was, at, old)
            if item == at or not may_have_a_position(item[-1:]):
                continue
            to, moved_to = succession.of(at), succession.ignoring_resets(item)
            holder = succession.ignoring_resets(item[:-1])
            if not (to and holder and moved_to) or plan.is_answered(to):
                continue
            named = _named_by(new.first_value(to), to, new)
            if named == (*holder, item[-1]) != moved_to:
                yield _question(text_of(to), text_of(named).removeprefix(f"{CONSTANTS}."))


def ask_about_orders(
    old: Generation, new: Generation, plan: Plan, changed: Collection[Address]
) -> Iterator[Question]:
    """Of the lists of machines that the scans spell out. `changed` are not as they were set up."""
    asked = {each.name for each in plan.questions}
    for address, item in *_numbering_blocks(old, new, plan), *_followers(old, new, plan, changed):
        to = plan.succession.of(address)
        if to is None or text_of(to) in asked or any(overlap(to, each) for each in plan.answered):
            continue
        asked.add(name := text_of(to))
        choices = [
            (Answers(reset=(name,)), "it starts afresh"),
            (Answers(keep=(name,)), "its state stays with the positions"),
        ]
        text = f"it knows its machines by their positions, and {item:.60} is at another now"
        yield Question(name, text, choices)


def _numbering_blocks(
    old: Generation, new: Generation, plan: Plan
) -> Iterator[tuple[Address, str]]:
    for path in sorted(plan.paths.keys() & old.origin.by_position):
        before = old.usage.lists_given_to(old.owners[path])
        after = new.usage.lists_given_to(new.owners[plan.paths[path]])
        for _, item in _reordered(before, after):
            yield old.origin.addresses.owners[path], item


def _followers(
    old: Generation, new: Generation, plan: Plan, changed: Collection[Address]
) -> Iterator[tuple[Address, str]]:
    """An index, or a list that has changed and is gone through in step with those machines."""
    indices = old.usage.indices
    for path in sorted(plan.paths.keys() - old.origin.stock) if indices else ():
        owner = old.owners[path]
        if not any(isinstance(each, Logic) for each in getattr(owner, "__dict__", {}).values()):
            continue
        before = old.usage.machines_listed_by(owner)
        after = new.usage.machines_listed_by(new.owners[plan.paths[path]]) if before else set()
        for machines, item in _reordered(before, after):
            for name in old.origin.values[path].keys() - machines:
                address = (*old.origin.addresses.owners[path], f".{name}")
                has_changed = any(is_within(each, address) for each in changed)
                is_an_index = all((each, name) in indices for each in machines)
                is_in_step = all((each, f"{name}[]") in indices for each in machines)
                if (is_an_index and type(getattr(owner, name)) is int) or (
                    is_in_step and has_changed
                ):
                    yield address, item


def _reordered(before: set[Order], after: set[Order]) -> Iterator[tuple[Order, str]]:
    """Each old list that is gone, with an item that a new one has at another position."""
    for was, now in product(sorted(before - after), sorted(after - before)):
        if moved := [each for each in was if each in now and was.index(each) != now.index(each)]:
            yield was, moved[0]


def _named_by(first: Frozen, at: Address, origin: Origin) -> Address:
    if tag_of(first) == "block":
        return origin.addresses.owners.get(first[2], at)
    return origin.addresses.home_of(at)


def _question(name: str, item: str) -> Question:
    choices = [
        (Answers(keep=(name,)), "it goes on naming what it names now"),
        (Answers(reset=(name,)), f"it names the new {item}"),
    ]
    return Question(name, f"setup() gives it {item}, which is another item now", choices)
