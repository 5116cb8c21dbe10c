"""A scan-cycle soft PLC. Programs import from here and from `softplc.blocks`."""

from softplc._importing import _without_gc

with _without_gc():
    from softplc._language.block import Block, Input, Output
    from softplc._language.durations import T
    from softplc._language.globals import Globals
    from softplc._language.located import at
    from softplc._language.program import Program
    from softplc._memory.references import wire
    from softplc._memory.tables import Memory
    from softplc._memory.types import (
        BCD,
        BOOL,
        DINT,
        HALF,
        INT,
        LINT,
        LREAL,
        REAL,
        SINT,
        STRING,
        UDINT,
        UINT,
        ULINT,
        USINT,
        WORD,
    )

__all__ = [
    "BCD",
    "BOOL",
    "DINT",
    "HALF",
    "INT",
    "LINT",
    "LREAL",
    "REAL",
    "SINT",
    "STRING",
    "UDINT",
    "UINT",
    "ULINT",
    "USINT",
    "WORD",
    "Block",
    "Globals",
    "Input",
    "Memory",
    "Output",
    "Program",
    "T",
    "at",
    "wire",
]
