"""A plan, as data: where each address goes, what is in question, and what a person has answered."""

import shlex
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from softplc._state.addresses import Address, is_within, overlap

_MOST_QUESTIONS = 20  # that a refusal spells out


class Answers(NamedTuple):
    """As a person gives them: ``--move OLD=NEW``, ``--reset NAME`` and ``--keep NAME``."""

    move: Mapping[str, str] = {}
    reset: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()

    @classmethod
    def given(
        cls, move: Mapping[str, str] | None, reset: Iterable[str], keep: Iterable[str]
    ) -> "Answers":
        if isinstance(reset, str) or isinstance(keep, str):
            raise TypeError('reset and keep are lists of names, as in reset=["Main.hand"]')
        answers = cls(dict(move or {}), tuple(reset), tuple(keep))
        for name in *answers.move, *answers.move.values(), *answers.reset, *answers.keep:
            if not isinstance(name, str):
                raise TypeError(f'a name is a text, such as "Main.hand", not {name!r:.40}')
        return answers

    def __bool__(self) -> bool:
        return bool(self.move or self.reset or self.keep)

    def __str__(self) -> str:
        options = [("--move", f"{old}={new}") for old, new in self.move.items()]
        options += [("--reset", name) for name in self.reset]
        options += [("--keep", name) for name in self.keep]
        return " ".join(map(shlex.join, options))

    def plus(self, other: "Answers") -> "Answers":
        reset = tuple(dict.fromkeys(self.reset + other.reset))
        keep = tuple(dict.fromkeys(self.keep + other.keep))
        return Answers({**self.move, **other.move}, reset, keep)


class BadAnswer(ValueError):
    """An option names what is not there, or contradicts another."""


class Question(NamedTuple):
    name: str
    text: str
    choices: list[tuple[Answers, str]]  # each with what it does; the likeliest is first
    addresses: tuple[Address, ...] = ()  # the old ones whose values are in doubt

    def __str__(self) -> str:
        choices = (f"\n  {answers}\n      {meaning}" for answers, meaning in self.choices)
        text = self.text if self.text.startswith(self.name) else f"{self.name}: {self.text}"
        return f"question: {text}{''.join(choices)}"


class Entry(NamedTuple):
    verdict: str  # kept, changed, set, reset, added, dropped, or what an output's safety came to
    name: str
    detail: str = ""
    is_loss: bool = False
    is_a_warning: bool = False  # it is no loss, but a person should look

    def __str__(self) -> str:
        text = f"{self.verdict}: {self.name}"
        return f"{text}: {self.detail}" if self.detail else text

    @property
    def is_news(self) -> bool:
        return self.verdict != "kept" or bool(self.detail)


AFRESH = (
    Entry("reset", "all that is not retained", "the fault has cut a scan short", is_loss=True),
    Entry("kept", "all that is retained", "as at a restart, even if its first value is edited"),
)


def news_in(entries: Iterable[Entry]) -> list[Entry]:
    """Losses first, and then changes. What is simply kept is left out."""
    return sorted((each for each in entries if each.is_news), key=lambda each: not each.is_loss)


def ask(questions: list[Question], command: str, given: Answers) -> str:
    """The questions, and a command that gives each its first choice."""
    lines = [str(each) for each in questions[:_MOST_QUESTIONS]]
    if len(questions) > _MOST_QUESTIONS:
        lines.append(f"and {len(questions) - _MOST_QUESTIONS} more questions")
    for each in questions:
        given = given.plus(each.choices[0][0])
    return "\n".join([*lines, f"If the first choice of each is right:\n  {command} {given}"])


class Succession:
    """Where each old address goes: by the longest of its beginnings that has a rule."""

    def __init__(self) -> None:
        self.rules: dict[Address, Address | None] = {}  # None for what is dropped
        self.reset: set[Address] = set()  # new addresses that get nothing
        self.kept: set[Address] = set()  # new addresses at which no edit of a first value counts
        self._targets: set[Address] = set()
        self.holders: set[Address] = set()  # old addresses with a rule somewhere within

    @classmethod
    def unchanged(cls, addresses: Iterable[Address]) -> "Succession":
        """In which these, and all of their programs, stay where they are."""
        succession = cls()
        for address in addresses:
            succession.add(address[:1], address[:1])
        return succession

    def add(self, old: Address, new: Address | None) -> None:
        self.rules[old] = new
        self.holders.update(old[:length] for length in range(1, len(old)))
        if new is not None:
            self._targets.add(new)

    def of(self, old: Address) -> Address | None:
        new = self.ignoring_resets(old)
        return None if new is None or self.is_reset(new) else new

    def ignoring_resets(self, old: Address) -> Address | None:
        length = next((n for n in range(len(old), 0, -1) if old[:n] in self.rules), 0)
        start = self.rules.get(old[:length])
        if start is None:
            return None
        new = start + old[length:]
        is_taken = any(new[:n] in self._targets for n in range(len(start) + 1, len(new) + 1))
        return None if is_taken else new

    def is_reset(self, new: Address) -> bool:
        return bool(self.reset) and any(new[:n] in self.reset for n in range(1, len(new) + 1))

    def is_kept(self, new: Address | None) -> bool:
        """Only its own name counts, since --keep on a list only means that it goes by position."""
        return new in self.kept

    def rearranges(self, old: Address) -> bool:
        """Something within it goes elsewhere than the rest."""
        if old in self.holders:
            return True
        new = self.of(old) if self.reset else None
        return new is not None and any(is_within(each, new) for each in self.reset)

    def backwards(self) -> "Succession":
        """For an undo. What was reset is not carried back, so the old programs keep their own."""
        back = Succession()
        for old, new in self.rules.items():
            if new is None:
                back._targets.add(old)
            else:
                back.add(new, old)
        for new in self.reset:
            back.add(new, None)
        return back


class Plan:
    """`paths` lead from each old program or block to the new one that is the same thing."""

    def __init__(self) -> None:
        self.succession = Succession()
        self.paths: dict[str, str] = {}
        self.questions: list[Question] = []
        self.entries: list[Entry] = []  # about programs, blocks and lists; not about variables
        self.released: set[Address] = set()  # old addresses whose forces an answer ends
        self.answered: set[Address] = set()  # the new addresses that the answers name

    def is_answered(self, new: Address) -> bool:
        """An answer names it, a part of it, or what holds it."""
        return any(overlap(new, each) for each in self.answered)
