"""The options that have been used, since one that is left in a service's command comes again.

A start ignores an option that the start before it was given. It also ignores one that any start or
reload has used, unless that is needed again: it answers a question, or saves a value from being
dropped. The moves within one list count as one option, since they make sense only together.
"""

import json
from collections.abc import Callable

from softplc._state.addresses import parse, text_of
from softplc._state.plan import Answers

ANSWERS = "(answers)"

_MOST_REMEMBERED = 1000


class Spent:
    def __init__(self, row: bytes | None) -> None:
        stored = json.loads(row or b"{}")
        self._at_the_last_start: list[str] = stored.get("last start", [])
        self._used: list[str] = stored.get("used", [])

    def row(self) -> bytes:
        if not self._used:
            return b""
        used = self._used[-_MOST_REMEMBERED:]
        return json.dumps({"last start": self._at_the_last_start, "used": used}).encode()

    def note(self, answers: Answers) -> None:
        self._used = list(dict.fromkeys([*self._used, *options_in(answers)]))

    def start_with(
        self, answers: Answers, is_needed: Callable[[Answers], bool]
    ) -> tuple[Answers, list[str]]:
        """Returns the answers that count, and the text of each option that does not."""
        options, fresh, ignored = options_in(answers), Answers(), []
        for text, option in options.items():
            if text in self._at_the_last_start or (text in self._used and not is_needed(option)):
                ignored.append(text)
            else:
                fresh = fresh.plus(option)
        self._at_the_last_start = list(options)
        self.note(answers)
        return fresh, ignored


def options_in(answers: Answers) -> dict[str, Answers]:
    """By their texts."""
    moves: dict[str, dict[str, str]] = {}
    for old, new in sorted(answers.move.items()):
        holder = text_of(parse(old)[:-1]) + "[]" if old.endswith("]") else old
        moves.setdefault(holder, {})[old] = new
    options = [Answers(move=each) for each in moves.values()]
    options += [Answers(reset=(name,)) for name in answers.reset]
    options += [Answers(keep=(name,)) for name in answers.keep]
    return {str(each): each for each in options}
