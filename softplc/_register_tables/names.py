"""From any title to a name that is valid and unique in a `Station` class."""

import keyword
import re
import unicodedata

from softplc.blocks import Station

_LONGEST = 60
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")


def _plain(character: str) -> str:
    """A Latin letter loses its accent, and letters of other scripts are kept."""
    base = unicodedata.normalize("NFKD", character)[0]
    if base.isascii():
        return base if base.isalnum() else " "
    return character if character.isalnum() and character.isidentifier() else " "


class Names:
    """Every name is in lower case, so none can hide a type."""

    def __init__(self) -> None:
        self._taken = {"point", "wire", "order", *keyword.kwlist}
        self._repeats: dict[str, int] = {}

    def take(self, title: str, fallback: str) -> str:
        # Python compares names in NFKC, so two that differ only before it would be one.
        text = _WORD_BREAK.sub(" ", unicodedata.normalize("NFKC", title[:200])).casefold()
        if not text.isascii():
            text = unicodedata.normalize("NFKC", "".join(map(_plain, text)))
        stem = "_".join(re.findall(r"[^\W_]+", text))[:_LONGEST].rstrip("_")
        if stem[:1].isdigit():
            stem = f"n_{stem}"
        name = stem = stem if stem.isidentifier() else fallback
        while name in self._taken or hasattr(Station, name):
            self._repeats[stem] = self._repeats.get(stem, 1) + 1
            name = f"{stem}_{self._repeats[stem]}"
        self._taken.add(name)
        return name
