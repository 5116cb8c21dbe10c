"""Promises 1 to 4 on a Modbus line, and proof that the test notices when one is broken."""

import os

import pytest

from softplc._protocols.bus import scheduler
from softplc._protocols.bus.bus import Bus
from softplc._protocols.bus.transfers import Read, Transfer
from softplc._protocols.bus.write import Write
from softplc._protocols.modbus.master import Master
from softplc._protocols.outputs.image import Image
from softplc._protocols.outputs.output import Output
from softplc.blocks._stations.live import LivePoint
from softplc.blocks._stations.outputs import OutputPoint
from softplc.blocks._stations.points import Points
from support.bus_model import Broken, hold_to_the_promises
from support.points_model import PlantOfPoints

SEEDS = 1000 if os.environ.get("PROPERTY_TESTS") == "deep" else 12


@pytest.mark.parametrize("seed", sorted({*range(SEEDS), 126}))  # 126 stops while a write is out
def test_the_promises_hold(seed):
    hold_to_the_promises(seed)


@pytest.mark.parametrize("seed", range(SEEDS // 3))
def test_they_hold_for_points(seed):
    hold_to_the_promises(seed, kind=PlantOfPoints)


def undone(cls, method, attribute):
    """The method runs, but leaves this attribute as it was."""
    original = getattr(cls, method)

    def replacement(self, *arguments):
        before, result = getattr(self, attribute), original(self, *arguments)
        setattr(self, attribute, before)
        return result

    return cls, method, replacement


def dated_by_the_last_piece(self, data, asked_at, accept=Transfer.accept):
    self._began_at = asked_at
    return accept(self, data, asked_at)


def holding_what_was_acknowledged(self, value, part=None):
    return value in (self.before, self.acknowledged) and self.sent is not None


def cutting_the_reply_short(self, safe_values, begin_stop=Bus.begin_stop):
    if self._turn:
        self._turn[1]._give_up_at = self._link.output.sent_at
    begin_stop(self, safe_values)


# The promise that breaks, and the safeguard that is taken out.
SAFEGUARDS = {
    "cleared data has no age": (1, *undone(Read, "fail", "done_at")),
    "age counts from the first piece": (1, Transfer, "accept", dated_by_the_last_piece),
    "a late reply is waited for": (1, Master, "expect_late_reply", lambda *_: None),
    "an overdue job is not good": (1, Transfer, "is_overdue", lambda *_: False),
    "a write that is out voids the last": (2, Output, "holds", holding_what_was_acknowledged),
    "a lost station holds nothing": (2, Image, "lost", lambda *_: None),
    "another's write voids ours": (2, Write, "overwritten", lambda *_: {}),
    "a stop drops triggers": (3, Transfer, "abort", lambda *_: None),
    "a stop lasts until all are tried": (3, Bus, "has_untried", lambda *_: False),
    "a read does not undo a safe value": (3, Read, "_may_land", lambda _: True),
    "a stop waits for a reply": (3, Bus, "begin_stop", cutting_the_reply_short),
    "trouble is rationed": (4, scheduler, "_REST", 0),
    "another job is asked before a loss": (4, scheduler.Scheduler, "_witnesses", lambda *_: []),
}
# Where the search for a plant that shows it begins. That only saves time.
LIKELY_SEEDS = {
    "a stop drops triggers": 9,
    "a stop lasts until all are tried": 53,
    "a stop waits for a reply": 6,
    "trouble is rationed": 5,
    "another job is asked before a loss": 7,
}


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
@pytest.mark.slow
def test_they_break_without_each_safeguard(monkeypatch, safeguard):
    promise, *replacement = SAFEGUARDS[safeguard]
    monkeypatch.setattr(*replacement)
    for seed in range(LIKELY_SEEDS.get(safeguard, 0), 200):
        try:
            hold_to_the_promises(seed)
        except Broken as broken:
            if str(broken).startswith(f"promise {promise}"):
                return
    pytest.fail(f"promise {promise} still holds")


@pytest.mark.parametrize(
    ("promise", "cls", "name", "replacement"),
    [
        (1, LivePoint, "quality", lambda _: ""),
        (2, OutputPoint, "hand_over", lambda *_: None),
        (3, Points, "_give_safe_values", lambda *_: None),
    ],
)
def test_they_break_for_points_too(monkeypatch, promise, cls, name, replacement):
    monkeypatch.setattr(cls, name, replacement)
    with pytest.raises(Broken, match=f"promise {promise}"):
        [hold_to_the_promises(seed, kind=PlantOfPoints) for seed in range(20)]
