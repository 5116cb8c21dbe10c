"""Rule 6 for what picks a machine by its position, where no list of blocks is there to follow.

With ``self.lead = self.pumps[0]``, a pump that is added in front makes that line mean another
machine. It would pass for an edited first value, and the new pump would take the duty unasked.

So would a ``DutyStandby`` that is given ``available=[self.b.online, self.c.online]``, if the edit
puts another machine in front.
"""

from collections.abc import Iterator
from itertools import product

from softplc._change.generation import Generation
from softplc._state.addresses import CONSTANTS, Address, may_have_a_position, text_of
from softplc._state.frozen import Frozen, tag_of
from softplc._state.origin import Origin
from softplc._state.plan import Answers, Plan, Question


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


def ask_about_orders(old: Generation, new: Generation, plan: Plan) -> Iterator[Question]:
    """Of the blocks that know their machines by their numbers."""
    for path in sorted(plan.paths.keys() & old.origin.by_position):
        to = new.origin.addresses.owners[plan.paths[path]]
        if plan.is_answered(to) or plan.succession.is_reset(to):
            continue
        before = old.usage.lists_given_to(old.owners[path])
        after = new.usage.lists_given_to(new.owners[plan.paths[path]])
        pairs = product(sorted(before - after), sorted(after - before))
        moved = (e for was, now in pairs for e in was if e in now and was.index(e) != now.index(e))
        if item := next(moved, ""):
            name = text_of(to)
            choices = [
                (Answers(reset=(name,)), "it starts afresh"),
                (Answers(keep=(name,)), "its state stays with the positions"),
            ]
            text = f"it knows its machines by their positions, and {item:.60} is at another now"
            yield Question(name, text, choices)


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
