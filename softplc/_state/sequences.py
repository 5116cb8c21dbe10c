"""The merge of a list, a tuple or a deque, for `carrying`.

A list is *in step* if the program has changed only the values of its items. It then follows the
edit: it gets the length that ``setup()`` now gives, and each item goes where the plan says.

If the program has added, removed or reordered items, as in a queue or an order of duty, the
positions of ``setup()`` no longer mean anything. The list then stays as it is if the edit allows
that. One of blocks or objects that is only reordered keeps its order, and gains or loses what the
edit adds or removes. Any other list is replaced, with a report.

A start does not know which object each saved item once was. But if the items are records with names
or units, those show that the program has reordered them, and which takes the edit of which.
"""

from collections import Counter, deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from softplc._language.walk import PLAIN
from softplc._state import frozen as f
from softplc._state.addresses import Address, item_of
from softplc._state.checkpoint import fill
from softplc._state.frozen import ABSENT, Frozen
from softplc._state.slots import Slot
from softplc._state.successors import KINDS
from softplc._state.thawing import Lost

if TYPE_CHECKING:
    from softplc._state.carrying import Carrier


class SequenceMerge:
    def __init__(self, carrier: "Carrier", slot: Slot) -> None:
        self._carrier, self._slot = carrier, slot
        # These are the items of each of the slot's four values.
        self._held = f.sequence_of(slot.held)
        self._was = (ABSENT,) * len(self._held)
        if f.is_sequence(slot.was):
            self._was = f.sequence_of(slot.was)
        self._first = f.sequence_of(slot.first) if f.is_sequence(slot.first) else ()
        self._now = list(slot.now) if isinstance(slot.now, list | tuple | deque | bytearray) else []

    def result(self) -> Any:
        carrier, slot, held, first = self._carrier, self._slot, self._held, self._first
        if (constant := carrier.constant_for(slot)) is not ABSENT:
            return constant
        is_edited = f.is_sequence(slot.first)
        form = slot.first if is_edited else slot.held
        kind = KINDS[form[0]]
        maxlen = form[2] if kind is deque else None
        # At a start, an empty first value is taken for one that the program fills.
        may_cut = bool(first) or carrier.old is not None
        is_in_step = is_edited and may_cut and self._is_in_step()
        if is_edited and not is_in_step and not self._may_stay_as_it_is():
            if kind is not tuple and self._is_only_reordered():
                return self._in_their_order(kind, maxlen)
            if carrier.takes_edits(slot):
                return carrier.let_the_edit_stand(slot)
            raise Lost(f"it had {len(held)} items, and now begins with {len(first)}")
        if (
            is_in_step
            and held != self._was
            and _is_a_reordering(held, first if carrier.old else self._now)
        ):
            raise Lost("the program had reordered it, and it is shorter now")
        target = None if kind is tuple else carrier.successors.target(slot, kind, maxlen)
        if is_edited and (positions := self._positions_by_tags()):
            items = self._items_by_tags(positions)
        elif is_in_step:
            items = self._items_in_step()
        else:
            # A start gives the types that setup() gives.
            firsts = self._firsts_of_those_at_home() if carrier.old else first
            items = items_as_they_are(carrier, slot.at, held, self._now, self._was, firsts)
        if maxlen is not None and len(items) > maxlen:
            carrier.notes.losses.append(f"its oldest {len(items) - maxlen} items have no place now")
        if target is None:
            return tuple(items)
        fill(target, items)
        return target

    def _is_in_step(self) -> bool:
        carrier = self._carrier
        if len(self._held) != len(self._was):
            return False
        is_rotated = self._held != self._was and _are_the_same_items(self._held, self._was)
        if is_rotated and self._first[: len(self._was)] != self._was[: len(self._first)]:
            return False  # an edit of one position would reach whichever item is there now
        for position, item in enumerate(self._held):
            if type(item) is tuple and carrier.old:
                home = (carrier.homes or {}).get(item[1])
                at = item_of(self._slot.at, position)
                if home not in (None, carrier.old.addresses.home_of(at)):
                    return False
                block = f.first_block(f.without_ids(item, carrier.objects))
                if block and f.first_block(self._was[position]) not in ("", block):
                    return False
        return True

    def _may_stay_as_it_is(self) -> bool:
        """Asked of an edited list that is not in step."""
        carrier, held, was, first = self._carrier, self._held, self._was, self._first
        steps = (f"[{n}]" for n in range(len(was)))
        if any(carrier.step_after(self._slot.at, step) != step for step in steps):
            return False
        if not carrier.takes_edits(self._slot):
            return len(first) <= max(len(was), len(held))
        if len(was) != len(first):
            return False
        edited = [old for old, new in zip(was, first, strict=True) if carrier.is_edited(old, new)]
        # An object takes the edit of its own fields wherever it is.
        have_homes = all(type(each) is tuple and each[1] in (carrier.homes or ()) for each in held)
        return not edited or (have_homes and all(map(f.is_keyed, edited)))

    def _is_only_reordered(self) -> bool:
        """It holds just the blocks or objects that ``setup()`` put in it, in another order."""
        carrier = self._carrier
        if not (carrier.old and self._held and carrier.takes_edits(self._slot)):
            return False
        positions = [self._first_position_of(item) for item in self._held]
        return len(positions) == len(self._was) and set(positions) == set(range(len(positions)))

    def _first_position_of(self, item: Frozen) -> int | None:
        if f.tag_of(item) == "block":
            return self._was.index(item) if item in self._was else None
        home = (self._carrier.homes or {}).get(item[1]) if type(item) is tuple else None
        is_its_own = home is not None and home[:-1] == self._slot.at
        return int(home[-1][1:-1]) if home and is_its_own else None

    def _in_their_order(self, kind: type, maxlen: int | None) -> Any:
        """Those that the edit removes leave it, and those that it adds come last."""
        carrier, at, items = self._carrier, self._slot.at, []
        for item in self._held:
            position = self._first_position_of(item) or 0
            part = Slot(item_of(at, position), item, was=self._was[position])
            if f.tag_of(item) == "block":
                stays = any(not carrier.is_edited(item, first) for first in self._first)
            else:
                step = carrier.step_after(at, f"[{position}]")
                stays = step is not None and int(step[1:-1]) < len(self._first)
            if stays:  # away from its home, an object takes the edit that was made there
                items.append(carrier.part(Slot((*at, "[moved]"), item)))
            else:
                carrier.note_dropped(part)
        items += [each for each in self._now if not any(each is other for other in items)]
        fill(target := carrier.successors.target(self._slot, kind, maxlen), items)
        return target

    def _firsts_of_those_at_home(self) -> list[Frozen]:
        """An object that has moved finds its own edit by its home. One that has not needs these."""
        homes = self._carrier.homes or {}
        return [
            first
            if type(item) is tuple and homes.get(item[1]) == item_of(self._slot.at, n)
            else ABSENT
            for n, (item, first) in enumerate(zip(self._held, self._first, strict=False))
        ]

    def _positions_by_tags(self) -> list[int | None]:
        """At a start: where ``setup()`` has each item. Nothing, if the plan has them there."""
        carrier, at = self._carrier, self._slot.at
        is_of_values = PLAIN.issuperset(map(type, self._held))
        if carrier.old or is_of_values or carrier.succession.is_kept(carrier.succession.of(at)):
            return []
        tags = [_tags_of(carrier.frozen(each)) for each in self._now]
        counts = Counter(tag for each in tags for tag in each)
        position_of = {tag: n for n, each in enumerate(tags) for tag in each if counts[tag] == 1}
        positions: list[int | None] = []
        is_reordered = False
        for position, item in enumerate(self._held):
            found = {position_of[tag] for tag in _tags_of(item) if tag in position_of}
            planned = {n for n in found if f"[{n}]" == carrier.step_after(at, f"[{position}]")}
            is_reordered |= len(found) == 1 and not planned
            found = planned or found
            positions.append(min(found) if len(found) == 1 else None)
        return positions if is_reordered else []

    def _items_by_tags(self, positions: list[int | None]) -> list[Any]:
        """They keep their order. If the program has added or removed none, the edit does that."""
        carrier, at, items = self._carrier, self._slot.at, []
        is_only_reordered = len(self._held) == len(self._was)
        for position, (item, to) in enumerate(zip(self._held, positions, strict=True)):
            part = Slot(item_of(at, position), item)
            if to is not None:
                others = (_item_at(each, to) for each in (self._now, self._was, self._first))
                items.append(carrier.part(Slot(part.at, item, *others)))
            elif is_only_reordered:
                carrier.note_dropped(part)
            else:
                items.append(carrier.part(part))
        for to, item in enumerate(self._now if is_only_reordered else ()):
            if to not in positions:
                carrier.note_added(item_of(at, len(items)), ABSENT, _item_at(self._first, to))
                items.append(item)
        return items

    def _items_in_step(self) -> list[Any]:
        carrier, at, first = self._carrier, self._slot.at, self._first
        items = dict(enumerate(self._now[: len(first)]))
        dropped = 0
        if self._slot.first[0] == "deque":  # a shorter one loses its oldest items
            dropped = max(len(self._held) - len(first), 0)
        added = set(range(len(first)))
        for position, (item, was) in enumerate(zip(self._held, self._was, strict=True)):
            part = Slot(item_of(at, position), item, was=was)
            step = carrier.step_after(at, f"[{position}]")
            to = int(step[1:-1]) - dropped if step else -1
            if 0 <= to < len(first):
                added.discard(to)
                items[to] = carrier.part(part._replace(now=items.get(to, ABSENT), first=first[to]))
            else:
                carrier.note_dropped(part)
        for position in sorted(added):
            carrier.note_added(item_of(at, position), ABSENT, first[position])
        return [items[position] for position in sorted(items) if items[position] is not ABSENT]


