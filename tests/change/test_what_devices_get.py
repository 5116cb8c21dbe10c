"""What devices are sent, and what is believed of them, across a change."""

import pytest

from softplc import INT, UINT, at
from softplc.blocks import FrameReader, PollList, Station, Status, point
from softplc.testing import ModbusDevice, Sim
from support.versions import told, version


class Fan(Station):
    speed = point("40001", write=True, safe=0)
    amps = point("40005")


class Pump(Station):
    speed = point("40002", write=True, safe=0)


def test_an_output_gets_no_value_from_another_of_its_name(sim):
    def driving(timeout, **kinds):
        def setup(self):
            for name, kind in kinds.items():
                setattr(self, name, kind(timeout=timeout))

        return version(setup)

    device, old = sim.port(1).attach(ModbusDevice()), sim.load(driving(500, fan=Fan, pump=Pump))
    old.fan.speed, old.pump.speed = 10, 90
    sim.run(500)
    sim.reload(driving(300, fan=Fan, pump=Pump), trial=0)
    sim.run(500)
    assert device.memory.words("400001", 2).tolist() == [10, 90]
    for kinds in {"pump": Pump}, {"fan": Fan}:
        sim.reload(driving(300, **kinds), trial=0)
        sim.run(500)
    assert device.memory.words("400001", 2).tolist() == [0, 0]


def test_an_output_that_moves_keeps_its_value_though_its_station_has_another_name(sim):
    def driving(name, place):
        kind = type("Fan", (Station,), {"speed": point(place, write=True, safe=0)})
        return version(lambda self: setattr(self, "fan", kind()), name=name)

    device = sim.port(1).attach(ModbusDevice())
    sim.load(driving("Main", "40001")).fan.speed = 10
    sim.run(500)
    sim.reload(driving("Plant", "40002"))
    sim.run(500)
    assert device.memory.words("400001", 2).tolist() == [0, 10]


@pytest.mark.parametrize("is_overwritten", [False, True])
def test_a_job_that_an_undone_change_brings_back_is_good_if_its_registers_are(sim, is_overwritten):
    def setup(self):
        self.job = PollList().station(1).read("400001", into="400100", every=None)

    def scan(self):
        if is_overwritten:
            self.level = 7
        assert self.now < 1500

    sim.port(1).attach(ModbusDevice())
    old = sim.load(version(setup))
    old.job.trigger()
    sim.run(1000)
    sim.reload(version(lambda self: None, scan, level=at("400100")))
    sim.run(1000)
    assert (sim.programs["Main"], old.job.good) == (old, not is_overwritten)


def polling(unit=1, kind=UINT, place="400100", fails_at=float("inf")):
    def setup(self):
        station = PollList().station(unit)
        self.job, self.seen = station.read("400001", 2, into="400100", every=5000), set()

    def scan(self):
        if self.job.good:
            self.seen.add((unit, place, self.level))
        assert self.now < fails_at

    return version(setup, scan, level=at(place, kind))


@pytest.mark.parametrize(
    ("edit", "read"),
    [
        ({"unit": 2, "fails_at": 1500}, (2, "400100", 22)),
        ({"kind": INT}, (1, "400100", -10)),
        ({"place": "400101"}, (1, "400101", 5)),
    ],
)
def test_a_job_is_good_only_with_what_its_device_gave(sim, edit, read):
    one, two = ModbusDevice(unit=1), ModbusDevice(unit=2)
    one.memory["400001"], one.memory["400002"], two.memory["400001"] = 65526, 5, 22
    sim.port(1, device=[one, two])
    sim.load(polling())
    sim.run(1000)
    sim.reload(polling(**edit))
    sim.run(2000)
    assert sim.programs["Main"].seen == {(1, "400100", 65526), read}


def blowing(fails_at=float("inf"), stops=False):
    def setup(self):
        self.fans = [Fan(unit=unit) for unit in (1, 2, 3)]

    def scan(self):
        for each in self.fans:
            each.speed = 50
        if stops and self.now >= fails_at:
            self.stop()
        assert self.now < fails_at

    return version(setup, scan)


def fans_of_a_trial(sim, **options):
    devices = [ModbusDevice(unit=unit) for unit in (1, 2, 3)]
    sim.port(1, device=devices)
    sim.load(version(lambda self: None))
    sim.scan()
    sim.reload(blowing(1000, **options))
    sim.run(800)
    return devices


def test_the_safe_value_of_an_undone_change_does_not_land_after_the_next(sim):
    devices = fans_of_a_trial(sim)
    devices[0].online = False
    sim.run_until(lambda: told(sim, "alarm"))
    sim.run(100)
    devices[0].online = True
    sim.reload(blowing())
    sim.run(20_000)
    assert [each.memory["400001"] for each in devices] == [50] * 3


def test_a_stop_waits_for_the_outputs_of_a_change_that_is_being_undone(sim):
    devices = fans_of_a_trial(sim, stops=True)
    sim.run(5000)
    assert [each.memory["400001"] for each in devices] == [0] * 3


def test_what_an_edit_of_a_frame_readers_pins_loses_is_shown():
    def reading(**pins):
        return version(lambda self: setattr(self, "scale", FrameReader(end="\n", **pins)), scan)

    def scan(self):
        self.scale()

    sim = Sim(period=1000)
    far, old = sim.port(1), sim.load(reading())
    sim.run(1100)
    far.send("A\nB\nC\n")
    old.scale.send("x" * 2000)
    sim.run(300)
    (new,) = sim.reload(reading(limit=99))
    sim.scan()
    assert (new.scale.frames, new.scale.dropped, new.scale.fault) == ([], 3, Status.ABORTED)


def writing(target="400001", is_enabled=True):
    def setup(self):
        self.job = PollList().station(1).write(target, source="400100", every=100)
        self.job.enabled = is_enabled

    def scan(self):
        self.speed = self.now

    return version(setup, scan, speed=at("400100", UINT))


def is_written(sim, device):
    sim.run(300)
    before = device.memory.words("400001", 2).tolist()
    sim.run(300)
    return device.memory.words("400001", 2).tolist() != before


@pytest.mark.parametrize("is_enabled", [False, True])
def test_an_edit_of_enabled_in_setup_counts(sim, is_enabled):
    device = sim.port(1).attach(ModbusDevice())
    sim.load(writing(is_enabled=not is_enabled))
    sim.run(300)
    (new,) = sim.reload(writing(is_enabled=is_enabled))
    assert (new.job.enabled, is_written(sim, device)) == (is_enabled, is_enabled)


@pytest.mark.parametrize("at_first", [False, True])
def test_a_job_that_moves_stays_as_a_scan_has_switched_it(sim, at_first):
    device = sim.port(1).attach(ModbusDevice())
    sim.load(writing(is_enabled=at_first)).job.enabled = not at_first
    sim.run(300)
    (new,) = sim.reload(writing("400002", is_enabled=at_first))
    assert (new.job.enabled, is_written(sim, device)) == (not at_first, not at_first)
