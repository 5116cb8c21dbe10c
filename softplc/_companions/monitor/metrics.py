"""The PLC's status as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

from softplc._clock import SECOND
from softplc._control.service import Json

_STATES = ("running", "stepping", "stopping", "stopped", "faulted")
_TASK_TIMES = {
    "period": "The scan period",
    "scan_mean": "Mean scan time of the last 1000 scans",
    "scan_max": "Longest scan time",
    "late_p99": "99th percentile of lateness in the last 1000 scans",
    "late_max": "Greatest lateness",
}
# These are there from the start, so that a rate sees the first of each.
_PORT_COUNTERS = dict.fromkeys(
    (
        *("bytes_sent", "bytes_received", "requests", "replies", "retries", "exceptions"),
        *("no_reply", "bad_crc", "bad_lrc", "unexpected_reply", "stray_bytes"),
        *("fifo_overflows", "losses"),
    ),
    0,
)


def render(status: Json | None) -> bytes:
    """With no status, the PLC does not answer."""
    return generate_latest(_Status(status))


class _Status(Collector):
    def __init__(self, status: Json | None) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, text, labels, value in _samples(self._status):
            kind = "counter" if name.endswith("_total") else "gauge"
            family = Metric(f"softplc_{name.removesuffix('_total')}", text, kind)
            families.setdefault(name, family).add_sample(f"softplc_{name}", labels, value)
        return iter(families.values())


def _samples(status: Json | None) -> Iterator[tuple[str, str, dict[str, str], float]]:
    yield "up", "The PLC answers", {}, status is not None
    if status is None:
        return
    yield "uptime_seconds", "Time since the process started", {}, status["now"] / SECOND
    for state in _STATES:
        yield "state", "1 for the present state", {"state": state}, state == status["state"]
    yield "alarms", "Alarms that stand", {}, len(status["alarms"])
    yield "forces", "Active forces", {}, len(status["forces"])
    for alarm in status["process_alarms"]:
        labels = {"alarm": alarm["name"], "priority": str(alarm["priority"])}
        is_hidden = alarm["state"] in ("shelved", "out_of_service")
        yield "alarm_active", "A program's alarm is active", labels, alarm["active"]
        yield "alarm_unacknowledged", "It waits for an operator", labels, alarm["unacknowledged"]
        yield "alarm_shelved", "It is shelved, or out of service", labels, is_hidden
        yield "alarm_since_seconds", "When it last came, since 1970", labels, alarm["since"]
    for name, trouble in status["blocks"].items():
        yield "block_fault", "The block or station has a fault", {"block": name}, bool(trouble)
    for task in status["tasks"]:
        labels = {"task": task["name"]}
        yield "scans_total", "Scans run", labels, task["scans"]
        yield "overruns_total", "Scans dropped", labels, task["overruns"]
        for key, text in _TASK_TIMES.items():
            yield f"{key}_seconds", text, labels, task[key] / 1000
    for port in status["ports"]:
        labels = {"port": str(port["number"])}
        yield "port_up", "The port's device is open", labels, not port["down"]
        yield "port_load_ratio", "The line's use in the last 10 s", labels, port["load"]
        yield "port_demand_ratio", "The use that the polls' periods need", labels, port["demand"]
        yield "port_overloaded", "The periods cannot be met", labels, bool(port["warning"])
        yield "port_fifo_characters", "Characters in the receive FIFO", labels, port["fifo"]
        for key, count in (_PORT_COUNTERS | port["counters"]).items():
            yield f"port_{key}_total", f"The port's count of {key.replace('_', ' ')}", labels, count
