"""Giving one version of the programs the state of another.

A variable with the same path keeps its value, unless the two versions of ``setup()`` give it
different ones. Then the edit takes effect.
"""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from softplc._language.program import Logic
from softplc._state.freezing import PLAIN, Frozen, is_same
from softplc._state.matching import Matching
from softplc._state.origin import Origin, Values
from softplc._state.owners import put
from softplc._state.routes import Route, has_blocks, is_root, items_of, tag_of, with_paths
from softplc._state.thawing import ABSENT, Thawer


class Outcome(NamedTuple):
    verdict: str  # kept, set, reset, added, dropped, or what an output's safety came to
    name: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.verdict}: {self.name}" + f": {self.detail}" * bool(self.detail)


AFRESH = Outcome("reset", "all that is not retained", "the fault has cut a scan short")


def carry(
    running: Values,
    old: Origin,
    new: Origin,
    paths: dict[str, str],
    owners: dict[str, Logic],
    thawer: Thawer,
) -> list[Outcome]:
    """Returns what it could not give."""
    lost = []
    for path, to in paths.items():
        owner, before, after = owners[to], old.values[path], new.values[to]
        for name, value in running.get(path, {}).items():
            is_made_in_a_scan = name not in before and name not in after
            if _is_a_point(owner, name) or not (
                name in after or (is_made_in_a_scan and _is_open(owner))
            ):
                continue
            try:
                now = getattr(owner, name, ABSENT)
                if is_made_in_a_scan or _runs_on(owner, name):
                    put(owner, name, thawer.thaw(value, now))
                elif name in before:
                    was = with_paths(before[name], paths)
                    put(owner, name, thawer.merge(value, was, after[name], now))
            except (ValueError, TypeError, AttributeError) as error:
                lost.append(Outcome("reset", f"{to}.{name}", str(error)))
    for to in paths.values():
        if loss := getattr(owners[to], "_plc_changed", str)():
            lost.append(Outcome("reset", to, loss))
    return lost


def foresee(matching: Matching, owners: dict[str, Logic]) -> Iterator[Outcome]:
    """What `carry` will do to what a person can see."""
    old, new, paths = matching.old, matching.new, matching.paths
    former = {to: path for path, to in matching.places.items()}
    kept = set(paths.values())
    for path, kind in old.kinds.items():
        home = matching.old_homes.get(path)
        if path not in matching.places and (label := _label(path, kind, home, paths)):
            yield Outcome("dropped", label)
    for name, (before, after) in matching.guessed.items():
        text = f"it had {before} blocks and has {after}; those that are alike go by position"
        yield Outcome("kept", name, text)
    for to, kind in new.kinds.items():
        home, path = matching.new_homes.get(to), former.get(to, "")
        if not path and (label := _label(to, kind, home, kept)):
            yield Outcome("added", label)
        elif to in kept and to[0] != "(":
            if _own_name(path, matching.old_homes.get(path)) != _own_name(to, home):
                yield Outcome("kept", to, f"it takes over from {path}")
            yield from _of_variables(matching, path, to, owners[to])
        elif path and to[0] != "(":
            yield Outcome("reset", to, f"it was a {old.kinds[path]}, and is now a {kind}")


def _label(path: str, kind: str, home: Route | None, kept: Container[str]) -> str:
    """Of a block that comes or goes. Empty if its holder does too, or nobody can see it."""
    if home is None:
        return path * is_root(path)
    if home.holder not in kept:
        return ""
    if path[0] != "(":
        return path
    return f"the {kind} at {home}" * (home.name[0] != "_" and home.holder[0] != "(")


def _own_name(path: str, home: Route | None) -> str:
    return path.removeprefix(home.holder) if home else path.rpartition(".")[2]


def _of_variables(matching: Matching, path: str, to: str, owner: Logic) -> Iterator[Outcome]:
    before, after = matching.old.values[path], matching.new.values[to]
    is_ours = type(owner).__module__.startswith("softplc.blocks")
    for name in before | after:
        was, now, full = before.get(name, ABSENT), after.get(name, ABSENT), f"{to}.{name}"
        if name[0] == "_" and is_ours:
            continue
        was = with_paths(was, matching.places)
        if tag_of(was) == tag_of(now) == "block":
            if was != now and (home := matching.new_homes.get(now[2])) != Route(to, name):
                yield Outcome("set", full, f"to {home or now[2]}")
            continue
        if has_blocks(was) or has_blocks(now):  # which are told of one by one
            was, now = _beside_blocks(was), _beside_blocks(now)
            if not is_same(was, now):
                yield Outcome("set", full, "where setup() now gives it something else")
            continue
        if was is ABSENT or now is ABSENT:
            yield Outcome("added" if was is ABSENT else "dropped", full)
        elif _kind(now) == "generator":
            yield Outcome("reset", full, "a generator begins again")
        elif is_same(was, now) or _runs_on(owner, name):
            is_unseen = _kind(now) == "opaque" and not now[3] and now[2] != "Logger"
            yield Outcome("kept", full, "it is the old object, even if it was edited" * is_unseen)
        elif _kind(was) != _kind(now):
            yield Outcome("reset", full, f"its type was {_kind(was)}, and is now {_kind(now)}")
        elif type(now) in PLAIN:
            yield Outcome("set", full, f"to {now!r:.60}; setup() gave {was!r:.60} before")
        else:
            yield Outcome("set", full, "where setup() now gives it something else")


def _kind(frozen: Frozen) -> str:
    if type(frozen) is not tuple:
        return type(frozen).__name__
    tag, _, detail, _ = frozen
    return str(detail[1].rpartition(".")[2] if tag in ("enum", "object") else tag)


def _beside_blocks(frozen: Frozen, steps: tuple[Any, ...] = ()) -> tuple[Any, ...]:
    """All else that it holds, and where."""
    if frozen is ABSENT or frozen is None or tag_of(frozen) == "block":
        return ()
    if not has_blocks(frozen):
        return () if tag_of(frozen) in ("list", "dict") and not frozen[3] else ((steps, frozen),)
    found = (_beside_blocks(item, (*steps, step)) for step, item in items_of(frozen).items())
    return tuple(sorted((each for part in found for each in part), key=repr))


def _is_a_point(owner: Logic, name: str) -> bool:
    return name in getattr(owner, "_declared", ()) and hasattr(owner, "_plc_wiring")


def _is_open(owner: Logic) -> bool:
    """It can have variables that its `setup` did not make."""
    return not (hasattr(owner, "_pins") or hasattr(owner, "_plc_key"))


def _runs_on(owner: Any, name: str) -> bool:
    return (
        bool(getattr(owner, "_plc_runs_on", False))
        and name not in owner._inputs
        and (name in owner._pins or name[0] == "_")
    )
