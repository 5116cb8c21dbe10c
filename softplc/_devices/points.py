"""The points of a simulated device."""

import contextlib
from collections.abc import Callable
from typing import Any, NoReturn

import attrs

from softplc._memory.tables import Area, Memory
from softplc._protocols.failures import Refusal
from softplc._protocols.modbus import requests
from softplc._protocols.points.codec import Codec, Description, Unfit
from softplc._protocols.points.declaration import Point
from softplc._protocols.points.functions import codec_for
from softplc._spelling import suggest


class _Registers:
    """Where one point lies, in one part or in several."""

    def __init__(self, memory: Memory, point: Point[Any]) -> None:
        firsts = point.first, *point.others
        self._areas = [Area(memory, first, len(point.span)) for first in firsts]
        # This is quicker than `pack`, to see whether anything has changed.
        self.state: Callable[[], bytes] = self.pack
        if len(self._areas) == 1:
            self.state = self._areas[0].array.tobytes

    def pack(self) -> bytes:
        return b"".join(each.pack() for each in self._areas)

    def unpack(self, data: bytes) -> None:
        if len(self._areas) == 1:
            self._areas[0].unpack(data)
            return
        size = len(data) // len(self._areas)
        for number, each in enumerate(self._areas):
            each.unpack(data[number * size : (number + 1) * size])


class DevicePoints:
    """A point's limits are the master's affair, so the device can hold a value beyond them."""

    def __init__(self, station: object, memory: Memory) -> None:
        description = getattr(station, "_description", None)
        if not isinstance(description, Description) or not description.codecs:
            raise TypeError(f"points takes a subclass of Station that has some, not {station!r}")
        self._limits = description
        self._places = {
            name: (
                codec_for(attrs.evolve(each.point, limits=None), each.order),
                _Registers(memory, each.point),
            )
            for name, each in description.codecs.items()
        }
        # A master asks the same, and a plant model reads and sets the same, in scan after scan.
        self._passed: dict[bytes, bytes] = {}
        self._got: dict[str, tuple[bytes, Any]] = {}
        self._put: dict[str, tuple[bytes, Any]] = {}
        points = [each.point for each in description.codecs.values()]
        self._present = {(each.first.table, at) for each in points for at in each.addresses}
        self._writable = {(p.first.table, at) for p in points if p.is_written for at in p.addresses}
        self._give_first_values(description.codecs)

    def check(self, pdu: bytes) -> None:
        """Refuses a request that the real device could not take."""
        function, limits = pdu[0], self._limits
        if pdu == self._passed.get(pdu[:3]):
            return
        if function in (5, 6) and not limits.single_writes:
            raise Refusal(requests.ILLEGAL_FUNCTION)
        for n, (table, addresses) in enumerate(requests.touched(pdu)):
            if len(addresses) > (limits.max_bits if table.holds_bits else limits.max_registers):
                raise Refusal(requests.ILLEGAL_VALUE)
            is_read = function in requests.READS or (function, n) == (23, 0)
            allowed = self._present if is_read else self._writable
            if not all((table, address) in allowed for address in addresses):
                raise Refusal(requests.ILLEGAL_ADDRESS)
        if function in requests.READS:
            self._passed[pdu[:3]] = pdu

    def get(self, name: str) -> Any:
        """None if it holds no value."""
        codec, area = self._places.get(name) or self._lack(name)
        held, known = area.state(), self._got.get(name)
        if known is None or known[0] != held or codec.point.factors:
            self._got[name] = known = held, None
            with contextlib.suppress(Unfit, TypeError):
                self._got[name] = known = held, codec.decode(area.pack(), self._factors_of(codec))
        return known[1]

    def set(self, name: str, value: Any) -> None:
        codec, area = self._places.get(name) or self._lack(name)
        if self._put.get(name) == (area.state(), value) and not codec.point.factors:
            return
        try:
            if value is None or value != value:
                data = codec.no_value()
            else:
                data = codec.encode(codec.accept(value), self._factors_of(codec), is_device=True)
        except (Unfit, TypeError) as error:
            raise ValueError(f"{name} cannot be {value!r}: {error}") from None
        area.unpack(data if codec.mask is None else codec.merged(data, area.pack()))
        self._put[name] = area.state(), value

    def _give_first_values(self, codecs: dict[str, Codec]) -> None:
        """Where the device holds 0, and that is no sound value."""
        factors = {
            each.point.factor.name for each in codecs.values() if each.point.factor is not None
        }
        for name, codec in sorted(codecs.items(), key=lambda item: bool(item[1].point.factors)):
            point, value = codec.point, self.get(name)
            if any(self._places[name][1].state()) or point.has_functions:
                continue
            wanted = 1 if name in factors else codec.zero if point.enum else value
            if point.limits and wanted is not None:
                wanted = min(max(wanted, point.limits[0]), point.limits[1])
            if wanted != value:
                with contextlib.suppress(ValueError):
                    self.set(name, wanted)

    def _lack(self, name: str) -> NoReturn:
        raise KeyError(f"the device has no point {name!r}; {suggest(str(name), self._places)}")

    def _factors_of(self, codec: Codec) -> dict[str, Any]:
        return {each.name: self.get(each.name) for each in codec.point.factors}
