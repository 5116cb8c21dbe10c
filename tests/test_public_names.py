"""Programs written against any release keep working, so the list of names may only grow."""

import enum
import inspect
from pathlib import Path

import click

import softplc
from softplc import Block, blocks, testing
from softplc._cli.main import main

FROZEN = Path(__file__).parent / "fixtures" / "public-names.txt"


def parameters(function):
    found = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in found if each.name != "self"]
    return str(inspect.Signature(bare))


def members(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{each.name} = {each.value}" for each in cls)
        return
    is_block = issubclass(cls, Block) and cls is not Block
    is_made_by_us = cls in (softplc.Program, testing.FarEnd)
    yield name + ("" if is_block or is_made_by_us else parameters(cls.__init__))
    pins = getattr(cls, "_pins", {})
    for pin, (default, is_input) in pins.items():
        is_plain = is_input and isinstance(default, int | str | tuple)
        yield f"{name}.{pin} {'input' if is_input else 'output'}" + f" = {default!r}" * is_plain
    for member in dir(cls):
        if not (member.startswith("_") or member in pins or (is_block and hasattr(Block, member))):
            value = getattr(cls, member)
            yield f"{name}.{member}" + (parameters(value) if inspect.isfunction(value) else "")


def commands(path, command):
    yield from (f"{path} {each.opts[0]}" for each in command.params)
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield f"{path} {name}"
            yield from commands(f"{path} {name}", command.get_command(None, name))


def public_names():
    for module in softplc, blocks, testing:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if isinstance(value, type):
                yield from members(path, value)
            else:
                yield path + (parameters(value) if callable(value) else "")
    yield from commands("softplc", main)


def test_the_public_names_are_those_that_are_frozen():
    assert sorted(public_names()) == FROZEN.read_text().splitlines()
