"""Carrying out a plan for every variable, in a reload or a replay, and saying what came of each.

Most variables are plain values whose first value has not been edited. Those are copied directly.
Every other goes through `carrying`. A start has no old programs to go through, and so calls
`carrying` itself, from ``_retention.starting``.

An undo is the same with the versions exchanged: the failed programs are the old ones. An edited
first value then "takes effect" by leaving the restored programs with what they had at the change.
"""

from collections.abc import Callable, Collection, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

from softplc._language.program import Logic
from softplc._language.walk import PLAIN, put
from softplc._memory.tables import Memory
from softplc._state import frozen as f
from softplc._state.addresses import Address, Variable, text_of
from softplc._state.carrying import Carrier
from softplc._state.frozen import ABSENT, Frozen
from softplc._state.located import Relocation, first_values_in_memory, fitted_to, zero_of
from softplc._state.origin import Origin, Running
from softplc._state.plan import Entry, Succession
from softplc._state.slots import Notes, Slot

_MOST_NOTES = 10


class Versions(NamedTuple):
    """The old programs and the new, and how a plan pairs them."""

    old: Origin
    new: Origin
    succession: Succession
    paths: Mapping[str, str]
    owners: Mapping[str, Logic]  # the new ones

    def target_of(self, path: str, name: str) -> Variable | None:
        """Of an old variable, even if the new owner lacks it."""
        to = self.succession.of((*self.old.addresses.owners[path], f".{name}"))
        owner = self.new.path_at(to[:-1]) if to else ""
        return (owner, to[-1][1:]) if to and owner in self.owners else None


def summary(notes: list[str]) -> str:
    more = len(notes) - _MOST_NOTES
    return "; ".join([*notes[:_MOST_NOTES], f"and {more} more"] if more > 0 else notes)


