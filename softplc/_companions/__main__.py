"""The companion's side: ``python -m softplc._companions NAME``."""

import contextlib
import json
import os
import sys
import threading
from pathlib import Path

from softplc._control.client import Client, Unreachable


def main(name: str) -> int:
    os.nice(10)
    settings = json.loads(sys.stdin.readline() or "null")
    if settings is None:
        return 0
    client = Client(Path(settings.pop("control")))
    ending = threading.Event()

    def wait_for_the_end() -> None:
        os.read(0, 1)
        ending.set()

    def report(text: str, is_alarm: bool | None = False) -> None:
        with contextlib.closing(Client(client.path)) as own, contextlib.suppress(Unreachable):
            own.ask("report", source=name, text=text, is_alarm=is_alarm)

    threading.Thread(target=wait_for_the_end, daemon=True).start()
    try:
        if name == "monitor":
            from softplc._companions.monitor.server import serve

            serve(client, settings, report, ending)
        elif name == "mqtt":
            from softplc._companions.mqtt import Publisher

            Publisher(client, settings, report).run(ending)
        else:
            from softplc._companions.trace import copy_trace

            with open(settings["file"], "a") as file:
                report(f"goes to {file.name}")
                copy_trace(client, file, lambda pause: not ending.wait(pause))
    except Unreachable:
        return 1
    except OSError as error:
        report(str(error), is_alarm=True)
        return 2
    return 0


sys.exit(main(sys.argv[1]))
