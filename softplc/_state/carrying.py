"""The one merge: a value that the old programs held, made a value of the new ones.

Four values meet at each address. `held` is the one that was running, or saved. `was` and `first`
are what the old and the new ``setup()`` gave, and `now` is the live value of the new programs.

- If `was` and `first` are the same, there was no edit, and `held` comes back exactly.
- If they are lists, dicts or objects, each part is carried by itself, to where the plan says.
- Otherwise the edit takes effect (rule 7), unless only the type was edited (rule 3). At a start,
  `was` and `first` say nothing but their types, so only those count.

`sequences` has the merge of lists, and `code` finds classes and functions. `successors` says which
list or object is filled with the result.
"""

from collections.abc import Mapping
from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from softplc._language.block import Block
from softplc._language.program import Logic
from softplc._language.walk import PLAIN, everything_in, names_in
from softplc._memory.tables import Memory
from softplc._state import frozen as f
from softplc._state.addresses import CONSTANTS, Address
from softplc._state.checkpoint import fill
from softplc._state.code import class_of, code_of, method_of, without_a_copy
from softplc._state.freezing import Freezer
from softplc._state.frozen import ABSENT, Frozen
from softplc._state.origin import Origin, Running
from softplc._state.plan import Succession
from softplc._state.sequences import SequenceMerge, items_as_they_are
from softplc._state.slots import Notes, Slot
from softplc._state.successors import Successors
from softplc._state.thawing import (
    SIMPLE,
    Lost,
    array_of,
    convert,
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
        snapshot: Running | None = None,
        old: Origin | None = None,
        new: Origin | None = None,
        succession: Succession | None = None,
        paths: Mapping[str, str] | None = None,
    ) -> None:
        self._memory, self._blocks, self.old, self._new = memory, blocks, old, new
        self.succession, self._paths = succession or Succession(), paths or {}
        snapshot = snapshot or Running({}, None, [])
        self.homes, self.objects = snapshot.homes, f.by_number(snapshot.values)
        self.successors = Successors(snapshot, new, self.succession)
        self.notes = Notes()
        self.is_an_undo = False  # `now` is then what the old programs had when they were replaced

    def variable(self, slot: Slot) -> Any:
        """Raises Lost if `now` must stand. Afterwards, `notes` are those of this variable."""
        self.notes = Notes(slot.at)
        return self._carry(slot)

    def is_as_set_up(self, held: Frozen, was: Frozen) -> bool:
        return f.is_same(f.without_ids(held, self.objects), was)

    def frozen(self, value: object) -> Frozen:
        return Freezer(self._memory, {}).freeze(value)

    def is_edited(self, was: Frozen, first: Frozen) -> bool:
        return not f.is_same(f.with_paths(was, self._paths), first)

    # Any value

    def _carry(self, slot: Slot) -> Any:
        held = slot.held
        is_simple = type(slot.first) in PLAIN or f.tag_of(slot.first) == "enum"
        if self.old and is_simple and not self.is_an_undo:  # a rehearsal may have replaced `now`
            slot = slot._replace(now=self._thaw(Slot(slot.at, slot.first, slot.now)))
        if self._is_pointed_elsewhere(slot):
            return self.let_the_edit_stand(slot)
        number = held[1] if type(held) is tuple else None
        if number is not None:
            home = self.homes.get(number) if self.homes else None
            is_a_guest = home not in (None, slot.at) or number in self.successors.done
            if is_a_guest and self._is_edited_as_a_whole(slot):
                return self.let_the_edit_stand(slot)
            if number in self.successors.done:
                return self.successors.done[number]
            if number not in self.objects and held[0] == "same":
                raise Lost("it cannot be made again")
            slot = slot._replace(held=self.objects.get(number, held))
            if home is not None and home != slot.at:
                slot = self._at_its_home(slot, home)
            elif home is None and self._began_as_one_of_several_constants(slot):
                slot = slot._replace(was=ABSENT, first=ABSENT)
        value = self._merge(slot)
        if number is not None:
            self.successors.done[number] = value
        return value

    def _merge(self, slot: Slot) -> Any:
        is_edited = self.is_edited(slot.was, slot.first)
        if not is_edited and type(slot.held) is not tuple:
            return slot.held
        if not (is_edited or self.succession.rearranges(slot.at)):
            return self._thaw(slot._replace(was=ABSENT, first=ABSENT))
        held, first = slot.held, slot.first
        if f.is_keyed(held) and f.is_keyed(first) and (held[0] == "dict") == (first[0] == "dict"):
            return self._keyed(slot)
        if f.is_sequence(held) and f.is_sequence(first):
            return SequenceMerge(self, slot).result()
        if not is_edited:
            return self._thaw(slot)
        if f.tag_of(held) == f.tag_of(first) == "array":
            return self._array(slot)
        if self.takes_edits(slot) and not self._is_only_retyped(slot):
            return self.let_the_edit_stand(slot)
        if f.tag_of(held) == "array" and f.is_sequence(first):
            items = tuple(array_of(held[2], *held[3]).tolist())
            return SequenceMerge(self, slot._replace(held=("list", None, None, items))).result()
        alike = slot.now if f.tag_of(held) == "enum" else ABSENT  # its class may be renamed
        return convert(self._thaw(Slot(slot.at, held, alike)), slot.now)

    def takes_edits(self, slot: Slot) -> bool:
        return self.old is not None and not self.succession.is_kept(self.succession.of(slot.at))

    def _is_only_retyped(self, slot: Slot) -> bool:
        """As from 0 to 0.0."""
        is_simple = f.tag_of(slot.was) in ("", "enum", "scalar", "bytes") and slot.was is not ABSENT
        if not is_simple or slot.now is None or f.kind_of(slot.was) == f.kind_of(slot.first):
            return False
        try:
            was = self._thaw(Slot(slot.at, slot.was, slot.now))
            first = slot.first if type(slot.first) in PLAIN else slot.now
            return bool(convert(was, first) == first)
        except ValueError:
            return False

    def let_the_edit_stand(self, slot: Slot) -> Any:
        is_changed = not self.is_as_set_up(slot.held, slot.was)
        self.notes.is_replaced |= is_changed and slot.at == self.notes.at
        # That a block comes or goes has an entry of its own.
        self.notes.is_set |= is_changed or not (
            f.first_block(slot.was) or f.first_block(slot.first)
        )
        if is_changed and not self.is_as_set_up(slot.held, slot.first):
            self._note_loss(slot, "")
        return slot.now

    def _note_loss(self, slot: Slot, why: str) -> None:
        value = f.shown(f.without_ids(slot.held, self.objects), 60)
        self.notes.losses.append(f"{self.notes.name_of(slot.at)} was {value}{why}")

    # Objects that have a home

    def _is_pointed_elsewhere(self, slot: Slot) -> bool:
        """As from ``self.use = self.a`` to ``self.use = self.b``, or to another constant."""
        if not (self.old and self._new and f.tag_of(slot.was) and f.tag_of(slot.first)):
            return False
        to = self.succession.of(slot.at) or ()
        was, first = self.old.addresses.home_of(slot.at), self._new.addresses.home_of(to)
        if (was, first) == (slot.at, to) or not self.takes_edits(slot):
            return False
        successor = self.succession.of(was)
        if successor is not None and self._new.addresses.home_of(successor) == first:
            return False
        if was == slot.at and first[0] == CONSTANTS:  # the value has been given a name
            return False
        return self.is_edited(slot.was, slot.first) or CONSTANTS not in (was[0], first[0])

    def _is_edited_as_a_whole(self, slot: Slot) -> bool:
        """An edit within the list or object that it began with does not concern what it holds."""
        is_the_same_kind = f.tag_of(slot.was) == f.tag_of(slot.first) != ""
        is_edited = not is_the_same_kind and self.is_edited(slot.was, slot.first)
        return is_edited and self.takes_edits(slot)

    def _began_as_one_of_several_constants(self, slot: Slot) -> bool:
        """It may now hold a copy of another, which an edit of that one does not concern."""
        home = self.old.addresses.home_of(slot.at) if self.old else slot.at
        return home[0] == CONSTANTS and home != slot.at and home[-1][0] == "["

    def _at_its_home(self, slot: Slot, home: Address) -> Slot:
        to = self.succession.of(home)
        if not (self.old and self._new and to) or self._new.object_at(to) is ABSENT:
            return Slot(home, slot.held, slot.now)
        was, first = self.old.first_value(home), self._new.first_value(to)
        return Slot(home, slot.held, self._new.object_at(to), was, first)

    def constant_for(self, slot: Slot) -> Any:
        """The constant that it still names, or ABSENT."""
        successor = self.successors.successor_of(slot)
        if successor is ABSENT or not self.successors.is_untouchable(successor):
            return ABSENT
        if successor is self.successors.original(slot.held[1]):
            return successor
        is_unchanged = self.is_as_set_up(slot.held, slot.was)
        if is_unchanged or self.is_as_set_up(slot.held, self.frozen(successor)):
            if self.old is not None and slot.was is not ABSENT:
                self.notes.is_set = self.notes.names_a_constant = True
            return successor
        if slot.at[0] == CONSTANTS:
            name = self.notes.name_of(slot.at)
            self.notes.changes.append(f"it holds a copy of {name}, which the program has changed")
        return ABSENT

    # Values with parts

    def part(self, slot: Slot) -> Any:
        """What is lost of an edited value costs only that part."""
        if slot.first is ABSENT or slot.now is ABSENT:
            return self._carry(Slot(slot.at, slot.held, slot.now))
        if slot.was is ABSENT and self.old is None:
            # The program had added it, and now setup() does too.
            slot = slot._replace(was=slot.held)
        try:
            return self._carry(slot)
        except Lost as error:
            self._note_loss(slot, f", but starts afresh: {error}")
            return slot.now

    def step_after(self, at: Address, step: str) -> str | None:
        """The key or position that a part has in the new programs. None if it has lost it."""
        if not self.succession.rearranges(at):
            return step
        holder, to = self.succession.of(at), self.succession.of((*at, step))
        return to[-1] if to and to[:-1] == holder else None

    def note_dropped(self, slot: Slot) -> None:
        is_changed = self.old is None or not self.is_as_set_up(slot.held, slot.was)
        if f.first_block(slot.held) and not is_changed:
            return
        if is_changed:
            self._note_loss(slot, ", and has no place now")
        self.notes.is_set |= self.old is not None

    def note_added(self, at: Address, key: Frozen, first: Frozen) -> None:
        if not f.first_block(first):
            is_a_key = at[-1][0] == "[" and key is not ABSENT and len(at) == len(self.notes.at) + 1
            name = f.shown(key) if is_a_key else self.notes.name_of(at)
            self.notes.changes.append(f"{name} is new")

    def _keyed(self, slot: Slot) -> Any:
        """A key that the program had removed stays away, and one that it had added stays."""
        if (constant := self.constant_for(slot)) is not ABSENT:
            return constant
        tag, now = slot.held[0], slot.now
        cls = dict if tag == "dict" else class_of(slot, self.successors)
        target = None if tag == "tuple" else self.successors.target(slot, cls)
        before, after = f.pairs_of(slot.was), f.pairs_of(slot.first)
        had = _fields_of(now) if isinstance(now, cls) else {}
        keys = self._keys_by_step(had, tag) if after else {}
        followed = {self._step_of_a_key(slot.at, step, key) for step, (key, _) in before.items()}
        contents = {}
        for step, (key, item) in f.pairs_of(slot.held).items():
            to, was = self._step_of_a_key(slot.at, step, key), before.get(step, (key, ABSENT))[1]
            part = Slot((*slot.at, step), item, was=was)
            # At a start, an empty first value is taken for one that the program fills.
            may_drop = bool(after) or self.old is not None
            if to is None or (step in before and to not in after and may_drop):
                self.note_dropped(part)
                continue
            key = keys[to] if to in keys else self._key(key, had)
            first = after.get(to, (key, ABSENT))[1]
            contents[key] = self.part(part._replace(now=had.get(key, ABSENT), first=first))
        for step, (frozen_key, first) in after.items():
            if step in keys and step not in followed and keys[step] not in contents:
                contents[keys[step]] = had[keys[step]]
                self.note_added((*slot.at, step), frozen_key, first)
        if after and contents.keys() == had.keys():
            contents = {key: contents[key] for key in had}
        if target is None:
            return self._named_tuple(slot, cls, had | contents)
        fill(target, contents)
        return target

    def _step_of_a_key(self, at: Address, step: str, key: Frozen) -> str | None:
        """A block that is a key goes wherever the plan takes that block."""
        if f.first_block(key):
            return f.step_of(f.with_paths(key, self._paths))
        return self.step_after(at, step)

    def _keys_by_step(self, had: dict[Any, Any], tag: str) -> dict[str, Any]:
        if tag != "dict":
            return {f".{name}": name for name in had}
        parts = (part for key in had if type(key) not in PLAIN for part in everything_in(key))
        freezer = Freezer(self._memory, {e._name: e for e in parts if isinstance(e, Block)})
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

    def _array(self, slot: Slot) -> Any:
        if (constant := self.constant_for(slot)) is not ABSENT:
            return constant
        made = array_of(slot.held[2], *slot.held[3])
        if slot.first is not ABSENT:
            made = convert(made, slot.now)
        if self.takes_edits(slot) and f.tag_of(slot.was) == "array":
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
        if self.old and any(target.base is each for each in self._memory._arrays):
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
            return SequenceMerge(self, slot).result()
        match tag:
            case "array":
                return self._array(slot)
            case "set" | "frozenset":
                return self._set(slot)
            case "enum":
                return member(class_of(slot, self.successors), *items)
            case "block":
                return self._block(detail)
            case "method":
                return method_of(self._block(detail), items[0])
            case "code":
                return code_of(slot, self.successors, self._carry)
            case "view":
                table, start, count = detail
                return self._memory._arrays[table][start : start + count]
            case "partial":
                had = [now.func, now.args, now.keywords] if type(now) is partial else []
                function, arguments, named = items_as_they_are(self, slot.at, items, had)
                return partial(function, *arguments, **named)
        return without_a_copy(slot, self.successors)

    def _set(self, slot: Slot) -> Any:
        items = items_as_they_are(self, slot.at, slot.held[3])
        if slot.held[0] == "frozenset":
            return frozenset(items)
        if (constant := self.constant_for(slot)) is not ABSENT:
            return constant
        fill(target := self.successors.target(slot, set), items)
        return target

    def _block(self, path: str) -> Logic:
        if path not in self._blocks:
            raise Lost(f"{path} is gone")
        return self._blocks[path]


def _fields_of(value: Any) -> dict[Any, Any]:
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", ()), value, strict=False))
    return {name: getattr(value, name) for name in names_in(value)}
