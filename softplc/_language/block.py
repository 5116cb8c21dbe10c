"""The base class of function blocks."""

import contextlib
import copy
import inspect
from collections.abc import Callable
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    NamedTuple,
    ParamSpec,
    Self,
    TypeVar,
    cast,
    dataclass_transform,
)

from softplc._language.calls import generate_call, plain_number
from softplc._language.context import owner_of_new
from softplc._language.located import check_located
from softplc._language.program import Logic
from softplc._language.source import Spot, calling_spot
from softplc._spelling import suggest

T = TypeVar("T")
MYPY = False  # mypy takes this name as true, and pyright does not

if TYPE_CHECKING:
    _Pins = ParamSpec("_Pins")

    class _TakesThePins:
        """For pyright: a call takes what the constructor does."""

        def __get__(self, block: object, cls: Callable[_Pins, object]) -> Callable[_Pins, None]:
            raise NotImplementedError


class _Pin(NamedTuple):
    default: object
    is_input: bool


class _TimePin(_Pin):
    """It takes milliseconds."""


def Input(default: T, *, time: bool = False) -> T:  # noqa: N802 - reads as a declaration
    """Declare an input pin, in the body of a `Block` subclass.

    With `time` it takes milliseconds, and a person can write a duration such as ``5min`` to it.
    """
    return cast(T, (_TimePin if time else _Pin)(default, True))


def Output(default: T) -> T:  # noqa: N802
    """Declare an output pin, in the body of a `Block` subclass."""
    return cast(T, _Pin(default, False))


class _BlockType(type):
    """Turns pins into slots, so that assigning to a misspelt one fails at no cost to the rest.

    A class without ``__slots__`` of its own may add variables until its `setup` has run.
    """

    def __new__(
        mcs, name: str, bases: tuple[type, ...], body: dict[str, Any], **keywords: Any
    ) -> "_BlockType":
        own = {key: body.pop(key) for key, value in list(body.items()) if isinstance(value, _Pin)}
        inherited = {key: pin for base in bases for key, pin in getattr(base, "_pins", {}).items()}
        # `PT = 500` in a subclass is a new default for the pin, not a class attribute.
        for key in inherited.keys() & body.keys():
            own[key] = inherited[key]._replace(default=body.pop(key))
        slots = [key for key in own if key not in inherited]
        if "__slots__" not in body and not any(base.__dictoffset__ for base in bases):
            slots.append("__dict__")
        body["__slots__"] = (*body.get("__slots__", ()), *slots)
        body["_pins"] = pins = inherited | own
        body["_inputs"] = frozenset(key for key, pin in pins.items() if pin.is_input)
        cls: Any = super().__new__(mcs, name, bases, body, **keywords)
        callers = [base for base in cls.__mro__ if "__call__" in vars(base)]
        by_hand = [base for base in callers if not hasattr(base.__call__, "is_generated")]
        # A generated call ends the chain, so it must not come before one that is written by hand.
        for base in callers[: callers.index(by_hand[-1])] if by_hand else ():
            if base not in by_hand:
                del base.__call__
        cls._is_guarded = bool(cls.__dictoffset__) and cls.__setattr__ is object.__setattr__
        cls._has_plain_call = not by_hand
        if cls._has_plain_call:
            inputs = [key for key in pins if key in cls._inputs]
            flags = [key for key in inputs if key in cls._plc_flags]
            numbers = [key for key in inputs if isinstance(pins[key].default, int | float | None)]
            cls.__call__ = generate_call(inputs, [e for e in numbers if e not in flags], flags)
            cls.__call__.is_generated = True
        return cast(_BlockType, cls)


@dataclass_transform(kw_only_default=True, eq_default=False)
class Block(Logic, metaclass=_BlockType):
    """Subclass this: declare pins with `Input` and `Output`, and write `setup` and `scan`.

    Calling the block sets the pins given, and runs its `scan`. A pin keeps its value until it is
    given again.
    """

    __slots__ = (
        "_is_set_up",
        "_name",
        "_plc_spot",
        "_task",
    )

    _pins: ClassVar[dict[str, _Pin]]
    _inputs: ClassVar[frozenset[str]]
    _is_fixed: ClassVar[bool] = False  # its pins are read once, in setup()
    _plc_flags: ClassVar[tuple[str, ...]] = ()  # the inputs for its `_plc_see_to_flag`
    _is_guarded: ClassVar[bool]  # it could get new names, which would be mistakes
    _has_plain_call: ClassVar[bool]  # no class of it has a __call__ of its own
    _is_set_up: bool
    _name: str
    _plc_spot: Spot  # where it was made
    _task: object

    def __new__(cls, *args: Any, **pins: Any) -> Self:
        block = super().__new__(cls)
        object.__setattr__(block, "_is_set_up", False)
        block._plc_spot = calling_spot()
        block._name = cls.__name__
        block._plc, block._task = owner_of_new(cls.__name__)
        block._plc.made.append(block)
        block._plc.naming.note_block(block)
        for name, pin in cls._pins.items():
            setattr(block, name, copy.copy(pin.default))
        return block

    def __init__(self, **pins: Any) -> None:
        self._give(pins)
        with self._plc.naming.watching(self):
            self._plc_prepare()
            self.setup()
        check_located(self)
        self._is_set_up = True
        if self._is_guarded:
            self._plc.guard.add(self)

    if TYPE_CHECKING and MYPY:

        def __call__(self, **pins: Any) -> None: ...

    elif TYPE_CHECKING:
        __call__: _TakesThePins

    def __repr__(self) -> str:
        pins = ", ".join(f"{name}={_brief(getattr(self, name))}" for name in self._pins)
        return f"{type(self).__name__}({pins})"

    def __bool__(self) -> bool:
        outputs = " or ".join(f".{name}" for name in self._pins if name not in self._inputs)
        raise TypeError(f"a {type(self).__name__} is neither true nor false; test {outputs}")

    def _plc_prepare(self) -> None:
        """For our own blocks that users subclass, whose `setup` is then theirs."""

    def _plc_stop(self) -> None:
        """For our own blocks: the PLC is stopping, and is about to save what is retained."""

    def _trouble(self) -> str:
        """What is wrong, in words, for a person who looks less often than the block is called."""
        return ""

    def _give(self, pins: dict[str, Any]) -> None:
        for name, value in pins.items():
            if name not in self._inputs:
                kind = type(self).__name__
                if name in self._pins:
                    raise TypeError(f"{name} is an output of {kind}; read it after the call")
                raise TypeError(f"{kind} has no pin {name!r}; {suggest(name, self._inputs)}")
            setattr(self, name, plain_number(value))


def is_a_time_pin(owner: object, name: str) -> bool:
    return isinstance(owner, Block) and isinstance(owner._pins.get(name), _TimePin)


def is_a_float_pin(owner: object, name: str) -> bool:
    """By its declaration, whatever it has been given."""
    if not (isinstance(owner, Block) and name in owner._pins):
        return False
    for base in type(owner).__mro__:
        with contextlib.suppress(NameError):  # from Python 3.14, annotations are evaluated now
            if declared := inspect.get_annotations(base).get(name):
                return declared in (float, "float") or type(owner._pins[name].default) is float
    return type(owner._pins[name].default) is float


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."
