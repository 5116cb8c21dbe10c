"""Whether the files on disk are those that are running. The disk is read by the client."""

import zlib
from pathlib import Path


def checksum(data: bytes) -> str:
    return f"{len(data)}-{zlib.crc32(data):08x}"


def changed_files(running: dict[str, str]) -> list[str]:
    """One that we may not read is not said to differ."""
    changed = []
    for file, wanted in running.items():
        try:
            if checksum(Path(file).read_bytes()) != wanted:
                changed.append(file)
        except PermissionError:
            pass
        except OSError:
            changed.append(file)
    return changed
