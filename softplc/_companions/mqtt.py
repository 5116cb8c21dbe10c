"""Publishing chosen variables and the PLC's health to an MQTT broker, when they change."""

import hashlib
import json
import re
import socket
import sys
import time
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from softplc._control.client import Client, Unreachable
from softplc._control.service import Json

_KEEP_ALIVE = 15  # seconds
_IN_FLIGHT = 20
_REMOVED = {"state": "removed", "active": False, "unacknowledged": False, "first_out": False}


class Backlog:
    """Changes that wait for the broker. When full it drops the oldest, but no topic's latest."""

    def __init__(self, size: int) -> None:
        self.dropped = 0
        self._changes: deque[tuple[str, str]] = deque(maxlen=size)
        self._latest: dict[str, tuple[object, str]] = {}  # by topic: the content, and its payload
        self._owed: dict[str, None] = {}  # topics whose latest goes out after the changes

    def add(self, topic: str, content: Json | bool) -> None:
        if topic in self._latest and self._latest[topic][0] == content:
            return
        stamp = {"time": datetime.now(UTC).isoformat(timespec="milliseconds")}
        payload = json.dumps(content | stamp if isinstance(content, dict) else content)
        if len(self._changes) == self._changes.maxlen:
            self.dropped += 1
            self._owed[self._changes[0][0]] = None
        self._latest[topic] = content, payload
        self._changes.append((topic, payload))

    def amend(self, kind: str, but_for: set[str], news: Json) -> None:
        """The broker keeps a topic's last word, so one whose source is gone must say so."""
        for topic, (content, _) in list(self._latest.items()):
            if topic.startswith(f"{kind}/") and topic not in but_for and isinstance(content, dict):
                self.add(topic, content | news)

    def repeat_all(self) -> None:
        self._owed = dict.fromkeys(self._latest)

    def send(self, publish: Callable[[str, str], bool]) -> bool:
        """Until `publish` takes no more. True if nothing is left."""
        while self._changes:
            topic, payload = self._changes[0]
            if not publish(topic, payload):
                return False
            self._changes.popleft()
            if payload is self._latest[topic][1]:
                self._owed.pop(topic, None)
        for topic in list(self._owed):
            if not publish(topic, self._latest[topic][1]):
                return False
            del self._owed[topic]
        return True


