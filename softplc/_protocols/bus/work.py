"""Jobs as the bus sees them: where each request comes from, and where its reply goes."""

from abc import ABC, abstractmethod

from softplc._protocols.bus.jobs import Job, Peer
from softplc._protocols.failures import Failure
from softplc._protocols.modbus.master import Policy
from softplc._protocols.modbus.requests import Request


class Work(Job, ABC):
    policy: Policy
    failure: Failure | None = None  # of its latest run

    @property
    def has_pieces(self) -> bool:
        return False

    def take_turn(self, now: int) -> bool:
        """Its turn has come. False if it has nothing that may go now."""
        return True

    @abstractmethod
    def request(self) -> Request:
        """For the next turn. It is the same object for as long as any reply to it would do."""

    def sending(self) -> bool:
        """That request goes out now. False if it cannot change what the station holds."""
        return True

    @abstractmethod
    def accept(self, data: bytes, asked_at: int) -> bool:
        """Take the reply. False if there are more pieces to come."""

    def is_content_with(self, failure: Failure) -> bool:
        """This failure serves it as well as a reply would."""
        return False

    def ended(self, failure: Failure | None, is_whole: bool, now: int) -> None:
        """After each exchange that was not withdrawn, and before the scheduler knows of it."""


class SingleRequest(Work):
    """A block's requests to one unit, one at a time, each with attempts of its own."""

    is_one_off = takes_any_exception = True

    def __init__(self, unit: int) -> None:
        super().__init__(Peer(unit), every=None, attempts=1)
        self.reply: bytes | None = None
        self.retry = 0
        self.has_had_a_turn = False  # in this stop

    def prepare(self, request: Request, policy: Policy) -> None:
        self._request, self.policy = request, policy
        self.peer, self.attempts = Peer(request.unit), 1 + policy.retries
        self.reply = self.failure = None
        self.retry = 0

    def request(self) -> Request:
        return self._request

    def sending(self) -> bool:
        self.retry = self.misses
        return True

    def accept(self, data: bytes, asked_at: int) -> bool:
        self.reply = data
        return True

    def fail(self, failure: Failure) -> None:
        self.failure = failure
