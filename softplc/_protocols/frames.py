"""Cutting a stream from an instrument into frames."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from softplc._clock import MS, NEVER, Timer
from softplc._memory.types import ByteOrder
from softplc._protocols.link import Link
from softplc._protocols.terminators import Alternatives
from softplc._protocols.text import Delimiters, Fifo

BACKLOG = 1 << 20  # bytes that may wait for a call, on top of one whole frame

_PAUSE = 20 * MS  # longer than a USB adapter holds input back
_MORE, _BROKEN = -1, -2  # in place of where a frame ends


class LengthField(NamedTuple):
    """It counts what lies between itself and the terminator or trailer, less `adjust`."""

    at: int
    size: int
    order: ByteOrder
    adjust: int


class Shape(NamedTuple):
    """What a frame is. It ends by `length`, by `field`, by its terminator, or else by `silence`."""

    delimiters: Delimiters
    trailer: int
    length: int | None
    field: LengthField | None
    silence: int | None
    restarts: bool
    check: Callable[[bytes], object] | None
    limit: int
    # If any of several terminators will do, `delimiters` has the longest. No such frame is counted.
    alternatives: Alternatives | None = None

    def find_end(self, stream: bytearray, begins: int, searched: int, limit: int) -> int:
        """As `Delimiters.find_end`, for any of its terminators."""
        if self.alternatives is None:
            return self.delimiters.find_end(stream, begins, searched, limit)
        start, longest = self.delimiters
        at = max(begins + len(start), searched - len(longest) + 1)
        return self.alternatives.find_end(stream, at, begins + limit)

    def end_of(self, stream: bytearray, begins: int, ends: int) -> bytes:
        """The terminator that the frame between those places should have."""
        if self.alternatives is None:
            return self.delimiters.end
        after_start = begins + len(self.delimiters.start)
        return self.alternatives.end_of(stream[after_start : ends - self.trailer])

    @property
    def is_counted(self) -> bool:
        return bool(self.length or self.field)

    @property
    def ends_by_silence(self) -> bool:
        return not (self.is_counted or self.delimiters.end)

    @property
    def can_be_recognised(self) -> bool:
        """A whole frame can be told from the tail of one, with no knowledge of what went before."""
        start, end = self.delimiters
        return bool(start or self.check or (end and self.is_counted))

    @property
    def needs_pauses(self) -> bool:
        """Nothing else shows where a frame begins."""
        return self.is_counted and not self.can_be_recognised


class _Edge(NamedTuple):
    """A place in the stream that no frame crosses."""

    place: int
    ends_well: bool  # the line fell silent here
    begins_well: bool  # what follows begins after a silence
    is_a_pause: bool = False  # it only helps to get back in step, and a frame may cross it


class Framer(Fifo):
    """Between scans it only notes what comes, and when. `take` cuts that into frames.

    So a user's check runs in their scan, and a stream costs little for each arrival.
    """

    def __init__(self, link: Link, shape: Shape) -> None:
        super().__init__(link, regulate=False)
        self.dropped = 0
        self.latest_at = -NEVER
        self.size = BACKLOG + shape.limit
        self._shape = shape
        self._edges: list[_Edge] = []
        self._places: list[int] = []  # where each arrival ends, counted as `total` is
        self._times: list[int] = []
        self._searched = 0  # for the end of the frame at the front
        self._is_in_step = True  # the front of the stream is the start of a frame
        self._is_dropping = False  # the bytes of a broken frame that has been counted
        self._was_deaf = True
        self._skipped = 0  # bytes of it
        self._rests: list[bytes] = []  # what may still belong to the last frame's terminator
        self._unended = b""  # the last bytes that were skipped in search of a start
        self._heard_at = self._heard_by = link.heard_at  # the latest and earliest that it can be
        self._silence_timer = Timer(link.clock, self._fall_silent)

    def add(self, data: bytes) -> None:
        if not data:
            return
        link, silence, now = self._link, self._shape.silence, self._link.now()
        if self._was_deaf or silence or self._shape.needs_pauses:
            self._see_what_went_before(len(data) * link.character_time, now)
        self._heard_at = now
        if len(self.waiting) + len(data) > self.size:
            self._overflow()
        self.waiting += data
        self.total += len(data)
        self._places.append(self.total)
        self._times.append(now)
        if silence:
            self._silence_timer.set(now + silence + link.character_time)

    def note_gap(self) -> None:
        """Characters may be missing here."""
        if not self._was_deaf:
            self._was_deaf = True
            self._silence_timer.cancel()
            self._edges.append(_Edge(self.total, ends_well=False, begins_well=False))

    def release_sender(self) -> None:
        self._silence_timer.cancel()

    def take(self) -> list[bytes]:
        frames: list[bytes] = []
        stream = self.waiting
        base, at, last = self.total - len(stream), 0, 0
        edges, self._edges = self._edges, []
        for edge in *edges, None:
            stop = max(edge.place - base, at) if edge else len(stream)
            hard = None if edge and edge.is_a_pause else edge
            while (found := self._next_frame(at, stop, hard))[1] > found[0]:
                begins, at = found
                frames.append(bytes(stream[begins:at]))
                last = at
            at = found[0]
            if edge and (hard or not self._is_in_step):
                at = stop
                self._is_in_step, self._searched = edge.begins_well, 0
                self._is_dropping &= not edge.begins_well
                self._rests, self._unended = [], b""
        if frames:
            self.latest_at = self._times[bisect_left(self._places, base + last)]
        self._forget(at)
        return frames

    # Between scans

    def _see_what_went_before(self, wire_time: int, now: int) -> None:
        """After a scan, only the earliest and the latest time at which it began are known."""
        link, shape = self._link, self._shape
        latest = now - wire_time
        earliest = min(latest, link.clock.unwatched_since)
        quiet_since = max(self._heard_at, link.deaf_until)
        is_quiet = earliest - quiet_since >= (shape.silence or max(link.silence, _PAUSE))
        if self._was_deaf:  # we may be coming in on the middle of a frame
            asked_at = link.output.sent_at
            is_reply = asked_at > quiet_since and (latest >= asked_at or not link.paced)
            self._edges.append(_Edge(self.total, False, is_quiet or is_reply))
            self._was_deaf = False
        elif not shape.silence:
            self._edges += [_Edge(self.total, False, True, is_a_pause=True)] * is_quiet
        elif shape.ends_by_silence and self._silence_timer.is_set:
            may_hide_a_silence = latest - self._heard_by > shape.silence + link.character_time
            self._edges += [_Edge(self.total, False, False)] * may_hide_a_silence
        self._heard_by = earliest + wire_time

    def _fall_silent(self) -> None:
        self._edges.append(_Edge(self.total, ends_well=True, begins_well=True))

    def _overflow(self) -> None:
        """The oldest half goes, so that the latest frame is still the newest."""
        lost = len(self.waiting) - self._shape.limit - BACKLOG // 2
        base = self.total - len(self.waiting)
        edges = [edge for edge in self._edges if edge.place > base + lost]
        self.dropped += max(self._frames_in_first(lost), len(self._edges) - len(edges))
        self._forget(lost)
        self._rests = []
        self._edges, self._is_in_step, self._searched = edges, False, 0
        self._link.counters["fifo_overflows"] += 1
        self._link.log.warning(self._link.name, "frames were lost: 1 MB came between calls")

    def _frames_in_first(self, count: int) -> int:
        """About how many frames lie in that many bytes at the front."""
        shape = self._shape
        if shape.alternatives:
            return shape.alternatives.count_frames(self.waiting[:count])[0]
        if mark := shape.delimiters.end or shape.delimiters.start:
            return self.waiting.count(mark, 0, count)
        return count // (shape.length or count)

    def _forget(self, count: int) -> None:
        del self.waiting[:count]
        self._searched = max(self._searched - count, 0)
        known = bisect_left(self._places, self.total - len(self.waiting) + 1)
        del self._places[:known], self._times[:known]

    # In a call

    def _next_frame(self, at: int, stop: int, edge: _Edge | None) -> tuple[int, int]:
        """Where the next good frame begins and ends. If there is none, twice where to go on."""
        start = self._shape.delimiters.start
        while at < stop:
            if self._rests:
                at = self._skip_rest_of_end(at, stop)
                if self._rests or at == stop:
                    break
            if start and (at := self._skip_to_start(at, stop)) + len(start) > stop:
                break
            ends = self._end_of_frame(at, stop, edge)
            if ends == _MORE and not edge:
                break
            self._searched = 0
            if (alternatives := self._shape.alternatives) and ends >= 0 and not start:
                frame = self.waiting[at:ends]
                self._rests = alternatives.rests_after(frame)
                if frame in alternatives.ends:  # the LF of a CR LF is neither a frame nor a loss
                    self._is_in_step, self._is_dropping = True, False
                    at = ends
                    continue
            if (restart := self._restart_within(at, ends, stop)) is not None:
                at = restart
            elif ends >= 0 and self._is_sound(at, ends):
                self._is_in_step, self._is_dropping = True, False
                return at, ends
            else:
                at = self._drop(at, ends, stop)
        return at, at

    def _skip_rest_of_end(self, at: int, stop: int) -> int:
        """Where the next frame begins. `_rests` stays as it is while that cannot yet be told."""
        for rest in self._rests:
            ahead = self.waiting[at : min(at + len(rest), stop)]
            if ahead == rest:
                at += len(rest)
                break
            if rest.startswith(ahead):
                return at
        self._rests = []
        return at

    def _skip_to_start(self, at: int, stop: int) -> int:
        """A terminator in what is skipped belongs to a frame whose start was lost."""
        delimiters = self._shape.delimiters
        begins = min(delimiters.find_start(self.waiting, at), stop)
        if begins > at and delimiters.end:
            is_flag = delimiters.start == delimiters.end
            if lost := is_flag or self._ends_between(at, begins):
                self.dropped += lost - self._is_dropping
                self._is_dropping = is_flag
        if begins + len(delimiters.start) <= stop:
            self._unended = b""
        return begins

    def _ends_between(self, at: int, stop: int) -> int:
        """Among alternatives, one that directly follows another ends no frame."""
        alternatives = self._shape.alternatives
        if alternatives is None:
            return self.waiting.count(self._shape.delimiters.end, at, stop)
        count, unended = alternatives.count_frames(self._unended + self.waiting[at:stop])
        self._unended = unended[-len(alternatives.longest) :]
        return count

    def _end_of_frame(self, at: int, stop: int, edge: _Edge | None) -> int:
        shape, stream = self._shape, self.waiting
        end, field, ends = shape.delimiters.end, shape.field, at + (shape.length or 0)
        if field:
            if (body := at + field.at + field.size) > stop:
                return _MORE
            length = int.from_bytes(stream[body - field.size : body], field.order) + field.adjust
            if length < 0:
                return _BROKEN
            ends = body + length + len(end) + shape.trailer
        elif end and not shape.length:
            room = min(shape.limit, stop - at)
            if (ends := shape.find_end(stream, at, self._searched, room)) < 0:
                self._searched = stop
                return _BROKEN if room == shape.limit else _MORE
            ends += shape.trailer
        elif not shape.length:
            ends = stop
            if stop - at <= shape.limit and not (edge and edge.ends_well):
                return _MORE
        return _BROKEN if ends - at > shape.limit else _MORE if ends > stop else ends

    def _restart_within(self, at: int, ends: int, stop: int) -> int | None:
        shape = self._shape
        start, end = shape.delimiters
        if start and start == end and ends - at == 2 * len(start) + shape.trailer:
            return at + len(start)  # that was the end of one frame and the start of the next
        if not (start and shape.restarts):
            return None
        if ends >= 0:
            body_ends = ends - len(shape.end_of(self.waiting, at, ends)) - shape.trailer
        else:
            body_ends = min(at + shape.limit, stop)
        found = self.waiting.find(start, at + len(start), body_ends)
        self.dropped += found > at + len(start)
        return found if found >= 0 else None

    def _is_sound(self, at: int, ends: int) -> bool:
        shape, stream = self._shape, self.waiting
        if not (self._is_in_step or shape.can_be_recognised):
            return False
        if not stream.endswith(shape.end_of(stream, at, ends), at, ends - shape.trailer):
            return False
        return shape.check is None or bool(shape.check(bytes(stream[at:ends])))

    def _drop(self, at: int, ends: int, stop: int) -> int:
        """Count a broken frame, once, and say where the next may begin."""
        shape = self._shape
        start, end = shape.delimiters
        self._skipped = self._skipped + 1 if self._is_dropping else 0
        is_another = shape.length and shape.can_be_recognised and not self._skipped % shape.length
        self.dropped += bool(start or is_another) or not self._is_dropping
        self._is_in_step, self._is_dropping = False, True
        if start or (shape.is_counted and shape.can_be_recognised):
            return at + 1  # a sound frame may begin inside it
        if end and ends >= 0:
            self._is_in_step, self._is_dropping = True, False
            return ends
        return max(at + shape.limit - len(end), at + 1) if end and ends == _BROKEN else stop
