"""The getter and the setter of a located variable.

Each does the common case directly. Whatever that cannot do, or refuses, goes to `Place`, which has
the checks and their messages.
"""

import struct
from collections.abc import Callable
from typing import Any

from softplc._memory.tables import Place
from softplc._memory.types import BOOL, DINT, INT, REAL, UDINT, UINT, WORD

Getter = Callable[[Any], Any]
Setter = Callable[[Any, Any], None]

_TWO_WORDS: dict[object, str] = {DINT: ">i", UDINT: ">I", REAL: ">f"}
# The warning is an old numpy's for a bool_, where warnings are errors.
_REFUSALS = TypeError, ValueError, IndexError, OverflowError, struct.error, DeprecationWarning


def accessors(place: Place[Any]) -> tuple[Getter, Setter]:
    if place.type is BOOL and place.bit is None:
        return _of_bit(place)
    if place.type in (WORD, UINT, INT):
        return _of_word(place)
    if place.type in _TWO_WORDS:
        return _of_two_words(place)
    return (
        lambda owner: place.read(owner._plc.memory),
        lambda owner, value: place.write(owner._plc.memory, value),
    )


def _getter_of_one(place: Place[Any]) -> Getter:
    view, address = place.view, place.first.address

    def get(owner: Any) -> Any:
        try:
            return owner._plc.memory._cells[view][address]
        except IndexError:
            pass
        return place.read(owner._plc.memory)

    return get


def _of_bit(place: Place[Any]) -> tuple[Getter, Setter]:
    view, address = place.view, place.first.address

    def put(owner: Any, value: Any) -> None:
        memory = owner._plc.memory
        if (value is True or value is False) and not memory._forces:
            try:
                memory._cells[view][address] = value
                return
            except IndexError:
                pass
        place.write(memory, value)

    return _getter_of_one(place), put


def _of_word(place: Place[Any]) -> tuple[Getter, Setter]:
    view, address = place.view, place.first.address

    def put(owner: Any, value: Any) -> None:
        memory = owner._plc.memory
        if not memory._forces:
            try:
                memory._cells[view][address] = value
                return
            except _REFUSALS:
                pass
        place.write(memory, value)

    return _getter_of_one(place), put


def _of_two_words(place: Place[Any]) -> tuple[Getter, Setter]:
    view, address = place.view, place.first.address
    high, low = (address + 1, address) if place.is_low_first else (address, address + 1)
    number, words = struct.Struct(_TWO_WORDS[place.type]), struct.Struct(">HH")
    from_number, to_number = number.pack, number.unpack
    from_words, to_words = words.pack, words.unpack

    def get(owner: Any) -> Any:
        cells = owner._plc.memory._cells[view]
        try:
            return to_number(from_words(cells[high], cells[low]))[0]
        except IndexError:
            pass
        return place.read(owner._plc.memory)

    def put(owner: Any, value: Any) -> None:
        memory = owner._plc.memory
        cells = memory._cells[view]
        try:
            cells[high], cells[low] = to_words(from_number(value))
        except _REFUSALS:
            pass
        else:
            if not memory._forces:
                return
        place.write(memory, value)

    return get, put
