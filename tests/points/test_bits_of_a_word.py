"""Outputs that are bits of one word, which may be write-only or be shown late."""

from itertools import count, pairwise

import pytest

from softplc import Program
from softplc._protocols.bus.write import Write
from softplc.blocks import point
from softplc.testing import ModbusDevice
from support.bus import Requests, alarm
from support.points import running, station_of, stored


def test_bits_of_one_word_keep_their_places_in_the_order(sim):
    kind = station_of(
        enable=point("40001", bit=0, write=True),
        speed=point("40002", write=True),
        run=point("40001", bit=1, write=True),
    )
    drive, device = running(sim, kind)
    written, drive.run, drive.speed, drive.enable = stored(device), True, 10, True
    sim.run(200)
    assert written == [("400001", 1), ("400002", 10), ("400001", 3)]


def test_the_quality_of_a_bit_is_its_own(sim):
    kind = station_of(
        enable=point("40001", bit=0, write=True, safe=False),
        run=point("40001", bit=1, write=True, safe=False),
    )

    def scan(drive):
        drive.enable, drive.run = True, drive.good("enable")

    _, device = running(sim, kind, scan=scan)
    written = stored(device)
    sim.run(3000)
    assert [value for _, value in written] == [1, 3]


def test_a_write_only_word_that_is_declared_whole_needs_no_read(sim):
    kind = station_of(
        low=point("40001", bits=(0, 7), write=True, safe=0),
        high=point("40001", bits=(8, 15), write=True),
    )
    io, device = running(sim, kind)
    device.write_only("40001")
    io.low, io.high = 1, 2
    sim.run(500)
    io.low = 3
    sim.run(500)
    assert device.memory["40001"] == 0x0203
    sim.stop()
    assert (device.memory["40001"], alarm(sim)) == (0x0200, "")


def test_a_word_that_reads_as_0_keeps_its_other_bits_through_a_stop(sim):
    kind = station_of(
        run=point("40001", bit=0, write=True, safe=False), reverse=point("40001", bit=1, write=True)
    )
    drive, device = running(sim, kind)
    device.write_only("40001", reads_as=0)
    for name in "reverse", "run":
        setattr(drive, name, True)
        sim.run(2000)
    assert device.memory["40001"] == 3
    sim.stop()
    assert device.memory["40001"] == 2


def test_a_word_that_reads_as_all_ones_starts_nothing(sim):
    kind = station_of(
        run=point("40001", bit=0, write=True, safe=False), lamp=point("40001", bit=1, write=True)
    )
    drive, device = running(sim, kind)
    device.write_only("40001", reads_as=0xFFFF)
    drive.lamp = True
    sim.run(500)
    assert (device["lamp"], device["run"]) == (True, False)


def test_a_stop_leaves_no_bit_on_in_a_word_that_reads_as_all_ones(sim):
    io, device = running(
        sim, station_of(out=point("40001", bit=0, count=2, write=True, safe=False))
    )
    device.write_only("40001", reads_as=0xFFFF)
    io.out = True, False
    sim.run(3000)
    sim.stop()
    assert device.memory["40001"] & 3 == 0


@pytest.mark.parametrize("reads_as", [0, 0xFFFF])
def test_two_stations_can_share_a_write_only_word(sim, reads_as):
    options = {"write": True, "safe": False, "verify": False}
    pumps = station_of(on=point("40001", bit=0, **options))
    fans = station_of(on=point("40001", bit=1, **options))

    class Main(Program):
        def setup(self):
            self.pump, self.fan = pumps(), fans()

        def scan(self):
            self.pump.on = self.fan.on = True

    device = sim.port(1).attach(ModbusDevice(1))
    device.write_only("40001", reads_as=reads_as)
    sim.load(Main)
    sim.run(ms=3000)
    assert device.memory["400001"] & 3 == 3
    sim.stop()
    assert device.memory["400001"] & 3 == 0
    assert not alarm(sim)


def test_a_bit_with_needs_does_not_wipe_the_others_of_a_write_only_word(sim):
    drive, device = running(sim, control_word())
    device.write_only("40001", reads_as=0)
    drive.speed, drive.enable, drive.run = 30, True, False
    for name, word in ("run", 9), ("reverse", 11):
        sim.run(3000)
        setattr(drive, name, True)
        sim.run(3000)
        assert device.memory["400001"] == word


