"""The online view's side of the monitor: the running source, and its values."""

import os
import zlib
from functools import lru_cache

from softplc._analysis.sources import text_of
from softplc._companions.monitor.listing import Listing, coloured
from softplc._control.client import Client, Refused
from softplc._control.service import Json

_NAMES_PER_PAGE = 40
_LINES_PER_VIEW = 100  # in a file with too many values for one view


class Programs:
    """Of one version of the running files. A file goes by its number, so no path is ever taken."""

    def __init__(self, client: Client, running: dict[str, str]) -> None:
        self._client = client
        self._files = [each for each in running if each.endswith(".py")]
        self._texts: dict[str, str] = {}
        self._links = client.ask("links")
        self._owners: dict[str, Json] | None = None
        self._listing = lru_cache(maxsize=16)(self._make_listing)

    def files(self) -> list[str]:
        folder = os.path.commonpath([os.path.dirname(each) for each in self._files] or ["/"])
        return [os.path.relpath(each, folder) for each in self._files]

    def number_of(self, file: str) -> int | None:
        return self._files.index(file) if file in self._files else None

    def page(self, number: int, chosen: str) -> Json:
        listing = self._listing(number, chosen)
        lines = coloured(self._text(number))
        uses = {line: list(names.items()) for line, names in listing.uses.items()}
        choice = {"instances": listing.instances, "shown": listing.shown}
        return {"files": self.files(), "lines": lines, "uses": uses} | choice

    def values(self, number: int, chosen: str, line: int) -> Json:
        """By name, all from one scan. The empty name has a number that changes with the `uses`."""
        if (links := self._client.ask("links")) != self._links:
            self._links, self._owners = links, None
            self._listing.cache_clear()
        names = self._listing(number, chosen).names(line - line % _LINES_PER_VIEW)
        view = f"{zlib.crc32(' '.join(names).encode()):08x}"
        page = self._client.ask("watched", view=view) if names else {"items": [], "next": None}
        if page is None:
            for start in range(0, len(names), _NAMES_PER_PAGE):
                part = names[start : start + _NAMES_PER_PAGE]
                self._client.ask("watch", view=view, names=part, start=start)
            page = self._client.ask("watched", view=view)
        values = page["items"]
        while page and page["next"]:
            page = self._client.ask("watched", **page["next"])
            values += page["items"] if page else []
        return dict(zip(names, values, strict=False)) | {"": [str(links)]}

    def find(self, name: str) -> Json | None:
        """The first file that uses a variable, or a block, and the instance that shows it."""
        for number in range(len(self._files)):
            owners = (
                path for path in self._listing(number, "").instances if name.startswith(f"{path}.")
            )
            chosen = max(owners, key=len, default="")
            used = (each for names in self._listing(number, chosen).uses.values() for each in names)
            if any(each == name or each.startswith(f"{name}.") for each in used):
                return {"file": number, "instance": chosen}
        return None

    def _text(self, number: int) -> str:
        if not 0 <= number < len(self._files):
            raise Refused("there is no such file")
        file = self._files[number]
        if file not in self._texts:
            data = bytes.fromhex("".join(self._client.pages("source", file=file)))
            self._texts[file] = text_of(data)
        return self._texts[file]

    def _make_listing(self, number: int, chosen: str) -> Listing:
        text = self._text(number)
        if self._owners is None:
            names = {
                each["path"]: {row[0] for row in each["rows"]} for each in self._client.variables()
            }
            outline = self._client.pages("outline")
            self._owners = {each["path"]: each | {"names": names[each["path"]]} for each in outline}
        return Listing(self._files[number], text, self._owners, chosen)
