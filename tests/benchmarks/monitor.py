"""What the monitor and the history cost the scan, and how quickly a long trend is served."""

from contextlib import closing

import numpy as np

from benchmarks.lateness import compare, figures, start_plc
from benchmarks.lines import far_end
from benchmarks.rows import in_turn, row, seconds_of
from softplc._companions.history.samples import Batch
from softplc._companions.history.store import Store
from softplc._companions.monitor import trends
from support.processes import free_port

NOON, HOUR = 1_767_614_400_000, 3_600_000
CODE = {
    "setup": "vars(self).update({f'v{n}': float(n) for n in range(2000)})",
    "scan": "self.v0 = self.v1 = self.v2 = self.count / 7",
}


def lateness(processes, is_watched):
    port, names = free_port(), [f"Recorder.v{n}" for n in range(50)]
    toml = f'[monitor]\naddress = "{port}"\nsource = true\n'
    toml += f'[history]\ninterval = "2s"\nvariables = {names}\n'
    plc = start_plc(processes, 10, 600, toml * is_watched, warm_up=300, **CODE)
    if is_watched:
        plc.says("monitor: at")
        far_end(processes, "watchers", port, 5).says("ready")
    return figures(plc)


def trend_times(folder):
    history, pick = {"file": str(folder / "week.db")}, np.random.default_rng(1)
    with closing(Store(folder / "week.db", may_write=True)) as store:
        for hour in range(168):
            times = NOON + HOUR * hour + 1000 * np.arange(3600)
            store.add([Batch(1000, tuple("abcde"), times, pick.random((3600, 3, 5)))], [], "", 0)
    end, no_tail = NOON + 168 * HOUR, (1000, np.zeros(0, np.int64), np.zeros((0, 3, 1)))

    def serve(hours):
        found = []
        took = seconds_of(
            lambda: found.extend(
                trends.series(history, {"c": no_tail}, end - hours * HOUR, end)["c"]
            )
        )
        assert sum(each[1] for each in found) >= hours * HOUR
        return 1000 * took

    return in_turn(15, lambda: serve(168), lambda: serve(1))


def measure(processes):
    p99, _ = compare(7, lambda: lateness(processes, True), lambda: lateness(processes, False))
    work = "p99 lateness at 10 ms, with 2000 variables, five busy clients and history"
    yield row(work, p99[0], "without them", p99[1], "µs", at_most=1.5)
    week, hour = trend_times(processes.folder)
    yield row(
        "Serving a week's trend of a value kept each second",
        week,
        "an hour's",
        hour,
        "ms",
        at_most=3,
    )
