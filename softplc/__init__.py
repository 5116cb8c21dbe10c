"""A scan-cycle soft PLC. Programs import from here and from `softplc.blocks`."""

from softplc._memory.references import wire
from softplc._memory.tables import Memory
from softplc._memory.types import BOOL, DINT, INT, LREAL, REAL, STRING, UDINT, UINT, WORD
from softplc._runtime.block import Block, Input, Output
from softplc._runtime.located import at
from softplc._runtime.program import Program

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