def items_as_they_are(
    carrier: "Carrier",
    at: Address,
    held: Sequence[Frozen],
    now: Sequence[Any] = (),
    was: Sequence[Frozen] = (),
    first: Sequence[Frozen] = (),
) -> list[Any]:
    """Each item that was held, at the position that it had."""
    if not first and PLAIN.issuperset(map(type, held)):
        return list(held)
    items = []
    for position, item in enumerate(held):
        others = (_item_at(each, position) for each in (now, was, first))
        items.append(carrier.part(Slot(item_of(at, position), item, *others)))
    return items


def _tags_of(record: Frozen) -> set[tuple[str, Frozen]]:
    """Its texts and its unit, each with the step to it."""
    parts = f.parts_of(record).items()
    return {
        (at, e) for at, e in parts if type(e) is str or (at.strip(".[]"), type(e)) == ("unit", int)
    }


def _are_the_same_items(held: Sequence[Frozen], was: Sequence[Frozen]) -> bool:
    are_plain = PLAIN.issuperset(map(type, [*held, *was]))
    return are_plain and len(set(held)) == len(held) and set(held) == set(was)


def _is_a_reordering(held: Sequence[Frozen], firsts: Sequence[Frozen]) -> bool:
    """As with an order of duty: to cut it at its end would take out the wrong machine."""
    if not (0 < len(firsts) < len(held) and PLAIN.issuperset(map(type, [*held, *firsts]))):
        return False
    are_distinct = len(set(held)) == len(held) and len(set(firsts)) == len(firsts)
    is_telling = len(firsts) > 1 or type(firsts[0]) is str
    return are_distinct and is_telling and set(held[: len(firsts)]) != set(firsts) <= set(held)


def _item_at(items: Sequence[Any], position: int) -> Any:
    return items[position] if position < len(items) else ABSENT
