"""The one merge: a value that the old programs held, made a value of the new ones.

Four values meet at each address. `held` is the one that was running, or saved. `was` and `first`
are what the old and the new ``setup()`` gave, and `now` is the live value of the new programs.

- If `was` and `first` are the same, there was no edit, and `held` comes back exactly.
- If they are lists, dicts or objects, each part is carried by itself, to where the plan says.
- Otherwise the edit takes effect (rule 7), unless only the type was edited (rule 3). At a start,
  `was` and `first` say nothing but their types, so only those count.

`successors` says which list or object is filled with the result.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from enum import Enum
from functools import partial
from types import FunctionType, GeneratorType, MethodType
from typing import Any

import numpy as np

from softplc._language.program import Logic
from softplc._language.walk import PLAIN, is_data, is_users, names_in
from softplc._memory.tables import Memory
from softplc._state import frozen as f
from softplc._state.addresses import CONSTANTS, Address
from softplc._state.checkpoint import fill
from softplc._state.freezing import Freezer
from softplc._state.frozen import ABSENT, Frozen
from softplc._state.origin import Origin, Snapshot
from softplc._state.plan import Succession
from softplc._state.slots import Notes, Slot
from softplc._state.successors import KINDS, Successors
from softplc._state.thawing import (
    SIMPLE,
    Lost,
    array_of,
    class_named,
    convert,
    function_named,
    member,
)


class Carrier:
    """`old` is None if only the types of its first values are known, as at a start.

    `blocks` are the new ones, by their old paths. With neither origin, values are only thawed.
    """

    def __init__(
        self,
        memory: Memory,
        blocks: Mapping[str, Logic],
        snapshot: Snapshot | None = None,
        old: Origin | None = None,
        new: Origin | None = None,
        succession: Succession | None = None,
        paths: Mapping[str, str] | None = None,
    ) -> None:
        self._memory, self._blocks, self._old, self._new = memory, blocks, old, new
        self._succession, self._paths = succession or Succession(), paths or {}
        snapshot = snapshot or Snapshot({}, None, [])
        self._homes, self._objects = snapshot.homes, f.by_number(snapshot.values)
        self.successors = Successors(snapshot, new, self._succession)
        self.notes = Notes()
        self.is_an_undo = False  # `now` is then what the old programs had when they were replaced

    def variable(self, slot: Slot) -> Any:
        """Raises Lost if `now` must stand. Afterwards, `notes` are those of this variable."""
        self.notes = Notes(slot.at)
        return self._carry(slot)

    def is_as_set_up(self, held: Frozen, was: Frozen) -> bool:
        return f.is_same(f.without_ids(held, self._objects), was)

    def is_edited(self, was: Frozen, first: Frozen) -> bool:
        return not f.is_same(f.with_paths(was, self._paths), first)

    # Any value

    def _carry(self, slot: Slot) -> Any:
        held = slot.held
        is_simple = type(slot.first) in PLAIN or f.tag_of(slot.first) == "enum"
        if self._old and is_simple and not self.is_an_undo:  # a rehearsal may have replaced `now`
            slot = slot._replace(now=self._thaw(Slot(slot.at, slot.first, slot.now)))
        if self._is_pointed_elsewhere(slot):
            return self._let_the_edit_stand(slot)
        number = held[1] if type(held) is tuple else None
        if number is not None:
            home = self._homes.get(number) if self._homes else None
            is_a_guest = home not in (None, slot.at) or number in self.successors.done
            if is_a_guest and self._is_edited_as_a_whole(slot):
                return self._let_the_edit_stand(slot)
            if number in self.successors.done:
                return self.successors.done[number]
            if number not in self._objects and held[0] == "same":
                raise Lost("it cannot be made again")
            slot = slot._replace(held=self._objects.get(number, held))
            if home is not None and home != slot.at:
                slot = self._at_its_home(slot, home)
        value = self._merge(slot)
        if number is not None:
            self.successors.done[number] = value
        return value

    def _merge(self, slot: Slot) -> Any:
        is_edited = self.is_edited(slot.was, slot.first)
        if not is_edited and type(slot.held) is not tuple:
            return slot.held
        if not (is_edited or self._succession.rearranges(slot.at)):
            return self._thaw(slot._replace(was=ABSENT, first=ABSENT))
        held, first = slot.held, slot.first
        if f.is_keyed(held) and f.is_keyed(first) and (held[0] == "dict") == (first[0] == "dict"):
            return self._keyed(slot)
        if f.is_sequence(held) and f.is_sequence(first):
            return self._sequence(slot)
        if not is_edited:
            return self._thaw(slot)
        if f.tag_of(held) == f.tag_of(first) == "array":
            return self._array(slot)
        if self._takes_edits(slot) and not self._is_only_retyped(slot):
            return self._let_the_edit_stand(slot)
        if f.tag_of(held) == "array" and f.is_sequence(first):
            items = tuple(array_of(held[2], *held[3]).tolist())
            return self._sequence(slot._replace(held=("list", None, None, items)))
        alike = slot.now if f.tag_of(held) == "enum" else ABSENT  # its class may be renamed
        return convert(self._thaw(Slot(slot.at, held, alike)), slot.now)

    def _takes_edits(self, slot: Slot) -> bool:
        return self._old is not None and not self._succession.is_kept(self._succession.of(slot.at))

    def _is_only_retyped(self, slot: Slot) -> bool:
        """As from 0 to 0.0."""
        is_simple = f.tag_of(slot.was) in ("", "enum", "scalar", "bytes") and slot.was is not ABSENT
        if not is_simple or slot.now is None or f.kind_of(slot.was) == f.kind_of(slot.first):
            return False
        try:
            was = self._thaw(Slot(slot.at, slot.was, slot.now))
            return bool(convert(was, slot.now) == slot.now)
        except ValueError:
            return False

    def _let_the_edit_stand(self, slot: Slot) -> Any:
        is_changed = not self.is_as_set_up(slot.held, slot.was)
        # That a block comes or goes has an entry of its own.
        self.notes.is_set |= is_changed or not (
            f.first_block(slot.was) or f.first_block(slot.first)
        )
        if is_changed and not self.is_as_set_up(slot.held, slot.first):
            self._note_loss(slot, "")
        return slot.now

    def _note_loss(self, slot: Slot, why: str) -> None:
        value = f.shown(f.without_ids(slot.held, self._objects), 60)
        self.notes.losses.append(f"{self.notes.name_of(slot.at)} was {value}{why}")

    # Objects that have a home

    def _is_pointed_elsewhere(self, slot: Slot) -> bool:
        """As from ``self.use = self.a`` to ``self.use = self.b``, or to another constant."""
        if not (self._old and self._new and f.tag_of(slot.was) and f.tag_of(slot.first)):
            return False
        to = self._succession.of(slot.at) or ()
        was, first = self._old.addresses.home_of(slot.at), self._new.addresses.home_of(to)
        if (was, first) == (slot.at, to) or not self._takes_edits(slot):
            return False
        successor = self._succession.of(was)
        if successor is not None and self._new.addresses.home_of(successor) == first:
            return False
        if was == slot.at and first[0] == CONSTANTS:  # the value has been given a name
            return False
        return self.is_edited(slot.was, slot.first) or CONSTANTS not in (was[0], first[0])

    def _is_edited_as_a_whole(self, slot: Slot) -> bool:
        """An edit within the list or object that it began with does not concern what it holds."""
        is_the_same_kind = f.tag_of(slot.was) == f.tag_of(slot.first) != ""
        is_edited = not is_the_same_kind and self.is_edited(slot.was, slot.first)
        return is_edited and self._takes_edits(slot)

    def _at_its_home(self, slot: Slot, home: Address) -> Slot:
        to = self._succession.of(home)
        if not (self._old and self._new and to) or self._new.object_at(to) is ABSENT:
            return Slot(home, slot.held, slot.now)
        was, first = self._old.first_value(home), self._new.first_value(to)
        return Slot(home, slot.held, self._new.object_at(to), was, first)

    def _constant_for(self, slot: Slot) -> Any:
        """The constant that it still names, or ABSENT."""
        successor = self.successors.successor_of(slot)
        if successor is ABSENT or not self.successors.is_untouchable(successor):
            return ABSENT
        if successor is self.successors.original(slot.held[1]):
            return successor
        is_unchanged = self.is_as_set_up(slot.held, slot.was)
        if is_unchanged or self.is_as_set_up(
            slot.held, Freezer(self._memory, {}).freeze(successor)
        ):
            self.notes.is_set |= self._old is not None and slot.was is not ABSENT
            return successor
        if slot.at[0] == CONSTANTS:
            name = self.notes.name_of(slot.at)
            self.notes.changes.append(f"it holds a copy of {name}, which the program has changed")
        return ABSENT

    # Values with parts

    def _part(self, slot: Slot) -> Any:
        """What is lost of an edited value costs only that part."""
        if slot.first is ABSENT or slot.now is ABSENT:
            return self._carry(Slot(slot.at, slot.held, slot.now))
        if (
            slot.was is ABSENT and self._old is None
        ):  # the program has added it, and now setup() too
            slot = slot._replace(was=slot.held)
        try:
            return self._carry(slot)
        except Lost as error:
            self._note_loss(slot, f", but starts afresh: {error}")
            return slot.now

    def _step_after(self, at: Address, step: str) -> str | None:
        """The key or position that a part has in the new programs. None if it has lost it."""
        if not self._succession.rearranges(at):
            return step
        holder, to = self._succession.of(at), self._succession.of((*at, step))
        return to[-1] if to and to[:-1] == holder else None

    def _note_dropped(self, slot: Slot) -> None:
        is_changed = self._old is None or not self.is_as_set_up(slot.held, slot.was)
        if f.first_block(slot.held) and not is_changed:
            return
        if is_changed:
            self._note_loss(slot, ", and has no place now")
        self.notes.is_set |= self._old is not None

    def _note_added(self, at: Address, key: Frozen, first: Frozen) -> None:
        if not f.first_block(first):
            is_a_key = at[-1][0] == "[" and key is not ABSENT and len(at) == len(self.notes.at) + 1
            name = f.shown(key) if is_a_key else self.notes.name_of(at)
            self.notes.changes.append(f"{name} is new")

    def _keyed(self, slot: Slot) -> Any:
        """A key that the program had removed stays away, and one that it had added stays."""
        if (constant := self._constant_for(slot)) is not ABSENT:
            return constant
        tag, now = slot.held[0], slot.now
        cls = dict if tag == "dict" else self._class_of(slot)
        target = None if tag == "tuple" else self.successors.target(slot, cls)
        before, after = f.pairs_of(slot.was), f.pairs_of(slot.first)
        had = _fields_of(now) if isinstance(now, cls) else {}
        keys = self._keys_by_step(had, tag) if after else {}
        contents, followed = {}, {self._step_after(slot.at, step) for step in before}
        for step, (key, item) in f.pairs_of(slot.held).items():
            to, was = self._step_after(slot.at, step), before.get(step, (key, ABSENT))[1]
            part = Slot((*slot.at, step), item, was=was)
            # At a start, an empty first value is taken for one that the program fills.
            may_drop = bool(after) or self._old is not None
            if to is None or (step in before and to not in after and may_drop):
                self._note_dropped(part)
                continue
            key = keys[to] if to in keys else self._key(key, had)
            first = after.get(to, (key, ABSENT))[1]
            contents[key] = self._part(part._replace(now=had.get(key, ABSENT), first=first))
        for step, (frozen_key, first) in after.items():
            if step in keys and step not in followed and keys[step] not in contents:
                contents[keys[step]] = had[keys[step]]
                self._note_added((*slot.at, step), frozen_key, first)
        if after and contents.keys() == had.keys():
            contents = {key: contents[key] for key in had}
        if target is None:
            return self._named_tuple(slot, cls, had | contents)
        fill(target, contents)
        return target

    def _keys_by_step(self, had: dict[Any, Any], tag: str) -> dict[str, Any]:
        if tag != "dict":
            return {f".{name}": name for name in had}
        freezer = Freezer(self._memory, {})
        frozen = "dict", None, None, tuple((freezer.freeze(key), key) for key in had)
        return {step: key for step, (_, key) in f.pairs_of(frozen).items()}

    def _key(self, key: Frozen, had: dict[Any, Any]) -> Any:
        if type(key) is not tuple:
            return key
        alike = next((each for each in had if isinstance(each, Enum)), ABSENT)
        return self._carry(Slot(("(key)",), key, alike))

    def _named_tuple(self, slot: Slot, cls: Any, fields: dict[str, Any]) -> Any:
        fields = cls._field_defaults | fields
        if not fields.keys() >= set(cls._fields):
            raise Lost(f"the fields of {cls.__name__} have changed")
        for name in fields.keys() - cls._fields:
            self.notes.losses.append(
                f"{self.notes.name_of((*slot.at, f'.{name}'))} is no field now"
            )
        return tuple.__new__(cls, [fields[name] for name in cls._fields])

    def _class_of(self, slot: Slot) -> Any:
        tag, number, (module, name, *_), _ = slot.held
        is_edited = slot.first is not ABSENT and f.tag_of(slot.first) == tag
        is_renamed = is_edited and f.kind_of(slot.was) == f.kind_of(slot.held)
        cls = type(slot.now) if is_renamed else class_named(module, name, slot.now)
        # One of a class that is gone would no longer equal the members of the renamed class.
        may_be_gone = is_users(module) and "<locals>" not in name
        if cls is None and self.successors.original(number) is not ABSENT and not may_be_gone:
            cls = type(self.successors.original(number))
        if cls is None and tag == "enum" and isinstance(slot.now, Enum):
            cls = type(slot.now)
        if cls is None:
            raise Lost(f"there is no class {name} now")
        is_fit = {"object": is_data(cls), "enum": issubclass(cls, Enum)}
        if not is_fit.get(tag, issubclass(cls, tuple) and hasattr(cls, "_fields")):
            raise Lost(f"{cls.__name__} is not one of the project's classes")
        return cls

    def _sequence(self, slot: Slot) -> Any:
        """It follows the length that ``setup()`` gives, unless the program had resized it."""
        if (constant := self._constant_for(slot)) is not ABSENT:
            return constant
        held = f.sequence_of(slot.held)
        is_edited = f.is_sequence(slot.first)
        after = f.sequence_of(slot.first) if is_edited else ()
        before = f.sequence_of(slot.was) if f.is_sequence(slot.was) else (ABSENT,) * len(held)
        form = slot.first if is_edited else slot.held
        kind, maxlen = KINDS[form[0]], form[2] if form[0] == "deque" else None
        may_cut = bool(after) or self._old is not None
        is_in_step = is_edited and may_cut and self._is_in_step(slot.at, held, before)
        if is_edited and not is_in_step and not self._may_stay_as_it_is(slot, before, after):
            if self._takes_edits(slot):
                return self._let_the_edit_stand(slot)
            raise Lost(f"it had {len(held)} items, and now begins with {len(after)}")
        had = list(slot.now) if isinstance(slot.now, list | tuple | deque | bytearray) else []
        if is_in_step and _is_a_reordering(held, after if self._old else had):
            raise Lost("the program had reordered it, and it is shorter now")
        target = None if kind is tuple else self.successors.target(slot, kind, maxlen)
        if is_in_step:
            items = self._items_in_step(slot, held, before, after, had)
        else:
            items = self._items_as_they_are(slot, held, before, after, had)
        if maxlen is not None and len(items) > maxlen:
            self.notes.losses.append(f"its oldest {len(items) - maxlen} items have no place now")
        if target is None:
            return tuple(items)
        fill(target, items)
        return target

    def _is_in_step(self, at: Address, held: tuple[Frozen, ...], was: tuple[Frozen, ...]) -> bool:
        """The program has neither added, removed nor reordered any of its items."""
        if len(held) != len(was):
            return False
        for position, item in enumerate(held):
            if type(item) is tuple and self._old:
                home = (self._homes or {}).get(item[1])
                if home not in (None, self._old.addresses.home_of((*at, f"[{position}]"))):
                    return False
                block = f.first_block(f.without_ids(item, self._objects))
                if block and f.first_block(was[position]) not in ("", block):
                    return False
        return True

    def _may_stay_as_it_is(
        self, slot: Slot, before: tuple[Frozen, ...], after: tuple[Frozen, ...]
    ) -> bool:
        """Of an edited list that the program has resized or reordered."""
        held = f.sequence_of(slot.held)
        if self._succession.rearranges(slot.at) and self._moves_items(slot.at, len(before)):
            return False
        if not self._takes_edits(slot):
            return len(after) <= max(len(before), len(held))
        if len(before) != len(after):
            return False
        edited = [pair for pair in zip(before, after, strict=True) if self.is_edited(*pair)]
        # An object takes the edit of its own fields wherever it is.
        have_homes = all(type(each) is tuple and each[1] in (self._homes or ()) for each in held)
        return not edited or (have_homes and all(f.is_keyed(was) for was, _ in edited))

    def _moves_items(self, at: Address, count: int) -> bool:
        return any(self._step_after(at, f"[{n}]") != f"[{n}]" for n in range(count))

    def _items_in_step(
        self,
        slot: Slot,
        held: tuple[Frozen, ...],
        before: tuple[Frozen, ...],
        after: tuple[Frozen, ...],
        had: list[Any],
    ) -> list[Any]:
        items = dict(enumerate(had[: len(after)]))
        is_a_deque = slot.first[0] == "deque"
        oldest = max(len(held) - len(after), 0) if is_a_deque else 0  # which a deque drops
        new = set(range(len(after)))
        for position, (item, was) in enumerate(zip(held, before, strict=True)):
            part = Slot((*slot.at, f"[{position}]"), item, was=was)
            step = self._step_after(slot.at, f"[{position}]")
            to = int(step[1:-1]) - oldest if step else -1
            if 0 <= to < len(after):
                new.discard(to)
                items[to] = self._part(part._replace(now=items.get(to, ABSENT), first=after[to]))
            else:
                self._note_dropped(part)
        for position in sorted(new):
            self._note_added((*slot.at, f"[{position}]"), ABSENT, after[position])
        return [items[position] for position in sorted(items) if items[position] is not ABSENT]

    def _items_as_they_are(
        self,
        slot: Slot,
        held: tuple[Frozen, ...],
        before: tuple[Frozen, ...],
        after: tuple[Frozen, ...],
        had: list[Any],
    ) -> list[Any]:
        types = () if self._old else after  # a start gives them the types that setup() gives
        if not types and PLAIN.issuperset(map(type, held)):
            return list(held)
        items = []
        for position, item in enumerate(held):
            part = Slot((*slot.at, f"[{position}]"), item, _item_at(had, position))
            was, first = _item_at(before, position), _item_at(types, position)
            items.append(self._part(part._replace(was=was, first=first)))
        return items

    def _array(self, slot: Slot) -> Any:
        if (constant := self._constant_for(slot)) is not ABSENT:
            return constant
        made = array_of(slot.held[2], *slot.held[3])
        if slot.first is not ABSENT:
            made = convert(made, slot.now)
        if self._takes_edits(slot) and f.tag_of(slot.was) == "array":
            was, first = (array_of(each[2], *each[3]) for each in (slot.was, slot.first))
            is_edited = was != first if was.shape == first.shape else np.True_
            if (is_edited & (made != first) & (made != was if is_edited.ndim else True)).any():
                self._note_loss(slot, "")
            self.notes.is_set |= bool(is_edited.any())
            np.copyto(made, first, where=is_edited)
        target = self.successors.successor_of(slot)
        is_alike = isinstance(target, np.ndarray) and target.flags.writeable
        is_alike = is_alike and (target.shape, target.dtype) == (made.shape, made.dtype)
        if (
            not is_alike
            or id(target) in self.successors.filled
            or self.successors.is_untouchable(target)
        ):
            return made
        if self._old and any(target.base is each for each in self._memory._arrays):
            return made
        self.successors.filled[id(target)] = target
        fill(target, made)
        return target

    # Values that have had no edit

    def _thaw(self, slot: Slot) -> Any:
        if type(slot.held) is not tuple:
            return slot.held
        tag, _, detail, items = slot.held
        now = slot.now
        if tag in SIMPLE:
            return SIMPLE[tag](detail, *items)
        if f.is_keyed(slot.held):
            return self._keyed(slot)
        if f.is_sequence(slot.held):
            return self._sequence(slot)
        match tag:
            case "array":
                return self._array(slot)
            case "set" | "frozenset":
                return self._set(slot)
            case "enum":
                return member(self._class_of(slot), *items)
            case "block":
                return self._block(detail)
            case "method":
                return self._method(self._block(detail), items[0])
            case "code":
                return self._code(slot)
            case "view":
                table, start, count = detail
                return self._memory._arrays[table][start : start + count]
            case "partial":
                had = [now.func, now.args, now.keywords] if type(now) is partial else []
                function, arguments, named = self._items_as_they_are(slot, items, (), (), had)
                return partial(function, *arguments, **named)
        return self._without_a_copy(slot)

    def _without_a_copy(self, slot: Slot) -> Any:
        """For a value that cannot be made again from its frozen form, such as an open file."""
        tag, number = slot.held[:2]
        if tag == "generator" and isinstance(slot.now, GeneratorType):
            return slot.now  # the old one would go on working on the old programs
        if tag == "opaque" and self.successors.original(number) is not ABSENT:
            return self.successors.original(number)
        if tag == "opaque" and slot.now is not ABSENT:
            return slot.now
        raise Lost(f"a {f.kind_of(slot.held)!s:.30} cannot be carried over")

    def _set(self, slot: Slot) -> Any:
        items = self._items_as_they_are(slot, slot.held[3], (), (), [])
        if slot.held[0] == "frozenset":
            return frozenset(items)
        if (constant := self._constant_for(slot)) is not ABSENT:
            return constant
        fill(target := self.successors.target(slot, set), items)
        return target

    def _block(self, path: str) -> Logic:
        if path not in self._blocks:
            raise Lost(f"{path} is gone")
        return self._blocks[path]

    def _method(self, owner: object, name: str) -> MethodType:
        function = getattr(type(owner), name, None)
        if not isinstance(function, FunctionType):
            raise Lost(f"{type(owner).__name__} has no {name}() now")
        return MethodType(function, owner)

    def _code(self, slot: Slot) -> Any:
        """A function, a class or a method, as it is now."""
        _, number, (module, path), items = slot.held
        name, now = path.rpartition(".")[2], slot.now
        found = function_named(module, path)
        if module and items and f.tag_of(items[0]) not in ("code", "opaque"):
            holder = Slot((*slot.at, ".__self__"), items[0], getattr(now, "__self__", ABSENT))
            return self._method(self._carry(holder), name)
        # A recording of format 1 does not say whose method it is.
        if isinstance(now, MethodType) and getattr(type(now.__self__), name, ABSENT) is found:
            return MethodType(found, now.__self__)
        if found is not None:
            is_of_a_class = isinstance(found, classmethod)
            return (
                getattr(function_named(module, path.rpartition(".")[0]), name)
                if is_of_a_class
                else found
            )
        if getattr(now, "__name__", None) == name:
            return now
        if self.successors.original(number) is not ABSENT:
            return self.successors.original(number)
        if now is ABSENT:
            raise Lost(f"there is no {name}() now")
        return now


def _is_a_reordering(held: Sequence[Frozen], firsts: Sequence[Frozen]) -> bool:
    """As with an order of duty: to cut it at its end would take out the wrong machine."""
    if not (0 < len(firsts) < len(held) and PLAIN.issuperset(map(type, [*held, *firsts]))):
        return False
    are_distinct = len(set(held)) == len(held) and len(set(firsts)) == len(firsts)
    is_telling = len(firsts) > 1 or type(firsts[0]) is str
    return are_distinct and is_telling and set(held[: len(firsts)]) != set(firsts) <= set(held)


def _item_at(items: Sequence[Any], position: int) -> Any:
    return items[position] if position < len(items) else ABSENT


def _fields_of(value: Any) -> dict[Any, Any]:
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", ()), value, strict=False))
    return {name: getattr(value, name) for name in names_in(value)}
