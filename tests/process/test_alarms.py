"""The alarm's state table, and groups of alarms."""

import pytest

from softplc import Program
from softplc._companions.monitor import metrics
from softplc._control.service import Service
from softplc.blocks import Alarm, AlarmGroup
from softplc.testing import Sim
from support.blocks import logged
from support.control import client_of

EVENTS = {
    "+": lambda alarm: alarm(condition=True),
    "-": lambda alarm: alarm(condition=False),
    "a": lambda alarm: (alarm(acknowledge=True), alarm(acknowledge=False)),
    "S": lambda alarm: alarm.shelve(1000),
    "s": lambda alarm: alarm.shelve(0),
    "D": lambda alarm: alarm(suppress=True),
    "d": lambda alarm: alarm(suppress=False),
    "O": lambda alarm: alarm(out_of_service=True),
    "o": lambda alarm: alarm(out_of_service=False),
}
STATES = {
    "N": "NORMAL",
    "U": "UNACKNOWLEDGED",
    "A": "ACKNOWLEDGED",
    "R": "RETURNED",
    "L": "LATCHED",
    "S": "SHELVED",
    "D": "SUPPRESSED",
    "O": "OUT_OF_SERVICE",
}
# Whether it latches, and the events that lead to a state; then where each event leads from there.
# A capital is a state in which it is active.
TABLE = {
    #                + - a S s D d O o
    (False, ""):    "U n n s n d n o n",
    (False, "+"):   "U r A S U d U O U",
    (False, "+a"):  "A n A S A d A O A",
    (False, "+-"):  "U r n s r d r o r",
    (False, "S"):   "S s s s n s s o s",
    (False, "+aS"): "S s S S U s S O S",
    (False, "+-S"): "S s s s n s s o s",
    (False, "D"):   "d d d s d d n o d",
    (False, "+D"):  "d d d s d d U o d",
    (False, "O"):   "O o o o o o o o n",
    (False, "+aO"): "O o O O O o O O U",
    (False, "SO"):  "O o o o o o o o s",
    (True, "+"):    "U L A S U L U O U",
    (True, "+a"):   "A n A S A d A O A",
    (True, "+-"):   "U L n S L L L O L",
    (True, "+-S"):  "S S s S L S S O S",
    (True, "+-O"):  "O O o O O O O O L",
}  # fmt: skip


@pytest.mark.parametrize(("latch", "path"), TABLE)
def test_every_transition(sim, latch, path):
    class Main(Program):
        def setup(self):
            self.alarms = [Alarm(latch=latch) for _ in EVENTS]

    for alarm, event, letter in zip(
        sim.load(Main).alarms, EVENTS, TABLE[latch, path].split(), strict=True
    ):
        for each in "-" + path + event:
            EVENTS[each](alarm)
        outputs = alarm.state.name, alarm.active, alarm.unacknowledged
        assert outputs == (STATES[letter.upper()], letter.isupper(), letter in "ULr"), event


def test_a_change_counts_only_when_it_has_lasted_for_its_delay(sim):
    alarm = sim.add(Alarm, on_delay=100, off_delay=200, text="Low")
    for alarm.condition, ms, active in (
        (1, 100, 0),
        (0, 10, 0),
        (1, 100, 0),
        (1, 10, 1),
        (0, 200, 1),
        (0, 10, 0),
    ):
        sim.run(ms)
        assert alarm.active == active
    assert alarm.since == 1_767_614_400.21  # 210 ms after noon on 5 January 2026
    assert "Low: ALARM, priority 2\nAlarm.block: Low: returned to normal" in logged(sim)


def test_a_shelving_ends_by_itself_whatever_the_calendar_does(sim):
    alarm = sim.add(Alarm, condition=True, longest_shelving=500)
    alarm.shelve(10_000)
    sim._clock._epoch += 86_400_000
    sim.run(490)
    assert not alarm.unacknowledged
    sim.run(20)
    assert alarm.unacknowledged


def test_a_button_that_is_stuck_acknowledges_nothing(sim):
    alarm = sim.add(Alarm, acknowledge=True, condition=True)
    sim.run(100)
    assert alarm.unacknowledged


class Panel(Program):
    retained = ("alarms",)

    def setup(self):
        self.alarms = [Alarm(text=f"No. {n}", latch=True, on_delay=20) for n in range(18)]
        self.group = AlarmGroup(
            alarms=self.alarms,
            active_at="300001",
            unacknowledged_at="100001",
            acknowledge_at="400001",
        )

    def scan(self):
        for each in self.alarms:
            each()
        self.group()


