"""Stations in an online change: what makes two the same, and what a new one takes from an old.

If a new station has the same declaration as an old one, it is given the old one's connection, and
`move` points that at it; the device notices nothing. Otherwise it is connected anew, and `inherit`
gives it the values and the knowledge of the stations that it replaces on that unit. `outputs_of`
lists what a station writes, bit by bit, so that a change can make safe whatever it removes.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs

from softplc._clock import NEVER
from softplc._memory.references import Table
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.bus.range_write import RangeWrite
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.failures import Cause, Fault
from softplc._protocols.points.codec import Description
from softplc._runtime.connection import RemoteOutput
from softplc.blocks._present import stations_in
from softplc.blocks._stations.held_bits import (
    HeldBits,
    bits_at_the_safe_value,
    with_bits_as_they_are,
)
from softplc.blocks._stations.job import Job
from softplc.blocks._stations.live import NOTHING, plain
from softplc.blocks._stations.mirror import Mirror
from softplc.blocks._stations.outputs import OutputPoint
from softplc.blocks._stations.subscription import Subscription

if TYPE_CHECKING:
    from softplc.blocks._stations.polling import Polling
    from softplc.blocks._stations.station import Station

Test = Callable[[], bool | None]


def declaration_of(station: "Station") -> object:
    """At the end of ``setup()``, when what that has given to its points is noted too."""
    station._plc_first_values = {each.name: plain(each.given) for each in _outputs(station)}
    if station._points:
        station._points.first_values = station._plc_first_values
    for job in station._transfers:
        job.starts_enabled = job.is_enabled
    points = [
        [plain(v) for v in attrs.astuple(each, recurse=False)]
        for each in station._declared.values()
    ]
    jobs = [
        (*_identity(job), job.every, job.on_change, job.is_enabled) for job in station._transfers
    ]
    safe_values = [each.safe for each in station._description.codecs.values()]
    return points, safe_values, jobs, [each.declaration() for each in station._mirrors]


def declarations_in_words(station: "Station") -> dict[str, str]:
    """The declaration of each of its points and jobs."""
    found = {f"(job {n})": str(job) for n, job in enumerate(station._transfers, 1)}
    for name, point in station._declared.items():
        fields = attrs.asdict(point, recurse=False, filter=_is_stated).items()
        found[name] = ", ".join(f"{key}={plain(value)}" for key, value in fields)
    return found


def _is_stated(field: "attrs.Attribute[Any]", value: object) -> bool:
    """Recordings hold these words, so an option that is not used must add nothing to them."""
    return field.default is attrs.NOTHING or value != field.default


def move(station: "Station", description: Description, leaving: "Station") -> None:
    """It has just been given the wiring of `leaving`, which has the same declaration."""
    station._description, station._remote.name = description, lambda: station._name
    if points := station._points:
        points.move_to(vars(station), description)
        before, points.first_values = points.first_values, station._plc_first_values
        had = vars(station).pop("_plc_replaced", {})  # if the change is being undone
        replaced = vars(leaving)["_plc_replaced"] = {}
        for each in _outputs(station):
            value = points.first_values[each.name]
            is_edited = value is not NOTHING and value != before.get(each.name)
            if had.get(each.name, NOTHING) is not NOTHING:
                each.assign(had[each.name])
            elif is_edited:
                replaced[each.name] = plain(each.settled)
                each.assign(value)


def registers_read(blocks: Iterable[Any]) -> dict[Transfer, bytes]:
    jobs = (job for each in stations_in(blocks) for job in each._transfers if not job.writes)
    return {job: job.area.array.tobytes() for job in jobs}


def inherit(
    station: "Station",
    retiring: "list[Station]",
    predecessor: int | None,
    left: dict[Transfer, bytes],
) -> list[Transfer]:
    """Returns its writes of memory that are new.

    `predecessor` is an id. If it is back from standing by, `left` is what its reads held then.
    """
    before = [each for each in retiring if (each.port, each.unit) == (station.port, station.unit)]
    jobs = {_identity(job): job for each in before for job in each._transfers}
    for job in station._transfers:
        if old := jobs.get(_identity(job)):
            _take_over_job(job, old)
        elif not job.writes and left.get(job) != job.area.array.tobytes():
            job.done_at = -NEVER
    remote = station._remote
    if before and remote.contact is Contact.UNKNOWN and before[0]._remote.contact is Contact.ONLINE:
        remote.contact = Contact.ONLINE
    held, heirs = HeldBits(point for each in before for point in _outputs(each)), []
    for point in _outputs(station):
        held.give_to(point)
    for point in _outputs(station):
        first = station._plc_first_values.get(point.name)
        for each, theirs in _forerunner(point, before, predecessor):
            is_edited = first is not NOTHING and first != each._plc_first_values.get(point.name)
            if not is_edited:
                with suppress(TypeError):
                    point.take_over(theirs)
                    heirs += [point] if theirs.has_a_value else []
    if station._points:
        station._points.send_what_is_taken_over(heirs, station._task)
    _make_leftovers_safe(station, before, set(heirs))
    return [job for job in station._transfers if job.writes and _identity(job) not in jobs]


def _take_over_job(job: Transfer, old: Transfer) -> None:
    job.done_at, job.failure = old.done_at, old.failure
    if old.is_pending:  # it may be on the line, so it cannot be sent again
        job.failure = Fault(Cause.ABORTED, "the programs have changed")
        job.peer.log.warning(job.peer.name(), f"{job}: {job.failure}")
    is_kept_up = old.is_polled and job.is_enabled and not (job.is_one_off or old.is_one_off)
    if is_kept_up and isinstance(job, RangeWrite) and isinstance(old, RangeWrite):
        job.output.take_over(old.output, is_read_back=False)


def _make_leftovers_safe(
    station: "Station", before: "list[Station]", heirs: set[OutputPoint]
) -> None:
    """What another point has left on. The value of an heir stands, even if it is unfit now."""
    in_use = {
        (each.point.first.table, address)
        for other in before
        for each in _outputs(other)
        if each.output.wanted is not None
        for address in each.point.addresses
    }
    if station._points:
        station._points.make_safe_unless_assigned(
            each
            for each in _outputs(station)
            if any((each.point.first.table, at) in in_use for at in each.point.addresses)
            if not (each.point.is_read or each in heirs)
        )


def inherit_enabled(polling: "Polling", retiring: "list[Polling]") -> None:
    """From the job that the program held in its stead, or else from one that did the same."""

    def jobs(of: "Polling") -> Iterator[tuple[int, object, Transfer]]:
        for each in (each for each in of.blocks if isinstance(each, Job)):
            job = each._transfer
            yield id(each), (of.port, job.peer.unit, _identity(job)), job

    before = [each for other in retiring for each in jobs(other)]
    by_id = {key: job for key, _, job in before}
    by_place = {place: job for _, place, job in before}
    for key, place, job in jobs(polling):
        old = by_id.get(polling.predecessors.get(key, 0)) or by_place.get(place)
        if old and old.starts_enabled == job.starts_enabled:
            job.is_enabled = old.is_enabled


def _forerunner(
    point: OutputPoint, before: "list[Station]", predecessor: int | None
) -> "list[tuple[Station, OutputPoint]]":
    """One or none. It has the same name, and the same place in the device or the same station."""

    def place(of: OutputPoint) -> object:
        return of.point.first, of.codec.mask

    named = [(each, own) for each in before for own in _outputs(each) if own.name == point.name]
    in_place = [(each, own) for each, own in named if place(own) == place(point)]
    moved = [(each, own) for each, own in named if id(each) == predecessor]
    return [each for each in in_place if each in moved][:1] or in_place[:1] or moved[:1]


def read_again(station: "Station", subscription: Subscription, cells: Collection[Any]) -> None:
    """The change has written there, so that is no longer what the device gave."""
    for job in station._transfers:
        first, count = job.area.first, len(job.area.array)
        is_hit = any(
            table == first.table and 0 <= at - first.address < count for table, at in cells
        )
        if is_hit and not job.writes:
            job.done_at = -NEVER
            if not job.is_one_off:
                subscription.hurry(job)


def set_the_log_right(station: "Station") -> None:
    """What was last logged under its name was said of the station that it replaces."""
    points = station._points.by_name if station._points else {}
    for point in points.values():
        point.tell_of_flaw()
    own = {"", *points, *map(str, station._jobs())}
    own.update(f"the value for {each.name}" for each in _outputs(station) if each.refusal)
    for subject in station._plc.log.standing(station._name):
        if subject not in own:
            station._remote.recover(f"{subject}: no longer applies, after the change", subject)
    for point in _outputs(station):
        point.reports.tell_of_refusal()


def outputs_of(station: "Station", subscription: Subscription) -> Iterator[RemoteOutput]:
    def bits(table: Table, addresses: list[int], mask: int | None) -> frozenset[tuple[Any, ...]]:
        each = range(1 if table.holds_bits else 16)
        return frozenset(
            (station.port, station.unit, table, address, bit)
            for words_after, address in enumerate(reversed(addresses))
            for bit in each
            if mask is None or mask >> 16 * words_after + bit & 1
        )

    for point in _outputs(station):
        make_safe = partial(_make_point_safe, station, point)
        yield RemoteOutput(
            f"{station._name}.{point.name}",
            bits(point.point.first.table, point.point.addresses, point.codec.mask),
            make_safe,
            station,
            point.sender,
            frozenset((station.port, station.unit, *bit) for bit in bits_at_the_safe_value(point)),
        )
    for number, job in enumerate(station._transfers):
        if isinstance(job, RangeWrite) and job.is_enabled and not job.is_one_off:
            make_safe = partial(_make_job_safe, subscription, job, number)
            places = bits(job.remote.table, job.addresses(), None)
            yield RemoteOutput(f"the {job} of {station._name}", places, make_safe, station, job)


def release(station: "Station") -> None:
    for point in _outputs(station):
        if point.is_held_safe:
            point.is_held_safe = False
            point.release()


def mirrors_in(connections: Iterable[Any]) -> list[Mirror]:
    stations = stations_in(block for each in connections for block in each.blocks)
    return [mirror for each in stations for mirror in each._mirrors]


def undo_point(blocks: Iterable[Any], subscription: Subscription) -> Callable[[], None]:
    stations = stations_in(blocks)
    jobs = [(job, job.is_enabled, job.is_triggered) for each in stations for job in each._transfers]

    def undo() -> None:
        for job, is_enabled, is_triggered in jobs:
            job.is_triggered = is_triggered
            subscription.enable(job, is_enabled)
        for each in stations:
            if each._points:
                each._points.drop_this_scan()

    return undo


def _make_point_safe(
    station: "Station", point: OutputPoint, twin: "Station | None", staying: Collection[Any]
) -> Test | None:
    value = point.point.safe
    if value is None and twin and twin._points:
        given = twin._points.outputs[point.name].given
        value = None if given is NOTHING else given
    if value is None:
        return None
    sender, output = point.sender, point.output
    point.is_held_safe, sender.failure = True, None
    point.force(value)
    if output.wanted and point.codec.mask is None and len(point.members) == 1:
        # Some bits of its word may go on as points of their own, and must not be pulsed.
        bits = {bit[2:] for bit in staying if bit[:2] == (station.port, station.unit)}
        sender.give(output, with_bits_as_they_are(point, output.wanted, bits), is_safe=True)
    point.send_again()
    point._owner.subscription.part_with(sender)
    return lambda: output.holds(output.wanted) or (False if sender.is_hopeless else None)


def _make_job_safe(
    subscription: Subscription, job: RangeWrite, number: int, twin: "Station | None", _: object
) -> Test | None:
    if twin is None:
        return None
    area = twin._transfers[number].area
    first, written = area.first, twin._plc.origin.cells
    if not any((first.table, first.address + n) in written for n in range(len(area.array))):
        return None
    return subscription.hold(job, area.array)


def _outputs(station: "Station") -> list[OutputPoint]:
    return list(station._points.outputs.values()) if station._points else []


def _identity(job: Transfer) -> tuple[object, ...]:
    return job.writes, job.remote, job.area.first, len(job.area.array)
