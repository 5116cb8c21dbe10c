"""Promise 1 for text, and proof that the test notices when it is broken."""

import os

import pytest

from softplc._protocols.echo import Echo
from softplc._protocols.flow import XonXoff
from softplc._protocols.frames import Framer
from softplc._protocols.inbox import Inbox
from softplc._protocols.line import Traffic
from softplc._protocols.link import Link
from support.bus_model import Broken
from support.text_model import hold_to_the_promises

SEEDS = 3000 if os.environ.get("PROPERTY_TESTS") == "deep" else 45


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_promise_holds(seed):
    hold_to_the_promises(seed)


def deaf_in_the_slave_role(self, data, mode, *times, hear=XonXoff.hear):
    return hear(self, data, mode, *times) if mode.traffic is Traffic.TEXT else data


def taking_any_start_for_an_echo(self, data, _, remove=Echo.remove_if_exact):
    return remove(self, data, True)


SAFEGUARDS = {
    "XOFF is heard in the slave role": (XonXoff, "hear", deaf_in_the_slave_role),
    "an XON is owed until it is out": (Link, "found", lambda link: setattr(link, "down", None)),
    "a late echo must match in full": (Echo, "remove_if_exact", taking_any_start_for_an_echo),
    "a kept reply ends at a gap": (Inbox, "note_gap", lambda *_: None),
    "no frame crosses a gap": (Framer, "note_gap", lambda _: None),
}
LIKELY_SEEDS = {"a kept reply ends at a gap": 143}  # where the search begins, only to save time


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_it_breaks_without_each_safeguard(monkeypatch, safeguard):
    def search():
        for seed in range(LIKELY_SEEDS.get(safeguard, 0), 1000):
            hold_to_the_promises(seed)

    monkeypatch.setattr(*SAFEGUARDS[safeguard])
    with pytest.raises(Broken):
        search()
