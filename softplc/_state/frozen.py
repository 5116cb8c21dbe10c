"""Looking into frozen values. `freezing` has their form."""

from collections.abc import Iterator, Mapping
from typing import Any

from softplc._language.walk import PLAIN
from softplc._state.thawing import array_of

Frozen = Any
Values = dict[str, dict[str, Frozen]]  # by the owner's path, and the name

ABSENT: Any = object()
SEQUENCES = "list", "tuple", "deque", "bytearray"

_PAIRED = "dict", "object"  # their items are keys with values
_HOLDERS = "list", "tuple", "deque", "set", "frozenset", "partial", "code"
_GONE = "(gone)"


def tag_of(frozen: Frozen) -> str:
    return frozen[0] if type(frozen) is tuple else ""


def is_same(one: Frozen, other: Frozen) -> bool:
    """1 is not 1.0, and a NaN is itself."""
    if type(one) is not type(other):
        return False
    return bool(one == other) or (type(one) in (float, tuple) and repr(one) == repr(other))


def is_keyed(frozen: Frozen) -> bool:
    """A dict, an object or a named tuple."""
    tag = tag_of(frozen)
    return tag in _PAIRED or (tag == "tuple" and frozen[2] is not None)


def is_sequence(frozen: Frozen) -> bool:
    """Only their positions tell its items apart."""
    return tag_of(frozen) in SEQUENCES and not is_keyed(frozen)


def sequence_of(frozen: Frozen) -> tuple[Frozen, ...]:
    if frozen[0] == "bytearray" and frozen[2] is not None:
        return tuple(bytes.fromhex(frozen[2]))
    return tuple(frozen[3])


def pairs_of(frozen: Frozen) -> dict[str, tuple[Frozen, Frozen]]:
    """The keys and items of one that `is_keyed`, by their steps. Of any other, nothing."""
    if not is_keyed(frozen):
        return {}
    tag, _, detail, items = frozen
    if tag != "dict":
        fields = items if tag == "object" else zip(detail[2], items, strict=True)
        return {f".{name}": (name, item) for name, item in fields}
    found: dict[str, tuple[Frozen, Frozen]] = {}
    for key, item in items:
        step = step_of(key)
        while step in found:  # as for the keys 1 and "1"
            step += "'"
        found[step] = key, item
    return found


def step_of(key: Frozen) -> str:
    """A key as a part of an address. A member of an enum goes by its name."""
    return f"[{shown(key) if type(key) is tuple else key}]"


def parts_of(frozen: Frozen) -> dict[str, Frozen]:
    """Its items, by their steps."""
    if is_sequence(frozen):
        return {f"[{n}]": item for n, item in enumerate(frozen[3])}
    return {step: item for step, (_, item) in pairs_of(frozen).items()}


def is_flat(frozen: Frozen) -> bool:
    """It holds nothing but plain values, if anything."""
    if tag_of(frozen) in _PAIRED:
        return all(type(item) in PLAIN for _, item in frozen[3])
    return type(frozen) is not tuple or PLAIN.issuperset(map(type, frozen[3]))


def all_within(frozen: Frozen) -> Iterator[Frozen]:
    """Itself and all that it holds, if they are not plain."""
    if type(frozen) is tuple:
        yield frozen
        if frozen[0] in _PAIRED:
            for pair in frozen[3]:
                yield from all_within(pair[0])
                yield from all_within(pair[1])
        elif frozen[0] in _HOLDERS and not is_flat(frozen):
            for item in frozen[3]:
                yield from all_within(item)


def first_block(frozen: Frozen) -> str:
    """Its path, or nothing."""
    return next((each[2] or "" for each in all_within(frozen) if each[0] == "block"), "")


def by_number(values: Values) -> dict[int, Frozen]:
    """Each numbered object, where it is given in full."""
    variables = (value for each in values.values() for value in each.values())
    found = (each for value in variables if type(value) is tuple for each in all_within(value))
    return {each[1]: each for each in found if each[1] is not None and each[0] != "same"}


def with_paths(frozen: Frozen, paths: Mapping[str, str]) -> Frozen:
    """The same value, with each block under the path of its successor."""
    if type(frozen) is not tuple:
        return frozen
    tag, number, detail, items = frozen
    if tag in ("block", "method"):
        return tag, number, paths.get(detail, _GONE), items
    if tag in _PAIRED:
        items = tuple((with_paths(key, paths), with_paths(item, paths)) for key, item in items)
    elif tag in _HOLDERS and not is_flat(frozen):
        items = tuple(with_paths(item, paths) for item in items)
    return tag, number, detail, items


def without_ids(frozen: Frozen, objects: Mapping[int, Frozen], within: tuple[int, ...] = ()) -> Any:
    """As if it had been frozen without. `objects` is from `by_number`."""
    if type(frozen) is not tuple:
        return frozen
    if frozen[1] in within:  # it holds itself
        return "same", None, None, ()
    tag, number, detail, items = objects.get(frozen[1], frozen) if frozen[0] == "same" else frozen
    within = within if number is None else (*within, number)
    if tag in _PAIRED:
        items = tuple(tuple(without_ids(each, objects, within) for each in pair) for pair in items)
    elif tag == "code" and detail[0]:
        items = ()
    elif tag in _HOLDERS and not PLAIN.issuperset(map(type, items)):
        items = tuple(without_ids(item, objects, within) for item in items)
    has_a_class = tag in ("enum", "object", "code", "tuple") and detail and detail[0]
    if has_a_class and not detail[0].startswith("softplc.blocks"):
        detail = "", detail[1].rpartition(".")[2], *detail[2:]
    return tag, None, detail, items


def kind_of(frozen: Frozen) -> str:
    """Its type, in words."""
    if type(frozen) is not tuple:
        return type(frozen).__name__
    tag, _, detail, _ = frozen
    return str(detail[1].rpartition(".")[2] if tag in ("enum", "object") else tag)


def shown(frozen: Frozen, most: int = 200) -> str:
    """For a person, in so many characters at most."""
    if frozen is ABSENT:
        return "gone"
    if type(frozen) is not tuple:
        return repr(frozen)[:most]
    tag, _, detail, items = frozen
    if tag == "digest":
        return f"a large value with the checksum {detail:08x}"
    if tag == "bytes":
        return repr(bytes.fromhex(detail))[:most]
    if tag in ("enum", "scalar"):
        return str(items[0] if items[0] is not None else items[-1])
    if tag == "block":
        return str(detail)
    if tag == "array":
        return str(array_of(detail, *items).ravel()[:most].tolist())[:most]
    if tag in _PAIRED:
        pairs = (f"{shown(key)}: {shown(item)}" for key, item in items[:most])
        return "{" + ", ".join(pairs)[:most] + "}"
    if tag in _HOLDERS and tag != "code":
        return f"[{', '.join(map(shown, items[:most]))[:most]}]"
    return f"{tag} {detail}"[:most]
