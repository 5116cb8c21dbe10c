"""The PLC's memory, and typed places in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar, get_args, overload

import numpy as np
from numpy.typing import NDArray

from softplc._memory.references import RECORDS_PER_FILE, Reference, Table, parse_reference
from softplc._memory.types import BCD, BOOL, INT, STRING, UINT, WORD, DataType, WordOrder
from softplc._spelling import suggest

T = TypeVar("T")

Bits = NDArray[np.bool_]
Words = NDArray[np.uint16]

LARGEST = {table.name.lower(): 65_536 for table in Table} | {"extended": 10 * RECORDS_PER_FILE}


class Cell(NamedTuple):
    """An entry of a table, or those of its bits that are in `mask`."""

    table: int
    address: int
    mask: int

    def overlaps(self, other: "Cell") -> bool:
        return self[:2] == other[:2] and bool(self.mask & other.mask)


class Memory:
    """The register tables. Index 0 of each array is wire address 0, which is reference 1.

    Give a table's name to change its size: ``Memory(holding=2000)``. The arrays follow numpy's
    rules, so arithmetic on their items wraps around; ``memory["400001"]`` gives a plain int.
    """

    __slots__ = (
        "_arrays",
        "_cells",
        "_forces",
        "_unforced",
        "_written",
        "_is_being_made_safe",
        *LARGEST,
    )

    coils: Bits
    discrete_inputs: Bits
    markers: Bits
    temporaries: Bits
    input_registers: Words
    holding: Words
    analog_outputs: Words
    extended: Words

    def __init__(self, **sizes: int) -> None:
        for name, size in sizes.items():
            if name not in LARGEST:
                raise ValueError(f"there is no table {name!r}; {suggest(name, LARGEST)}")
            if not 0 <= size <= LARGEST[name]:
                raise ValueError(f"{name} can have 0 to {LARGEST[name]} entries, not {size}")
        self._arrays: list[NDArray[Any]] = []
        for table, (name, size) in zip(Table, (LARGEST | sizes).items(), strict=True):
            self._arrays.append(np.zeros(size, np.bool_ if table.holds_bits else np.uint16))
            object.__setattr__(self, name, self._arrays[-1])
        # Indexing a memoryview is quicker than indexing an array, and gives plain Python values.
        # The tables are followed by the same again, with the registers taken as signed.
        signed = (each.view(np.int16) if each.itemsize == 2 else each for each in self._arrays)
        self._cells = [array.data for array in (*self._arrays, *signed)]
        self._forces: dict[Cell, int] = {}
        self._unforced: dict[Cell, int] = {}  # what each held before it was forced
        self._written: set[Cell] | None = None  # noted while the PLC is stopped
        self._is_being_made_safe = False  # meanwhile, no master may write

    @classmethod
    def _of_only(cls, **sizes: int) -> "Memory":
        """The other tables are empty."""
        return cls(**dict.fromkeys(LARGEST, 0) | sizes)

    def __setattr__(self, name: str, value: object) -> None:
        if name in LARGEST and value is not getattr(self, name):
            raise AttributeError(f"a table cannot be replaced; assign to memory.{name}[:] instead")
        object.__setattr__(self, name, value)

    def __getitem__(self, reference: str) -> Any:
        return _place(reference, None, "high-first").read(self)

    def __setitem__(self, reference: str, value: Any) -> None:
        _place(reference, None, "high-first").write(self, value)

    @overload
    def read(self, reference: str) -> Any: ...
    @overload
    def read(self, reference: str, type: DataType[T], *, word_order: WordOrder = ...) -> T: ...
    def read(
        self,
        reference: str,
        type: DataType[Any] | None = None,
        *,
        word_order: WordOrder = "high-first",
    ) -> Any:
        """The value of this type that starts at the reference."""
        return _place(reference, type, word_order).read(self)

    def write(
        self,
        reference: str,
        value: T,
        type: DataType[T] | None = None,
        *,
        word_order: WordOrder = "high-first",
    ) -> None:
        """Store a value of this type. A value that does not fit changes nothing."""
        _place(reference, type, word_order).write(self, value)

    def words(self, reference: str, count: int) -> Words:
        """A live view of `count` registers: writing to it writes to memory."""
        first = parse_reference(reference)
        if first.table.holds_bits:
            raise ValueError(f"{reference!r} is a bit; words() needs a register, such as 400001")
        if count < 1:
            raise ValueError(f"words() needs a count of 1 or more, not {count}")
        return Area(self, first, count).array


class OutsideTable(IndexError, ValueError):
    """A reference that is well formed, but past the end of its table."""


class Area:
    """A run of entries in one table, to and from the bytes that Modbus carries."""

    __slots__ = ("_memory", "array", "first")

    def __init__(self, memory: Memory, first: Reference, count: int) -> None:
        table = memory._arrays[first.table]
        if first.address + count > len(table):
            span = f"{first} to {first.plus(count - 1)} runs" if count > 1 else f"{first} is"
            raise OutsideTable(
                f"{span} past the end of {first.table.name.lower()}, which has {len(table)} entries"
            )
        self._memory = memory
        self.first = first
        self.array: NDArray[Any] = table[first.address : first.address + count]

    @property
    def table(self) -> NDArray[Any]:
        return self._memory._arrays[self.first.table]

    def overlaps(self, other: "Area") -> bool:
        return self.table is other.table and (
            -len(self.array) < self.first.address - other.first.address < len(other.array)
        )

    def part(self, start: int, count: int) -> "Area":
        return Area(self._memory, self.first.plus(start), count)

    def pack(self) -> bytes:
        if self._memory._forces:
            hold_forces(self._memory)
        if self.array.itemsize == 1:
            return np.packbits(self.array, bitorder="little").tobytes()
        return self.array.astype(">u2").tobytes()

    def unpack(self, data: bytes) -> None:
        if self.array.itemsize == 1:
            packed = np.frombuffer(data, np.uint8)
            self.array[:] = np.unpackbits(packed, count=len(self.array), bitorder="little")
        elif len(data) == 2 == self.array.nbytes:
            self.array[0] = int.from_bytes(data)
        else:
            self.array[:] = np.frombuffer(data, ">u2")
        if (written := self._memory._written) is not None:
            table, start = self.first
            written.update(Cell(table, start + n, 0xFFFF) for n in range(len(self.array)))
        if self._memory._forces:
            hold_forces(self._memory)

    def clear(self) -> None:
        self.array.fill(0)
        hold_forces(self._memory)


class Place(Generic[T]):
    """A reference with a type and a word order: where one value lies in any memory."""

    def __init__(
        self,
        reference: str,
        type: DataType[T] | None,
        word_order: WordOrder,
        bit: int | None = None,
    ) -> None:
        self.first, self.bit = parse_reference(reference), bit
        self.label = self.reference = str(self.first) if bit is None else f"{self.first!s}.{bit}"
        bits = self.first.table.holds_bits
        if bit is not None:
            if bits:
                raise ValueError(f"{self.first} is a bit itself; bit= is for a register")
            if isinstance(bit, bool) or not isinstance(bit, int) or not 0 <= bit <= 15:
                raise ValueError(f"a bit is 0, the least significant, to 15, not {bit!r}")
            bits = True
        self.type: DataType[Any] = type or (BOOL if bits else WORD)
        if not isinstance(self.type, DataType):
            raise TypeError(
                f"{type!r} is not a PLC data type; use INT, REAL, STRING(20) or the like"
            )
        if isinstance(self.type, BCD):  # a master could stop the plant by writing 0x000A there
            raise TypeError("BCD is for the points of a station, where a bad digit is a quality")
        if bits != (self.type is BOOL):
            kind = "a bit" if bits else "a register"
            raise ValueError(f"{self.label} is {kind}, so it cannot hold a {self.type}")
        if word_order not in get_args(WordOrder):
            raise ValueError(f'word_order is "high-first" or "low-first", not {word_order!r}')
        if word_order == "low-first" and isinstance(self.type, STRING):
            raise ValueError("a STRING has no word order: its characters lie in order")
        self.is_low_first = word_order == "low-first"
        self._step = -1 if self.is_low_first else 1
        self._table, self._address = int(self.first.table), self.first.address
        self.view = self._table + len(Table) * (self.type is INT)  # in `Memory._cells`
        self._as_stored = self.type in (BOOL, WORD, UINT)

    @property
    def cells(self) -> list[Cell]:
        mask = 0xFFFF if self.bit is None else 1 << self.bit
        return [Cell(self._table, self._address + n, mask) for n in range(self.type.size)]

    def check(self, memory: Memory) -> None:
        Area(memory, self.first, self.type.size)

    def read(self, memory: Memory) -> T:
        cells, address = memory._cells[self._table], self._address
        end = address + self.type.size
        if end > len(cells):
            self.check(memory)
        value: Any = (
            cells[address]
            if self._as_stored
            else self.type._decode(cells[address:end][:: self._step])
        )
        if self.bit is not None:
            value = bool(value >> self.bit & 1)
        return value  # type: ignore[no-any-return]

    def write(self, memory: Memory, value: T) -> None:
        cells, address = memory._cells[self._table], self._address
        if address + self.type.size > len(cells):
            self.check(memory)
        others = 0 if self.bit is None else cells[address] & ~(1 << self.bit)
        for entry in self.encode(value):
            cells[address] = entry | others
            address += 1
        if memory._written is not None:
            memory._written.update(self.cells)
        if memory._forces:
            hold_forces(memory)

    def decode(self, entries: Sequence[int]) -> T:
        """The value of these entries, in the order in which they lie in memory."""
        if self.bit is not None:
            return bool(entries[0] >> self.bit & 1)  # type: ignore[return-value]
        value: T = self.type._decode(entries[:: self._step])
        return value

    def encode(self, value: T) -> Sequence[int]:
        try:
            entries = self.type._encode(value)[:: self._step]
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self.label}: {error}") from None
        return entries if self.bit is None else [entries[0] << self.bit]


_place = lru_cache(maxsize=4096)(Place[Any])


def hold_forces(memory: Memory) -> None:
    """Put every forced entry back to its forced value."""
    for (table, address, mask), value in memory._forces.items():
        cells = memory._cells[table]
        cells[address] = cells[address] & ~mask | value


@contextmanager
def without_forces(memory: Memory) -> Iterator[None]:
    """For a moment, each forced entry holds what it did before."""
    forces, memory._forces = memory._forces, memory._unforced
    hold_forces(memory)
    try:
        yield
    finally:
        memory._forces = forces
        hold_forces(memory)
