"""A scan-cycle soft PLC. Programs import from here and from `softplc.blocks`."""

from softplc._language.block import Block, Input, Output
from softplc._language.located import at
from softplc._language.program import Program
from softplc._memory.references import wire
from softplc._memory.tables import Memory
from softplc._memory.types import BOOL, DINT, INT, LREAL, REAL, STRING, UDINT, UINT, WORD

__all__ = [
    "BOOL",
    "DINT",
    "INT",
    "LREAL",
    "REAL",
    "STRING",
    "UDINT",
    "UINT",
    "WORD",
    "Block",
    "Input",
    "Memory",
    "Output",
    "Program",
    "at",
    "wire",
]
