"""What shows only between points: one is the exponent of another, or two overlap."""

from collections import defaultdict

from softplc._register_tables.model import Point, Report, quoted


def link_exponents(points: list[Point], report: Report) -> list[Point]:
    """Each exponent moves above the first point that uses it, as a class body requires."""
    by_title = defaultdict(list)
    for each in points:
        by_title[each.title].append(each)
    linked: dict[str, Point] = {}
    for each in points:
        if not each.exponent:
            linked[each.name] = each
        elif len(found := by_title[each.exponent]) == 1 and _can_be_exponent(found[0]):
            linked[found[0].name] = found[0]
            linked[each.name] = each._replace(exponent=found[0].name)
        else:
            report.skip(
                each.line,
                f"{quoted(each.title)}: its exponent {quoted(each.exponent)} must be the name of "
                "just one row, a signed integer that is read",
            )
    return list(linked.values())


def _can_be_exponent(point: Point) -> bool:
    is_read = point.arguments.get("read") or not point.arguments.get("write")
    return bool(is_read) and point.type in ("SINT", "INT", "DINT") and not point.exponent


def note_overlaps(points: list[Point], report: Report) -> None:
    """Bits and fields are left out, since they are meant to share a register."""
    whole = [each for each in points if not each.arguments.keys() & {"bit", "bits"}]
    furthest: dict[object, Point] = {}
    for each in sorted(whole, key=lambda each: each.reference.address):
        other = furthest.get(each.reference.table)
        if other and each.reference.address < _end(other):
            report.note(
                f"Line {each.line}: {each.name} overlaps {other.name} (line {other.line}); "
                "check their addresses and types."
            )
        if not other or _end(each) > _end(other):
            furthest[each.reference.table] = each


def _end(point: Point) -> int:
    return point.reference.address + point.size
