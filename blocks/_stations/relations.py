"""What a station's outputs have to do with each other: `needs=` and `group=`, by name."""

from itertools import pairwise
from typing import Any

from softplc._protocols.modbus.requests import LARGEST_COUNT
from softplc._protocols.points.declaration import Point
from softplc._spelling import suggest

Points = dict[str, Point[Any]]


def groups_of(kind: str, points: Points, max_registers: int) -> dict[str, list[str]]:
    """For each point of a group, all the points of that group, by address."""
    by_group: dict[str, list[Point[Any]]] = {}
    for each in sorted(points.values(), key=lambda each: each.first):
        if each.group is not None:
            by_group.setdefault(each.group, []).append(each)
    for group, members in by_group.items():
        _check_group(kind, group, members, max_registers)
    names = {group: [each.name for each in members] for group, members in by_group.items()}
    return {name: members for members in names.values() for name in members}


def _check_group(kind: str, group: str, members: list[Point[Any]], max_registers: int) -> None:
    for one, other in pairwise(members):
        where = f"{kind}.{other.name}"
        if other.first != one.first.plus(len(one.span)):
            raise ValueError(
                f"{where} at {other.reference} does not follow {one.name} at {one.reference}, so "
                f"one request cannot write the group {group!r}; declare what lies between as well"
            )
        if (one.safe is None) != (other.safe is None) or one.verify != other.verify:
            raise ValueError(
                f"{where} is written with {one.name}, in the group {group!r}, so give both a safe "
                "value or neither, and the same verify="
            )
    size = sum(len(each.span) for each in members)
    is_bits = members[0].first.table.holds_bits
    most = LARGEST_COUNT[15] if is_bits else min(max_registers, LARGEST_COUNT[16])
    if size > most:
        where = f"{kind}.{members[0].name}"
        raise ValueError(f"{where}: its group {group!r} takes {size}, and a request only {most}")


def needs_of(kind: str, points: Points, groups: dict[str, list[str]]) -> dict[str, list[str]]:
    """For each point that needs others, their names. An array stands for all its items."""
    needs = {}
    for name, each in points.items():
        if each.needs:
            where = f"{kind}.{name}"
            needs[name] = [one for other in each.needs for one in _needed(where, other, points)]
    cleared: set[str] = set()
    for name in needs:
        _refuse_a_circle(kind, [name], needs, groups, cleared)
    return needs


def _needed(where: str, other: object, points: Points) -> list[str]:
    name = other if isinstance(other, str) else getattr(other, "name", "")
    found = [each for each in points if name in (each, each.partition("[")[0])]
    if not found:
        advice = suggest(name, points) if isinstance(other, str) else "declare it in this class"
        raise ValueError(f"{where} needs {name or other!r}, which is no point of it; {advice}")
    if points[found[0]].is_read:
        raise ValueError(
            f"{where} needs {name}, which is read. needs= takes a point with write=True and no "
            "read=True; to wait for a reading, test it in the program"
        )
    return found


def _refuse_a_circle(
    kind: str,
    path: list[str],
    needs: dict[str, list[str]],
    groups: dict[str, list[str]],
    cleared: set[str],
) -> None:
    """The points of a group go together, so each has the needs of all."""
    name = path[-1]
    together = groups.get(name, [name])
    if any(each in together for each in path[:-1]):
        note = "" if name in path[:-1] else ", which is in its group"
        raise ValueError(f"{kind}.{' needs '.join(path)}{note}, so none of them could go first")
    if name not in cleared:
        for other in (other for each in together for other in needs.get(each, ())):
            _refuse_a_circle(kind, [*path, other], needs, groups, cleared)
        cleared.add(name)
