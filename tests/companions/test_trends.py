"""What the monitor gives of a history that is already on disk."""

import asyncio
from contextlib import closing

import numpy as np
from aiohttp.test_utils import TestClient, TestServer

from softplc._companions.history.samples import Batch
from softplc._companions.history.store import Store
from softplc._companions.monitor import trends
from softplc._companions.monitor.feed import Feed
from softplc._companions.monitor.guard import Guard
from softplc._companions.monitor.routes import Routes
from softplc.testing import Sim
from support.control import client_of

START = 1_767_600_000_000
NO_TAIL = 1000, np.zeros(0, np.int64), np.zeros((0, 3, 1))


def history_of(folder, seconds, dropped=0):
    """A sample a second, of which the first are left only in the coarser rows."""
    file, times = folder / "history.db", START + 1000 * np.arange(seconds)
    with closing(Store(file, may_write=True)) as store:
        store.add([Batch(1000, ("400001",), times, np.ones((seconds, 3, 1)))], [], "", 0)
        with store._db as db:
            db.execute("DELETE FROM samples WHERE span = 1000 AND time < ?", (int(times[dropped]),))
    return {"file": str(file), "variables": ["400001"], "period": 1000, "interval": 5000}


def spans_in(csv):
    return [int(line.split(",")[1]) for line in csv.splitlines()[1:]]


def test_an_export_has_the_history_when_it_is_the_monitors_first_request(tmp_path):
    feed = Feed(client_of(Sim(), {"history": history_of(tmp_path, 5)}))

    async def export():
        app = Routes(feed, Guard(None, True, ())).app
        async with TestClient(TestServer(app, host="127.0.0.1")) as client:
            query = {"name": "400001", "start": START, "end": START + 5000}
            return await (await client.get("/api/trends.csv", params=query)).text()

    assert spans_in(asyncio.run(export())) == [1000] * 5


def test_fine_samples_stay_fine_after_coarse_ones_that_stand_in_for_the_dropped(tmp_path):
    history = history_of(tmp_path, 16, dropped=8)
    pieces = trends.as_csv(history, {"400001": NO_TAIL}, START, START + 16_000)
    assert spans_in(b"".join(pieces).decode()) == [4000] * 2 + [1000] * 8


def test_samples_that_wait_long_for_the_disk_are_no_gap():
    sim = Sim()
    history = {"file": "none", "variables": ["400001"], "period": 100, "interval": 600_000}
    tail = trends.Tail(client_of(sim, {"history": history}), history)
    for _ in range(5):
        sim.run(100_000)
        _, times, _ = tail.runs(["400001"])["400001"]
    assert np.diff(times).tolist() == [100] * 4999


def test_what_has_no_history_outlasts_a_restart_of_the_plc():
    tail = None
    for _ in range(2):
        sim = Sim()
        before, tail = tail, trends.Tail(client_of(sim), None)
        if before:
            tail.go_on_from(before)
        tail.runs(["400001"])
        sim.run(1100)
        _, times, _ = tail.runs(["400001"])["400001"]
    assert len(times) == 8
