"""Finding a misspelt name on a block.

A block makes its variables in ``setup()``, so any other name is a mistake. A ``__setattr__`` that
refused it would make every assignment ten times dearer. So the variables are counted after each
scan instead, which is before any output leaves.
"""

from typing import Any

from softplc._spelling import suggest


class NameGuard:
    def __init__(self) -> None:
        self._blocks: list[Any] = []
        self._variables: list[dict[str, Any]] = []  # of each block
        self._names: list[frozenset[str]] = []  # that its setup() made
        self._count = 0

    def add(self, block: object) -> None:
        """It has been set up."""
        variables = vars(block)
        self._blocks.append(block)
        self._variables.append(variables)
        self._names.append(frozenset(variables))
        self._count += len(variables)

    def check(self) -> None:
        """Raises AttributeError for a new name, and takes all new names away."""
        if sum(map(len, self._variables)) == self._count:
            return
        mistakes = []
        for block, variables, names in zip(self._blocks, self._variables, self._names, strict=True):
            for name in [each for each in variables if each not in names]:
                if not (hasattr(type(block), name) or name.startswith("_plc")):
                    del variables[name]
                    mistakes.append((block, name))
        self._count = sum(map(len, self._variables))
        if mistakes:
            block, name = mistakes[0]
            known = [*block._pins, *getattr(block, "_declared", ()), *vars(block)]
            advice = suggest(name, (each for each in dict.fromkeys(known) if each[0] != "_"))
            raise AttributeError(
                f"{type(block).__name__} has no pin {name!r}; {advice} (it was assigned on "
                f"{block._name}, and a block's other variables are made in its setup())"
            )
