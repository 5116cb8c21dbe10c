"""From the names in ``--move``, ``--reset`` and ``--keep`` to the rules of a plan.

An option that could have no effect is refused, since a person would believe that it had one.
"""

from softplc._spelling import suggest
from softplc._state.addresses import Address, is_within, item_of, parse, text_of, without_quotes
from softplc._state.evidence import Evidence
from softplc._state.frozen import ABSENT, tag_of
from softplc._state.outline import Outline, position_of_key
from softplc._state.plan import Answers, BadAnswer, Plan


class Answering:
    def __init__(self, old: Outline, new: Outline, evidence: Evidence) -> None:
        self._old, self._new, self._evidence = old, new, evidence

    def take(self, answers: Answers, plan: Plan) -> set[Address]:
        """Returns the old addresses that a --move names."""
        succession, moved = plan.succession, set()
        for source, target in answers.move.items():
            old, new = self._find(source, self._old), self._find(target, self._new)
            if old is None:
                raise self._unknown("--move", source, self._old)
            if new is None:
                raise self._unknown("--move", target, self._new)
            if new in plan.answered:
                raise BadAnswer(f"--move gives {target} two values")
            self._check_move(old, new)
            succession.add(old, new)
            moved.add(old)
            plan.answered.add(new)
        for option, names, addresses in (
            ("--reset", answers.reset, succession.reset),
            ("--keep", answers.keep, succession.kept),
        ):
            for name in names:
                address = self._find(name, self._new) or self._find(name, self._old)
                if address is None and not name[:1].isdigit() and name[:1] != "%":
                    raise self._unknown(option, name, self._new)
                addresses.add(address or (name,))  # a forced reference is named as it was typed
        for address in succession.reset & (succession.kept | plan.answered):
            raise BadAnswer(f"--reset {text_of(address)} contradicts another option")
        plan.answered |= succession.reset | succession.kept
        return moved

    def _find(self, name: str, outline: Outline) -> Address | None:
        """A block may also be named by its path."""
        homes = {parse(owner.path): address for address, owner in outline.owners.items()}
        steps = tuple(map(without_quotes, parse(name)))
        ways = [
            homes[steps[:n]] + steps[n:] for n in range(len(steps), 0, -1) if steps[:n] in homes
        ]
        ways = [steps, *ways]
        ways += [(*each[:-2], "".join(each[-2:])) for each in ways]  # an item of an array of points
        return next((each for each in ways if self._exists(each, outline)), None)

    def _exists(self, address: Address, outline: Outline) -> bool:
        if address in outline.owners or address in outline.lists:
            return True
        if outline is self._old and any(is_within(e, address) for e in self._evidence.variables):
            return bool(address)
        if listing := outline.lists.get(address[:-1]):
            return address in (item_of(address[:-1], n) for n in range(len(listing.tags)))
        owner = outline.owner_of(address)
        if not owner or address[len(owner)][1:] not in outline.owners[owner].names:
            return False
        variable = address[: len(owner) + 1]
        if held := [each for each in outline.owners if is_within(each, variable)]:
            return any(is_within(each, address) for each in held)
        if (
            address == variable
            or outline.owners[owner].is_stock
            or self._evidence.held_at(address) is not ABSENT
        ):
            return True
        if listing := outline.dicts.get(address[:-1]):
            return position_of_key(listing, address[-1]) is not None
        # The outline lacks the fields of objects, so any that the edit may have added passes.
        return outline is self._new and tag_of(self._evidence.held_at(address[:-1])) == "object"

    def _unknown(self, option: str, name: str, outline: Outline) -> BadAnswer:
        known = [text_of(address) for address in outline.owners]
        for address, owner in outline.owners.items():
            known += [f"{text_of(address)}.{each}" for each in owner.names if each[0] != "_"]
        if tag_of(self._evidence.held_at(parse(name)[:-1])) == "array":
            return BadAnswer(f"{option} {name:.200}: an array can only be named as a whole")
        advice = suggest(name, known[:2000])
        advice = f"; {advice}" if advice.startswith("did") else ""
        which = "old" if outline is self._old else "new"
        return BadAnswer(f"{option}: the {which} programs have no {name:.200}{advice}")

    def _check_move(self, old: Address, new: Address) -> None:
        def sort_of(address: Address, outline: Outline) -> str:
            if any(is_within(each, address) for each in outline.owners):
                return "a program" if len(address) == 1 else "blocks"
            return "a variable" if address[:-1] in outline.owners else "an item"

        sorts = sort_of(old, self._old), sort_of(new, self._new)
        names = f"--move {text_of(old)}={text_of(new)}"
        if sorts == ("an item", "an item") and old[1:-1] != new[1:-1]:
            raise BadAnswer(f"{names}: a value can be moved only within its own list or dict")
        # A retain file may have rows whose blocks are in no outline.
        is_known = not self._evidence.is_a_start or old in self._old.owners
        is_known |= "a variable" in sorts and "[" in (old[-1][0], new[-1][0]) and "an item" in sorts
        if sorts[0] != sorts[1] and is_known and {*sorts} != {"a program", "blocks"}:
            raise BadAnswer(f"{names}: the first is {sorts[0]}, and the second is {sorts[1]}")
