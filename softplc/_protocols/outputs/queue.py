"""The changes that wait for one unit: the safe values, and behind them all the others.

This is where a change gets its place, by rules 1, 2 and 4 of `image`. Each change is also listed
in its output's `waiting`, oldest first.
"""

from collections import OrderedDict
from collections.abc import Container, Iterator
from itertools import chain, pairwise, takewhile

from softplc._protocols.outputs.output import NOT_YET, Change, Output

_MOST_VALUES, _MOST_COMMANDS = 3, 8  # of one output, that wait in their exact order


def declaration_order(output: Output) -> tuple[bool, int]:
    return output.is_command, output.number


def _is_restless(output: Output) -> bool:
    """It changes faster than the line can follow, so its order among others cannot be kept."""
    most = _MOST_COMMANDS if output.is_command else _MOST_VALUES
    return len(output.waiting) > most or any(each.has_superseded for each in output.waiting)


class ChangeQueue:
    def __init__(self) -> None:
        self.safe: OrderedDict[Change, None] = OrderedDict()
        self.others: OrderedDict[Change, None] = OrderedDict()
        self.commands: dict[Change, None] = {}  # those among them

    def __iter__(self) -> Iterator[Change]:
        return chain(self.safe, self.others)

    def __len__(self) -> int:
        return len(self.safe) + len(self.others)

    def put(self, change: Change, is_stuck: bool, changing: Container[Output]) -> list[bytes]:
        """Give a new value its place. Returns the values that it replaces.

        `is_stuck` says that its output's latest change is waiting for its needs. `changing` are all
        the outputs that this scan has changed.
        """
        waiting = change.output.waiting
        if waiting and self._may_replace(waiting[-1], change.is_safe, is_stuck):
            before, waiting[-1].value = waiting[-1].value, change.value
            return [before]
        if change.is_safe and waiting and waiting[0].is_safe and waiting[0].value == change.value:
            # It may be between the read and the write of its word, and would never get further.
            return self._drop_all(waiting[1:])
        superseded = self._superseded(change, changing)
        change.has_superseded = bool(superseded) and not change.is_safe
        replaced = self._drop_all(superseded)
        self.append(change)
        if len(waiting) > _MOST_VALUES and not change.output.is_command:
            replaced += self._drop_all(self._followed_by_nothing(change.output))
        return replaced

    def append(self, change: Change) -> None:
        change.output.waiting.append(change)
        self._lane_of(change)[change] = None
        if change.output.is_command:
            self.commands[change] = None

    def drop(self, change: Change) -> None:
        change.output.waiting.remove(change)
        del self._lane_of(change)[change]
        self.commands.pop(change, None)

    def move_to_end(self, change: Change) -> None:
        self._lane_of(change).move_to_end(change)

    def merge(self, as_declared: bool) -> None:
        """Leave each output one change: its newest value, in the place of its oldest."""
        changes = list(self.others)
        if as_declared:
            changes.sort(key=lambda each: declaration_order(each.output))
        for change in changes:
            waiting = change.output.waiting
            if change not in waiting:
                continue
            self.move_to_end(change)
            if not change.output.is_command:
                change.value = waiting[-1].value
                for later in waiting[waiting.index(change) + 1 :]:
                    self.drop(later)

    def _drop_all(self, changes: list[Change]) -> list[bytes]:
        for each in changes:
            self.drop(each)
        return [each.value for each in changes]

    def _followed_by_nothing(self, output: Output) -> list[Change]:
        """Its values that were kept for the sake of a change that has since been cancelled."""
        return [
            each
            for each, following in pairwise(self.others)
            if each.output is following.output is output and each is not output.waiting[0]
        ]

    def _lane_of(self, change: Change) -> OrderedDict[Change, None]:
        return self.safe if change.is_safe else self.others

    def _may_replace(self, last: Change, is_safe: bool, is_stuck: bool) -> bool:
        """A new value can take this change's place without passing another's."""
        if last.is_safe != is_safe or last.is_refused:
            return False
        if last.output.is_command:
            return not last.has_left and last is next(reversed(self._lane_of(last)))
        if is_safe and not last.has_left:
            return True  # so each value of a ramp gets its turn
        is_out_of_order = is_stuck or last.has_failed or last.value == NOT_YET
        return is_out_of_order or last is next(reversed(self._lane_of(last)))

    def _superseded(self, change: Change, changing: Container[Output]) -> list[Change]:
        """The waiting changes of its output that it makes needless, from the end of the queue."""
        waiting = change.output.waiting
        if not waiting or change.is_safe or waiting[-1].has_failed:
            return list(waiting)
        last = waiting[-1]
        if last is waiting[0] or (last.output.is_command and not _is_restless(last.output)):
            return []

        def gives_way(other: Change) -> bool:
            """This scan replaces it too, so the two still go together."""
            output = other.output
            return output in changing and not output.is_command and other is not output.waiting[0]

        behind = takewhile(lambda each: each is not last, reversed(self.others))
        is_relied_on = any(not (gives_way(each) or _is_restless(each.output)) for each in behind)
        return [] if is_relied_on else [last]
