"""Promises 2 and 3 and the rules of order, in every state that an image can reach."""

import pytest

from softplc._protocols.outputs import image, output
from softplc._protocols.outputs.image import Image
from softplc._protocols.outputs.output import TRANSITIONS, Event, State
from softplc._protocols.outputs.queue import ChangeQueue
from support.bus_model import Broken
from support.image_model import explore

STARTS = [(is_guarded, is_running) for is_guarded in (False, True) for is_running in (False, True)]


@pytest.mark.parametrize("start", STARTS)
def test_they_hold_for_four_events(start):
    assert explore(4, *start) > 1000


@pytest.mark.slow
@pytest.mark.parametrize("start", STARTS)
def test_they_hold_for_seven_events(start):
    assert explore(7, *start) > 50_000


def nothing(*_):
    return None


def without(event):
    return output, "TRANSITIONS", TRANSITIONS | {event: ((), State.UNKNOWN)}


def in_one_lane(self, change):
    return self.others


def the_bits_first(self, now):
    for each in reversed(self.outputs):
        self.forget(each)
        self.repeat(each, now)


def failing_at_once(self, changes):
    self.failed(changes)


def keeping_all(self, now):
    for each in self.outputs:
        if each.state is State.ALTERED:
            self.repeat(each, now)


def dropping_only_what_has_left(self, change, drop=ChangeQueue.drop):
    if change.has_left:
        drop(self, change)


def restoring_nothing_at_a_stop(self, now, restore=Image._restore):
    if not self.is_stopping:
        restore(self, now)


# What must be broken, and the safeguard that is taken out.
SAFEGUARDS = {
    "a write that is out voids the last": ("2", *without(Event.SEND)),
    "a missed reply casts doubt": ("2", *without(Event.MISS)),
    "a read that differs counts": ("2", *without(Event.DIFFER)),
    "a restart sends the image again": ("2", Image, "_restarted", nothing),
    "all of it, in order": ("of order", Image, "_restarted", the_bits_first),
    "a doubt holds the queue": ("of order", Image, "_is_held", lambda *_: False),
    "a safe value goes first": ("of order", ChangeQueue, "_lane_of", in_one_lane),
    "a miss is not a failure": ("of order", Image, "unanswered", failing_at_once),
    "a value does not pass another's": ("of order", ChangeQueue, "_may_replace", lambda *_: True),
    "what is needed is confirmed": ("of order", Image, "lacking", lambda *_: []),
    "a change by hand is left": ("of order", Image, "_restore", keeping_all),
    "a kept output is restored": ("2", Image, "_restore", nothing),
    "a stop cancels running values": ("3", ChangeQueue, "drop", dropping_only_what_has_left),
    "a stop restores a safe value": ("3", Image, "_restore", restoring_nothing_at_a_stop),
    "the order is that of declaration": (
        "of order",
        image,
        "declaration_order",
        lambda o: -o.number,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_they_break_without_each_safeguard(monkeypatch, safeguard):
    promise, *replacement = SAFEGUARDS[safeguard]
    monkeypatch.setattr(*replacement)
    found = []
    for start in STARTS:
        try:
            explore(5, *start)
        except Broken as broken:
            found.append(str(broken))
    assert any(each.startswith(f"promise {promise}") for each in found), found
