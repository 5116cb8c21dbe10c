"""Whether a line can meet the periods that are asked of it."""

import logging
import math
from collections.abc import Collection
from functools import lru_cache

from softplc._clock import MS, NEVER, SECOND
from softplc._protocols.bus.scheduler import Scheduler
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.line import Line
from softplc._protocols.link import Link
from softplc._protocols.modbus import framing

_MEMORY = 0.9  # of the periods kept and missed, from one review to the next
_TIME_FOR_A_JOB = 2 * MS
_SETTLES = 10 * SECOND
_LEAST_SHARE = 0.25  # that jobs with no period get
_ELASTIC_SHARE = 0.1  # that read-backs take at most


def estimate(job: Transfer, link: Link) -> None:
    """Its time on the wire. The scheduler corrects the cost as it sees the station's delay."""
    line = job.policy.mode.line
    kind = link.options.modbus_framing(line)
    # A write's requests depend on its value, and a read's are planned already.
    planned = job.plan() if job.writes else job.planned
    times = [_wire_time(line, kind, len(each.pdu), each.reply_size) for each in planned]
    job.cost, job.wire_time = (0, 0) if link.mbap else (sum(times), max(times))
    job.is_measured = False


@lru_cache(maxsize=1024)
def _wire_time(line: Line, kind: str, request_size: int, reply_size: int) -> int:
    characters = framing.characters(request_size, kind) + framing.characters(reply_size, kind)
    return characters * line.character_time + 2 * line.silence


def stretch(jobs: Collection[Transfer]) -> None:
    """Lengthen the periods of the read-backs, if they would take more than their share."""
    elastic = [job for job in jobs if job.is_elastic]
    factor = max(sum(job.cost / job.least_period for job in elastic) / _ELASTIC_SHARE, 1)
    for job in elastic:
        job.every = math.ceil(job.least_period * factor / MS) * MS


class Demand:
    """`share` is the part of the line's time that the periods need. `warning` says if it fails."""

    def __init__(self, link: Link, scheduler: Scheduler) -> None:
        self.share = 0.0
        self.warning = ""
        self.review_at = 0
        self._link, self._scheduler = link, scheduler
        self._since = NEVER

    def review(self, jobs: Collection[Transfer], now: int) -> None:
        scheduler = self._scheduler
        # A review looks at every job, so with many it comes more seldom.
        self.review_at = now + max(SECOND, len(jobs) * _TIME_FOR_A_JOB)
        self._since = min(self._since, now) if jobs else NEVER
        stretch(jobs)
        self.share = sum(job.cost / job.every for job in jobs if job.every)
        untimed = [job for job in jobs if job.every == 0]
        round_ = int(sum(job.cost for job in untimed) / max(1 - self.share, _LEAST_SHARE))
        for job in untimed:
            job.round = round_
        missed = scheduler.periods_missed / max(
            scheduler.periods_kept + scheduler.periods_missed, 1
        )
        scheduler.periods_kept *= _MEMORY
        scheduler.periods_missed *= _MEMORY
        # It is lifted at a lower figure than it is given, so that it does not flicker.
        if self.share > (0.97 if self.warning else 1):
            self._warn(
                f"they need {self.share:.0%} of the line; poll less often, or raise the rate"
            )
        elif now - self._since > _SETTLES and missed > (1 / 4 if self.warning else 1 / 3):
            self._warn(f"{missed:.0%} of the polls are missed, for other requests and time-outs")
        elif self.warning:
            self.warning = ""
            if jobs:
                self._link.log.change(
                    logging.INFO, self._link.name, "the periods are met again", "load"
                )

    def _warn(self, reason: str) -> None:
        is_news, self.warning = not self.warning, f"the periods cannot be met: {reason}"
        if is_news:
            self._link.log.change(logging.WARNING, self._link.name, self.warning, "load")
