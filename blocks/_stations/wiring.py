"""From the points that a station writes to their outputs, their writes and their read-backs.

Each point has an output in the image and a write of its own, but for two cases. The points of a
group are parts of one output. The bits of a word are outputs of their own that share a write.
"""

from collections.abc import Iterable
from functools import partial
from itertools import accumulate, pairwise

from softplc._clock import MS, SECOND
from softplc._memory.references import Table
from softplc._protocols.bus.bits_write import BitsWrite
from softplc._protocols.bus.read_back import ReadBack
from softplc._protocols.bus.transfers import Remote, scratch_area
from softplc._protocols.bus.write import Write
from softplc._protocols.modbus.requests import BROADCAST
from softplc._protocols.outputs.output import Holding, Output
from softplc._protocols.points.codec import Description
from softplc.blocks._stations.live import LivePoint
from softplc.blocks._stations.outputs import OutputPoint

Place = tuple[Write, list[Output]]


def make_writes(
    points: dict[str, OutputPoint], peer: Remote, description: Description, may_mask: bool
) -> list[Write]:
    writes: list[Write] = []
    words: dict[tuple[range, ...], BitsWrite] = {}
    for name, each in points.items():
        if hasattr(each, "output"):
            continue
        members = [points[other] for other in description.groups.get(name, [name])]
        output, mask = _output_for(members, peer), each.codec.mask
        word = words.get(each.point.parts)
        if mask is not None and word and not mask & sum(word.masks.values()):
            write: Write = word
            write.label += f", {name}"
        else:
            write = _write_for(members, peer, description.single_writes)
            writes.append(write)
        if mask is not None and isinstance(write, BitsWrite):
            words[each.point.parts] = output.word = write
            write.masks[output], write.may_mask = mask, may_mask
        write.outputs.append(output)
        for member in members:
            member.sender = write
            if member.point.every and not member.point.is_read:
                refresh = int(member.point.every * MS)
                write.every = min(write.every or refresh, refresh) or None
                output.is_refreshed = True
    for name, needed in description.needs.items():
        for other in needed:
            points[name].output.needs.append(points[other].output)
            points[other].output.needed_by.append(points[name].output)
    return writes


def link_reads_to_words(read: Iterable[LivePoint], writes: list[Write]) -> None:
    words = {
        (each.remote.table, *each.parts): each for each in writes if isinstance(each, BitsWrite)
    }
    for each in read if words else ():
        if word := words.get((each.point.first.table, *each.point.parts)):
            each.writes_of_its_word.append(word)


def make_read_backs(
    points: Iterable[OutputPoint], description: Description, station_period: int
) -> list[ReadBack]:
    """One for each run of places that lie side by side. It also says which outputs must hold."""
    places: dict[Write, list[Output]] = {}
    for each in points:
        output, verify = each.output, each.point.verify
        if each.point.is_read or verify is False or output in places.get(each.sender, ()):
            continue
        output.is_verified = bool(verify)
        if verify or output.is_kept or output.needed_by or (output.needs and each.point.bits):
            output.holding = Holding.EXPECTED
        elif output.safe is None or each.sender.peer.unit == BROADCAST:
            continue
        places.setdefault(each.sender, []).append(output)
    runs: list[list[Place]] = []
    for write in sorted(places, key=lambda write: write.remote):
        if not (runs and _follows(runs[-1], write, description)):
            runs.append([])
        runs[-1].append((write, places[write]))
    return [ReadBack(run, max(station_period, SECOND)) for run in runs]


def _output_for(members: list[OutputPoint], peer: Remote) -> Output:
    output = Output(attempts=peer.attempts, is_kept=any(each.point.keep for each in members))
    output.changed = partial(_tell, members)
    if members[0].point.safe is not None:
        output.safe = b"".join(each.codec.safe for each in members)
    starts = accumulate((each.codec.size for each in members), initial=0)
    for each, start in zip(members, starts, strict=False):
        each.output, each.members = output, members
        each.part = slice(start, start + each.codec.size)
    output.guarded = tuple(each.part for each in members if each.point.needs)
    output.member_parts = tuple(each.part for each in members)
    if len(parts := members[0].point.parts) > 1:
        ends = accumulate((2 * len(each) for each in parts), initial=0)
        output.parts = tuple(slice(*each) for each in pairwise(ends))
    output.is_flag = len(members) == 1 and members[0].point.is_flag
    return output


def _tell(members: list[OutputPoint]) -> None:
    for each in members:
        each.take_news()


def _write_for(members: list[OutputPoint], peer: Remote, has_single_writes: bool) -> Write:
    first = members[0].point
    parts = first.parts
    if len(members) > 1:
        parts = (range(first.span.start, members[-1].span.stop),)
    is_single = len(parts[0]) == 1 and has_single_writes
    if first.first.table is Table.COILS:
        function = 5 if is_single else 15
    else:
        function = 6 if is_single else 16
    kind = Write if members[0].codec.mask is None else BitsWrite
    area = scratch_area(first.first.table, sum(map(len, parts)))
    label = ", ".join(each.name for each in members)
    return kind(peer, function, first.first, area, None, label, parts)


def _follows(run: list[Place], write: Write, limits: Description) -> bool:
    """One request can read this write's place together with the run."""
    first, last, table = run[0][0], run[-1][0], write.remote.table
    if table is not first.remote.table or len(write.parts) > 1 or len(last.parts) > 1:
        return False
    most = limits.max_bits if table.holds_bits else limits.max_registers
    span = write.parts[0]
    return span.start == last.parts[0].stop and span.stop - first.remote.address <= most
