"""The points of a simulated device."""

import contextlib
from typing import Any

import attrs

from softplc._memory.tables import Area, Memory
from softplc._protocols.failures import Refusal
from softplc._protocols.modbus import requests
from softplc._protocols.points.codec import Codec, Description, Unfit
from softplc._spelling import suggest


class DevicePoints:
    """A point's limits are the master's affair, so the device can hold a value beyond them."""

    def __init__(self, station: object, memory: Memory) -> None:
        description = getattr(station, "_description", None)
        if not isinstance(description, Description) or not description.codecs:
            raise TypeError(f"points takes a subclass of Station that has some, not {station!r}")
        self._limits, self._memory = description, memory
        self._codecs = {
            name: Codec(attrs.evolve(each.point, limits=None), each.order)
            for name, each in description.codecs.items()
        }
        points = [each.point for each in description.codecs.values()]
        self._present = {(each.first.table, at) for each in points for at in each.span}
        self._writable = {(p.first.table, at) for p in points if p.is_written for at in p.span}
        self._give_first_values(description.codecs)

    def check(self, pdu: bytes) -> None:
        """Refuses a request that the real device could not take."""
        function, limits = pdu[0], self._limits
        if function in (5, 6) and not limits.single_writes:
            raise Refusal(requests.ILLEGAL_FUNCTION)
        for n, (table, addresses) in enumerate(requests.touched(pdu)):
            if len(addresses) > (limits.max_bits if table.holds_bits else limits.max_registers):
                raise Refusal(requests.ILLEGAL_VALUE)
            is_read = function in requests.READS or (function, n) == (23, 0)
            allowed = self._present if is_read else self._writable
            if not all((table, address) in allowed for address in addresses):
                raise Refusal(requests.ILLEGAL_ADDRESS)

    def get(self, name: str) -> Any:
        """None if it holds no value."""
        codec = self._codec(name)
        with contextlib.suppress(Unfit, TypeError):
            return codec.decode(self._area(codec).pack(), self._factors_of(codec))
        return None

    def set(self, name: str, value: Any) -> None:
        codec = self._codec(name)
        try:
            if value is None or value != value:
                data = codec.no_value()
            else:
                data = codec.encode(codec.accept(value), self._factors_of(codec), is_device=True)
        except (Unfit, TypeError) as error:
            raise ValueError(f"{name} cannot be {value!r}: {error}") from None
        area = self._area(codec)
        area.unpack(codec.merged(data, area.pack()))

    def _give_first_values(self, codecs: dict[str, Codec]) -> None:
        """Where the device holds 0, and that is no sound value."""
        factors = {
            each.point.factor.name for each in codecs.values() if each.point.factor is not None
        }
        for name, codec in sorted(codecs.items(), key=lambda item: bool(item[1].point.factors)):
            point, value = codec.point, self.get(name)
            if any(self._area(codec).array):
                continue
            wanted = 1 if name in factors else codec.zero if point.enum else value
            if point.limits and wanted is not None:
                wanted = min(max(wanted, point.limits[0]), point.limits[1])
            if wanted != value:
                with contextlib.suppress(ValueError):
                    self.set(name, wanted)

    def _codec(self, name: str) -> Codec:
        if name not in self._codecs:
            raise KeyError(f"the device has no point {name!r}; {suggest(str(name), self._codecs)}")
        return self._codecs[name]

    def _area(self, codec: Codec) -> Area:
        return Area(self._memory, codec.point.first, codec.point.type.size)

    def _factors_of(self, codec: Codec) -> dict[str, Any]:
        return {each.name: self.get(each.name) for each in codec.point.factors}
