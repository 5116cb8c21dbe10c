"""What the scheduler knows of a job, and of the station that the job is for."""

from collections import OrderedDict
from enum import Enum, auto

from softplc._clock import NEVER
from softplc._protocols.failures import Failure

Lane = OrderedDict["Job", None]  # a queue that a job can also leave from the middle


class Contact(Enum):
    UNKNOWN = auto()
    ONLINE = auto()
    LOST = auto()


class Peer:
    """A station. After `attempts` requests in a row without an answer, it may be lost."""

    def __init__(self, unit: int, attempts: int = NEVER) -> None:
        self.unit, self.attempts = unit, attempts
        self.contact = Contact.UNKNOWN
        self.failure: Failure | None = None  # the latest, of any of its jobs
        self.jobs: dict[Job, None] = {}
        self.answered_at = -1
        self.misses = 0  # since its last answer
        self.missed: set[Job] = set()  # the jobs that those were
        self.probe: Job | None = None  # while it is silent, the one job that may go
        self.probes = 0  # that have failed since it was lost
        self.probe_at = 0

    @property
    def is_silent(self) -> bool:
        return self.misses > 0 or self.contact is Contact.LOST

    def contact_changed(self) -> None:
        """For the owner to override."""


class Job:
    """Work that takes a turn for each request.

    It is due `every` so many nanoseconds, as often as can be with 0, and with None only when it
    is asked for. A one-off job that fails is not tried again.
    """

    writes = on_change = False
    is_one_off = False
    waits_for_its_station = True  # else, it fails rather than go out late
    takes_any_exception = False  # as its answer, even a gateway's for a station that is silent
    is_indivisible = False  # no other job may come between its pieces
    is_trial = False  # its station may well ignore or refuse it, and is not blamed for that

    def __init__(self, peer: Peer, every: int | None, attempts: int) -> None:
        self.peer, self.every, self.attempts = peer, every, attempts
        self.cost = 0  # the time that it takes on the line
        self.is_measured = False  # or else that is an estimate
        self.is_wanted = False  # it has been asked for, and goes before what is only due
        self.is_held_back = False  # it takes no turn, even if it is due, until it is asked for
        self.is_midway = False  # some of its pieces are done
        self.due = self.deadline = self.phase = 0
        self.rest_until = 0
        self.spent = 0  # on the pieces that are done
        self.answered_at = -1
        self.misses = 0  # in a row
        self.failures = 0  # in a row, while its station answered
        self.code: int | None = None  # the exception in the last of those, unless it was ignored
        self.unanswered = 0  # in a row, over all the runs of a one-off job
        self.lane: Lane | None = None
        self.rank = 0  # within a lane that is not first come, first served
        self.entry = 0  # the number of its latest entry in a heap; the others are void

    @property
    def has_a_safe_value(self) -> bool:
        return False

    @property
    def is_spare(self) -> bool:
        """It has no work of its own, but can show whether a silent station is there."""
        return False

    def backed_off(self, now: int) -> None:
        """For the owner to override: it has been given a rest, which it may lengthen."""

    def fail(self, failure: Failure) -> None:
        """For the owner to override: this run has ended badly, or its station is lost."""
