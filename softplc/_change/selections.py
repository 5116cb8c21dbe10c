"""Rule 6 for a variable to which ``setup()`` gives an item of a list, by its position.

With ``self.lead = self.pumps[0]``, a pump that is added in front makes that line mean another
machine. It would pass for an edited first value, and the new pump would take the duty unasked.
"""

from collections.abc import Iterator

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
