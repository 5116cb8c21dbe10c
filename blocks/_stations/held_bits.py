"""What a unit is known to hold, bit by bit, for the outputs that replace others in a reload.

The unit must not notice a reload. To send the same value again could repeat a command, or undo a
stop at the keypad. An edit may also join points into a group or a word, or take them apart, so the
knowledge cannot go from output to output. A new output takes it over if all its bits are known.
"""

from collections.abc import Collection, Iterable

from softplc._memory.references import Table
from softplc._protocols.outputs.output import ACKNOWLEDGED, Found, Holding, Output, State
from softplc.blocks._stations.outputs import OutputPoint

Bit = tuple[Table, int, int]  # with its address, and its number there


def bits_of(point: OutputPoint) -> dict[Bit, int]:
    """Those of its output, each with its position in that output's value."""
    sender = point.sender
    table, mask = sender.remote.table, sender.masks.get(point.output, -1)
    width, numbers = (8, range(1)) if table.holds_bits else (16, range(16))
    positions = {
        (table, address, number): width * later + number
        for later, address in enumerate(reversed(sender.addresses()))
        for number in numbers
    }
    return {bit: position for bit, position in positions.items() if mask >> position & 1}


def bits_at_the_safe_value(point: OutputPoint) -> set[Bit]:
    """As far as the unit has acknowledged them."""
    output = point.output
    if output.safe is None or not output.holds(output.wanted):
        return set()
    return {
        bit
        for bit, position in bits_of(point).items()
        if _bit_of(output.sent, position) == _bit_of(output.safe, position)
    }


def with_bits_as_they_are(point: OutputPoint, value: bytes, bits: Collection[Bit]) -> bytes:
    """A value for its output, in which those bits have what was last sent."""
    mask = sum(1 << position for bit, position in bits_of(point).items() if bit in bits)
    sent = int.from_bytes(point.output.acknowledged or value)
    return (int.from_bytes(value) & ~mask | sent & mask).to_bytes(len(value))


class HeldBits:
    def __init__(self, old: Iterable[OutputPoint]) -> None:
        self._sources: dict[Bit, tuple[OutputPoint, int]] = {}
        for each in old:
            is_known = each.output.state is State.ALTERED or each.output.state in ACKNOWLEDGED
            if is_known and each.sender.is_polled and each is each.members[0]:
                self._sources |= {bit: (each, at) for bit, at in bits_of(each).items()}

    def give_to(self, point: OutputPoint) -> None:
        own = bits_of(point)
        if point.point.is_read or not own.keys() <= self._sources.keys():
            return
        sent = found = 0
        for bit, position in own.items():
            source, at = self._sources[bit]
            sent |= _bit_of(source.output.sent, at) << position
            found |= _bit_of(_held_by(source.output), at) << position
        size = len(point.sender.addresses()) * (1 if point.sender.remote.table.holds_bits else 2)
        sources = list({self._sources[bit][0]: None for bit in own})
        known = _joined(
            [each.output for each in sources], sent.to_bytes(size), found.to_bytes(size)
        )
        if len(sources) == 1 and bits_of(sources[0]) == own:
            known = sources[0].output
        point.output.take_over(known, point.read_back is not None)
        point.sender.done_at = min(each.sender.done_at for each in sources)
        if point.output.state is State.ALTERED:
            for each in (member for source in sources for member in source.members):
                point.reports.take_over_alarm(each.reports)


def _bit_of(value: bytes | None, position: int) -> int:
    return int.from_bytes(value or b"") >> position & 1


def _held_by(output: Output) -> bytes | None:
    if output.state is State.ALTERED and output.found.value is not None:
        return output.found.value
    return output.sent


def _joined(outputs: list[Output], sent: bytes, found: bytes) -> Output:
    """An output that has the bits of those, and is known no better than any of them."""
    joined = Output(sent=sent, latest=sent, acknowledged=sent, state=State.WRITTEN)
    joined.acknowledged_at = max(each.acknowledged_at for each in outputs)
    holdings = {each.holding for each in outputs}
    if Holding.EXPECTED in holdings and Holding.NEVER_SEEN not in holdings:
        joined.holding = Holding.EXPECTED
    if found != sent:
        joined.state, joined.found = State.ALTERED, Found(found)
    elif any(each.state is State.DOUBTED for each in outputs):
        joined.state = State.DOUBTED
    return joined
