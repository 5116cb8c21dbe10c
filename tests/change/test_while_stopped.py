"""Online changes of a PLC that is stopped, or has faulted."""

import pytest

from softplc import at
from softplc._change.trial import pending_trial
from softplc.blocks import Alarm, Station, point
from softplc.testing import ModbusDevice, Sim
from support.control import client_of
from support.versions import told, version


def dosing(name="Main", speed=10, limit=500, last="400012"):
    def setup(self):
        self.speed, self.dose, self.limit, self.divisor = speed, 1, limit, 1

    def safe_stop(self):
        self.speed = self.memory["400011"] = self.memory["000003"] = 0
        return True

    retained = "speed", "dose", "limit", f"400011-{last}", "000001-000009"
    members = {"speed": at("400001"), "retained": retained, "safe_stop": safe_stop}
    return version(setup, lambda self: 1 / self.divisor, name, **members)


@pytest.mark.parametrize("writes", ["before", "after", "never"])
@pytest.mark.parametrize(
    ("edit", "speed", "limit"),
    [
        ({}, 77, 500),
        ({"limit": 300}, 77, 300),
        ({"speed": 0}, 0, 500),
        ({"name": "Other"}, 77, 500),
        ({"last": "400020"}, 77, 500),
    ],
    ids=str,
)
def test_it_saves_the_edit_and_the_writes_and_nothing_of_the_safe_stop(edit, speed, limit, writes):
    sim = Sim(retain_interval=10_000)
    old = sim.load(dosing())
    old.speed, sim.memory["400011"], sim.memory["000003"] = 77, 5, 1
    sim.scan(2)
    sim.stop()
    if writes == "before":
        old.dose = sim.memory["400012"] = 9
    (new,) = sim.reload(dosing(**edit))
    if writes == "after":
        new.dose = sim.memory["400012"] = 9
    (back,) = sim.power_cycle()
    assert (back.speed, back.limit, sim.memory["400011"], sim.memory["000003"]) == (
        speed,
        limit,
        5,
        1,
    )
    assert (back.dose, sim.memory["400012"]) == ((1, 0) if writes == "never" else (9, 9))


def test_what_it_begins_to_retain_is_saved_when_it_is_written(sim):
    sim.load(version(lambda self: None))
    sim.stop()
    sim.reload(dosing())[0].dose = 9
    assert sim.power_cycle()[0].dose == 9


@pytest.mark.parametrize("is_held", [False, True])
def test_a_program_that_is_renamed_after_its_fault_keeps_what_it_retained(sim, is_held):
    old = sim.load(dosing())
    old.speed = 77
    sim.scan(2)
    old.divisor = 0
    with pytest.raises(ZeroDivisionError):
        sim.scan()
    if is_held:
        client_of(sim).ask("stop", by="an operator")
    (new,) = sim.reload(dosing("Other"))
    assert (new.speed, new.warm_start, sim.power_cycle()[0].speed) == (77, True, 77)


def test_the_log_says_that_a_revival_has_ended_an_alarm(sim):
    def setup(self):
        self.hot, self.is_hot = Alarm(text="Hot", latch=True), False

    def scan(self):
        assert not self.hot.active
        self.hot(condition=self.is_hot)

    sim.load(version(setup, scan)).is_hot = True
    with pytest.raises(AssertionError):
        sim.scan(2)
    sim.reload()
    sim.scan()
    assert told(sim, "Main.hot") == ["Hot: ALARM, priority 2", "Hot: normal"]


@pytest.mark.parametrize("is_reached", [False, True])
def test_a_removed_output_that_the_stop_had_missed_stays_an_alarm(sim, is_reached):
    class Pump(Station):
        run = point("40001", write=True, safe=0)

    def setup(self):
        self.pump = Pump()
        self.pump.run = 1

    device, client = sim.port(1).attach(ModbusDevice(points=Pump)), client_of(sim)
    sim.load(version(setup))
    sim.run(500)
    device.online = is_reached
    client.ask("stop", by="an operator")
    sim.run(5000)
    sim.reload(version(lambda self: None))
    client.ask("start", by="an operator")
    sim.run(100)
    is_named = any("Main.pump.run" in str(each) for each in client.status()["alarms"])
    assert (device["run"], is_named) == ((0, False) if is_reached else (1, True))


def test_a_change_that_has_not_run_may_be_put_right_but_a_dry_run_does_not_end_its_trial(sim):
    sim.load(dosing())
    sim.stop()
    sim.reload(dosing(limit=1))
    with pytest.raises(ValueError, match="still on trial"):
        pending_trial(sim._plc, is_dry=True)
    assert sim.reload(dosing(limit=2))[0].limit == 2
    assert "the new programs stand, untried" in told(sim)


def zeroing(setup, zero, **members):
    def safe_stop(self):
        zero(self)
        return True

    return version(setup, safe_stop=safe_stop, **members)


def after_a_stopped_reload(sim, old, operate, new):
    operate(sim.load(old))
    sim.scan(2)
    sim.stop()
    sim.reload(new)
    return sim.power_cycle()[0]


def test_an_edit_of_one_item_does_not_save_the_safe_value_of_another(sim):
    def limited(limit):
        def setup(self):
            self.recipe = {"speeds": [10, limit], "limit": limit}

        def zero(self):
            self.recipe["speeds"][0] = 0

        return zeroing(setup, zero, retained=("recipe",))

    def operate(main):
        main.recipe["speeds"][0] = 77

    main = after_a_stopped_reload(sim, limited(500), operate, limited(300))
    assert main.recipe == {"speeds": [77, 300], "limit": 300}


@pytest.mark.parametrize(
    ("retained", "now_retained", "place", "first", "expected"),
    [
        ("400001-400010", "400001-400010", "400005", 10, 77),
        ("400001-400010", "400001-400010", "400001", 0, 0),
        ("400020-400021", "speed", "400001", 10, 10),
    ],
)
def test_a_register_comes_back_as_it_was_run_or_edited(
    sim, retained, now_retained, place, first, expected
):
    def driving(retained, place, first):
        setup, zero = (lambda self, n=n: setattr(self, "speed", n) for n in (first, 0))
        return zeroing(setup, zero, retained=(retained,), speed=at(place))

    old, new = driving(retained, "400001", 10), driving(now_retained, place, first)
    main = after_a_stopped_reload(sim, old, lambda main: setattr(main, "speed", 77), new)
    assert main.speed == expected


@pytest.mark.parametrize("has_safe_stop", [False, True])
def test_a_newly_retained_variable_is_saved_or_else_named(sim, has_safe_stop):
    def driving(**members):
        setup, zero = (lambda self, n=n: setattr(self, "speed", n) for n in (10, 0))
        return zeroing(setup, zero, **members) if has_safe_stop else version(setup, **members)

    sim.load(driving()).speed = 77
    sim.scan()
    sim.stop()
    sim.reload(driving(retained=("speed",)))
    assert any("Main.speed is not saved" in each.text for each in sim.events) == has_safe_stop
    assert sim.power_cycle()[0].speed == (10 if has_safe_stop else 77)
