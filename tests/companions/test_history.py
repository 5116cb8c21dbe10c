"""From scans to the history file, and from there to a chart."""

import shutil
import sqlite3
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from softplc import Program
from softplc._companions.history.samples import Batch
from softplc._companions.history.store import Store
from softplc._companions.history.writer import _Writer
from softplc._companions.monitor import trends
from softplc.blocks import PollList
from softplc.testing import ModbusDevice, Sim
from support.control import client_of

NOON, DAY = 1_767_614_400_000, 86_400_000
FIXTURE = Path(__file__).parents[1] / "fixtures" / "history-1.db"
NO_TAIL = 1000, np.zeros(0, np.int64), np.zeros((0, 3, 1))


class Main(Program):
    def setup(self):
        PollList(timeout=100).station(1).read("400001", into="400001", every=200)
        self.pulse = False

    def scan(self):
        self.pulse = self.now == 2500


class Plant:
    def __init__(self, folder):
        self.sim, self.device, self.reports = Sim(100), ModbusDevice(1), []
        self.sim.port(1, device=self.device)
        self.sim.load(Main)
        names = ["Main.pulse", "400001", "Main.absent"]
        self.history = {"variables": names, "period": 1000, "interval": 5000, "max_size": 2_000_000}
        self.history["file"] = self.file = str(folder / "history.db")
        self.client = client_of(self.sim, {"history": self.history})
        self.device.memory["400001"] = 7

    def writer(self):
        writer = _Writer(self.client, lambda *said: self.reports.append(said))
        writer.flush()
        return closing(writer)

    def run(self, writer, ms):
        self.sim.run(ms)
        writer.collect()
        writer.flush()

    def rows(self, name, start=NOON, end=NOON + 100_000):
        return trends.series(self.history, {name: NO_TAIL}, start, end)[name]


@pytest.fixture
def plant(tmp_path):
    return Plant(tmp_path)


def test_a_pulse_of_one_scan_is_seen_at_any_zoom_and_bad_data_is_a_gap(plant):
    with plant.writer() as writer:
        plant.run(writer, 4000)
        plant.device.online = False
        plant.run(writer, 3000)
    assert [row[3] for row in plant.rows("Main.pulse")] == [0, 0, 1, 0, 0, 0, 0]
    ((_, span, low, high, _),) = plant.rows("Main.pulse", NOON - 7 * DAY, NOON + DAY)
    assert (span > 500_000, low, high) == (True, 0, 1)
    assert [row[3:] for row in plant.rows("400001")[3:6]] == [[7, 7], [7, None], [None, None]]
    assert "not kept: there is no variable Main.absent" in plant.reports[0][0]


def test_a_writer_that_is_killed_is_followed_by_one_that_loses_and_repeats_nothing(plant):
    with plant.writer() as writer:
        plant.sim._plc.log.warning("test", "first")
        plant.run(writer, 2000)
        plant.sim._plc.log.warning("test", "second")
        plant.sim.run(3000)
        writer.collect()  # and never written
    with plant.writer() as writer:
        plant.run(writer, 1000)
    assert [row[0] - NOON for row in plant.rows("Main.pulse")] == list(range(0, 6000, 1000))
    with closing(Store(Path(plant.file))) as store:
        assert [row[1:] for row in store.events(False, None, 9)] == [
            (NOON + 2000, "warning", "test", "second"),
            (NOON, "warning", "test", "first"),
        ]


def test_a_full_disk_is_an_alarm_and_the_samples_wait(plant):
    with plant.writer() as writer:
        writer._store._db.execute("PRAGMA max_page_count = 1")
        plant.run(writer, 100_000)
        assert (plant.reports[-1][1], "disk is full" in plant.reports[-1][0]) == (True, True)
        plant.run(writer, 0)
    assert (plant.reports[-1][1], len(plant.rows("Main.pulse"))) == (False, 100)


def test_a_damaged_file_is_set_aside_and_a_later_format_is_left_alone(plant):
    file = Path(plant.file)
    file.write_bytes(b"rubbish" * 1000)
    with plant.writer() as writer:
        plant.run(writer, 1000)
    assert (file.with_suffix(".damaged").stat().st_size, len(plant.rows("400001"))) == (7000, 1)
    with closing(sqlite3.connect(file)) as db:
        db.execute("PRAGMA user_version = 2")
    before = file.read_bytes()
    with plant.writer() as writer:
        plant.run(writer, 1000)
    assert ("this version" in plant.reports[-1][0], file.read_bytes()) == (True, before)


def test_it_stays_within_its_size_and_the_coarse_past_outlasts_the_fine(plant, tmp_path):
    names, hours = tuple(f"v{n}" for n in range(40)), 12
    with closing(Store(Path(plant.file), may_write=True)) as store:
        for quarter in range(4 * hours):
            times = NOON + 900_000 * quarter + 10_000 * np.arange(90)
            store.add(
                [Batch(10_000, names, times, np.full((90, 3, 40), float(quarter)))], [], "", 0
            )
            store.trim(2_000_000)
            assert sum(each.stat().st_size for each in tmp_path.glob("history*")) <= 2_000_000
    rows = plant.rows("v9", NOON, NOON + hours * 3_600_000)
    assert (rows[0][2], rows[-1][3], rows[0][1] > rows[-1][1]) == (0, 4 * hours - 1, True)
    assert all(one[0] + one[1] <= other[0] for one, other in pairwise(rows))


def test_a_file_of_format_1_opens_whole(plant):
    shutil.copy(FIXTURE, plant.file)
    with plant.writer():
        pass
    assert [row[3] for row in plant.rows("Main.pulse")] == [0, 0, 1, 0]
    with closing(Store(Path(plant.file))) as store:
        assert store.events(True, None, 9) == [(1, NOON, "error", "alarm", "The tank is empty")]


def test_a_longer_period_does_not_hide_what_came_after_it(plant):
    with closing(Store(Path(plant.file), may_write=True)) as store:
        for period, start in (100, NOON), (1000, NOON + 10_000):
            store.add(
                [Batch(period, ("a",), start + period * np.arange(3), np.ones((3, 3, 1)))],
                [],
                "",
                0,
            )
    assert [row[1] for row in plant.rows("a")] == [100] * 3 + [1000] * 3


def test_a_row_says_how_many_events_a_flood_has_cost(plant):
    with plant.writer() as writer:
        plant.run(writer, 1000)
        for n in range(601):
            plant.client.ask("write", name="400009", value=str(n), by="a test")
        plant.run(writer, 0)
    with trends.opened(plant.history) as store:
        texts = [each[4] for each in store.events(False, 0, 1000)]
    assert texts[500].startswith("101 events are missing here")
