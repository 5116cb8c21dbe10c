"""Which block gets which state, when an edit rearranges them."""

from collections import namedtuple
from dataclasses import dataclass
from enum import StrEnum

import pytest

from softplc import Block, Globals, Input
from softplc.blocks import CTU, TON, Alarm, AlarmGroup
from softplc.testing import Sim
from support.versions import told, version


class Motor(Block):
    tag = Input("")
    peers = Input(())

    def setup(self):
        self.delay, self.starts = TON(PT=500), CTU()


@dataclass
class Zone:
    starts: CTU


def with_fields(names):
    return namedtuple("Counts", names)(*(CTU() for _ in names))


SHAPES = {
    "blocks with inner blocks": (
        lambda keys: [Motor(tag=key) for key in keys],
        lambda held: {each.tag: each.starts for each in held},
    ),
    "objects in a dict": (
        lambda keys: {key: Zone(CTU()) for key in keys},
        lambda held: {key: each.starts for key, each in held.items()},
    ),
    "tuples in a list": (lambda keys: [(key, CTU()) for key in keys], dict),
    "dicts in a list": (
        lambda keys: [{"name": key, "starts": CTU()} for key in keys],
        lambda held: {each["name"]: each["starts"] for each in held},
    ),
    "a named tuple": (lambda keys: with_fields(list(keys)), lambda held: held._asdict()),
}


def counts_after(sim, before, after, counters):
    old = sim.load(version(before))
    for key, each in counters(old).items():
        each.CV = ord(key)
    sim.scan()
    (new,) = sim.reload(version(after))
    return {key: each.CV for key, each in counters(new).items()}


