"""The prefix under which each program's values are saved."""

import json
from collections.abc import Callable, Mapping

from softplc._state.programs import Identity, pair_programs

PROGRAMS = "(programs)"  # the row: JSON, from the prefix of each program's rows to its identity


class Identities:
    def __init__(self, row: bytes | None, warn: Callable[[str], None]) -> None:
        self._known = {key: Identity(*each) for key, each in json.loads(row or b"{}").items()}
        self._knew_globals = any(not each.task for each in self._known.values())
        self._taken: set[str] = set()
        self._warn = warn

    def row(self) -> bytes:
        return json.dumps(self._known).encode()

    def knows_globals(self) -> bool:
        return self._knew_globals

    def claim(self, wanted: Mapping[str, Identity]) -> dict[str, str]:
        """The prefix of each program, by its name in the PLC."""
        free = {key: was for key, was in self._known.items() if key not in self._taken}
        found = {name: prefix for prefix, name in pair_programs(free, wanted).items()}
        self._taken.update(found.values())
        for name, prefix in found.items():
            was, now = free[prefix], wanted[name]
            if was.file != now.file:
                taker = f"{now.name} in {now.file}"
                self._warn(f"{taker} takes over the values of {was.name} in {was.file}")
        return {name: self._enter(found.get(name), name, each) for name, each in wanted.items()}

    def _enter(self, prefix: str | None, name: str, identity: Identity) -> str:
        if prefix is None:
            left = (was for key, was in self._known.items() if key not in self._taken)
            if was := next((each for each in left if each.name == identity.name), None):
                self._warn(
                    f"{name} starts afresh: the saved values are those of {was.name} "
                    f"in {was.file}, task {was.task}"
                )
            prefix, copies = name, 1
            while prefix in self._known:
                copies += 1
                prefix = f"{name}#{copies}"
        self._known[prefix] = identity
        self._taken.add(prefix)
        return prefix
