"""The ways in which tables spell a Modbus table, an access and a byte order."""

import re
import unicodedata
from functools import lru_cache
from typing import TypeVar

from softplc._memory.references import Table

T = TypeVar("T")


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text[:80]).casefold()))


def by_spelling(spellings: dict[T, str]) -> dict[str, T]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_TABLES = by_spelling(
    {
        Table.COILS: "coil coilstatus co 0x discreteoutput digitaloutput do",
        Table.DISCRETE_INPUTS: "discrete discreteinput inputstatus digitalinput di 1x",
        Table.INPUT_REGISTERS: "input inputregister inputreg ir 3x",
        Table.HOLDING: "holding holdingregister holdingreg hold hr 4x",
    }
)
_HEADING = re.compile(
    r"(?:table|section)?\d*(?:modbus)?(holding(?=reg|s?$)|inputregister|discreteinput|coils)"
)
_FUNCTIONS = {
    3: Table.HOLDING,
    4: Table.INPUT_REGISTERS,
    1: Table.COILS,
    2: Table.DISCRETE_INPUTS,
    6: Table.HOLDING,
    16: Table.HOLDING,
    5: Table.COILS,
    15: Table.COILS,
}
ACCESS = by_spelling(
    {
        "r": "r ro read readonly rd rwc",
        "rw": "rw wr readwrite writeread readandwrite readwritable rdwr",
        "w": "w wo write writeonly",
    }
)
WRITABLE = by_spelling({"rw": "yes y true 1 x w", "r": "no n false 0"})
# "Little endian" is missing on purpose: vendors mean CDAB by it as often as DCBA.
ORDERS = by_spelling(
    {
        "ABCD": "abcd ab bebe be big bigendian msbfirst mswfirst highwordfirst hilo",
        "CDAB": "cdab bele lswfirst lowwordfirst wordswap wordswapped",
        "BADC": "badc ba lebe byteswap byteswapped",
        "DCBA": "dcba lele",
    }
)


@lru_cache(maxsize=256)
def table_named(text: str) -> Table | None:
    word = key(text.partition("(")[0]).removeprefix("modbus").removeprefix("read")
    return _TABLES.get(word, _TABLES.get(word.removesuffix("s")))


@lru_cache(maxsize=256)
def table_of_heading(text: str) -> Table | None:
    """The one table that "4.2 Input registers", "Relays (coils)" or "Setup, FC03" announces."""
    tables = set()
    for part in re.split(r"[(\[:,;/&\N{EN DASH}\N{EM DASH}]| - | and ", text[:200].lower()):
        if found := _HEADING.match(key(part)):
            tables.add(table_named(found[1]))
        elif re.match(r" ?(?:fc|function(?: codes?)?) ?\d", part):
            tables.add(functions(part)[0])
    return tables.pop() if len(tables) == 1 else None


@lru_cache(maxsize=256)
def split_order(spelling: str) -> tuple[str, str | None]:
    """The type and the byte order in a spelling such as "Float (CDAB)"."""
    for gap in re.finditer("[ _(]", spelling[:80]):
        if order := ORDERS.get(key(spelling[gap.end() :])):
            return spelling[: gap.start()], order
    return spelling, None


@lru_cache(maxsize=256)
def functions(text: str) -> tuple[Table | None, str]:
    """The table and the access that function codes such as "03/06/16" or "0x04" stand for."""
    found = re.findall(r"0x([0-9a-f]+)|([0-9a-f]{2})h|(\d+)(?![\dx])", text[:80].lower())
    codes = {int(plain) if plain else int(one or other, 16) for one, other, plain in found}
    table = next((table for code, table in _FUNCTIONS.items() if code in codes), None)
    return table, "r" * bool(codes & {1, 2, 3, 4}) + "w" * bool(codes & {5, 6, 15, 16})