class Carrying:
    """It writes to the new programs at once, which does no harm before they run, and can be redone.

    What goes to located variables is left in `relocation`. Without one, those are left out.
    `timed` are the names whose first values come from the clock, and so show no edit.
    """

    def __init__(
        self,
        versions: Versions,
        snapshot: Running,
        memory: Memory,
        relocation: Relocation | None = None,
        timed: Collection[str] = (),
        is_edited: bool = True,
        is_an_undo: bool = False,
    ) -> None:
        self.entries: list[Entry] = []
        self.losses: dict[str, Entry] = {}  # of whole blocks, by their paths
        self.replaced: set[Address] = set()  # the old variables whose values are lost as a whole
        self._versions, self._relocation = versions, relocation
        self._memory, self._timed, self._is_edited = memory, timed, is_edited
        old, new, succession, paths, owners = versions
        blocks = {path: owners[to] for path, to in paths.items()}
        self.carrier = Carrier(memory, blocks, snapshot, old, new, succession, paths)
        self.carrier.is_an_undo = is_an_undo
        self._given: set[Variable] = set()
        self._before = {path: self._first_values(old, path) for path in snapshot.values}
        self._after = {path: self._first_values(new, path) for path in owners}
        # The owners of the variables that have rules of their own, in either version.
        self._ruled = {at[:-1] for rule in succession.rules.items() for at in rule if at}
        self._special_names_of: Callable[[Any], set[str]] = cache(_special_names_of)
        later = []
        for path, values in snapshot.values.items():
            values = self._carry_the_plain(path, values)
            places = old.places[path] if relocation else {}
            values = values | {name: place.read(memory) for name, place in places.items()}
            for name, held in values.items():
                home = (snapshot.homes or {}).get(held[1]) if type(held) is tuple else None
                if home is None or home == (*old.addresses.owners[path], f".{name}"):
                    self._carry(path, name, held)
                else:  # so that what becomes of an object is told under its own name
                    later.append((path, name, held))
        for each in later:
            self._carry(*each)
        for to in paths.values():
            self._finish(to)

    def _first_values(self, origin: Origin, path: str) -> dict[str, Frozen]:
        values = origin.values[path]
        if self._relocation and origin.places[path]:
            return values | first_values_in_memory(origin, path)
        return values

    def _carry_the_plain(self, path: str, values: dict[str, Frozen]) -> dict[str, Frozen]:
        """A quick way for plain values with no edit, since a scan waits. Returns the rest."""
        old, new, succession, paths, owners = self._versions
        to = paths.get(path)
        if to is None or succession.reset or old.kinds[path] != new.kinds[to]:
            return values
        owner, address = owners[to], new.addresses.owners[to]
        if address in self._ruled or old.addresses.owners[path] in self._ruled:
            return values
        before, after, rest = self._before[path], new.values[to], {}
        special = self._special_names_of(owner.__class__)
        for name, held in values.items():
            first = after.get(name, ABSENT)
            is_plain = type(held) in PLAIN and type(first) in PLAIN and name not in special
            if is_plain and f.is_same(before.get(name, ABSENT), first):
                put(owner, name, held)
                self._given.add((to, name))
                self._tell(Entry("kept", f"{text_of(address)}.{name}"), (to, name))
            else:
                rest[name] = held
        return rest

    def _carry(self, path: str, name: str, held: Frozen) -> None:
        old, new, _, paths, owners = self._versions
        at, target = (*old.addresses.owners[path], f".{name}"), self._versions.target_of(path, name)
        was = self._before[path].get(name, ABSENT)
        is_declared = name in self._before[path]
        if target is None or not self._may_have(path, target, is_declared):
            if path in paths and not self._is_reset(path, name):
                self._tell_of_a_drop(at, held, was, path in old.stock)
            return
        to, name = target
        owner, (was, first) = owners[to], self._firsts_of((path, at[-1][1:]), target)
        self._given.add(target)
        if _is_a_point(owner, name):
            self._tell(Entry("kept", self._name_of(target)), target)
            return
        if self._is_edited and name in self._special_names_of(owner.__class__):
            self._tell(Entry("reset", self._name_of(target), "it is worked out again"), target)
            return
        place = new.places[to].get(name)
        if place is None:
            slot = Slot(at, held, getattr(owner, name, ABSENT), was, first)
        elif self._relocation and self._relocation.is_crowded_out(target):
            detail = (
                f"it was {f.shown(held)}, and has what another variable has at {place.reference}"
            )
            self.entries.append(Entry("reset", self._name_of(target), detail, is_loss=True))
            return
        elif self.carrier.is_an_undo and first is ABSENT and was is not ABSENT:
            return  # the edit gave it a first value, so it gets back what it had before
        elif self._relocation:
            slot = Slot(at, held, self._relocation.first_of(target, first), was, first)
        else:
            return
        try:
            value = self.carrier.variable(self._as_edited(slot, target))
            if place is None:
                put(owner, name, value)
            elif self._relocation:
                self._relocation.values[target] = fitted_to(place, value)
        except (ValueError, TypeError, AttributeError, OverflowError) as error:
            detail = f"it was {f.shown(held, 60)}, but starts afresh: {error}"
            self.replaced.add(at)
            self.entries.append(Entry("reset", self._name_of(target), detail, is_loss=True))
        else:
            entry = self._entry_for(slot, target, self.carrier.notes)
            self._tell(entry, target)
            if self.carrier.notes.is_replaced:
                self.replaced.add(at)

    def _firsts_of(self, source: Variable, target: Variable) -> tuple[Frozen, Frozen]:
        """The old and the new first value, so that moving a declaration does not pass for an edit.

        Where ``setup()`` gives none, it is the value in the class, or the zero in memory.
        """
        old, new = self._versions.old, self._versions.new
        (path, name), (to, new_name) = source, target
        was = self._before[path].get(name, old.defaults.get(path, {}).get(name, ABSENT))
        first = self._after[to].get(new_name, ABSENT)
        place = old.places.get(path, {}).get(name)
        if was is ABSENT and place and new_name not in new.places[to]:
            was = zero_of(place)
        if was is not ABSENT and new_name not in self._after[to]:
            first = new.defaults.get(to, {}).get(new_name, ABSENT)
        return was, first

    def _as_edited(self, slot: Slot, target: Variable) -> Slot:
        """Without its first values, where a difference in those is no edit of this variable."""
        owner, name = self._versions.owners[target[0]], target[1]
        if slot.first is ABSENT or name in self._timed or _runs_on(owner, name):
            return slot._replace(was=ABSENT, first=ABSENT)
        return slot

    def saved_value(self, at: Address, held: Frozen) -> Any:
        """What a saved value of an old variable comes to, if the running one was another."""
        old, new, succession, paths, owners = self._versions
        path, name = old.path_at(at[:-1]), at[-1][1:]
        target = self._versions.target_of(path, name)
        assert target is not None
        now = getattr(owners[target[0]], target[1])
        slot = Slot(at, held, now, *self._firsts_of((path, name), target))
        carrier = Carrier(self._memory, {}, Running({}, {}, []), old, new, succession, paths)
        return carrier.variable(self._as_edited(slot, target))

    def _may_have(self, path: str, target: Variable, is_declared: bool) -> bool:
        old, new, succession, _, owners = self._versions
        to, name = target
        owner, address = owners[to], old.addresses.owners[path]
        is_the_same_block = new.addresses.owners[to] == succession.of(address)
        if is_the_same_block and len(address) > 1 and old.kinds[path] != new.kinds[to]:
            is_wanted = succession.is_kept(new.addresses.owners[to]) or name in owner.retained
            if not is_wanted:
                self._given.add(target)  # the plan has told of the whole block
                return False
        # Only a program can have variables that a scan makes, but any class can cache a property.
        is_open = not (hasattr(owner, "_pins") or hasattr(owner, "_plc_key"))
        if name in self._after[to] or name in new.defaults.get(to, ()):
            return True
        return not is_declared and (is_open or hasattr(type(owner), name))

    def _is_reset(self, path: str, name: str) -> bool:
        """By an answer, or with the class of its block."""
        old, new, succession, paths, _ = self._versions
        address = old.addresses.owners[path]
        to = succession.ignoring_resets((*address, f".{name}"))
        is_another_class = len(address) > 1 and old.kinds[path] != new.kinds[paths[path]]
        return is_another_class or (to is not None and succession.is_reset(to))

    def _finish(self, to: str) -> None:
        new, succession = self._versions.new, self._versions.succession
        address = new.addresses.owners[to]
        for name, first in self._after[to].items():
            is_new = (to, name) not in self._given and not f.first_block(first)
            if is_new and not succession.is_reset((*address, f".{name}")):
                self._tell(Entry("added", self._name_of((to, name))), (to, name))
        if loss := getattr(self._versions.owners[to], "_plc_changed", str)():
            self.losses[to] = Entry("reset", text_of(address), loss, is_loss=True)
            self.entries.append(self.losses[to])

    # In words

    def _name_of(self, variable: Variable) -> str:
        return f"{text_of(self._versions.new.addresses.owners[variable[0]])}.{variable[1]}"

    def _tell(self, entry: Entry, variable: Variable) -> None:
        """Not of what no variable holds, nor of the insides of our own blocks."""
        path, name = variable
        if not (entry.name[0] == "(" or (name[0] == "_" and path in self._versions.new.stock)):
            self.entries.append(entry)

    def _tell_of_a_drop(self, at: Address, held: Frozen, was: Frozen, is_stock: bool) -> None:
        if not (at[0][0] == "(" or (at[-1][1] == "_" and is_stock) or f.first_block(was)):
            is_loss = not self.carrier.is_as_set_up(held, was)
            detail = f"it was {f.shown(held, 60)}" if is_loss else ""
            self.entries.append(Entry("dropped", text_of(at), detail, is_loss))

    def _entry_for(self, slot: Slot, target: Variable, notes: Notes) -> Entry:
        name, was, first = self._name_of(target), slot.was, slot.first
        if type(first) in PLAIN and not notes.is_set and f.is_same(was, first):
            return Entry("kept", name, self._origin_of(slot, target))
        said = [*notes.losses, *notes.changes]
        if notes.is_set:
            verdict, detail = self._of_an_edit(slot, target)
            return Entry(verdict, name, summary([detail, *said]), bool(notes.losses))
        if said:
            return Entry("changed", name, summary(said), bool(notes.losses))
        if f.tag_of(first) == "generator":
            return Entry("reset", name, "a generator begins again", is_loss=True)
        if f.tag_of(was) == f.tag_of(first) == "block" and self.carrier.is_edited(was, first):
            home = self._versions.new.addresses.owners.get(first[2], ())
            if text_of(home) != name:
                return Entry("set", name, f"to {text_of(home)}")
        detail = self._origin_of(slot, target)
        owner = self._versions.owners[target[0]]
        if _runs_on(owner, target[1]) and target[1] in owner.retained and not f.is_same(was, first):
            detail = f"a running block goes on from its own, and not from {f.shown(first, 60)}"
        if f.tag_of(first) == "opaque" and not first[3] and first[2] != "Logger":
            detail = "it is the old object, even if it was edited"
        return Entry("kept", name, detail)

    def _origin_of(self, slot: Slot, target: Variable) -> str:
        if slot.at in self._versions.succession.rules:
            return f"it takes over from {text_of(slot.at)}"
        if self._relocation and target in self._relocation.moved:
            place = self._versions.new.places[target[0]][target[1]]
            return f"it is now a {place.type} at {place.reference}"
        return ""

    def _of_an_edit(self, slot: Slot, target: Variable) -> tuple[str, str]:
        was, first = slot.was, slot.first
        if self.carrier.notes.names_a_constant and f.is_same(was, first):
            return "set", "the constant that it names has been edited"
        if f.tag_of(first) == "block" and first[2] in self._versions.new.addresses.owners:
            return "set", f"to {text_of(self._versions.new.addresses.owners[first[2]])}"
        if f.is_same(was, first):
            return "set", "the plan gives its parts other places"
        if was is ABSENT:
            return "set", f"to {f.shown(first, 60)}, which setup() did not give before"
        if f.kind_of(was) != f.kind_of(first):
            return "reset", f"its type was {f.kind_of(was)}, and is now {f.kind_of(first)}"
        detail = "where setup() now gives it something else"
        if f.tag_of(first) in ("", "enum"):
            detail = f"to {f.shown(first, 60)}; setup() gave {f.shown(was, 60)} before"
        if getattr(self._versions.owners[target[0]], "_plc_is_busy", bool)():
            detail += "; the block is active, and takes that up in its next operation"
        return "set", detail


def _special_names_of(cls: Any) -> set[str]:
    """Its points and cached properties."""
    members = (each for base in cls.__mro__ for each in vars(base).items())
    cached = {name for name, member in members if isinstance(member, cached_property)}
    return cached.union(getattr(cls, "_declared", ()) if hasattr(cls, "_plc_wiring") else ())


def _is_a_point(owner: Logic, name: str) -> bool:
    return name in getattr(owner, "_declared", ()) and hasattr(owner, "_plc_wiring")


def _runs_on(owner: Any, name: str) -> bool:
    return (
        bool(getattr(owner, "_plc_runs_on", False))
        and name not in owner._inputs
        and (name in owner._pins or name[0] == "_")
    )
