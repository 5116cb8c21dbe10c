"""Giving one version of the programs the state of another.

A variable with the same path keeps its value, unless the two versions of ``setup()`` give it
different ones. Then the edit takes effect.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from softplc._language.program import Logic
from softplc._runtime.state.freezing import PLAIN, Frozen
from softplc._runtime.state.matching import lists_in
from softplc._runtime.state.origin import Origin, Values
from softplc._runtime.state.owners import put
from softplc._runtime.state.thawing import ABSENT, Thawer, is_same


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
                elif name in before and not _holds_blocks(after[name], value, before[name]):
                    put(owner, name, thawer.merge(value, before[name], after[name], now))
            except (ValueError, TypeError, AttributeError) as error:
                lost.append(Outcome("reset", f"{to}.{name}", str(error)))
    for to in paths.values():
        if loss := getattr(owners[to], "_plc_changed", str)():
            lost.append(Outcome("reset", to, loss))
    return lost


def foresee(
    old: Origin, new: Origin, paths: dict[str, str], owners: dict[str, Logic]
) -> Iterator[Outcome]:
    """What `carry` will do to what a person can see."""
    renamed = {to: path for path, to in paths.items()}
    for path in old.values:
        if (
            path not in paths
            and (path not in new.values or path in renamed)
            and _is_shown(path)
            and _parent(path) in (*paths, "")
        ):
            yield Outcome("dropped", path)
    before = lists_in(old)
    for name, items in lists_in(new).items():
        is_ambiguous = (
            len({repr(new.values[each]) for each in items}) < len(items) or len(items) < 2
        )
        if is_ambiguous and (count := len(before.get(name, items))) != len(items):
            text = (
                f"it had {count} blocks and has {len(items)}; those that are alike go by position"
            )
            yield Outcome("kept", name, text)
    for to, after in new.values.items():
        if not _is_shown(to):
            continue
        if to in renamed:
            if _leaf(renamed[to]) != _leaf(to):
                yield Outcome("kept", to, f"it takes over from {renamed[to]}")
            yield from _of_variables(to, owners[to], old.values[renamed[to]], after)
        elif to in old.values and to not in paths:
            yield Outcome("reset", to, f"it was a {old.kinds[to]}, and is now a {new.kinds[to]}")
        elif _parent(to) in (*renamed, ""):
            yield Outcome("added", to)


def _of_variables(
    path: str, owner: Logic, before: dict[str, Frozen], after: dict[str, Frozen]
) -> Iterator[Outcome]:
    for name in before | after:
        was, now, full = before.get(name, ABSENT), after.get(name, ABSENT), f"{path}.{name}"
        is_ours = type(owner).__module__.startswith("softplc.blocks")
        if (name[0] == "_" and is_ours) or _has_blocks(was) or _has_blocks(now):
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


def _has_blocks(frozen: Frozen) -> bool:
    if type(frozen) is not tuple:
        return False
    items: Any = [item for _, item in frozen[3][:1]] if frozen[0] == "dict" else frozen[3][:1]
    return frozen[0] == "block" or (
        frozen[0] in ("list", "tuple", "dict") and any(map(_has_blocks, items))
    )


def _holds_blocks(after: Frozen, running: Frozen, before: Frozen) -> bool:
    """It holds the block that `setup` gave it, so the new one stays, whatever its class or name."""
    return type(after) is tuple and after[0] == "block" and running == before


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


def _is_shown(path: str) -> bool:
    return path[0] != "("


def _leaf(path: str) -> str:
    return path.rpartition(".")[2]


def _parent(path: str) -> str:
    return path.rpartition(".")[0]
