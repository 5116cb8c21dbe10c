"""Every program and block of a PLC, and reading all their variables in one pass."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from itertools import chain
from operator import attrgetter
from typing import Any

from softplc._language.program import Logic
from softplc._language.variables import VariableTable
from softplc._language.walk import names_in


def owners_of(table: VariableTable, made: Iterable[Logic]) -> dict[str, Logic]:
    """Each once, by its path. A block that no variable holds goes by its class and its number."""
    found = {id(owner): (path, owner) for path, owner in reversed(table.everything.items())}
    owners, counts = dict(reversed(found.values())), Counter[str]()
    for block in made:
        if id(block) not in found:
            counts[kind := type(block).__name__] += 1
            owners[f"({kind} {counts[kind]})"] = block
    return owners


def is_root(path: str) -> bool:
    """A program, or Globals."""
    return "." not in path and not path.startswith("(")


class Reader:
    """`keys` has the path and the name of each value that `read` gives.

    That list is replaced when a scan has made or deleted a variable.
    """

    def __init__(self, owners: dict[str, Logic]) -> None:
        self._owners = owners
        self._dicts = [vars(each) for each in owners.values() if hasattr(each, "__dict__")]
        self._list_names()

    def read(self) -> list[Any]:
        if sum(map(len, self._dicts)) != self._count:
            self._list_names()
        try:
            return self._read()
        except AttributeError:  # one variable has been deleted, and another made
            self._list_names()
            return self._read()

    def _read(self) -> list[Any]:
        values: list[Any] = []
        for getter, owners, is_single in self._groups:
            rows = map(getter, owners)
            values += rows if is_single else chain.from_iterable(rows)
        return values

    def _list_names(self) -> None:
        """Owners with the same names are read together, which costs no Python for each."""
        alike = defaultdict(list)
        for path, owner in self._owners.items():
            if names := tuple(names_in(owner)):
                alike[names].append(path)
        self.keys = [(path, name) for names in alike for path in alike[names] for name in names]
        self._groups: list[tuple[Callable[[Logic], Any], list[Logic], bool]] = [
            (attrgetter(*names), [self._owners[path] for path in paths], len(names) == 1)
            for names, paths in alike.items()
        ]
        self._count = sum(map(len, self._dicts))
