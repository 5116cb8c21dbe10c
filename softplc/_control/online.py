"""Values for the online view: all of one scan, or of the scan that faulted.

Only attributes are read. The local variables of a program's `scan` are taken from its frame, which
a profile function catches as it begins, and which keeps them after it has ended.
"""

import sys
import traceback
from collections.abc import Callable
from itertools import islice
from types import FrameType
from typing import Any

from softplc._clock import MS, NEVER, SECOND
from softplc._control.reports import Json
from softplc._control.showing import in_words, show
from softplc._control.variables import Variables
from softplc._language.program import Logic, Program
from softplc._language.variables import Variable
from softplc._runtime.plc import Plc
from softplc._runtime.task import Task

LOCAL = "()."  # as in "Tank.scan().level of Tank_2", for a local variable
MOST_WATCHED, _VIEWS, _PAGE = 600, 8, 40
_BETWEEN, _WANTED_FOR = 150 * MS, 3 * SECOND
_MOST_FROZEN = 20_000
_PLAIN = bool, int, float, str, type(None)


class _View:
    def __init__(self) -> None:
        self.names: list[str] = []
        self.variables: list[Variable | None] = []
        self.taken: list[tuple[Any, str] | None] = []  # each value, with its quality
        self.pages: list[tuple[Any, str] | None] = []  # what is being fetched
        self.taken_at = self.asked_at = -NEVER


class Online:
    def __init__(
        self, plc: Plc, variables: Callable[[], Variables], is_forced: Callable[[Variable], bool]
    ) -> None:
        self._plc, self._variables, self._is_forced = plc, variables, is_forced
        self._views: dict[str, _View] = {}
        self._caught_at: dict[int, int] = {}
        self._frames: dict[int, FrameType] = {}  # by the id of the program
        self._locals: dict[str, dict[str, Any]] = {}  # by the name of the owner, and its method
        self._frozen: dict[str, tuple[Any, str]] | None = None
        self.fault_lines: list[tuple[str, int]] = []  # the innermost last
        self.fault_owner = ""  # the innermost program or block
        plc.hooks.faulted.append(self._freeze)

    def watch(self, view: str, names: list[str], start: int) -> None:
        """Give a view its names, a page at a time."""
        if len(names) > _PAGE or start + len(names) > MOST_WATCHED:
            raise ValueError(f"a view has {MOST_WATCHED} names at most, {_PAGE} at a time")
        if not start:
            self._views.pop(view, None)
            self._views[view] = _View()
            if len(self._views) > _VIEWS:
                del self._views[
                    min(list(self._views)[:-1], key=lambda key: self._views[key].asked_at)
                ]
        self._views[view].names += names
        self._views[view].variables += map(self._plc.variables.find, names)

    def values(self, view: str, start: int) -> Json | None:
        """A page of the latest scan's. None if there is no such view."""
        found, plc = self._views.get(view), self._plc
        if found is None:
            return None
        if not start:
            found.asked_at = now = plc.clock.now()
            if self._after_scan not in plc.hooks.after_scan:
                plc.hooks.after_scan.append(self._after_scan)
                plc.before_program = self._catch_frame
            if self._frozen is not None or now - found.taken_at > SECOND:
                self._take(found)
            found.pages = found.taken
        end = start + _PAGE
        page = zip(found.pages[start:end], found.variables[start:end], strict=True)
        return {
            "items": [each and self._describe(*each, variable) for each, variable in page],
            "next": {"view": view, "start": end} if end < len(found.pages) else None,
        }

    def forget(self) -> None:
        """The programs have changed."""
        self._views.clear()
        self._frames.clear()
        self._caught_at.clear()
        self._locals.clear()
        self._frozen, self.fault_lines, self.fault_owner = None, [], ""

    def _describe(self, value: Any, quality: str, variable: Variable | None) -> list[Any]:
        if variable is None:
            return [show(value), in_words(value), "", "", quality, False]
        return [
            show(self._variables().rounded(variable, value)),
            in_words(value),
            variable.reference,
            variable.units,
            quality,
            self._is_forced(variable),
        ]

    def _catch_frame(self, program: Program) -> None:
        def catch(frame: FrameType, event: str, _: object) -> None:
            if event == "call":
                sys.setprofile(None)
                self._frames[id(program)] = frame

        now = self._plc.now * MS
        if now - self._caught_at.get(id(program), -NEVER) >= _BETWEEN and sys.getprofile() is None:
            self._caught_at[id(program)] = now
            sys.setprofile(catch)

    def _after_scan(self, task: Task) -> None:
        plc, now = self._plc, self._plc.clock.now()
        if self._frames:
            for key, frame in self._frames.items():
                self._keep_locals(plc.variables.paths[key], frame)
            self._frames.clear()
            for each in self._views.values():
                if now - each.asked_at < _WANTED_FOR:
                    self._take(each)
        if all(now - each.asked_at > _WANTED_FOR for each in self._views.values()):
            plc.hooks.remove(self._after_scan)
            plc.before_program = None
            self._locals.clear()
            for each in self._views.values():
                each.taken_at = -NEVER

    def _keep_locals(self, path: str, frame: FrameType) -> None:
        pairs = islice(frame.f_locals.items(), 100)
        kept = {name: _kept(value) for name, value in pairs if not isinstance(value, Logic)}
        self._locals[f"{frame.f_code.co_qualname} of {path}"] = kept

    def _take(self, view: _View) -> None:
        view.taken = [self._one(*each) for each in zip(view.names, view.variables, strict=True)]
        view.taken_at = self._plc.clock.now() if self._locals else -NEVER

    def _one(self, name: str, variable: Variable | None) -> tuple[Any, str] | None:
        if variable is None:
            method, _, rest = name.partition(LOCAL)
            local, _, path = rest.partition(" of ")
            known = self._locals.get(f"{method} of {path}", {})
            return (known[local], "") if local in known else None
        if self._frozen is not None:
            return self._frozen.get(name)
        return self._read(variable)

    def _read(self, variable: Variable) -> tuple[Any, str] | None:
        try:
            return _kept(variable.read(self._plc.memory)), self._variables().quality(variable)
        except AttributeError:
            return None

    def _freeze(self, error: BaseException) -> None:
        """Before the safe stop changes anything."""
        plc, table = self._plc, self._plc.variables
        self._locals.clear()
        self._frames.clear()
        self.fault_lines, self.fault_owner = [], ""
        for frame, line in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_filename in plc.sources:
                self.fault_lines.append((frame.f_code.co_filename, line))
                if path := table.paths.get(id(frame.f_locals.get("self"))):
                    self._keep_locals(path, frame)
                    self.fault_owner = path
        every = (table.entry(path, name) for path in table.owners for name in table.names_of(path))
        found = ((each.name, self._read(each)) for each in islice(every, _MOST_FROZEN))
        self._frozen = {name: value for name, value in found if value}


def _kept(value: Any) -> Any:
    """As it is now, whatever later scans do to it."""
    try:
        return value if isinstance(value, _PLAIN) else show(value)
    except Exception:  # looking must never stop a plant
        return "(it cannot be shown)"