def test_a_group_names_the_first_out_and_an_hmi_acknowledges_by_bits(sim):
    panel = sim.load(Panel)
    for n in 17, 2:
        panel.alarms[n].condition = True
        sim.run(50)
    assert (panel.group.first, panel.alarms[17].first_out, panel.alarms[2].first_out) == (
        "No. 17",
        True,
        False,
    )
    assert sim.memory.words("300001", 2).tolist() == [4, 2]
    sim.memory["400002"] = 2
    sim.scan()
    assert (sim.memory["100018"], sim.memory["100003"], sim.memory["400002"]) == (False, True, 0)
    panel.alarms[17].condition = panel.alarms[2].condition = False
    panel.group.acknowledge = True
    sim.scan()
    assert (panel.group.first, panel.group.active, panel.group.unacknowledged) == ("", False, False)


def test_an_acknowledged_alarm_stays_active_through_a_power_cut(sim):
    panel = sim.load(Panel)
    panel.alarms[0].condition = True
    sim.run(50)
    Service(sim._plc).acknowledge(None, "me")
    sim.scan()
    (panel,) = sim.power_cycle()
    panel.alarms[0].condition = True
    sim.scan()
    assert (panel.alarms[0].active, panel.alarms[0].unacknowledged) == (True, False)


def test_alarms_are_in_the_metrics(sim):
    sim.add(Alarm, condition=True, priority=1)
    sim.scan()
    text = metrics.render(client_of(sim).status()).decode()
    assert 'softplc_alarm_unacknowledged{alarm="Alarm.block",priority="1"} 1.0' in text


def test_a_hidden_alarm_is_logged_and_is_neither_first_out_nor_released_by_the_button(sim):
    panel = sim.load(Panel)
    panel.alarms[0].shelve(60_000)
    for n, condition in (0, True), (1, True), (0, False):
        panel.alarms[n].condition = condition
        sim.run(50)
    (panel,) = sim.power_cycle()
    panel.alarms[0].shelve(60_000)
    sim.scan()
    assert panel.group.first == "No. 1"
    panel.group.acknowledge = True
    sim.scan()
    assert (panel.alarms[0].active, "No. 0: latched, while shelved" in logged(sim)) == (True, True)


def test_references_of_a_group_that_overlap_are_refused(sim):
    class Main(Program):
        def setup(self):
            AlarmGroup(
                alarms=[Alarm() for _ in range(17)], active_at="400001", acknowledge_at="400002"
            )

    with pytest.raises(ValueError, match="overlap"):
        sim.load(Main)


@pytest.mark.parametrize("is_on", [False, True])
def test_an_alarm_holds_its_state_and_its_delay_while_it_is_not_valid(sim, is_on):
    alarm = sim.add(Alarm, condition=is_on, on_delay=100, off_delay=100)
    sim.run(200)
    alarm.condition = not is_on
    sim.run(50)
    alarm.valid = False
    sim.run(5000)
    alarm.valid = True
    sim.run(40)
    assert alarm.active == is_on
    sim.run(30)
    assert alarm.active != is_on


def test_a_latched_trip_outlasts_a_power_cut_that_follows_at_once_and_the_wait_for_a_reading():
    class Tank(Program):
        retained = ("hot",)

        def setup(self):
            self.hot, self.is_read = Alarm(latch=True), False

        def scan(self):
            self.hot(condition=self.is_read, valid=self.is_read)

    sim = Sim(retain_interval=10_000)
    tank = sim.load(Tank)
    sim.run(100)
    tank.is_read = True
    sim.scan()
    (tank,) = sim.power_cycle()
    sim.run(1000)
    assert tank.hot.state.name == "UNACKNOWLEDGED"


def test_an_old_alarm_that_has_returned_is_not_the_first_out_of_a_new_trip(sim):
    class Main(Program):
        def setup(self):
            self.old, self.new = Alarm(text="old"), Alarm(text="new")
            self.group = AlarmGroup(alarms=[self.old, self.new])

        def scan(self):
            self.old(condition=self.now < 100 or self.now >= 300)
            self.new(condition=self.now >= 200)
            self.group()

    main = sim.load(Main)
    sim.run(400)
    assert (main.group.first, main.old.first_out, main.new.first_out) == ("new", False, True)


def test_the_first_out_outlasts_a_shelving_and_a_restart_though_another_group_has_another(sim):
    class Main(Program):
        retained = ("supply", "pump")

        def setup(self):
            self.supply, self.pump = Alarm(text="supply"), Alarm(text="pump")
            self.plant = AlarmGroup(alarms=[self.supply, self.pump])
            self.area = AlarmGroup(alarms=[self.pump])

        def scan(self):
            self.supply(condition=True)
            self.pump(condition=self.now > 500)
            self.plant()
            self.area()

    main = sim.load(Main)
    sim.run(100)
    main.supply.shelve(100)
    sim.run(1000)
    assert main.plant.first == "supply"
    (main,) = sim.power_cycle()
    sim.scan()
    assert (main.plant.first, main.area.first) == ("supply", "pump")
