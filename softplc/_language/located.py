"""Located variables: attributes of a program that live in the register tables."""

from collections.abc import Iterable
from functools import cache
from typing import Any, Generic, Protocol, Self, TypeVar, overload

from softplc._memory.references import Table
from softplc._memory.tables import Place
from softplc._memory.types import STRING, DataType, WordOrder

T = TypeVar("T")


class _Owner(Protocol):
    _plc: Any


class Located(Generic[T]):
    def __init__(self, place: Place[T]) -> None:
        self.place = place

    def __set_name__(self, owner: type, name: str) -> None:
        self.place.label = f"{owner.__name__}.{name} at {self.place.first}"

    @overload
    def __get__(self, owner: None, _: type) -> Self: ...
    @overload
    def __get__(self, owner: _Owner, _: type) -> T: ...
    def __get__(self, owner: _Owner | None, _: type) -> "T | Self":
        return self if owner is None else self.place.read(owner._plc.memory)

    def __set__(self, owner: _Owner, value: T) -> None:
        self.place.write(owner._plc.memory, value)


@overload
def at(reference: str) -> Located[Any]: ...
@overload
def at(reference: str, type: DataType[T], *, word_order: WordOrder = ...) -> Located[T]: ...
def at(
    reference: str, type: DataType[Any] | None = None, *, word_order: WordOrder = "high-first"
) -> Located[Any]:
    """Declare, in a class body, a variable that lies at a reference.

    Without a type it is a BOOL in a table of bits, and a WORD in a table of registers.
    """
    return Located(Place(reference, type, word_order))


def located_in(owner: object) -> dict[str, Place[Any]]:
    kind: type = type(owner)
    return _located_in(kind)


@cache
def _located_in(cls: type) -> dict[str, Place[Any]]:
    members = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
    return {name: value.place for name, value in members.items() if isinstance(value, Located)}


def numbers_in(owners: Iterable[object], table: Table) -> dict[range, str]:
    """The addresses of the located numbers that take several registers, each with its name."""
    return {
        range(place.first.address, place.first.address + place.type.size): place.label
        for owner in owners
        for place in located_in(owner).values()
        if place.first.table is table and place.type.size > 1 and not isinstance(place.type, STRING)
    }


def check_located(owner: _Owner) -> None:
    """Find at load time the mistakes that would otherwise wait for the right scan."""
    for place in located_in(owner).values():
        place.check(owner._plc.memory)
    for name, value in getattr(owner, "__dict__", {}).items():
        if isinstance(value, Located):
            raise TypeError(
                f"at() works only in the class body: move {name} = at(...) out of setup()"
            )
