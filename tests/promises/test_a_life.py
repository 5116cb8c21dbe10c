"""Promises 1 to 5 on the booster station, and proof that the test notices when one is broken."""

import os

import pytest

from softplc._events import EventLog
from softplc._protocols.bus.transfers import Transfer
from softplc.blocks._stations.outputs import OutputPoint
from softplc.blocks._stations.points import Points
from softplc.blocks._stations.reader import Reader
from support.booster_life import Life
from support.bus_model import Broken

pytestmark = pytest.mark.slow
SEEDS = 300 if os.environ.get("PROPERTY_TESTS") == "deep" else 4
MINUTE = 60_000


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_promises_hold(tmp_path, seed):
    Life(tmp_path, seed).live(10 * MINUTE, longest_lull=0)


@pytest.mark.parametrize(
    ("promise", "cls", "name", "replacement"),
    [
        (1, Transfer, "is_good", lambda job, _: job.done_at >= 0),
        (2, OutputPoint, "is_good", lambda _: True),
        (3, Points, "_give_safe_values", lambda *_: None),
        (4, Reader, "prepare", lambda *_: None),
        (5, EventLog, "recovery", lambda *_: None),
    ],
)
def test_each_breaks_without_its_safeguard(tmp_path, monkeypatch, promise, cls, name, replacement):
    monkeypatch.setattr(cls, name, replacement)
    with pytest.raises(Broken, match=f"promise {promise}"):
        Life(tmp_path, 0).live(30 * MINUTE, longest_lull=0)
