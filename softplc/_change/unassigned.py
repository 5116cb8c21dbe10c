"""Outputs that have lost their writer in a change, as the scans after it show.

The source cannot always show that: a variable may pick the output, or its line may stand under a
condition that never comes. So each point that the last scan before a change assigned is watched.
If the scans after the change do not assign it, and it is still on:

    after a trial   an alarm names it. It stays on, since the new programs may mean that.
    after an undo   the same, but it is made safe if only the programs that failed switched it on.
"""

import logging
from collections.abc import Collection
from typing import Any

from softplc._change.generation import Generation
from softplc._change.points import outputs_in, place_of
from softplc._runtime.plc import Plc
from softplc._state.addresses import text_of
from softplc._state.plan import Entry, Plan
from softplc.blocks._stations.live import NOTHING

ALARM = "unassigned output"

_MOST_NAMED = 20


class UnassignedOutputs:
    """Make it just before the `leaving` programs hand over."""

    def __init__(self, plc: Plc, leaving: Generation) -> None:
        self._plc = plc
        self._places: set[object] = set()  # that their last scans assigned
        self.places_on: set[object] = set()
        latest_scans = [task.began_at for task in plc.tasks if task.scans]
        for station, point in outputs_in(leaving) if latest_scans else ():
            at = point.assigned_at
            # A scan that has just failed began after every whole one.
            if at is not None and (at in latest_scans or at > max(latest_scans)):
                self._places.add(place_of(station, point))
            if point.is_on:
                self.places_on.add(place_of(station, point))
        self._watched: dict[str, tuple[object, Any]] = {}

    def watch(self, coming: Generation, plan: Plan) -> None:
        """Just after they have. An output that the plan has already dealt with is left out."""
        paths = {id(owner): path for path, owner in coming.owners.items()}
        reported = {each.name for each in plan.entries if each.verdict == "left"}
        for station, point in outputs_in(coming):
            address = (*coming.origin.addresses.owners[paths[id(station)]], f".{point.name}")
            place = place_of(station, point)
            is_settled = plan.is_answered(address) or text_of(address) in reported
            if place in self._places and not is_settled:
                point.assigned_at = None
                self._watched[text_of(address)] = place, point

    def after_a_trial(self) -> list[Entry]:
        return self._leave_on(self._unassigned())

    def after_an_undo(self, on_before: Collection[object]) -> None:
        """Once every task has scanned. `on_before` are the places that were on at the change."""
        found = self._unassigned()
        for name, point in list(found.items()):
            if self._watched[name][0] not in on_before and point.point.safe is not None:
                found.pop(name).make_safe()
                text = f"made safe: {name}: only the programs that failed have set it"
                self._plc.log.record(logging.INFO, "reload", text)
        self._leave_on(found)

    def _unassigned(self) -> dict[str, Any]:
        return {
            name: point
            for name, (_, point) in self._watched.items()
            if point.assigned_at is None and point.is_on and point.forced is NOTHING
        }

    def _leave_on(self, points: dict[str, Any]) -> list[Entry]:
        entries = []
        for name, point in points.items():
            detail = f"it stays at {point.settled!r:.40}, and no scan has set it since the change"
            entries.append(Entry("left", name, detail, is_loss=True))
        if points:
            names = ", ".join(list(points)[:_MOST_NAMED])
            text = (
                f"left on, since the last scan before the change set it and none has since: {names}"
            )
            self._plc.raise_alarm(ALARM, text, is_past=True)
        return entries
