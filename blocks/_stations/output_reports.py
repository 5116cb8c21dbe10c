"""What people are told of a written point: its trouble in words, the log and the alarm.

It only reads the point's output in the image, and changes nothing there.
"""

import logging
from typing import TYPE_CHECKING

from softplc._protocols.bus.bits_write import BitsWrite
from softplc._protocols.bus.jobs import Contact
from softplc._protocols.outputs.output import Holding, State
from softplc._protocols.points.codec import Unfit
from softplc._runtime.plc import State as PlcState
from softplc.blocks._stations.live import NOTHING

if TYPE_CHECKING:
    from softplc.blocks._stations.outputs import OutputPoint
    from softplc.blocks._stations.points import Points


class OutputReports:
    def __init__(self, point: "OutputPoint", owner: "Points") -> None:
        self._point, self._owner = point, owner
        self._alarm = ""  # the name of the one that stands
        self._alteration_told = ""
        self._skips_told = 0
        self._is_refusal_told = False
        self._has_told_of_read_back = False

    # Trouble in words. Each is empty if there is none.

    def delivery_trouble(self) -> str:
        """Why the device may not hold a value that has been handed to the image."""
        point, now = self._point, self._owner.plc.time_ns()
        output, sender = point.output, point.sender
        if not sender.is_polled or self._owner.peer.contact is Contact.LOST:
            return self._owner.why_not(sender)
        if output.state is State.FAILED:
            return str(sender.failure or "the device does not take it")
        if sender.failure and not point.is_held():
            return str(sender.failure)
        waits_with_its_group = bool(output.waiting) and len(point.members) > 1 and point.is_held()
        if sender.is_late(output, now) and not waits_with_its_group:
            return "overdue"
        if output.state is State.UNKNOWN or sender.done_at < 0:
            return self.unmet_needs() or "it has not been written yet"
        if output.found.was_ignored:
            return "the device did not take the last value that was read back"
        return self._read_back_trouble(now)

    def unmet_needs(self) -> str:
        image, waiting = self._point.sender.image, self._point.output.waiting
        if not (image and waiting):
            return ""
        lacking = [output for change in waiting for output in image.lacking(change)]
        names = [name for name, each in self._owner.outputs.items() if each.output in lacking]
        return f"it waits until the device holds {', '.join(names)}" if names else ""

    def alteration(self) -> str:
        """Others may change a setting, so that is no trouble."""
        output = self._point.output
        if output.state is not State.ALTERED or self._point.point.is_read:
            return ""
        if output.found.value is None:
            return "overwritten by another write"
        found, sent = self._found_and_sent()
        if found == sent:
            return "another point of its group has been changed in the device"
        sender = self._point.sender
        if isinstance(sender, BitsWrite) and sender.reads_as_all_ones:
            return (
                "its word has only ever read as 0xFFFF. If the word is write-only, the bits that "
                "no point declares have been switched on; give all sixteen a safe value"
            )
        if output.word and not (output.found.has_held or any(found)):
            return f"it reads as {self._in_words(found)}, not {self._in_words(sent)}"
        return f"the device holds {self._in_words(found)}, not {self._in_words(sent)}"

    def _found_and_sent(self) -> tuple[bytes, bytes]:
        output, part = self._point.output, self._point.part
        return (output.found.value or b"")[part], (output.sent or b"")[part]

    def _in_words(self, data: bytes) -> str:
        try:
            return repr(self._point.decoded(data))
        except Unfit:
            return f"0x{data.hex().upper()}"

    def _read_back_trouble(self, now: int) -> str:
        job, output = self._point.read_back, self._point.output
        if job is None or (job.is_trial and output.holding is not Holding.EXPECTED):
            return ""
        if job.failure and not output.is_readable:
            return f"it cannot be read back: {job.failure}"
        is_stale = job.is_overdue(now) and now - output.acknowledged_at > job.allowance
        return "its read-back is overdue" if is_stale else ""

    # The log and the alarm

    def tell(self) -> None:
        """Of whatever is new."""
        self._tell_of_alteration()
        self._tell_of_read_back()
        self._tell_of_lost_pulses()

    def tell_of_refusal(self) -> None:
        point, peer = self._point, self._owner.peer
        if bool(point.refusal) == self._is_refusal_told or peer.is_muted:
            return
        self._is_refusal_told, subject = bool(point.refusal), f"the value for {point.name}"
        if point.refusal:
            peer.warn(f"{point.name}: {point.trouble()}", subject)
        elif point.trouble_of_factors():
            peer.recover(f"{point.name} cannot be judged until its factor is good", subject)
        elif point.output.state is State.ALTERED:  # the same value as before is not sent then
            peer.recover(f"{point.name} has a sound value again", subject)
        else:
            peer.recover(f"{point.name} is sent again", subject)

    def take_over_alarm(self, other: "OutputReports") -> None:
        """So that an online change does not show as a recovery."""
        if other._alarm == self._alarm_name:
            self._alarm, other._alarm = other._alarm, ""
            self._alteration_told = other._alteration_told

    @property
    def _alarm_name(self) -> str:
        return f"output {self._point.station}.{self._point.name}"

    def tell_of_early_safe_value(self) -> None:
        """A `safe_stop()` is sending its group, and so cannot leave it running meanwhile."""
        text = (
            f"{self._point.name} goes to its safe value with the rest of its group, since a stop "
            "sends no running value; take it out of the group if it must stay on during a ramp"
        )
        self._owner.plc.log.warning(self._point.station, text)

    def tell_of_the_stop(self) -> None:
        """Of a point with no safe value, whose running value the stop has withheld or has sent."""
        point, output = self._point, self._point.output
        if output.safe is not None:
            return
        is_assigned = point.given is not NOTHING
        is_withheld = output.wanted is None and point.is_the_running_value(output.acknowledged)
        has_gone_along = output.tried and output.wanted and any(output.wanted[point.part])
        if is_assigned and is_withheld and not point.obstacle:
            text = (
                f"{point.name} still has its running value in the program, so the stop did not "
                "send it again; declare it with safe= if the device must get it at each stop"
            )
        elif not is_assigned and has_gone_along and len(point.members) > 1:
            text = (
                f"the stop has sent the running value of {point.name} with the rest of its group; "
                "give the points of that group safe values"
            )
        else:
            return
        self._owner.plc.log.warning(point.station, text)

    def _tell_of_alteration(self) -> None:
        point, output, plc = self._point, self._point.output, self._owner.plc
        if self._alarm and output.found.was_ignored:
            return  # it stands until a value is seen to hold, and each new one is no news
        # A stop forgets what is known of an output, which does not put the device right.
        is_forgotten = output.state is State.UNKNOWN and plc.state is not PlcState.RUNNING
        if self._alarm and output.state is not State.ALTERED and not is_forgotten:
            plc.clear_alarm(self._alarm)
            self._alarm = ""
        alteration = "" if output.found.value is None else self.alteration()
        is_news, self._alteration_told = alteration != self._alteration_told, alteration
        if not (alteration and is_news):
            return
        found, sent = self._found_and_sent()
        if found == sent:  # the point of its group that has been changed says so
            return
        if output.is_kept or output.is_refreshed:
            text = f"{point.name}: {alteration}; it will be sent again"
            plc.log.happening(logging.WARNING, point.station, text, point.name)
        elif plc.state is PlcState.STOPPING:
            self._alarm = self._alarm_name
            plc.raise_alarm(self._alarm, f"{point.station}.{point.name}: {alteration}, in the stop")
        else:
            self._alarm = self._alarm_name
            advice = "or with verify=False if the device changes it by design"
            if point.point.needs and point.point.bits:  # that may not have verify=False
                advice = "or as one point with its word if that is write-only"
            plc.raise_alarm(
                self._alarm,
                f"{point.station}.{point.name}: {alteration}. It is left so until it gets a new "
                f"value. Declare it with keep=True to have it sent again, {advice}",
            )

    def _tell_of_read_back(self) -> None:
        point, job = self._point, self._point.read_back
        if self._has_told_of_read_back:
            return
        if point.output.holding is Holding.NEVER_SEEN:
            finding = "does not read back as it was written"
        elif job and job.is_trial and job.is_unreadable and not point.output.found.has_held:
            finding = f"cannot be read back ({job.failure or 'it is refused'})"
        else:
            return
        self._has_told_of_read_back = True
        if point.output.holding is Holding.EXPECTED:
            outcome = "so it is not good; declare it with verify=False if it is write-only"
        else:
            outcome = "so the PLC cannot tell whether the device still holds it"
        self._owner.plc.log.warning(point.station, f"{point.name} {finding}, {outcome}")

    def _tell_of_lost_pulses(self) -> None:
        point = self._point
        if point.output.skipped != self._skips_told:
            self._skips_told = point.output.skipped
            if point.point.is_flag and not self._owner.peer.is_muted:
                text = f"{point.name}: a pulse was too short for the line, and was not sent"
                self._owner.plc.log.warning(point.station, text)
