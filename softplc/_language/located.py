"""Located variables: attributes of a program that live in the register tables."""

from functools import cache
from typing import TYPE_CHECKING, Any, Generic, NoReturn, Protocol, Self, TypeVar, cast, overload

from softplc._language.access import accessors
from softplc._language.source import calling_spot, members_of
from softplc._memory.tables import Memory, Place
from softplc._memory.types import DataType, WordOrder

T = TypeVar("T")

USE_GLOBALS = (
    "to share it, derive its class from softplc.Globals, make that in setup(), and use the instance"
)


class _Owner(Protocol):
    @property
    def memory(self) -> Memory: ...


if TYPE_CHECKING:  # they would take it for a property of any type
    _Property = object
else:
    _Property = property


class Located(Generic[T], _Property):
    """A property, so that reading it costs no more than one that is written by hand."""

    def __init__(self, place: Place[T]) -> None:
        property.__init__(cast(property, self), *accessors(place))
        self.place = place
        self.name = place.reference
        self.spot = calling_spot()

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = f"{owner.__name__}.{name}"
        self.place.label = f"{self.name} at {self.place.reference}"

    def __repr__(self) -> str:
        return f"<the declaration of {self.name}, not its value: see Globals>"

    def __bool__(self) -> NoReturn:
        raise TypeError(f"{self.name} is a declaration, and has no value; {USE_GLOBALS}")

    def __eq__(self, other: object) -> bool:
        """``GVL.mode == 2`` would be false for ever."""
        return bool(self) if isinstance(other, int | float | str) else self is other

    __hash__ = object.__hash__

    if TYPE_CHECKING:

        @overload
        def __get__(self, owner: None, _: type) -> Self: ...
        @overload
        def __get__(self, owner: _Owner, _: type) -> T: ...
        def __get__(self, owner: _Owner | None, _: type) -> T | Self: ...
        def __set__(self, owner: _Owner, value: T) -> None: ...


@overload
def at(reference: str) -> Located[Any]: ...
@overload
def at(reference: str, type: DataType[bool] = ..., *, bit: int) -> Located[bool]: ...
@overload
def at(reference: str, type: DataType[T], *, word_order: WordOrder = ...) -> Located[T]: ...
def at(
    reference: str,
    type: DataType[Any] | None = None,
    *,
    word_order: WordOrder = "high-first",
    bit: int | None = None,
) -> Located[Any]:
    """Declare, in a class body, a variable that lies at a reference.

    Without a type it is a BOOL in a table of bits, and a WORD in a table of registers. With `bit`
    it is one bit of a register, where 0 is the least significant.
    """
    return Located(Place(reference, type, word_order, bit))


def located_in(owner: object) -> dict[str, Located[Any]]:
    kind: type = type(owner)
    return _located_in(kind)


@cache
def _located_in(cls: type) -> dict[str, Located[Any]]:
    return {name: each for name, each in members_of(cls).items() if isinstance(each, Located)}


def check_located(owner: _Owner) -> None:
    """Find at load time the mistakes that would otherwise wait for the right scan."""
    for each in located_in(owner).values():
        each.place.check(owner.memory)
    for name, value in getattr(owner, "__dict__", {}).items():
        if isinstance(value, Located):
            raise TypeError(
                f"at() works only in the class body: move {name} = at(...) out of setup()"
            )
