"""One read or write of a station, as a program sees it."""

import math

from softplc._clock import MS
from softplc._protocols.bus.jobs import Contact, Peer
from softplc._protocols.bus.range_write import RangeWrite
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.outputs.output import State as OutputState
from softplc._runtime.plc import Plc, State
from softplc._runtime.stock import StockBlock
from softplc.blocks._stations.subscription import Subscription
from softplc.blocks._status import Status, status_of


def age_of(transfer: Transfer, now: int) -> float:
    return math.inf if transfer.done_at < 0 else max(now // MS - transfer.done_at // MS, 0)


def trouble_of(job: Transfer, now: int) -> str:
    if job.is_trial:
        return ""
    if job.failure:
        return str(job.failure)
    if isinstance(job, RangeWrite) and job.output.state is OutputState.ALTERED:
        return "overwritten by another write"
    return "overdue" if job.is_overdue(now) else ""


def why_not_good(plc: Plc, peer: Peer, job: Transfer | None) -> str:
    if peer.contact is Contact.LOST:
        return f"its station is lost: {peer.failure}"
    if job and (trouble := trouble_of(job, plc.time_ns())):
        return trouble
    if plc.state in (State.STOPPED, State.FAULTED):
        return "the PLC is stopped"
    return f"it has not been {'written' if isinstance(job, Write) else 'read'} yet"


class Job(StockBlock):
    """From `Station.read` and `Station.write`. It needs no calls."""

    __slots__ = ("_subscription", "_transfer")

    _plc_wiring, _plc_asked = __slots__, ("good", "age", "fault", "enabled")

    def _stand_for(self, transfer: Transfer, subscription: Subscription) -> None:
        self._transfer, self._subscription = transfer, subscription

    @property
    def good(self) -> bool:
        """Its latest run succeeded, and it is not overdue."""
        return self._transfer.is_good(self._plc.time_ns())

    @property
    def age(self) -> float:
        """Milliseconds since the station gave or took the data. Infinite if there is none."""
        return age_of(self._transfer, self._plc.time_ns())

    @property
    def fault(self) -> Status:
        """Why its latest run failed, or 0."""
        failure = self._transfer.failure
        return status_of(failure) if failure else Status.OK

    @property
    def enabled(self) -> bool:
        """While it is off, nothing is sent, not even at a stop, and nothing lands in memory."""
        return self._transfer.is_enabled

    @enabled.setter
    def enabled(self, on: object) -> None:
        self._subscription.enable(self._transfer, bool(on))

    def trigger(self) -> None:
        """Do it once, after this scan. Then `good` or `fault` comes on, to say how it went."""
        transfer, port = self._transfer, self._subscription.port
        if not transfer.is_one_off:
            raise ValueError(f"the {transfer} is kept up already; declare it with every=None")
        transfer.trigger()
        if not transfer.is_enabled:
            transfer.abort("it is disabled")
        elif port and transfer.is_polled:
            port.bus.review_soon(transfer)
        elif self._plc.state is State.STOPPED and self._task.scans:
            transfer.abort("the PLC is stopped")

    def _plc_news(self) -> object:
        job = self._transfer
        return job.done_at, job.failure, job.is_enabled, job.is_good(self._plc.time_ns())

    def _plc_answers(self) -> list[tuple[str, tuple[()], object]]:
        return [(name, (), getattr(self, name)) for name in self._plc_asked]

    def __repr__(self) -> str:
        return f"Job({self._transfer}, good={self.good}, age={self.age}, fault={self.fault})"

    def __bool__(self) -> bool:
        raise TypeError("a Job is neither true nor false; test .good")
