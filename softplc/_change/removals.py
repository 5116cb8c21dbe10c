"""Making safe the outputs that an edit removes.

Some safe values are known only to ``safe_stop()``, which must not run on the plant. So a twin of
the old programs, with their state and no ports, runs it.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import attrs

from softplc._change.generation import Generation
from softplc._change.handover import Handover
from softplc._clock import MS, SECOND, VirtualClock
from softplc._memory.shadow import Cells, noting, swap_cells
from softplc._memory.tables import Memory
from softplc._project.assembly import Assembly
from softplc._protocols.link import Surroundings
from softplc._runtime.connection import RemoteOutput
from softplc._runtime.plc import Plc, State
from softplc._runtime.safe_stop import STOP_PERIOD, has_safe_values
from softplc._runtime.task import Task
from softplc._state.plan import Entry, Succession
from softplc._state.variables import Carrying, Versions

LONGEST_WAIT = 15 * SECOND

_STEADY_SCANS = 3


class Removals:
    def __init__(
        self, assembly: Assembly, old: Generation, new: Generation, handover: Handover
    ) -> None:
        self._assembly, self._old = assembly, old
        leaving = [output for each in handover.retiring for output in each.outputs()]
        staying = {
            bit
            for each in (new.connections if leaving else ())
            for output in each.outputs()
            for bit in output.bits
        }
        self._staying = staying
        self._outputs = [each for each in leaving if _is_removed(each, staying)]
        self._cells = handover.dropped_cells()
        self._tests: dict[RemoteOutput, Callable[[], bool | None] | None] = {}
        self._safe_cells: Cells = {}  # of located variables that are dropped

    def foresee(self) -> list[Entry]:
        if self._assembly.plc.state is not State.RUNNING:
            return self.after_a_stop()
        return [
            Entry("removed", each.name, "it would be made safe first") for each in self._outputs
        ]

    def after_a_stop(self) -> list[Entry]:
        """Nothing is sent to a plant that stands."""
        return [
            Entry("NOT SAFE", each.name, "the stop did not bring it to its safe value", True)
            if each.bits & self._assembly.plc.unsafe_bits
            else Entry("removed", each.name, "it stays as the stop has left it")
            for each in self._outputs
        ]

    def begin(self) -> None:
        old, twins = self._old, {}
        if (self._outputs or self._cells) and has_safe_values(old.programs):
            with contextlib.suppress(Exception):  # then their safe values are not known
                twin = self._stopped_twin()
                twins = {id(old.owners[path]): each for path, each in twin.owners.items()}
                self._safe_cells = {
                    cell: value for cell, value in twin.origin.cells.items() if cell in self._cells
                }
        self._tests = {
            each: each.make_safe(twins.get(id(each.block)), self._staying) for each in self._outputs
        }

    def give_cells(self) -> Cells:
        """Returns what they held."""
        return swap_cells(self._assembly.plc.memory, self._safe_cells)

    @property
    def have_ended(self) -> bool:
        return all(test is None or test() is not None for test in self._tests.values())

    def entries(self) -> list[Entry]:
        found = []
        for output, test in self._tests.items():
            if test is None:
                detail = "it has no safe value, so the device keeps the last"
                found.append(Entry("left", output.name, detail, is_loss=True))
            elif test():
                found.append(Entry("made safe", output.name))
            else:
                found.append(Entry("NOT SAFE", output.name, is_loss=True))
        return found

    def follow_up(self, ended: Callable[[], None]) -> None:
        """While the PLC runs on, until they have ended, or it has stopped."""
        plc, limit = self._assembly.plc, self._assembly.plc.clock.now() + LONGEST_WAIT

        def look(task: Task | None = None) -> None:
            if task is None or self.have_ended or plc.clock.now() >= limit:
                plc.hooks.remove(look, leave_to_the_stop)
                self._assembly.is_undoing = False
                ended()

        def leave_to_the_stop() -> None:
            plc.remote_writes += [each.write for each, test in self._tests.items() if test]

        self._assembly.is_undoing = True
        plc.hooks.stopping.append(leave_to_the_stop)
        plc.hooks.after_scan.append(look)
        plc.hooks.releasing.append(look)

    def _stopped_twin(self) -> Generation:
        """The cells of its origin are those that `safe_stop` has written."""
        old, live = self._old, self._assembly.plc
        config = attrs.evolve(self._assembly.config, retain=None)
        assembly = Assembly(config, Surroundings.on(VirtualClock()), Memory(**config.memory))
        tasks = {
            task: assembly.plc.add_task(Task(task.name, task.period / MS)) for task in live.tasks
        }
        with live.watched():
            assembly.load([each._replace(task=tasks[each.task]) for each in old.wanted])
            twin, plc = Generation(assembly), assembly.plc
            for mine, theirs in zip(plc.memory._arrays, live.memory._arrays, strict=True):
                mine[:] = theirs
            paths = {path: path for path in old.owners if path in twin.owners}
            versions = Versions(
                old.origin,
                twin.origin,
                Succession.unchanged(old.origin.addresses.owners.values()),
                paths,
                twin.owners,
            )
            # It must not get the very objects of the plant, such as an open file.
            snapshot = old.origin.snapshot(live.memory, old.owners)._replace(originals=[])
            Carrying(
                versions,
                snapshot,
                plc.memory,
                timed=[name for name, _ in old.usage.timed],
                is_edited=False,
            )
            plc.state, plc.now, plc.first_scan = State.STOPPING, live.now, False
            twin.origin.cells = {}
            _run_safe_stops(plc, twin)
        return twin


def _is_removed(output: RemoteOutput, staying: set[tuple[Any, ...]]) -> bool:
    """If a word gives way to some of its bits, to make it safe would switch those off."""
    if output.bits.isdisjoint(staying):
        return True
    return not output.bits - output.safe_bits <= staying


def _run_safe_stops(plc: Plc, twin: Generation) -> None:
    """Until they say that they are done, or nothing changes any more."""
    seen: list[object] = []
    for _ in range(plc.stop_scans):
        with noting(plc.memory, twin.origin.cells):
            are_done = [each.safe_stop() for each in plc.programs.values()]
        seen.append((dict(twin.origin.cells), twin.origin.snapshot(plc.memory, twin.owners).values))
        if all(are_done) or seen[-_STEADY_SCANS:].count(seen[-1]) == _STEADY_SCANS:
            return
        plc.now += STOP_PERIOD // MS
