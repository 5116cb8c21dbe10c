"""Finding the programs in a user's file."""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

from softplc._language.program import Program


def programs_in(path: Path) -> list[type[Program]]:
    """Run the file, and return the `Program` subclasses that it defines, in order.

    As with ``python FILE``, the file can import its neighbours.
    """
    path = path.resolve()
    name = path.stem
    module = sys.modules.get(name)
    if module is None or getattr(module, "__file__", None) != str(path):
        if module is not None or name in sys.stdlib_module_names:
            name = f"softplc_program_{name}"  # a program called signal.py must not replace signal
        loader = importlib.machinery.SourceFileLoader(name, str(path))
        spec = importlib.util.spec_from_file_location(name, path, loader=loader)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        loader.exec_module(module)
    found = (
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Program) and value.__module__ == name
    )
    return list(dict.fromkeys(found))
