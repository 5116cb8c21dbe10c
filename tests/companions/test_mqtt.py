import contextlib
import json
import os
import signal
import subprocess
from unittest.mock import MagicMock

import pytest

from softplc._companions import mqtt, supervisor
from softplc._companions.mqtt import Backlog
from softplc._host.companions import _mqtt_settings
from softplc._project.model import MqttConfig
from support.broker import Broker
from support.plant import PLANT
from support.processes import need, wait_for


@pytest.fixture
def broker(processes):
    with contextlib.closing(Broker(processes)) as started:
        yield started


def start(processes, url, more=""):
    processes.write(PLANT)
    (processes.folder / "plc.toml").write_text(
        f"""
        [tasks.main]
        programs = ["main.py"]
        [mqtt]
        broker = "{url}"
        topic = "site/p7"
        variables = ["Plant.level", "400005:REAL", "Plant.levle", "Plant.table"]
        interval = "50ms"
        {more}
        """
    )
    return processes.softplc("run")


def test_values_arrive_on_change_and_the_will_fires(processes, broker):
    plc = start(processes, f"mqtt://127.0.0.1:{broker.port}").says("did you mean Plant.level?")
    wait_for(lambda: broker.on("online") == [True] and broker.values("Plant.level") == [500])
    processes.control("force", "Plant.flow", "2.5")
    wait_for(lambda: broker.on("health")[-1]["forces"] == ["Plant.flow"])
    wait_for(lambda: broker.values("400005:REAL") == [0, 2.5])
    assert broker.values("Plant.level") == [500]
    assert broker.values("Plant.table") == [list(range(12))]
    assert broker.on("alarms/Plant.high")[-1]["state"] == "unacknowledged"
    assert broker.on("health")[-1]["blocks"]["Plant.poll"].startswith("fault 150")
    plc.kill()
    wait_for(lambda: broker.on("online") == [True, False])
    assert "site/p7 disconnected" not in broker.process.err  # so it was the will


def test_the_last_health_says_why_the_plc_ended(processes, broker):
    plc = start(processes, f"mqtt://127.0.0.1:{broker.port}").says("publishing")
    processes.control("write", "Plant.trip", "1")
    plc.ends(1)
    wait_for(lambda: broker.on("online")[-1:] == [False])
    last = broker.on("health")[-1]
    assert (last["state"], last["fault"].endswith("tripped")) == ("faulted", True)


def test_publishing_resumes_after_the_broker_restarts(processes, broker):
    plc = start(processes, f"mqtt://127.0.0.1:{broker.port}")
    wait_for(lambda: broker.on("health"))
    broker.close()
    plc.says("alarm: mqtt: lost the broker")
    processes.control("write", "Plant.level", "7")
    broker.messages.clear()
    broker.start()
    wait_for(lambda: broker.values("Plant.level")[-1:] == [7] and broker.values("400005:REAL"))
    wait_for(lambda: broker.on("online")[-1:] == [True] and not broker.on("health")[-1]["alarms"])


@pytest.mark.parametrize(
    ("more", "outcome"),
    [
        ('ca_file = "cert.pem"\npassword_file = "right"', "publishing to"),
        ('ca_file = "cert.pem"\npassword_file = "wrong"', "refuses us: Not authorized"),
        ('password_file = "right"', "certificate verify failed"),
    ],
)
def test_tls_and_credentials(processes, more, outcome):
    certify = (
        "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout key.pem "
        "-out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    for command in (
        [need("openssl"), *certify.split()],
        [need("mosquitto_passwd"), "-c", "-b", "users", "p7", "right"],
    ):
        subprocess.run(command, cwd=processes.folder, check=True, capture_output=True)
    for password in "right", "wrong":
        (processes.folder / password).write_text(f"{password}\n")
    settings = "certfile cert.pem\nkeyfile key.pem\npassword_file users"
    with contextlib.closing(Broker(processes, settings)) as broker:
        start(processes, f"mqtts://127.0.0.1:{broker.port}", f'username = "p7"\n{more}').says(
            outcome
        )
        if outcome == "publishing to":
            wait_for(lambda: broker.values("Plant.level"))


def test_a_full_backlog_drops_the_oldest_changes_but_no_latest_value():
    backlog, sent = Backlog(10), []
    backlog.add("slow", {"value": "once"})
    for number in range(1000):
        backlog.add("fast", {"value": number})
    assert not backlog.send(lambda *_: False)
    assert backlog.send(lambda _, payload: not sent.append(json.loads(payload)["value"]))
    assert (sent, backlog.dropped) == ([*range(990, 1000), "once"], 991)


def test_after_a_reconnection_nothing_new_goes_before_what_paho_sends_again(monkeypatch):
    def publisher():
        settings = {"topic": f"t{os.getpid()}", "host": "", "port": 1, "backlog": 10}
        return mqtt.Publisher(None, settings, lambda *said: reports.append(said))

    monkeypatch.setattr(mqtt.Publisher, "_connect", lambda _: MagicMock())
    reports, accepted = [], (None, None, None, MagicMock(is_failure=False))
    ours = publisher()
    for value in 1, 2:
        ours._on_connect(*accepted)
        ours._backlog.add("a", {"value": value})
        ours._send()
    assert ours._broker.publish.call_count == 1
    ours._on_publish()
    ours._send()
    assert json.loads(ours._broker.publish.call_args[0][1])["value"] == 2
    rival = publisher()
    rival._on_connect(*accepted)
    assert ("give each its own topic" in reports[-1][0], reports[-1][1]) == (True, True)
    ours._claim.close()


def test_two_projects_on_one_board_have_different_client_ids(tmp_path):
    config = MqttConfig("broker", 1883, False)
    one, other = (_mqtt_settings(config, tmp_path / name) for name in "ab")
    assert (one["topic"] == other["topic"], one["client_id"] == other["client_id"]) == (True, False)


def test_a_broker_name_that_kills_pahos_thread_is_an_alarm(processes):
    start(processes, "mqtt://broker..invalid").says("alarm: mqtt: has failed, and is restarted")


def test_a_frozen_companion_is_reported_and_restarted(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_WAIT", 0.001)
    reports, settings = [], {"control": str(tmp_path / "none"), "file": str(tmp_path / "trace")}
    companion = supervisor.Supervisor("trace", settings, reports.append)
    frozen = wait_for(lambda: companion._process)
    frozen.send_signal(signal.SIGSTOP)
    wait_for(lambda: companion._process is not frozen)
    companion.end()
    companion.kill()
    assert (frozen.returncode, "frozen" in reports[0]) == (-9, True)


@pytest.mark.slow
def test_what_a_reload_removes_does_not_stay_active_or_good(processes, broker):
    start(processes, f"mqtt://127.0.0.1:{broker.port}")
    wait_for(lambda: broker.on("alarms/Plant.high") and broker.on("values/Plant.level"))
    processes.write("class Plant(Program): pass")
    assert processes.control("reload", "--trial", "20ms").exit_code == 0
    wait_for(lambda: broker.on("alarms/Plant.high")[-1]["state"] == "removed")
    assert not broker.on("values/Plant.level")[-1]["good"]
