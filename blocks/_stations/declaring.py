"""`point`, and gathering the points of a class.

A declaration is checked in three steps, each as early as it can be. `point` refuses options that
contradict each other. `points_of` and `describe` run when the class is made, where names are known,
and `describe` runs again with each station's own pins. `try_out` runs only then, since it calls the
user's functions. An array is spread out here, so all later code sees only its items.
"""

from collections.abc import Callable, Collection, Sequence
from enum import Enum
from typing import Any, TypedDict, TypeVar, Unpack, cast, overload

from softplc._language.source import members_of
from softplc._memory.references import parse_reference
from softplc._memory.types import BOOL, UINT, DataType
from softplc._protocols.modbus.requests import LARGEST_COUNT
from softplc._protocols.points.arrays import PointArray
from softplc._protocols.points.codec import Description
from softplc._protocols.points.declaration import Order, Point, check_order
from softplc._protocols.points.functions import codec_for
from softplc.blocks._stations.relations import groups_of, needs_of

T = TypeVar("T")
E = TypeVar("E", bound=Enum)
Where = str | Sequence[str]


class _Use(TypedDict, total=False):
    bits: tuple[int, int]
    order: Order
    invalid: float | Collection[float]
    units: str
    limits: tuple[float, float]
    every: float
    write: bool
    read: bool
    safe: Any
    keep: bool
    verify: bool
    needs: object
    group: str


@overload
def point(
    reference: Where,
    type: DataType[Any] = ...,
    *,
    count: int,
    bit: int = ...,
    enum: Any = ...,
    scale: float = ...,
    offset: float = ...,
    factor: Point[Any] = ...,
    exponent: Point[Any] = ...,
    registers: int = ...,
    decode: Callable[..., Any] = ...,
    encode: Callable[[Any], Any] = ...,
    **use: Unpack[_Use],
) -> PointArray[Any]: ...
@overload
def point(
    reference: Where,
    *,
    decode: Callable[..., T],
    encode: Callable[[Any], Any] = ...,
    registers: int = ...,
    **use: Unpack[_Use],
) -> Point[T]: ...
@overload
def point(
    reference: Where, *, encode: Callable[[Any], Any], registers: int = ..., **use: Unpack[_Use]
) -> Point[Any]: ...
@overload
def point(reference: Where, **use: Unpack[_Use]) -> Point[Any]: ...
@overload
def point(reference: Where, type: DataType[T], **use: Unpack[_Use]) -> Point[T]: ...
@overload
def point(
    reference: Where, type: DataType[Any] = ..., *, bit: int, **use: Unpack[_Use]
) -> Point[bool]: ...
@overload
def point(
    reference: Where, type: DataType[int] = ..., *, enum: type[E], **use: Unpack[_Use]
) -> Point[E]: ...
@overload
def point(
    reference: Where,
    type: DataType[int] | DataType[float] = ...,
    *,
    scale: float = ...,
    offset: float = ...,
    factor: Point[Any] = ...,
    exponent: Point[Any] = ...,
    **use: Unpack[_Use],
) -> Point[float]: ...
def point(
    reference: Where,
    type: DataType[Any] | None = None,
    *,
    bit: int | None = None,
    bits: tuple[int, int] | None = None,
    enum: Any = None,
    order: Order | None = None,
    scale: float = 1,
    offset: float = 0,
    factor: Point[Any] | None = None,
    exponent: Point[Any] | None = None,
    invalid: float | Collection[float] = (),
    units: str = "",
    limits: tuple[float, float] | None = None,
    every: float | None = None,
    write: bool = False,
    read: bool | None = None,
    safe: Any = None,
    keep: bool = False,
    verify: bool | None = None,
    needs: object = (),
    group: str | None = None,
    count: int | None = None,
    registers: int | None = None,
    decode: Callable[..., Any] | None = None,
    encode: Callable[[Any], Any] | None = None,
) -> Point[Any] | PointArray[Any]:
    """Declare, in the body of a `Station` subclass, a value that the device holds.

    ``value = raw * scale * factor * 10 ** exponent + offset``. Bit 0 is the least significant.
    A point with `write` is read as well only if `read` says so. With several references, it lies
    in that many parts. With a `count`, it is an array of so many points.
    """
    is_in_parts = isinstance(reference, tuple | list) and len(reference) > 0
    first, *others = map(parse_reference, reference if is_in_parts else [cast(str, reference)])
    kind = type or (BOOL if first.table.holds_bits else UINT)
    if not isinstance(kind, DataType):
        advice = "enum=" if hasattr(kind, "__members__") else "INT, REAL, STRING(20) or the like"
        raise TypeError(f"{kind!r} is not a PLC data type; use {advice}")
    declared: Point[Any] = Point(
        first=first,
        type=kind,
        bits=_field(bit, bits, 16 * kind.size),
        is_flag=bit is not None or kind is BOOL,
        enum=enum,
        order=order,
        scale=scale,
        offset=offset,
        factor=factor,
        exponent=exponent,
        invalid=invalid if isinstance(invalid, Collection) else (invalid,),
        units=units,
        limits=limits,
        every=every,
        is_read=not write if read is None else bool(read),
        is_written=bool(write),
        safe=safe,
        keep=bool(keep),
        verify=None if verify is None else bool(verify),
        needs=tuple(needs) if isinstance(needs, tuple | list) else (needs,),
        group=group,
        registers=registers,
        decode=decode,
        encode=encode,
        others=tuple(others),
    )
    return declared if count is None else PointArray(declared, count)


