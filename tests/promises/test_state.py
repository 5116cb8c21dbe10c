"""Promise 6 on random programs and edits, and proof that the test notices when it is broken."""

import os

import pytest

from softplc._state import planner
from softplc._state.carrying import Carrier
from softplc._state.frozen import ABSENT
from softplc._state.located import Relocation
from support.state_model import Broken, hold_to_promise_6

SEEDS = 1000 if os.environ.get("PROPERTY_TESTS") == "deep" else 40


@pytest.mark.parametrize("seed", range(SEEDS))
def test_state_stays_with_its_machine(seed, tmp_path):
    hold_to_promise_6(seed, tmp_path)


SAFEGUARDS = {
    "marks are followed": (planner, "find_moves", lambda old, new: None),
    "followers are asked about": (planner._Planner, "ask_about_followers", lambda self: None),
    "a constant is named, not copied": (Carrier, "constant_for", lambda self, slot: ABSENT),
    "located variables go by name": (Relocation, "changes", lambda *_: {}),
}


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_it_is_broken_without_a_safeguard(safeguard, tmp_path, monkeypatch):
    monkeypatch.setattr(*SAFEGUARDS[safeguard])

    def try_all():
        for seed in range(40):
            hold_to_promise_6(seed, tmp_path)

    with pytest.raises(Broken):
        try_all()
