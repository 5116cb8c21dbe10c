"""Finding the programs in a user's file."""

import codecs
import contextlib
import importlib
import linecache
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType

from softplc._language.program import Program
from softplc._language.source import is_library, is_ours
from softplc._project.model import ConfigError

_Stamp = tuple[int, int] | None


class _Imports:
    """What a project has added to the process. Tests load many projects, each with a main.py."""

    def __init__(self) -> None:
        self._root: Path | None = None
        self._folders: list[str] = []
        self._homes: list[str] = []  # those, and the ones that were on the path already
        self._before: set[str] = set()
        self._stamps: dict[str, _Stamp] = {}
        self.sources: dict[str, bytes] = {}  # of the modules, as they were imported

    def begin(self, folder: Path, root: Path) -> None:
        """Before a program in that folder is imported."""
        is_edited = any(_stamp(file) != was for file, was in self._stamps.items())
        if root != self._root or is_edited:
            self._forget(self._modules())
            self._search([])
            self._homes = []
            self._root, self._before, self._stamps, self.sources = root, set(sys.modules), {}, {}
        # Its own neighbour comes before one of the same name beside another program.
        self._forget(
            name
            for name, file in self._modules().items()
            if (own := folder / f"{name}.py").is_file() and file != str(own)
        )
        self._search(list(dict.fromkeys([str(folder), str(root), *self._folders])))
        self._homes = list(dict.fromkeys([*self._homes, str(folder), str(root)]))

    def set_aside(self) -> Callable[[], None]:
        """So that every module is read afresh. Returns what brings these ones back."""
        kept = {name: sys.modules[name] for name in self._all_modules()}
        before = dict(self._stamps), dict(self.sources)
        self._forget(kept)
        self._before -= kept.keys()
        self._stamps, self.sources = {}, {}

        def bring_back() -> None:
            self._forget(self._all_modules())
            sys.modules.update(kept)
            self._stamps, self.sources = before

        return bring_back

    def end(self) -> None:
        for file in self._modules().values():
            self._stamps[file] = _stamp(file)
        for file in _modules_in(self._homes, sys.modules.keys() - self._before).values():
            if file not in self.sources and file.endswith(".py"):
                with contextlib.suppress(OSError):
                    self.sources[file] = Path(file).read_bytes()

    def _search(self, folders: list[str]) -> None:
        sys.path[:] = [each for each in sys.path if each not in self._folders]
        self._folders = [each for each in folders if each not in sys.path]
        sys.path += self._folders
        importlib.invalidate_caches()

    def _modules(self) -> dict[str, str]:
        """Those that only the project can have imported."""
        return _modules_in(self._folders, sys.modules.keys() - self._before)

    def _all_modules(self) -> dict[str, str]:
        found = _modules_in(self._homes, sys.modules.keys() - {"__main__"})
        return {
            name: file for name, file in found.items() if not (is_ours(file) or is_library(file))
        }

    def _forget(self, names: Iterable[str]) -> None:
        for name in list(names):
            del sys.modules[name]


def _modules_in(folders: list[str], names: Iterable[str]) -> dict[str, str]:
    starts, found = tuple(f"{each}{os.sep}" for each in folders), {}
    for name in names if folders else ():
        own = getattr(sys.modules.get(name), "__dict__", {})
        file = own.get("__file__") or next(iter(own.get("__path__") or ()), "")
        if file.startswith(starts) and "site-packages" not in file:
            found[name] = file
    return found


def _stamp(file: str) -> _Stamp:
    return ((found := os.stat(file)).st_mtime_ns, found.st_size) if os.path.isfile(file) else None


_imports = _Imports()


def import_file(path: Path, root: Path) -> ModuleType:
    """It can import its neighbours, as with ``python FILE``, and what lies in the `root`."""
    path = path.resolve()
    _imports.begin(path.parent, root.resolve())
    try:
        return _module_of(path)
    finally:
        _imports.end()


set_modules_aside = _imports.set_aside


@contextlib.contextmanager
def without_bytecode() -> Iterator[None]:
    """Python takes a file for unchanged if it has the same size, and is of the same second."""
    before = sys.pycache_prefix, sys.dont_write_bytecode
    sys.pycache_prefix, sys.dont_write_bytecode = os.devnull, True
    try:
        yield
    finally:
        sys.pycache_prefix, sys.dont_write_bytecode = before


def sources() -> dict[str, bytes]:
    """Of the project that was imported last."""
    return dict(_imports.sources)


def programs_in(path: Path, root: Path) -> list[type[Program]]:
    """Run the file, and return the `Program` subclasses that it defines, in order."""
    module = import_file(path, root)
    found = (
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Program)
        if value.__module__ == module.__name__
    )
    return list(dict.fromkeys(found))


def _module_of(path: Path) -> ModuleType:
    name = path.stem
    while name in sys.modules or name in sys.stdlib_module_names:  # as for a signal.py
        if getattr(sys.modules.get(name), "__file__", None) == str(path):
            return sys.modules[name]
        name = f"softplc_program_{name}"
    code = compile(_source_of(path), str(path), "exec", dont_inherit=True)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(code, vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _source_of(path: Path) -> bytes:
    """Python itself does not read UTF-16, which Windows editors call Unicode."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    _imports.sources[str(path)] = data
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace").replace("\r\n", "\n")
        linecache.cache[str(path)] = len(text), None, text.splitlines(True), str(path)
        data = text.encode()
    if b"\0" in data:
        raise ConfigError(f"{path} is not text that Python reads; save it as UTF-8")
    return data