def test_a_write_with_a_period_waits_while_its_other_bits_are_held_up(sim, monkeypatch):
    drive, device = running(sim, control_word(every=5000))
    drive.speed, drive.enable, drive.reverse, drive.run = 30, True, False, False
    turns, take_turn = count(), Write.take_turn
    # A turn that is not taken costs no time, so only a count can end a loop of them.
    monkeypatch.setattr(Write, "take_turn", lambda *a: 1 / (next(turns) < 1000) and take_turn(*a))
    sim.run(2500)
    device.be_busy(3000)
    drive.reverse = True
    sim.run(50)
    drive.run = True
    sim.run(8000)
    assert device.memory["400001"] == 11


@pytest.mark.parametrize("safe", [None, False])
def test_a_word_of_sixteen_relays_is_read_before_each_write(sim, safe):
    kind = station_of(relay=point("40001", bit=0, count=16, write=True, safe=safe))
    board, device = running(sim, kind)
    board.relay = [n in (3, 5) for n in range(16)]
    sim.run(2300)
    device.exception, board.relay[1] = 4, True
    sim.run(100)
    device.exception = None
    sim.run(5000)
    device.memory["400001"] &= ~8
    board.relay[0] = True
    sim.run(2000)
    assert device.memory["400001"] == 0b100011


def test_no_request_comes_between_the_read_of_a_word_and_its_write(sim):
    reads = {f"level{n}": point(f"{30001 + 200 * n}", every=30) for n in range(4)}
    kind = station_of(alive=point("40001", bit=7, write=True), **reads)
    running(sim, kind, scan=lambda io: setattr(io, "alive", sim.now // 20 % 2 == 1))
    requests = Requests(sim)
    sim.run(3000)
    functions = [data[1] for _, data in requests]
    assert {before for before, each in pairwise(functions) if each == 6} == {3}


def test_a_word_that_is_shown_late_does_not_get_its_old_bit_back(sim):
    kind = station_of(
        enable=point("40001", bit=1, write=True, safe=False),
        run=point("40001", bit=0, write=True, safe=False),
    )
    io, device = running(sim, kind)
    io.enable = io.run = True
    sim.run(3000)
    execute, shown_until = device._slave.execute, sim.now + 150

    def lagging(pdu):
        return b"\3\2\0\3" if pdu[0] == 3 and sim.now < shown_until else execute(pdu)

    device._slave.execute = lagging
    io.run = False
    sim.scan()
    io.enable = False
    sim.run(2000)
    assert device.memory["40001"] == 0


def control_word(**of_enable):
    return station_of(
        speed=point("40002", write=True, safe=0),
        reverse=point("40001", bit=1, write=True),
        run=point("40001", bit=0, write=True, safe=False, needs="speed"),
        enable=point("40001", bit=3, write=True, safe=False, **of_enable),
    )


def test_a_word_that_a_point_has_read_is_known_not_to_be_write_only(sim):
    kind = station_of(
        status=point("40001"),
        run=point("40001", bit=0, write=True),
        lamp=point("40001", bit=1, write=True),
    )
    io, device = running(sim, kind)
    io.run = True
    sim.run(2000)
    device["run"] = False
    sim.run(2000)
    io.lamp = True
    sim.run(2000)
    assert device["status"] == 0b10


def test_the_alarm_says_what_a_word_that_reads_as_all_ones_has_done_to_its_other_bits(sim):
    io, device = running(
        sim, station_of(out=point("40001", bit=0, count=2, write=True, safe=False))
    )
    device.write_only("40001", reads_as=0xFFFF)
    io.out = True, False
    sim.run(3000)
    assert "the bits that no point declares have been switched on" in alarm(sim)


def test_a_station_is_not_written_while_its_device_ignores_ever_new_values(sim):
    drive, device = running(sim, station_of(speed=point("40001", write=True, verify=True)))
    device.clamp("40001", 0, 10)
    seen = []
    for drive.speed in range(20, 70):
        sim.run(100)
        seen.append(drive.written)
    assert not any(seen[30:])


def test_another_bit_of_a_write_only_word_carries_no_start_past_its_needs(sim):
    speed = point("40005", write=True, safe=0)
    run = point("40001", bit=0, write=True, safe=False, needs=speed)
    lamp = point("40001", bit=1, write=True, safe=False)
    drive, device = running(sim, station_of(speed=speed, run=run, lamp=lamp))
    device.write_only("40001", reads_as=0)
    drive.speed, drive.run, drive.lamp = 30, True, False
    sim.run(5000)
    device["speed"], device["run"] = 50, False
    sim.run(3000)
    drive.lamp = True
    sim.run(3000)
    assert (device["lamp"], device["run"]) == (True, False)
