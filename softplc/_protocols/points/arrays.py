"""An array of points, from `count=`. Its items are points like any other, named as `relay[3]`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Generic, Self, TypeVar, overload

import attrs

from softplc._protocols.points.declaration import Point

T = TypeVar("T")

LONGEST = 2000


class PointArray(Generic[T]):
    """Each item lies right after the one before: in the next bits, or at the next address."""

    def __init__(self, first: Point[T], count: int) -> None:
        if type(count) is not int or not 1 <= count <= LONGEST:
            raise ValueError(f"a count is 1 to {LONGEST}, not {count!r}")
        if len(first.parts) > 1:
            raise ValueError("a value in parts cannot have a count; declare each by itself")
        self.name = ""
        self.points = [_item(first, number) for number in range(count)]

    def __set_name__(self, owner: object, name: str) -> None:
        if not self.name:
            self.name = name
            for number, each in enumerate(self.points):
                each.name = f"{name}[{number}]"
            self._names = tuple(each.name for each in self.points)

    @overload
    def __get__(self, station: None, _: object) -> Self: ...
    @overload
    def __get__(self, station: object, _: object) -> "Items[T]": ...
    def __get__(self, station: object, _: object) -> "Items[T] | Self":
        return self if station is None else Items(station, self.name, self._names)

    def __set__(self, station: object, values: Iterable[T]) -> None:
        Items[T](station, self.name, self._names)[:] = values

    def __getitem__(self, number: int) -> Point[T]:
        """The declaration of one item, for `needs=` or `factor=`."""
        return self.points[number]


def _item(first: Point[T], number: int) -> Point[T]:
    if first.bits is None:
        return attrs.evolve(first, first=first.first.plus(number * first.size))
    width, word = len(first.bits), 16 * first.size
    words, start = divmod(first.bits.start + number * width, word)
    if start + width > word:
        raise ValueError(f"item {number} would lie across two registers; declare it by itself")
    place = first.first.plus(words * first.size)
    return attrs.evolve(first, first=place, bits=range(start, start + width))


class Items(Sequence[T]):
    """The values of an array in one station, like a list whose length is fixed."""

    def __init__(self, station: Any, name: str, names: tuple[str, ...]) -> None:
        self._station, self._name, self._names = station, name, names

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[T]:
        return map(vars(self._station).__getitem__, self._names)

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> list[T]: ...
    def __getitem__(self, index: int | slice) -> T | list[T]:
        values: dict[str, T] = vars(self._station)
        if isinstance(index, slice):
            return [values[name] for name in self._names[index]]
        return values[self._name_at(index)]

    @overload
    def __setitem__(self, index: int, value: T) -> None: ...
    @overload
    def __setitem__(self, index: slice, value: Iterable[T]) -> None: ...
    def __setitem__(self, index: int | slice, value: Any) -> None:
        channels = self._station._plc_channels
        if not isinstance(index, slice):
            channels[self._name_at(index)].assign(value)
            return
        names = self._names[index]
        is_a_list = isinstance(value, Iterable) and not isinstance(value, str)
        values = list(value) if is_a_list else []
        if len(values) != len(names):
            raise ValueError(
                f"{self._name} takes a list of {len(names)} here, not {value!r}; "
                f"for one item, assign to {self._name}[0]"
            )
        for name, each in zip(names, values, strict=True):
            channels[name].assign(each)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> bool:
        raise TypeError(f"{self._name} is an array; test one item, or use any() or all()")

    def __repr__(self) -> str:
        return repr(list(self))

    def _name_at(self, index: int) -> str:
        """A negative index is refused, since ``relay[n - 1]`` with 0 would switch the last one."""
        if not 0 <= index < len(self._names):
            raise IndexError(f"{self._name} has the items 0 to {len(self) - 1}, and no {index}")
        return self._names[index]
