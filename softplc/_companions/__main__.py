"""The companion's side: ``python -m softplc._companions NAME``."""

import contextlib
import json
import os
import sys
import threading
from pathlib import Path

from softplc._companions.supervisor import REPORTED_FAILURE, heartbeat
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

    def give_up(crash: threading.ExceptHookArgs) -> None:
        """A library's thread has died, and nothing else would show it."""
        report(f"has failed, and is restarted: {crash.exc_value!r}", is_alarm=True)
        os._exit(REPORTED_FAILURE)

    def goes_on(pause: float) -> bool:
        heartbeat()
        return not ending.wait(pause)

    threading.excepthook = give_up
    threading.Thread(target=wait_for_the_end, daemon=True).start()
    try:
        if name == "monitor":
            from softplc._companions.monitor.server import serve

            serve(client, settings, report, goes_on)
        elif name == "mqtt":
            from softplc._companions.mqtt import Publisher

            Publisher(client, settings, report).run(goes_on)
        elif name == "history":
            from softplc._companions.history.writer import keep_history

            keep_history(client, report, goes_on)
        else:
            from softplc._companions.trace import copy_trace

            with open(settings["file"], "a") as file:
                report(f"goes to {file.name}")
                copy_trace(client, file, goes_on)
    except Unreachable:
        return 1
    except OSError as error:
        report(str(error), is_alarm=True)
        return REPORTED_FAILURE
    return 0


sys.exit(main(sys.argv[1]))
