"""One online change, in steps that each fit between two scans.

    import -> set up -> plan -> rehearse -> read the new points, make removed outputs safe
           -> take over -> trial

No step writes to the objects of the old programs, so a refusal or an error leaves them running.
Outputs that were made safe for a change that is then called off get their values back.

An undo carries the state of the last whole scan back to the old programs. A value that they cannot
take stays as it was at the change. If their first scan fails, all of their variables do.
"""

import logging
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import nullcontext
from functools import partial

from softplc._change.additions import Additions
from softplc._change.fields import ask_about_new_fields
from softplc._change.forced import follow_forces, removed_forces
from softplc._change.generation import Generation
from softplc._change.handover import Handover
from softplc._change.points import outputs_in
from softplc._change.removals import LONGEST_WAIT, Removals
from softplc._change.selections import ask_about_orders, ask_about_selections
from softplc._change.trial import ALARM, Fallback, Trial, pending_trial
from softplc._change.unassigned import UnassignedOutputs
from softplc._change.writers import Writers
from softplc._language import forget_classes
from softplc._language.program import Program
from softplc._memory.shadow import Shadow, put_cells
from softplc._project.assembly import Assembly, Wanted
from softplc._project.loader import set_modules_aside, without_bytecode
from softplc._project.model import ConfigError, ProgramError
from softplc._retention.restoring import Restorer
from softplc._runtime.plc import State
from softplc._runtime.stock import StockBlock
from softplc._state.addresses import overlap, parse, text_of
from softplc._state.evidence import evidence_of
from softplc._state.outline import outline_of
from softplc._state.plan import AFRESH, Answers, BadAnswer, Entry, Plan, ask, news_in
from softplc._state.planner import make_plan
from softplc._state.programs import pair_programs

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
        answers: Answers,
    ) -> None:
        self.entries: list[Entry] = []
        self.questions = ""  # of a dry run; any other is refused with them
        self.verdict = self.failure = ""
        self.trial: Trial | None = None
        self._assembly, self._plc, self._answers = assembly, assembly.plc, answers
        self._load, self._from_files, self._trial_time = load, from_files, trial
        self._checks = checks  # for mistakes, unless another process has
        self._is_afresh = False  # nothing is taken from programs that have faulted
        self._plan, self._additions = Plan(), Additions()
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
            yield from self._set_up()
            handover = yield from self._make_the_plan()
            if self._plan.questions:
                self.questions = ask(self._plan.questions, "softplc reload", self._answers)
                if not is_dry:
                    raise ProgramError(self.questions)
            yield False
            rehearsed = list(AFRESH) if self._is_afresh else handover.rehearse()
            self.entries = self._with_those_of_the_plan(rehearsed)
            removals = Removals(self._assembly, self._old, self._new, handover)
            if is_dry:
                self.entries += removals.foresee()
                return
            yield False
            of_outputs = yield from self._get_ready(handover, removals)
            self._take_over(handover, removals, rehearsed, of_outputs, by)
            handover = None
        finally:
            if self.trial is None and not self.verdict:
                self.verdict = "not made"
                self._bring_back()
                if handover:
                    handover.call_off()
                forget_classes()

    def _set_up(self) -> Iterator[bool]:
        plc, new, keeper = self._plc, self._new, self._assembly.keeper
        self._stored = keeper.stored() if keeper and self._is_afresh else {}
        with new.in_preparation(), without_bytecode():
            if self._from_files:
                self._bring_back = set_modules_aside()
            new.wanted[:] = self._load()
        yield False
        live = Shadow(plc.memory)
        live.catch_up()
        with new.in_preparation():
            try:
                for table in plc.memory._arrays:  # as at a start
                    if table.any():
                        table.fill(0)
                self._assembly.set_up_again(new.wanted, self._is_warm)
                new.restorer = self._assembly.restorer_for({}, self._answers)
                if self._checks:
                    self._assembly.report(self._assembly.new_mistakes())
            finally:
                live.put_back()
        yield False

    def _is_warm(self, cls: type[Program]) -> bool:
        if self._is_afresh:
            stored = Restorer(self._plc.memory, self._plc.log, self._stored)
            return self._assembly.will_be_warm(cls, cls.__name__, stored)
        return id(self._old.programs.get(cls.__name__)) in self._plc.warm

    def _make_the_plan(self) -> Generator[bool, None, Handover]:
        old, new, memory = self._old, self._new, self._plc.memory
        if self._is_afresh:
            return Handover(old, new, memory, self._plan)
        self._refuse_moves_of_what_is_set_aside()
        outlines = []
        for each in old, new:
            outlines.append(outline_of(each.origin))
            yield False
        snapshot = old.origin.snapshot(memory, old.owners)
        evidence = evidence_of(snapshot, old.origin, lambda: old.usage.indices & new.usage.indices)
        programs = pair_programs(old.origin.identities, new.origin.identities)
        plan = self._plan = self._plan_by(
            partial(make_plan, outlines[0], outlines[1], programs, evidence=evidence)
        )
        yield False
        is_edited, driven = self._is_edited(), set()
        if is_edited:
            writers = Writers(old, new, plan, memory)
            yield False
            writers.add_to_the_plan()
            driven, self._additions = writers.driven_before(), writers.additions()
            plan.questions += ask_about_new_fields(old, new, plan)
            plan.questions += ask_about_selections(old.origin, new.origin, plan)
            plan.questions += list(ask_about_orders(old, new, plan, evidence.changed))
            yield False
        timed = {name for name, _ in old.usage.timed & new.usage.timed}
        handover = Handover(old, new, memory, plan, driven, timed, is_edited)
        if self._plc.forced:
            plan.questions += follow_forces(
                self._plc.forced, old, new, plan, handover.touched_bits()
            )[1]
        return handover

    def _plan_by(self, planner: Callable[[Answers], Plan]) -> Plan:
        """To reset a forced variable that is removed only ends its force.

        The next item of its list may have its name now, and must not be reset in its stead.
        """
        answers = self._answers
        try:
            plan = planner(answers)
            released = removed_forces(self._plc.forced, self._old, plan) & plan.succession.reset
            if released:
                names = set(map(text_of, released))
                others = (name for name in answers.reset if name not in names)
                plan = planner(answers._replace(reset=tuple(others)))
                plan.released = released
        except BadAnswer as error:
            raise ConfigError(str(error)) from None
        return plan

    def _refuse_moves_of_what_is_set_aside(self) -> None:
        """They would move the running values, which are in their right places."""
        set_aside = self._old.restorer.set_aside if self._old.restorer else ()
        for name in self._answers.move:
            if any(overlap(parse(name), each) for each in set_aside):
                advice = "only a start takes those up, so give the answer to softplc run"
                raise ConfigError(f"--move {name}: saved values are set aside for it; {advice}")

    def _is_edited(self) -> bool:
        old, new = self._old, self._new
        if self._from_files:
            return old.sources != new.sources
        return [each.cls for each in old.wanted] != [each.cls for each in new.wanted]

    def _with_those_of_the_plan(self, entries: list[Entry]) -> list[Entry]:
        plan = self._plan
        asked = sorted(plan.succession.reset & plan.answered)
        own = [Entry("reset", text_of(each), "as was asked", is_loss=True) for each in asked]
        told = {each.name for each in plan.entries}
        return [*own, *plan.entries, *(e for e in entries if e.is_news or e.name not in told)]

    def _get_ready(
        self, handover: Handover, removals: Removals
    ) -> Generator[bool, None, list[Entry]]:
        """Returns what became of the outputs that are removed."""
        plc = self._plc
        if plc.state is not State.RUNNING:
            return removals.after_a_stop()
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
        return removals.entries()

    def _take_over(
        self,
        handover: Handover,
        removals: Removals,
        rehearsed: list[Entry],
        of_outputs: list[Entry],
        by: str,
    ) -> None:
        plc, self._handover = self._plc, handover
        if (plc.state is State.FAULTED) != self._is_afresh:
            raise ProgramError("the PLC faulted while the change was under way")
        if self._is_afresh:
            self._start_afresh()
            self._forces = {name: name for name in plc.forced}
        else:
            touched = handover.touched_bits() if plc.forced else {}
            self._forces, _ = follow_forces(plc.forced, self._old, self._new, self._plan, touched)
        self._additions.note_values()
        self._unassigned = UnassignedOutputs(plc, self._old)
        carried = self._hand_over(self._new, self._forces)
        if not self._is_afresh:  # the values may have changed since the rehearsal
            names = {each.name for each in carried}
            others = [
                each for each in rehearsed if each.name not in names and each.verdict == "set"
            ]
            self.entries = self._with_those_of_the_plan(carried + others)
        self.entries += of_outputs
        self._running_cells = removals.give_cells()
        plc.log.record(logging.INFO, SOURCE, f"{', '.join(plc.programs)} changed, by {by}")
        self._tell(self.entries)
        if self._is_afresh:  # there is nothing sound to go back to
            self._end("")
            plc.revive()
        else:
            self._unassigned.watch(self._new, self._plan)
            self.trial = Trial(plc, self._new, self._trial_time, self._go_back, self._end)

    def _start_afresh(self) -> None:
        """With the memory that `setup` gave, and what is retained, as a new process would."""
        new, keeper, memory = self._new, self._assembly.keeper, self._plc.memory
        saved, live = keeper.stored() if keeper else {}, Shadow(memory)
        live.catch_up()
        for table in memory._arrays:
            table.fill(0)
        put_cells(memory, new.origin.cells)
        try:
            with new.in_preparation():
                new.restorer = self._assembly.restorer_for(saved, self._answers)
        except ConfigError:
            live.put_back()
            raise
        for path, owner in new.owners.items():
            old = self._old.owners.get(path)
            if isinstance(owner, StockBlock) and type(old) is type(owner):
                owner._plc_replaces(old)

    def _hand_over(
        self, to: Generation, forces: dict[str, str], but_for: Collection[str] = ()
    ) -> list[Entry]:
        keeper, handover = self._assembly.keeper, self._handover
        for lift in self._plc.hooks.changing:
            lift(forces)
        edit = None if self._is_afresh else handover.edit(self.entries)
        with keeper.changing_to(to.restorer, edit) if keeper and to.restorer else nullcontext():
            entries = handover.carry_out(but_for)
        for hook in self._plc.hooks.changed:
            hook()
        return entries

    def _go_back(self, has_scanned: bool) -> None:
        plc, handover = self._plc, self._handover
        fallback = Fallback(plc, self._old)
        unassigned = UnassignedOutputs(plc, self._new)
        self._bring_back()
        handover.reverse(self._additions.take_back(), self._additions.driven)
        leaving = handover.retiring
        removals = Removals(self._assembly, self._new, self._old, handover)
        put_cells(plc.memory, self._running_cells)
        former = {to: name for name, to in self._forces.items()}
        forces = {name: former.get(name) or handover.name_before(name) for name in plc.forced}
        # With no whole scan, the old blocks have nothing to learn from those that lost their state.
        carried = self._hand_over(self._old, forces, () if has_scanned else list(handover.losses))
        self._tell([each for each in carried if each.verdict == "reset" and each.is_loss])
        self._tell(self._additions.finish())
        unassigned.watch(self._old, Plan())
        fallback.begin(partial(unassigned.after_an_undo, self._unassigned.places_on))
        removals.begin()  # what only the new programs wrote
        removals.give_cells()

        names = {f"{point.station}.{point.name}" for _, point in outputs_in(self._old)}

        def ended() -> None:
            self._tell([_told_apart(each, names) for each in removals.entries()])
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
            text = "the new programs stand" if has_scanned else "the new programs stand, untried"
            self._plc.log.record(logging.INFO, SOURCE, text)
        if not failure and self.trial and self.trial.is_over:
            self.entries += self._unassigned.after_a_trial()
        del self._unassigned
        del self._old, self._new, self._handover, self._additions, self._load, self._bring_back
        self.trial = None
        forget_classes()

    def _tell(self, entries: list[Entry]) -> None:
        plc, news = self._plc, news_in(entries)
        for each in news[:_LOGGED]:
            plc.log.record(logging.INFO, SOURCE, str(each))
        if len(news) > _LOGGED:
            plc.log.record(logging.INFO, SOURCE, f"and {len(news) - _LOGGED} more")
        if unsafe := [each.name for each in news if each.verdict == "NOT SAFE"]:
            names = ", ".join(unsafe[:20])
            text = f"the change removed {names}, whose safe value was not acknowledged"
            plc.raise_alarm("removed output", text, is_past=True)


def _told_apart(entry: Entry, running: Collection[str]) -> Entry:
    """After an undo, the name of a removed output may be that of another, which is running."""
    if entry.name not in running:
        return entry
    return entry._replace(name=f"what the failed programs called {entry.name}")
