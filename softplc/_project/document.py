"""Reading a TOML file as editors save it, with errors that name the line and the likely fix.

The parser keeps no line numbers, so a `Section` finds a key's line in the text again. It knows
nothing of what the keys mean: `plc_toml` gives it a reader for each, such as `flag` or `whole`.
"""

import codecs
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from softplc._clock import parse_duration
from softplc._project.model import ConfigError
from softplc._spelling import suggest

T = TypeVar("T")
D = TypeVar("D")

_LARGEST = 1 << 20
_LONGEST_NAME, _LONGEST_PATH = 255, 4000  # in bytes, as Linux has them
_MOST_DOTS = 32
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\]|\\.)*+"|'[^']*+')[ \t]*+){{{_MOST_DOTS}}}"""
)
_HINTS = {
    "[\u201c\u201d\u2018\u2019\u201e]": 'replace the curly quotes with plain ones, "',
    "\u00a0": "it holds a no-break space; retype the spaces",
    r"\\": "write paths with /, not \\",
    r"=\s*(True|False|TRUE|FALSE)\b": "true and false are written in lower case",
    r"=\s*(?!true|false)[^\s\"'\[{#]": 'text needs quotes, as in period = "10ms"',
    r"^\s*(;|//)": "comments start with #",
    r"^\s*```": "remove the ``` lines that came with the example",
}


def _decode(data: bytes) -> str:
    """UTF-8 or UTF-16. Bytes of another code page are marked, and are harmless in a comment."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    decoded = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    lines = (line.rstrip("\r") for line in decoded.split("\n"))
    return "\n".join(lines).replace("\r", "\n")


def read_document(path: Path) -> tuple["Section", bytes]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _LARGEST:
        raise ConfigError(f"{path} is larger than 1 MB, so it is hardly a configuration")
    text = _decode(data)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):  # the parser's memory grows with the square of it
        if line.count(".") > _MOST_DOTS and _DEEP_KEY.search(line):
            raise ConfigError(f"{path}:{number}: a key has more than {_MOST_DOTS} parts")
    try:
        return Section(path, lines, (), tomllib.loads(text)), data
    except RecursionError:
        raise ConfigError(f"{path} is nested too deeply") from None
    except ValueError as error:
        found = re.search(r"\(at line (\d+),.*", str(error))
        number = int(found[1]) if found else len(lines)
        hint = next(
            (f"; {hint}" for mark, hint in _HINTS.items() if re.search(mark, lines[number - 1])), ""
        )
        raise ConfigError(f"{path}:{number}: {str(error).partition(' (at ')[0]}{hint}") from None


class Section:
    """A table of the file. Each reader takes a value, and raises ValueError if it will not do."""

    def __init__(
        self, path: Path, lines: list[str], names: tuple[str, ...], values: dict[str, Any]
    ) -> None:
        self.path, self.names, self.values = path, names, values
        self._lines = lines

    def allow(self, *keys: str) -> "Section":
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"unknown key; {suggest(key, keys)}")
        return self

    def get(self, key: str, read: Callable[[Any], T], default: D) -> T | D:
        try:
            return read(self.values[key]) if key in self.values else default
        except (ValueError, TypeError) as error:
            raise self.error(key, str(error)) from None
        except OSError as error:
            raise self.error(key, f"{error.filename}: {error.strerror}") from None

    def need(self, key: str, read: Callable[[Any], T], example: str) -> T:
        value = self.get(key, read, None)
        if value is None:
            raise self.error(key, f"is missing; add a line such as {key} = {example}")
        return value

    def given(self, **readers: Callable[[Any], Any]) -> dict[str, Any]:
        """Those of these keys that are there, so that each default is stated in one place only."""
        return {
            key: self.get(key, read, None) for key, read in readers.items() if key in self.values
        }

    def section(self, key: str) -> "Section":
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            raise self.error(key, f"must be a table, headed [{'.'.join((*self.names, key))}]")
        return Section(self.path, self._lines, (*self.names, key), values)

    def sections(self, key: str, example: str) -> Iterator["Section"]:
        outer = self.section(key)
        for name, value in outer.values.items():
            if not isinstance(value, dict):
                raise outer.error(
                    name, f"belongs in a table with a name, such as [{key}.{example}]"
                )
            yield outer.section(name)

    def file(self, value: Any) -> Path:
        """Paths count from the folder of the configuration."""
        try:
            path = (self.path.parent / Path(text(value)).expanduser()).absolute()
        except RuntimeError:
            raise ValueError(f"{value!r:.60} begins with a user that this machine lacks") from None
        sizes = [len(os.fsencode(part)) for part in path.parts]
        if max(sizes) > _LONGEST_NAME or sum(sizes) + len(sizes) > _LONGEST_PATH:
            raise ValueError(f"{value!r:.60} is too long for the name of a file")
        return path

    def existing_file(self, value: Any) -> Path:
        if not (path := self.file(value)).is_file():
            raise ValueError(f"there is no file {path}")
        return path

    def error(self, key: str, message: str) -> ConfigError:
        names = (*self.names, key) if key else self.names
        return ConfigError(f"{self.path}{self._line_of(names)}: {'.'.join(names)}: {message}")

    def _line_of(self, names: tuple[str, ...]) -> str:
        """Of the key, or else of its table."""
        best, place = 0, ""
        table: list[str] = []
        for number, line in enumerate(self._lines, 1):
            if header := re.match(r"\s*\[+([^\]]+)\]", line):
                here = table = re.findall(r"[^\s.\"']+", header[1])
            elif key := re.match(r"([^#=]+)=", line):
                here = table + re.findall(r"[^\s.\"']+", key[1])
            else:
                continue
            shared = min(len(here), len(names))
            if here[:shared] == list(names[:shared]) and shared > best:
                best, place = shared, f":{number}"
        return place


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f'must be text in quotes, such as "{value}"')
    if "\ufffd" in value or "\0" in value:
        raise ValueError("holds a character that is not UTF-8; save the file as UTF-8")
    return value.strip()


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, without quotes, not {value!r}")
    return value


def whole(lowest: int, highest: int) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        if type(value) is not int or not lowest <= value <= highest:
            raise ValueError(f"must be a whole number from {lowest} to {highest}, not {value!r}")
        return value

    return read


def duration(lowest: float, highest: float = 86_400_000) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        milliseconds = parse_duration(str(value))
        if not lowest <= milliseconds <= highest:
            raise ValueError(f"must be from {lowest:g}ms to {highest / 1000:g}s, not {value}")
        return milliseconds

    return read


def size(lowest: int, highest: float = 1e12) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?) ?([kmg])b", str(value).strip().lower())
        if not match:
            raise ValueError(f'must be a size such as "200MB", not {value!r}')
        count = int(float(match[1]) * 1000 ** (1 + "kmg".index(match[2])))
        if not lowest <= count <= highest:
            raise ValueError(
                f"must be from {lowest / 1e6:g}MB to {highest / 1e6:.0f}MB, not {value}"
            )
        return count

    return read


def one_of(choices: Iterable[str]) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"cannot be {value!r}; {suggest(str(value), choices)}")
        return text(value)

    return read


def each(read: Callable[[Any], T]) -> Callable[[Any], tuple[T, ...]]:
    """A list. One item may go without its brackets."""
    return lambda value: tuple(map(read, value if isinstance(value, list) else [value]))