class Publisher:
    """Everything is published retained, at QoS 1."""

    def __init__(
        self, plc: Client, settings: Json, report: Callable[[str, bool | None], None]
    ) -> None:
        self._plc, self._settings, self._report = plc, settings, report
        self._topic = settings["topic"]
        self._where = f"the broker at {settings['host']}:{settings['port']}"
        self._backlog = Backlog(settings["backlog"])
        self._unknown: set[str] = set()
        self._answer: Any = None  # the broker's, to this connection
        self._is_newly_connected = False
        self._last_sent: paho.MQTTMessageInfo | None = None
        self._handed_over = self._acknowledged = 0  # each is counted by one thread
        self._claim = _claim(f"{self._where} {self._topic}")
        self._broker = self._connect()

    def run(self, goes_on: Callable[[float], bool]) -> None:
        due = 0.0
        while goes_on(0.02):
            if time.monotonic() >= due:
                due = max(due + self._settings["interval"] / 1000, time.monotonic())
                self._backlog.add("online", self._sample())
            self._send()
        if self._sample():  # else the PLC was killed, and the broker is to publish the will
            self._backlog.add("online", False)
            limit = time.monotonic() + 1
            while time.monotonic() < limit and self._broker.is_connected():
                if self._send() and self._last_sent and self._last_sent.is_published():
                    self._broker.disconnect()
                time.sleep(0.01)

    def _connect(self) -> paho.Client:
        settings = self._settings
        broker = paho.Client(CallbackAPIVersion.VERSION2, client_id=settings["client_id"])
        broker.will_set(f"{self._topic}/online", "false", qos=1, retain=True)
        broker.max_queued_messages_set(_IN_FLIGHT)
        broker.reconnect_delay_set(1, 30)
        if settings["username"]:
            broker.username_pw_set(settings["username"], settings["password"])
        if settings["tls"]:
            try:
                broker.tls_set(settings["ca_file"], settings["cert_file"], settings["key_file"])
            except OSError as error:
                raise OSError(f"cannot use the TLS files: {error}") from None
        broker.on_connect = self._on_connect
        broker.on_publish = self._on_publish
        broker.on_connect_fail = self._on_connect_fail
        broker.on_disconnect = self._on_disconnect
        broker.connect_async(settings["host"], settings["port"], _KEEP_ALIVE)
        broker.loop_start()
        return broker

    def _on_connect(self, *arguments: Any) -> None:
        self._is_newly_connected = True
        self._answer = arguments[3]
        if self._answer.is_failure:
            self._report(f"{self._where} refuses us: {self._answer}", True)
        else:
            text = f"publishing to {self._where}, under {self._topic}"
            rival = "; so does another PLC on this board, so give each its own topic"
            self._report(text + rival * (not self._claim), not self._claim)

    def _on_publish(self, *_: Any) -> None:
        self._acknowledged += 1

    def _on_connect_fail(self, *_: Any) -> None:
        """paho calls it while it handles the exception, and does not pass that on."""
        self._report(f"cannot reach {self._where}: {sys.exception()}", True)

    def _on_disconnect(self, *arguments: Any) -> None:
        answer, self._answer = self._answer, None
        if answer is None:
            self._report(f"{self._where} hung up; does it want TLS, or a certificate?", True)
        elif arguments[3].is_failure and not answer.is_failure:
            self._report(f"lost {self._where}", True)

    def _sample(self) -> bool:
        """False if the PLC does not answer."""
        try:
            status = self._plc.status()
            readings = self._plc.read(self._settings["variables"], whole=True)
        except Unreachable:
            return False
        for reading in readings:
            name = reading["name"]
            if "error" not in reading:
                content = {key: reading[key] for key in ("value", "forced", "units")}
                content["good"] = not reading["quality"]
                self._backlog.add(_topic("values", name), content)
            elif name not in self._unknown:
                self._unknown.add(name)
                self._report(f"not published: {self._plc.with_advice(reading['error'])}", None)
        for alarm in status["process_alarms"]:
            content = {
                key: value for key, value in alarm.items() if key not in ("name", "shelved_for")
            }
            since = alarm["since"] and datetime.fromtimestamp(alarm["since"], UTC)
            content["since"] = since.isoformat(timespec="milliseconds") if since else None
            self._backlog.add(_topic("alarms", alarm["name"]), content)
        values = {_topic("values", each["name"]) for each in readings if "error" not in each}
        self._backlog.amend("values", values, {"good": False})
        alarms = {_topic("alarms", each["name"]) for each in status["process_alarms"]}
        self._backlog.amend("alarms", alarms, _REMOVED)
        self._backlog.add("health", _health(status))
        return True

    def _send(self) -> bool:
        if self._is_newly_connected:
            if self._acknowledged < self._handed_over:
                return False  # paho sends those again, and they must not come after newer ones
            self._is_newly_connected = False
            self._backlog.repeat_all()  # a broker that restarts may forget what it retained
        is_up = self._answer is not None and not self._is_newly_connected
        is_clear = is_up and self._broker.is_connected() and self._backlog.send(self._publish)
        if is_clear and self._backlog.dropped:
            self._report(f"{self._backlog.dropped} changes did not fit the backlog", None)
            self._backlog.dropped = 0
        return is_clear

    def _publish(self, topic: str, payload: str) -> bool:
        sent = self._broker.publish(f"{self._topic}/{topic}", payload, qos=1, retain=True)
        if sent.rc == paho.MQTT_ERR_SUCCESS:
            self._last_sent = sent
        is_taken = sent.rc != paho.MQTT_ERR_QUEUE_SIZE  # with no connection, paho keeps it
        self._handed_over += is_taken
        return is_taken


def _claim(name: str) -> socket.socket | None:
    """None if another process on this board has it. Nothing listens on the socket."""
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0softplc mqtt {hashlib.sha256(name.encode()).hexdigest()}")
    except OSError:
        claim.close()
        return None
    return claim


def _topic(kind: str, name: str) -> str:
    return f"{kind}/" + re.sub(r"[/+#\x00-\x1f]", "_", name)


def _health(status: Json) -> Json:
    """Only what seldom changes."""
    return {
        "state": status["state"],
        "fault": status["fault"],
        "alarms": status["alarms"],
        "forces": [name for name, *_ in status["forces"]],
        "blocks": {name: text for name, text in status["blocks"].items() if text},
        "ports_down": [port["number"] for port in status["ports"] if port["down"]],
        "overruns": sum(task["overruns"] for task in status["tasks"]),
    }