@pytest.mark.parametrize("keys", ["bc", "ca", "dabc"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_count_stays_with_its_key(sim, shape, keys):
    def holding(keys):
        return lambda self: setattr(self, "held", make(keys))

    make, counters = SHAPES[shape]
    found = counts_after(sim, holding("abc"), holding(keys), lambda main: counters(main.held))
    assert found == {key: ord(key) * (key != "d") for key in keys}


@pytest.mark.parametrize(("before", "after"), [("", "a"), ("a", "b"), ("a", "")])
@pytest.mark.parametrize("is_inner", [False, True])
def test_a_second_name_takes_no_state_along(sim, before, after, is_inner):
    def counters(main):
        return {key: each.starts if is_inner else each for key, each in main.pumps.items()}

    def leading(key):
        def setup(self):
            self.pumps = {each: Motor() if is_inner else CTU() for each in "ab"}
            if key:
                self.lead = counters(self)[key]

        return setup

    assert counts_after(sim, leading(before), leading(after), counters) == {"a": 97, "b": 98}
    assert any(each.startswith("set: Main.lead: to") for each in told(sim)) == bool(
        before and after
    )


class Plant(Globals):
    order = ()


def named_and_listed(self, keys):
    self.order, self.lead, self.plant = [], None, Plant()
    self.a = CTU()
    self._b, self.c = CTU(), CTU()
    self.order += [{"a": self.a, "b": self._b, "c": self.c}[key] for key in keys]
    self.lead, self.plant.order = self.order[0], tuple(self.order)


def listed_and_named(self, keys):
    self.lead, self.order, self.pumps = None, [], []
    self.pumps = [CTU() for _ in "abc"]
    self.order += [self.pumps["abc".index(key)] for key in keys]
    self.lead = self.order[0]


def appended_and_named(self, keys):
    self.pump, self.pumps = None, []
    for _ in "abc":
        pump = CTU()
        self.pumps.append(pump)
    self.pump = self.pumps["abc".index(keys[0])]


def made_into_locals(self, keys):
    a = CTU()
    b, c = CTU(), CTU()
    self.pumps = [a, b, c]
    self.lead = self.pumps["abc".index(keys[0])]


def named_in_a_loop(self, keys):
    for name in ("a", "_b", "c"):
        setattr(self, name, CTU())
    self.order = [{"a": self.a, "b": self._b, "c": self.c}[key] for key in keys]


def stored_by_index(self, keys):
    self.order, self.pumps = [], [None] * 3
    for n in range(3):
        self.pumps[n] = CTU()
    self.order += [self.pumps["abc".index(key)] for key in keys]


def appended_at_once(self, keys):
    self.order, self.pumps = [], []
    for _ in "abc":
        self.pumps.append(CTU())
    self.order += [self.pumps["abc".index(key)] for key in keys]


def named_twice(self, keys):
    if keys[0] == "a":
        self.lead = self.a = CTU()
        self._b = CTU()
    else:
        self.a = CTU()
        self.lead = self._b = CTU()
    self.c = CTU()


SETUPS = [named_and_listed, listed_and_named, appended_and_named, made_into_locals]
SETUPS += [named_in_a_loop, stored_by_index, appended_at_once, named_twice]


@pytest.mark.parametrize("keys", ["cba", "bc"])
@pytest.mark.parametrize("setup", SETUPS)
def test_a_block_goes_by_the_statement_that_made_it(sim, setup, keys):
    def counters(main):
        pumps = main.pumps if hasattr(main, "pumps") else (main.a, main._b, main.c)
        return dict(zip("abc", pumps, strict=True))

    before, after = (lambda self, keys=each: setup(self, keys) for each in ("abc", keys))
    assert counts_after(sim, before, after, counters) == {"a": 97, "b": 98, "c": 99}


def test_locals_of_setup_itself_go_by_their_list(sim):
    def leading(n):
        def setup(self):
            first, second = CTU(), CTU()
            self.pumps = [first, second]
            self.lead = self.pumps[n]

        return setup

    def counters(main):
        return dict(zip("ab", main.pumps, strict=True))

    assert counts_after(sim, leading(0), leading(1), counters) == {"a": 97, "b": 98}


def test_a_tag_tells_blocks_apart_though_all_are_edited_and_each_holds_the_rest(sim):
    def motors(keys, preset):
        def setup(self):
            self.motors = [Motor(tag=key) for key in keys]
            for each in self.motors:
                each.peers, each.delay.PT = self.motors, preset

        return setup

    def counters(main):
        return {each.tag: each.starts for each in main.motors}

    keys = "abcdefghijklmnopqrstuvwxyz"
    found = counts_after(sim, motors(keys, 500), motors(keys[1:], 600), counters)
    assert found == {key: ord(key) for key in keys[1:]}


def test_a_tag_counts_for_more_than_a_number_that_goes_with_the_position(sim):
    def motors(keys):
        def setup(self):
            self.motors = [Motor(tag=key) for key in keys]
            for n, each in enumerate(self.motors):
                each.delay.PT = 1000 * n

        return setup

    def counters(main):
        return {each.tag: each.starts for each in main.motors}

    assert counts_after(sim, motors("abc"), motors("bc"), counters) == {"b": 98, "c": 99}


def test_keys_that_become_members_of_an_enum_keep_their_blocks(sim):
    def holding(keys):
        return lambda self: setattr(self, "held", {key: CTU() for key in keys})

    members = StrEnum("Key", "A B")
    found = counts_after(sim, holding("ab"), holding(members), lambda main: main.held)
    assert found == {"a": 97, "b": 98}


def test_a_value_beside_blocks_is_said_to_be_set(sim):
    def limited(limit):
        return version(lambda self: setattr(self, "zone", {1.5: CTU(), "limit": limit}))

    sim.load(limited(1))
    sim.reload(limited(2))
    assert told(sim)[1:] == ["set: Main.zone: where setup() now gives it something else"]


def test_a_group_forgets_a_first_out_that_is_removed(sim):
    def alarming(*texts):
        def setup(self):
            self.alarms = {each: Alarm(text=each) for each in texts}
            self.group = AlarmGroup(alarms=list(self.alarms.values()))

        def scan(self):
            for text, each in self.alarms.items():
                each(condition=text == "Dry")
            self.group()

        return version(setup, scan)

    old = sim.load(alarming("Dry", "Hot"))
    sim.scan(2)
    (new,) = sim.reload(alarming("Hot"))
    assert (old.group.first, new.group.first) == ("Dry", "")


ZONES = """
    import enum
    Zone = enum.{}("Zone", "NORTH SOUTH")

    class Main(Program):
        def setup(self):
            self.counts = {{each: CTU() for each in Zone}}
            self.limits = {{Zone.NORTH: 90, Zone.SOUTH: 80}}
"""


@pytest.mark.parametrize("kind", ["Enum", "IntEnum"])
def test_keys_of_an_enum_go_by_their_names(processes, kind):
    source = ZONES.format(kind)
    sim = Sim.from_config(processes.write(source))
    old = sim.programs["Main"]
    for key, each in old.counts.items():
        each.CV = old.limits[key] = 100 * key.value
    processes.write(source.replace('"NORTH', '"EAST NORTH').replace("90", "60"))
    (new,) = sim.reload()
    assert [each.CV for each in new.counts.values()] == [0, 100, 200]
    assert {key.name: limit for key, limit in new.limits.items()} == {"NORTH": 60, "SOUTH": 200}
    assert sum(each.startswith("added: Main.counts[") for each in told(sim)) == 1
