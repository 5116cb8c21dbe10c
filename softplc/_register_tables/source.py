"""Writes the class. Text from the table gets in only through `_comment` and `_literal`."""

import keyword
import textwrap
import unicodedata

import softplc
from softplc._register_tables.model import Point, Report, quoted
from softplc._register_tables.words import key

_WIDTH = 100


def class_name(text: str) -> str:
    name = unicodedata.normalize("NFKC", text)
    if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("__"):
        raise ValueError(f"{text!r} cannot name a class; try one such as Meter")
    if name in ("Station", "point", "wire") or (name.isupper() and name in softplc.__all__):
        raise ValueError(f"the class itself needs the name {name}; choose another")
    return name


def write_class(
    name: str, file_name: str, order: str | None, points: list[Point], report: Report
) -> str:
    # Python looks for an encoding in the first two lines, so they hold nothing from outside.
    lines = ["# Made by softplc map. Check it against the device's manual before use.", "#"]
    lines.append(_comment(f"From {quoted(file_name)}: {summary(points, report)}."))
    for note in report.notes:
        lines += map(_comment, textwrap.wrap(f"- {note}", _WIDTH - 2, subsequent_indent="  "))
    if report.skipped:
        lines += ["#", "# Skipped:"]
        lines += [_comment(f"- line {line}: {reason}") for line, reason in report.skipped]
    imports = sorted({each.type.partition("(")[0] for each in points if each.type})
    imports += ["wire"] * (not points[0].is_reference)
    lines += ["", *[f"from softplc import {', '.join(imports)}"] * bool(imports)]
    lines += ["from softplc.blocks import Station, point", "", "", f"class {name}(Station):"]
    if order:
        lines += [f'    order = "{order}"', ""]
    for each in points:
        lines += _declaration(each)
    return "\n".join(lines) + "\n"


def summary(points: list[Point], report: Report) -> str:
    counts = {"point": len(points), "row": len(report.skipped)}
    return ", ".join(f"{n} {word}{'s' * (n != 1)}" for word, n in counts.items()) + " skipped"


def _declaration(point: Point) -> list[str]:
    table, address = point.reference
    where = f"wire({table.name.lower()}={address})"
    if point.is_reference:
        full = str(point.reference)
        where = _literal(full[0] + full[2:] if address < 9999 else full)
    arguments = [where, point.type]
    arguments += [f"{name}={_literal(value)}" for name, value in point.arguments.items()]
    arguments += [f"exponent={point.exponent}"] * bool(point.exponent)
    line = f"    {point.name} = point({', '.join(filter(None, arguments))})"
    # The title is repeated only where the name has lost some of it.
    texts = [point.title] * (key(point.title) != key(point.name))
    texts += [point.description] * (point.description != point.title)
    if not (remark := ": ".join(filter(None, texts))):
        return [line]
    # In quotes, it cannot pass for a tool's directive, such as "fmt: off".
    comment = _comment(f'"{remark[:300]}"')
    if len(line) + len(comment) + 2 <= _WIDTH:
        return [f"{line}  {comment}"]
    return [f"    {comment}", line]


def _comment(text: str) -> str:
    if not text.isprintable():
        text = "".join(each if each.isprintable() else " " for each in text)
    return f"# {text}"


def _literal(value: object) -> str:
    text = repr(value)
    return f'"{text[1:-1]}"' if isinstance(value, str) and '"' not in value else text