def _field(bit: int | None, bits: tuple[int, int] | None, width: int) -> range | None:
    if bit is not None and bits is not None:
        raise TypeError("give bit or bits, not both")
    ends = bits if bit is None else (bit, bit)
    if ends is None:
        return None
    is_pair = isinstance(ends, tuple | list) and len(ends) == 2
    if not (is_pair and all(type(each) is int and 0 <= each < width for each in ends)):
        what = "bits are a pair such as (4, 7), each" if bit is None else "a bit is"
        raise ValueError(
            f"{what} from 0, the least significant, to {width - 1}, "
            f"not {bits if bit is None else bit!r}"
        )
    return range(min(ends), max(ends) + 1)


def points_of(cls: Any, base: type) -> dict[str, Point[Any]]:
    """Refuses a name that `base` needs for itself."""
    members = members_of(cls) | {name: pin.default for name, pin in cls._pins.items()}
    points: dict[str, Point[Any]] = {}
    for name, member in members.items():
        where = f"{cls.__name__}.{name}"
        if name != "_pins" and _holds_a_nameless_point(member):
            raise TypeError(
                f"{where} holds points in a {type(member).__name__}, where the station cannot find "
                'them; declare an array instead, as in point("00001", count=8)'
            )
        if not isinstance(member, Point | PointArray):
            continue
        if hasattr(base, name) or name.startswith("_"):
            raise TypeError(f"{where}: a station needs that name itself; call the point otherwise")
        if member.name != name:
            raise TypeError(f"{where} is the point {member.name} again; declare it with point()")
        if name in cls.retained:
            raise TypeError(f"{where} lies in the device; retain a variable of the program instead")
        items = member.points if isinstance(member, PointArray) else [member]
        points |= {each.name: each for each in items}
    for name, each in points.items():
        where = f"{cls.__name__}.{name}"
        for other in each.factors:
            found = points.get(other.name)
            if found is None or found.factors or not (found.is_read and found.is_number):
                raise TypeError(f"{where} has a factor that is no readable number of this class")
    return points


def _holds_a_nameless_point(member: object, depth: int = 3) -> bool:
    if not (depth and isinstance(member, list | tuple | set | dict)):
        return False
    items = member.values() if isinstance(member, dict) else member
    return any(
        not each.name
        if isinstance(each, Point | PointArray)
        else _holds_a_nameless_point(each, depth - 1)
        for each in items
    )


def try_out(kind: str, description: Description) -> None:
    for name, codec in description.codecs.items():
        try:
            codec.try_out()
        except ValueError as error:
            raise ValueError(f"{kind}.{name}: {error}") from None


def describe(kind: str, points: dict[str, Point[Any]], pin: Callable[[str], Any]) -> Description:
    check_order(pin("order"))
    for name, most in ("max_registers", 125), ("max_bits", 2000):
        if pin(name) not in range(1, most + 1):
            raise ValueError(f"{name} is 1 to {most}, not {pin(name)!r}")
    codecs = {}
    for name, each in points.items():
        most = min(pin("max_registers"), LARGEST_COUNT[16 if each.is_written else 3])
        try:
            if len(each.span) > most:
                raise ValueError(
                    f"it takes {len(each.span)} registers, and a request only {most}; to move it "
                    'in parts, give a reference for each, as in point(("40001", "40002"), ...)'
                )
            codecs[name] = codec_for(each, pin("order"))
        except ValueError as error:
            raise ValueError(f"{kind}.{name}: {error}") from None
    limits = int(pin("max_registers")), int(pin("max_bits"))
    groups = groups_of(kind, points, limits[0])
    needs = needs_of(kind, points, groups)
    return Description(codecs, *limits, bool(pin("single_writes")), groups, needs)
