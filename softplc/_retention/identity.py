"""Which saved values are a program's own. The name of its class is not enough to tell."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

PROGRAMS = "(programs)"  # the row: JSON, from the prefix of each program's rows to its identity


class Identity(NamedTuple):
    name: str
    file: str
    task: str  # empty for a class of Globals
    copy: int = 0  # counts the same class in the same task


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

    def claim(self, wanted: Sequence[tuple[str, Identity]]) -> list[str]:
        """The prefix of each program, given its name in the PLC and its identity.

        One that has moved to another task or file keeps its values, if no other can be meant.
        """
        found: dict[int, str] = {}
        names = Counter(each.name for _, each in wanted)
        names.update(each.name for each in self._known.values())
        for fields in 4, 2, 1:
            free = {key: was for key, was in self._known.items() if key not in self._taken}
            waiting = {n: identity for n, (_, identity) in enumerate(wanted) if n not in found}
            for n, identity in waiting.items():
                keys = [key for key, was in free.items() if was[:fields] == identity[:fields]]
                rivals = [each for each in waiting.values() if each[:fields] == identity[:fields]]
                if len(keys) == len(rivals) == 1 and (fields > 1 or names[identity.name] == 2):
                    found[n] = keys[0]
                    self._taken.add(keys[0])
                    if fields == 1:
                        self._warn(
                            f"{identity.name} in {identity.file} takes over the values of "
                            f"{identity.name} in {free[keys[0]].file}"
                        )
        return [self._enter(found.get(n), *each) for n, each in enumerate(wanted)]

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
