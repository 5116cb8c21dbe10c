"""What blocks have going on a port. In an online change it passes to their successors, or ends."""

from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from softplc._language.walk import put
from softplc._protocols.bus.write import Write
from softplc._state.freezing import Freezer

if TYPE_CHECKING:
    from softplc._runtime.stock import StockBlock

Translate = Callable[[Any], Any]  # from a value of the old programs to the same of the new


class RemoteOutput(NamedTuple):
    """Something that is kept written in a device."""

    name: str
    bits: frozenset[tuple[Any, ...]]  # the port, unit, table, address and bit of each
    # Given a twin of its block that has run `safe_stop`, and the bits that other outputs take over,
    # this holds the rest at its safe value. It returns a test of whether that has been
    # acknowledged, or None if there is no safe value.
    make_safe: "Callable[[Any, Collection[Any]], Callable[[], bool | None] | None]"
    block: "StockBlock"
    write: Write
    safe_bits: frozenset[tuple[Any, ...]] = frozenset()  # that are known to be safe already


class Connection:
    """Its hooks join the cycle only while it is on. One that a change is preparing is not."""

    is_known_by_path = True  # else, by its declaration alone

    def __init__(self, block: "StockBlock") -> None:
        self.plc, self.blocks = block._plc, [block]
        self.is_on = not self.plc.is_preparing
        self.declaration: object = None
        self.predecessors: dict[int, int] = {}  # of its blocks, by their ids, in the last change
        self._hooks: list[tuple[str, Callable[..., object]]] = []
        self.plc.connections.append(self)

    def on(self, event: str, hook: Callable[..., object]) -> None:
        """`event` names one of the PLC's hooks."""
        self._hooks.append((event, hook))
        if self.is_on:
            getattr(self.plc.hooks, event).append(hook)

    def note_declaration(self, freezer: Freezer) -> None:
        """At the end of ``setup()``. Two with the same can stand in for each other."""
        if self.declaration is None:
            self.declaration = type(self).__name__, self._declared(freezer)

    def serve(self, blocks: "list[StockBlock]", translate: Translate) -> None:
        """Go on, undisturbed, for these blocks."""
        for mine, theirs in zip(self.blocks, blocks, strict=True):
            for name in mine._plc_wiring:
                put(theirs, name, getattr(mine, name))
        self.blocks = list(blocks)

    def read_ahead(self) -> list[str]:
        """Before the first scan, it may read. Returns the devices that it still waits for."""
        return []

    def warm_up(self) -> None:
        """Before it is switched on, it may read."""

    @property
    def is_warm(self) -> bool:
        return True

    def switch_on(self, retiring: "Iterable[Connection]") -> None:
        self.is_on = True
        for event, hook in self._hooks:
            getattr(self.plc.hooks, event).append(hook)

    def stand_by(self) -> None:
        """It writes nothing more, but may yet be switched on again."""
        if self.is_on:
            self.is_on = False
            self.plc.hooks.remove(*(hook for _, hook in self._hooks))

    def switch_off(self) -> None:
        self.stand_by()

    def note_overwritten(self, cells: Collection[tuple[int, int]]) -> None:
        """A change has written to these tables and addresses."""

    def outputs(self) -> list[RemoteOutput]:
        return []

    def release_outputs(self) -> None:
        """Undo `make_safe`."""

    def undo_point(self) -> Callable[[], None]:
        """Before a scan on trial. Returns what takes back all that it has asked to be sent."""
        return lambda: None

    def _declared(self, freezer: Freezer) -> object:
        """The pins that are read once."""
        fixed = (each for each in self.blocks if each._is_fixed)
        return [
            [freezer.freeze(getattr(each, pin)) for pin in sorted(each._inputs)] for each in fixed
        ]

    def succeeds(self, other: "Connection") -> bool:
        return self.predecessors.get(id(self.blocks[0])) == id(other.blocks[0])

    def _like_me(self, others: "Iterable[Connection]") -> list[Self]:
        return [each for each in others if isinstance(each, type(self))]
