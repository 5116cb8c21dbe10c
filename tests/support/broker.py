import getpass
import json

from paho.mqtt import client as paho

from support.processes import free_port, need


class Broker:
    """Mosquitto, with a listener for the PLC and an open one for the test."""

    def __init__(self, processes, settings="allow_anonymous true"):
        self.port, self._own_port = free_port(), free_port()
        self.messages = []
        self._processes = processes
        (processes.folder / "broker.conf").write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\n"
            f"listener {self._own_port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.start()

    def start(self):
        self.process = self._processes.start(need("mosquitto"), "-c", "broker.conf").says("running")
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, m: self.messages.append((m.topic, json.loads(m.payload)))
        client.connect("127.0.0.1", self._own_port)
        client.subscribe("#", qos=1)
        client.loop_start()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
        self.process.kill()
        self.process.wait()

    def on(self, topic):
        return [content for name, content in self.messages if name == f"site/p7/{topic}"]

    def values(self, name):
        return [content["value"] for content in self.on(f"values/{name}")]
