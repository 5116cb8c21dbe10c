"""Imports make no garbage, and looking for some takes a tenth of their time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def _without_gc() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # makes it all old, or it would be looked through at once
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
