"""The ``softplc`` command."""

import gc
from importlib import import_module

import click

from softplc._importing import _without_gc

# Each command is the function of that name in this module of the package.
_COMMANDS = {
    "demo": "demo",
    "init": "init",
    "check": "check",
    "run": "run",
    "unit": "unit",
    "make-safe": "make_safe",
    "simulate": "simulate",
    "ports": "ports",
    "probe": "probe",
    "peek": "peek",
    "map": "register_map",
    **dict.fromkeys(("status", "read", "watch", "trace"), "look"),
    **dict.fromkeys(("write", "force", "release", "acknowledge", "shelve"), "operate"),
    **dict.fromkeys(("stop", "start", "step"), "operate"),
    "reload": "reload",
    "record": "replay",
    "replay": "replay",
    "monitor": "monitor",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        with _without_gc():
            module = import_module(f"softplc._cli.{_COMMANDS[cmd_name]}")
            if cmd_name == "run":
                gc.freeze()  # a PLC need never look through what is imported
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command


@click.group("softplc", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="softplc")
def main() -> None:
    """A scan-cycle soft PLC. Try `softplc demo`."""
