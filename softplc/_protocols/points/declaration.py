"""The declaration of a point: where a value lies in a device, and what it stands for."""

import math
from collections.abc import Callable, Collection
from enum import Enum
from numbers import Real
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, TypeVar, get_args, overload

import attrs

from softplc._memory.references import Reference, Table
from softplc._memory.types import BCD, BOOL, FLOATS, SINT, STRING, UINT, USINT, DataType
from softplc._protocols.modbus.requests import READS, WRITES

T = TypeVar("T")

Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]


def check_order(order: object) -> None:
    if order not in get_args(Order):
        raise ValueError(f'an order is "ABCD", "CDAB", "BADC" or "DCBA", not {order!r}')


@attrs.define(eq=False, repr=False, kw_only=True)
class Point(Generic[T]):
    """From `point`. Since it has no ``__get__``, a read finds the value in the station itself."""

    first: Reference
    type: DataType[Any]
    bits: range | None
    is_flag: bool
    enum: "type[Enum] | None"  # type: ignore[valid-type]
    order: Order | None
    scale: float
    offset: float
    factor: "Point[Any] | None"
    exponent: "Point[Any] | None"
    invalid: Collection[float]
    units: str
    limits: tuple[float, float] | None
    every: float | None
    is_read: bool
    is_written: bool
    safe: Any
    keep: bool = False
    verify: bool | None = None
    needs: tuple[object, ...] = ()  # points, arrays of them, or their names
    group: str | None = None
    registers: int | None = None
    decode: Callable[..., Any] | None = None
    encode: Callable[[Any], Any] | None = None
    others: tuple[Reference, ...] = ()  # where its second and later parts begin
    name: str = ""
    is_number: bool = attrs.field(init=False)
    factors: "list[Point[Any]]" = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.is_number = not (self.is_flag or self.enum or isinstance(self.type, STRING))
        self.factors = [each for each in (self.factor, self.exponent) if each is not None]
        self._check_functions()
        self._check_parts()
        self._check_place()
        self._check_scaling()
        self._check_meaning()
        self._check_use()
        self._check_holding()

    def __set_name__(self, owner: object, name: str) -> None:
        self.name = self.name or name

    def __set__(self, station: Any, value: T) -> None:
        station._plc_channels[self.name].assign(value)

    if TYPE_CHECKING:

        @overload
        def __get__(self, station: None, _: object) -> Self: ...
        @overload
        def __get__(self, station: object, _: object) -> T: ...
        def __get__(self, station: object, _: object) -> T | Self: ...

    def __repr__(self) -> str:
        return f"<the declaration of the point {self.name} at {self.reference}, not its value>"

    def __bool__(self) -> bool:
        raise TypeError(f"{self.name} is a declaration; read it from the station, not its class")

    @property
    def reference(self) -> str:
        if self.bits is None:
            return "+".join(map(str, (self.first, *self.others)))
        if len(self.bits) == 1:
            return f"{self.first}.{self.bits[0]}"
        return f"{self.first}.{self.bits[0]}-{self.bits[-1]}"

    @property
    def has_functions(self) -> bool:
        return self.decode is not None or self.encode is not None

    @property
    def size(self) -> int:
        """In registers, or 1 for a coil or an input."""
        if self.has_functions:
            return self.registers or 1 + len(self.others)
        return self.type.size

    @property
    def span(self) -> range:
        """Of its first part, if it has several."""
        return range(self.first.address, self.first.address + self.size // (1 + len(self.others)))

    @property
    def parts(self) -> tuple[range, ...]:
        length = len(self.span)
        return tuple(range(at.address, at.address + length) for at in (self.first, *self.others))

    @property
    def addresses(self) -> list[int]:
        return [address for part in self.parts for address in part]

    @property
    def width(self) -> int:
        """In bits."""
        if self.bits is not None:
            return len(self.bits)
        return 8 if self.type in (SINT, USINT) else 16 * self.size

    def _check_functions(self) -> None:
        if not self.has_functions:
            if self.registers is not None:
                raise TypeError("registers= goes with decode= or encode=; a type has its own size")
            return
        if not all(each is None or callable(each) for each in (self.decode, self.encode)):
            raise TypeError("decode= and encode= take functions")
        if self.first.table.holds_bits:
            raise ValueError(f"{self.first} is a bit, so it takes no decode= or encode=")
        if self.registers is not None and not (type(self.registers) is int and self.registers > 0):
            raise ValueError(f"registers= is a whole number above 0, not {self.registers!r}")
        is_scaled = (self.scale, self.offset) != (1, 0) or self.factors
        if (
            is_scaled
            or self.type is not UINT
            or self.bits
            or self.enum
            or self.order
            or self.invalid
        ):
            raise TypeError(
                "decode= and encode= stand in for a type, bits, enum, order, scaling and invalid; "
                "do all of that in the functions, and return None for no value"
            )
        if self.is_read and self.decode is None:
            raise TypeError("a point that is read needs decode= as well as encode=")
        if self.is_written and self.encode is None:
            raise TypeError("a point that is written needs encode= as well as decode=")

    def _check_parts(self) -> None:
        if not self.others:
            return
        if any(each.table is not self.first.table for each in self.others):
            raise ValueError(f"the parts {self.reference} must lie in one table")
        if self.first.table.holds_bits or self.bits:
            raise ValueError("only whole registers can be the parts of a value")
        if self.size % (1 + len(self.others)):
            raise ValueError(
                f"{self.size} register(s) cannot be shared among the parts {self.reference}; "
                "give a type, or registers=, that has as many for each"
            )
        if len(set(self.addresses)) < self.size:
            raise ValueError(f"the parts {self.reference} overlap")

    def _check_place(self) -> None:
        table = self.first.table
        if table not in READS.values():
            raise ValueError(f"{self.first} lies in {table.name.lower()}, which no device has")
        if table.holds_bits and (self.type is not BOOL or self.bits):
            raise ValueError(f"{self.first} is a bit itself, so it takes no type, bit or bits")
        if self.type is BOOL and not (table.holds_bits or len(self.bits or ()) == 1):
            raise ValueError(f"{self.first} is a register; say which bit with bit=")
        if max(part.stop for part in self.parts) > 65_536:
            raise ValueError(f"a {self.type} at {self.first} runs past the last register")
        if self.bits and (self.type in FLOATS or isinstance(self.type, STRING | BCD)):
            raise ValueError(f"a {self.type} has no bits to pick; use a whole-number type")
        if self.order is not None:
            check_order(self.order)

    def _check_scaling(self) -> None:
        for name, value in ("scale", self.scale), ("offset", self.offset):
            if isinstance(value, Point):
                raise TypeError(f"{name} takes a number; for another point, use factor=")
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise ValueError(f"{name} takes a number, not {value!r}")
        if not self.scale:
            raise ValueError("a scale of 0 would make every value the same")
        is_scaled = (self.scale, self.offset) != (1, 0) or self.factors or self.limits
        if is_scaled and not self.is_number:
            raise ValueError("only a number can have a scale, an offset, a factor or limits")
        for other in self.factors:
            if isinstance(other, str):
                raise TypeError(f"give the point itself, without quotes: declare {other} first")
            if not (isinstance(other, Point) and other.is_number and other.is_read):
                raise TypeError("a factor or an exponent is a point that is read, and is a number")
            if other.factors:
                raise ValueError("a point that is a factor cannot have one itself")

    def _check_meaning(self) -> None:
        if self.limits is not None and not (
            len(self.limits) == 2
            and all(isinstance(each, Real) for each in self.limits)
            and self.limits[0] <= self.limits[1]
        ):
            raise ValueError(f"limits are (lowest, highest), not {self.limits!r}")
        if self.enum is not None:
            members: Any = self.enum
            is_enum = isinstance(members, type) and issubclass(members, Enum) and len(members)
            if not (is_enum and all(isinstance(each.value, int) for each in members)):
                raise TypeError(f"enum takes an Enum class of whole numbers, not {members!r}")
            if self.type in FLOATS or self.is_flag or isinstance(self.type, STRING):
                raise ValueError(
                    "an enum lies in a whole number, not in a float, a string or one bit"
                )
        if not isinstance(self.units, str):
            raise TypeError(f'units are text, such as "V", not {self.units!r}')

    def _check_use(self) -> None:
        if self.is_written and self.first.table not in WRITES.values():
            kind = "a discrete input" if self.first.table is Table.DISCRETE_INPUTS else "an input"
            raise ValueError(f"{self.first} is {kind}, which cannot be written")
        if not (self.is_read or self.is_written):
            raise ValueError("a point is read, or written, or both")
        if self.safe is not None and not self.is_written:
            raise ValueError("a safe value is written at a stop, so it needs write=True")
        if self.safe is not None and self.factors and self.safe != self.offset:
            raise ValueError(
                "the factor may be unknown at a stop, so the only safe value is "
                f"{self.offset}, which needs none"
            )
        if self.every is not None and not 0 <= self.every < math.inf:
            raise ValueError(f"every is a time in milliseconds, and cannot be {self.every}")

    def _check_holding(self) -> None:
        options = {"keep": self.keep, "needs": self.needs, "group": self.group is not None}
        given = [name for name, value in options.items() if value]
        if self.verify is not None:
            given.append("verify")
        if given and not self.is_written:
            raise ValueError(f"{given[0]}= is for an output, so it needs write=True")
        if self.is_read and (others := [each for each in given if each != "needs"]):
            raise ValueError(
                f"{others[0]}= is not for a setting, which is written only once; drop read=True"
            )
        if self.needs and self.safe is None:
            raise ValueError("needs= says when an output may leave its safe value, so give safe=")
        if self.needs and self.bits and self.verify is False:
            raise ValueError(
                "a bit with needs= must be read back, or a write of its word could set it unasked; "
                "if the word is write-only, declare it as one point"
            )
        if self.keep and self.verify is False:
            raise ValueError("keep= acts on what is read back, so it cannot go with verify=False")
        if self.group is not None and not (isinstance(self.group, str) and self.group):
            raise TypeError(f'a group is a name, such as "valve", not {self.group!r}')
        if self.group and (self.bits or self.factors or len(self.parts) > 1):
            raise ValueError(
                "a group takes whole coils or registers, with no factor and not in parts; bits of "
                "one word that are declared one after another go in one request anyway"
            )
