"""One online change, in steps that each fit between two scans.

import -> set up -> plan -> read the new points, make removed outputs safe -> take over -> trial
"""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import nullcontext

from softplc._change.generation import Generation
from softplc._change.handover import FrozenState, Handover, state_of
from softplc._change.removals import LONGEST_WAIT, Removals
from softplc._change.trial import ALARM, Trial, pending_trial
from softplc._language import forget_classes
from softplc._language.program import Program
from softplc._memory.shadow import Shadow, put_cells
from softplc._project.assembly import Assembly, Wanted
from softplc._project.loader import set_modules_aside, without_bytecode
from softplc._project.model import ProgramError
from softplc._retention.edits import Edit
from softplc._retention.restoring import Restorer
from softplc._runtime.plc import State
from softplc._runtime.stock import StockBlock
from softplc._state.carrying import AFRESH, Outcome
from softplc._state.matching import renamings

TRIAL = 10_000  # ms
SOURCE = "reload"

_LOGGED = 30


class Change:
    """`load` gives the new programs. With `from_files`, it imports them afresh.

    `verdict` is empty until the change has ended, and then "done", "undone" or "not made".
    """

    def __init__(
        self,
        assembly: Assembly,
        load: Callable[[], list[Wanted]],
        from_files: bool,
        trial: float,
        checks: bool,
    ) -> None:
        self.outcomes: list[Outcome] = []
        self.verdict = self.failure = ""
        self.trial: Trial | None = None
        self._assembly, self._plc = assembly, assembly.plc
        self._load, self._from_files, self._trial_time = load, from_files, trial
        self._checks = checks  # for mistakes, unless another process has
        self._is_afresh = False  # nothing is taken from programs that have faulted
        self._bring_back: Callable[[], None] = lambda: None

    def steps(self, is_dry: bool = False, by: str = "the test") -> Generator[bool, None, None]:
        """Each yields whether it is waiting for the line. If one raises, the old programs go on."""
        if trial := pending_trial(self._plc, is_dry):
            trial.end()
        while self._assembly.is_undoing and not is_dry:  # a safe value must not land after ours
            yield True
        self._old, self._new = Generation(self._assembly), Generation(self._assembly, is_new=True)
        handover, self._is_afresh = None, self._plc.state is State.FAULTED
        try:
            yield from self._prepare()
            handover = Handover(self._old, self._new, self._plc.memory, self._is_afresh)
            removals = Removals(self._assembly, self._old, self._new, handover)
            self._ask_for_objections()
            yield False
            handover.find_unconnected()
            yield False
            self.outcomes = [AFRESH] if self._is_afresh else handover.outcomes()
            if is_dry:
                self.outcomes += removals.foresee()
                return
            yield False
            yield from self._get_ready(handover, removals)
            self._take_over(handover, removals, by)
            handover = None
        finally:
            if self.trial is None and not self.verdict:
                self.verdict = "not made"
                self._bring_back()
                if handover:
                    handover.call_off()
                forget_classes()

    def _prepare(self) -> Iterator[bool]:
        plc, new, keeper = self._plc, self._new, self._assembly.keeper
        self._stored = keeper.stored() if keeper and self._is_afresh else {}
        with new.in_preparation(), without_bytecode():
            if self._from_files:
                self._bring_back = set_modules_aside()
            new.wanted[:] = self._load()
        prefixes = keeper.restorer.prefixes if keeper else {}
        renamed = renamings(self._old.programs, [each.cls.__name__ for each in new.wanted])
        self._former = {to: prefixes[name] for name, to in renamed.items() if name in prefixes}
        yield False
        live = Shadow(plc.memory)
        live.catch_up()
        with new.in_preparation():
            try:
                for table in plc.memory._arrays:  # as at a start
                    if table.any():
                        table.fill(0)
                with new.origin.noting(plc):
                    for cls, task, _ in new.wanted:
                        program = cls.__new__(cls)
                        self._assembly.set_warm(program, self._is_warm(cls))
                        plc.load(program, task)
                new.restorer = self._assembly.restorer_for(new.wanted, {}, {})
                if self._checks:
                    self._assembly.report(self._assembly.new_mistakes())
            finally:
                live.put_back()
        yield False

    def _ask_for_objections(self) -> None:
        try:
            for hook in self._plc.hooks.changing:
                hook(self._new.table)
        except ValueError as error:
            raise ProgramError(str(error)) from None

    def _is_warm(self, cls: type[Program]) -> bool:
        if self._is_afresh:
            stored = Restorer(self._plc.memory, self._plc.log, self._stored)
            prefix = self._former.get(cls.__name__, cls.__name__)
            return self._assembly.will_be_warm(cls, prefix, stored)
        return id(self._old.programs.get(cls.__name__)) in self._plc.warm

    def _get_ready(self, handover: Handover, removals: Removals) -> Iterator[bool]:
        plc = self._plc
        if plc.state is not State.RUNNING:
            self.outcomes += removals.after_a_stop()
            return
        for each in handover.beginning:
            each.warm_up()
        removals.begin()
        limit, started_at = plc.clock.now() + LONGEST_WAIT, plc.started_at
        while not (removals.have_ended and all(each.is_warm for each in handover.beginning)):
            if plc.clock.now() >= limit:
                break
            yield True
            if plc.state is not State.RUNNING or plc.started_at != started_at:
                raise ProgramError("the PLC stopped while the change was under way")
        self.outcomes += removals.outcomes()

    def _take_over(self, handover: Handover, removals: Removals, by: str) -> None:
        plc, self._handover = self._plc, handover
        if (plc.state is State.FAULTED) != self._is_afresh:
            raise ProgramError("the PLC faulted while the change was under way")
        if self._is_afresh:
            self._start_afresh()
        self._lost = self._hand_over(self._new, state_of(self._old, plc.memory))
        self.outcomes += self._lost
        self._running_cells = removals.give_cells()
        plc.log.record(logging.INFO, SOURCE, f"{', '.join(plc.programs)} changed, by {by}")
        self._tell(self.outcomes)
        if self._is_afresh:  # there is nothing sound to go back to
            self._end("")
            plc.revive()
        else:
            self.trial = Trial(plc, self._new, self._trial_time, self._go_back, self._end)

    def _start_afresh(self) -> None:
        """With the memory that `setup` gave, and what is retained, as a new process would."""
        new, keeper, memory = self._new, self._assembly.keeper, self._plc.memory
        saved = keeper.stored() if keeper else {}
        for table in memory._arrays:
            table.fill(0)
        put_cells(memory, new.origin.cells)
        with new.in_preparation():
            new.restorer = self._assembly.restorer_for(new.wanted, saved, self._former)
        for path, owner in new.owners.items():
            if isinstance(owner, StockBlock) and type(old := self._old.owners.get(path)) is type(
                owner
            ):
                owner._plc_replaces(old)

    def _hand_over(self, to: Generation, state: FrozenState) -> list[Outcome]:
        keeper, handover = self._assembly.keeper, self._handover
        places = handover.places
        edited = {each.name for each in self.outcomes if each.verdict in ("set", "reset", "added")}
        edit = Edit(handover.successor, edited, places.moves(), places.edited)
        with keeper.changing_to(to.restorer, edit) if keeper and to.restorer else nullcontext():
            lost = handover.carry_out(state)
        for hook in self._plc.hooks.changed:
            hook()
        return lost

    def _go_back(self, state: FrozenState, has_scanned: bool) -> None:
        for each in () if has_scanned else self._lost:  # the old blocks still have what was lost
            state.values.pop(each.name, None)
        self._bring_back()
        self._handover.reverse()
        leaving = self._handover.retiring
        removals = Removals(self._assembly, self._new, self._old, self._handover)
        put_cells(self._plc.memory, self._running_cells)
        self._tell(self._hand_over(self._old, state))
        removals.begin()  # what only the new programs wrote
        removals.give_cells()

        def ended() -> None:
            self._tell(removals.outcomes())
            for each in leaving:
                each.switch_off()

        removals.follow_up(ended)

    def _end(self, failure: str, has_scanned: bool = True) -> None:
        self.verdict, self.failure = "undone" if failure else "done", failure
        for each in () if failure else self._handover.retiring:
            each.switch_off()
        self._plc.warm.intersection_update(map(id, self._plc.programs.values()))
        if not failure:
            self._plc.clear_alarm(ALARM)
            text = "the new programs stand" + ", untried" * (not has_scanned)
            self._plc.log.record(logging.INFO, SOURCE, text)
        del self._old, self._new, self._handover, self._load, self._bring_back
        self.trial = None
        forget_classes()

    def _tell(self, outcomes: list[Outcome]) -> None:
        plc, news = self._plc, [each for each in outcomes if each.verdict != "kept" or each.detail]
        for each in news[:_LOGGED]:
            plc.log.record(logging.INFO, SOURCE, str(each))
        if len(news) > _LOGGED:
            plc.log.record(logging.INFO, SOURCE, f"and {len(news) - _LOGGED} more")
        if unsafe := [each.name for each in news if each.verdict == "NOT SAFE"]:
            names = ", ".join(unsafe[:20])
            text = f"the change removed {names}, whose safe value was not acknowledged"
            plc.raise_alarm("removed output", text, is_past=True)
