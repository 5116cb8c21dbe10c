"""Arrays of points, values with functions of their own, and values that lie in parts."""

import numpy as np
import pytest

from softplc import INT, REAL, UDINT, Program
from softplc._control.service import Service
from softplc.blocks import Station, point
from softplc.testing import ModbusDevice, Replay, Sim
from support.blocks import logged
from support.bus import Requests, scans
from support.points import reads_in, running, station_of, stored
from support.recording import recording


class Relays(Station):
    contact = point("10001", count=8)
    relay = point("00001", count=8, write=True, safe=False, keep=True)


def test_the_items_of_an_array_are_points(sim):
    io, module = running(sim, Relays)
    module["contact[3]"], io.relay[0] = True, True
    assert reads_in(sim, 2000) == [(0, 8)]
    assert (io.contact[3], io.contact[2:5], len(io.contact)) == (True, [False, True, False], 8)
    assert module.memory.coils[:8].tolist() == [1, 0, 0, 0, 0, 0, 0, 0]
    assert (io.good("relay[0]"), io.good("contact"), io.good("relay")) == (True, True, False)
    assert io.trouble_of("relay") == "relay[1]: it has not been given a value"
    io.relay = [True] * 8
    sim.run_until(lambda: io.good("relay"))
    sim.stop()
    assert not module.memory.coils[:8].any()


def test_items_follow_each_other_in_registers_and_in_bits():
    kind = station_of(
        volts=point("30001", REAL, count=3),
        lamp=point("40001", bit=14, count=3),
        mode=point("40011", bits=(0, 3), count=5),
    )
    assert [each.reference for each in kind._declared.values()] == [
        *("300001", "300003", "300005", "400001.14", "400001.15", "400002.0"),
        *("400011.0-3", "400011.4-7", "400011.8-11", "400011.12-15", "400012.0-3"),
    ]


def test_an_item_is_read_and_forced_by_its_name(sim):
    _, module = running(sim, Relays)
    service = Service(sim._plc)
    service.force("Main.device.relay[2]", "true", "me")
    sim.run(200)
    (reading,) = service.read(["Main.device.relay[2]"])
    assert (reading["value"], reading["quality"], module["relay[2]"]) == (True, "", True)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda io: io.relay[8], "relay has the items 0 to 7, and no 8"),
        (lambda io: io.relay.__setitem__(-1, True), "and no -1"),
        (lambda io: setattr(io, "relay", True), "relay takes a list of 8"),
        (lambda io: bool(io.contact), "contact is an array"),
        (lambda io: io.contact.__setitem__(0, True), r"contact\[0\] is only read"),
    ],
)
def test_a_misuse_of_an_array_says_what_to_do(sim, misuse, message):
    with pytest.raises((IndexError, ValueError, TypeError, AttributeError), match=message):
        misuse(running(sim, Relays)[0])


@pytest.mark.parametrize("shape", [list, tuple, lambda points: {"a": [*points]}])
def test_a_list_of_points_is_refused(shape):
    with pytest.raises(TypeError, match=r"Device\.relay holds points in a .* count=8"):
        station_of(relay=shape(point(f"0000{n}", write=True) for n in (1, 2)))


def test_a_point_that_is_made_in_setup_is_a_mistake():
    class Late(Station):
        def setup(self):
            self.relay = point("00001", write=True)

    with pytest.raises(Exception, match="relay is declared outside the class"):
        running(Sim(strict=True), Late, ModbusDevice())


def copying(factor):
    class Main(Program):
        def setup(self):
            self.io = Relays()
            self.relays = self.io.relay

        def scan(self):
            for n, contact in enumerate(self.io.contact):
                self.relays[n] = contact and self.io.good("contact") and factor

    return Main


def test_an_array_goes_through_an_online_change_and_a_replay(sim, tmp_path):
    module = sim.port(1).attach(ModbusDevice(points=Relays))
    module["contact[1]"] = True
    sim.load(copying(True))
    sim.run(1000)
    written = stored(module)
    (main,) = sim.reload(kind := copying(1), trial=0)
    save = recording(sim, tmp_path / "arrays.rec")
    module["contact[2]"] = True
    sim.run(1000)
    assert (written, main.io.relay[:3]) == ([("000003", 1)], [False, True, True])
    replay = Replay(save(), kind)
    replay.run()
    assert replay.difference is None


@pytest.mark.parametrize(
    ("words", "decode", "value"),
    [
        ([12, 3456], lambda high, low: high * 10_000 + low, 123_456),
        ([0x8005], lambda word: -(word & 0x7FFF) if word & 0x8000 else word, -5),
        ([1, 2, 3], lambda a, b, c: a << 32 | b << 16 | c, 0x0001_0002_0003),
        ([0x50, 0x4C, 0x43], lambda *words: "".join(map(chr, words)), "PLC"),
    ],
)
def test_decode_gives_what_the_types_lack(sim, words, decode, value):
    meter, device = running(sim, station_of(a=point("30011", registers=len(words), decode=decode)))
    assert meter.a == type(value)()
    device.memory.words("300011", len(words))[:] = words
    sim.run(100)
    assert (meter.a, meter.good("a"), device["a"]) == (value, True, value)


def test_a_decode_that_fails_on_one_value_spoils_only_its_point(sim):
    kind = station_of(a=point("30001", decode=lambda word: 100 // word), b=point("30002"))
    meter, device = running(sim, kind, every=100)
    sim.run(200)
    assert (meter.good("a"), meter.good("b"), sim.running) == (False, True, True)
    assert "a: its decode raises ZeroDivisionError" in logged(sim)
    device.memory["300001"] = 4
    sim.run(200)
    assert (meter.a, meter.good("a")) == (25, True)


@pytest.mark.parametrize("decode", [lambda high, low: 0, lambda word: word.hihg])
def test_a_decode_that_cannot_work_is_refused_by_name(sim, decode):
    with pytest.raises(ValueError, match=r"Device\.hours: its decode is given 1 register"):
        running(sim, station_of(hours=point("30001", decode=decode)))


def test_encode_writes_and_a_value_that_it_cannot_take_is_not_sent(sim):
    hours = point("40001", registers=2, encode=lambda v: divmod(v, 10_000), write=True, safe=0)
    meter, device = running(sim, station_of(hours=hours))
    meter.hours = 123_456
    sim.run(1500)
    assert (device.memory.words("400001", 2).tolist(), meter.good("hours")) == ([12, 3456], True)
    for meter.hours, reason in (-1, "0 to 65535"), ("many", "its encode raises TypeError"):
        assert reason in meter.trouble_of("hours")
    sim.stop()
    assert device.memory.words("400001", 2).tolist() == [0, 0]


def test_a_list_that_is_changed_in_place_is_sent(sim):
    io, device = running(sim, station_of(a=point("40001", registers=2, encode=list, write=True)))
    for values in [1, 2], np.array([3, 4]):
        io.a = values
        values[0] = 9
        io.a = values
        sim.run(100)
        assert device.memory.words("400001", 2).tolist() == list(values)


def test_a_person_can_give_an_encode_any_kind_of_value(sim):
    kind = station_of(a=point("40001", encode=lambda v: round(10 * v), write=True, safe=0))
    _, device = running(sim, kind)
    Service(sim._plc).force("Main.device.a", "2.5", "me")
    sim.run(100)
    assert device.memory["400001"] == 25


def test_a_decoded_value_that_its_mirror_cannot_hold_stops_nothing(sim):
    kind = station_of(a=point("30001", decode=lambda word: "over" if word == 0x7FFF else word))
    _, device = running(sim, kind, setup=lambda m: m.mirror("a", into="300001", good="100001"))
    device.memory["300001"] = 0x7FFF
    sim.run(100)
    assert (sim.running, sim.memory["100001"]) == (True, False)


def test_an_edit_of_a_decode_takes_effect_at_once(sim):
    def metering(factor):
        kind = station_of(a=point("30001", decode=lambda word: word * factor))
        return type("Main", (Program,), {"setup": lambda self: setattr(self, "meter", kind())})

    sim.port(1).attach(ModbusDevice()).memory["300001"] = 7
    sim.load(metering(1))
    sim.run(600)
    (main,) = sim.reload(metering(2))
    sim.run(50)
    assert main.meter.a == 14


@pytest.mark.parametrize(("order", "places"), [("ABCD", (0, 1000)), ("CDAB", (1000, 0))])
def test_a_counter_whose_halves_lie_far_apart_is_never_torn(sim, order, places):
    kind = station_of(total=point(("30001", "31001"), UDINT, order=order))
    meter, device = running(sim, kind, every=50)
    counted = [0]

    @sim.plant
    def count(_):
        counted.append(counted[-1] + 9001)
        for place, half in zip(places, divmod(counted[-1], 65_536), strict=True):
            device.memory.input_registers[place] = half

    device.delay = 5
    seen = {value for value in scans(sim, lambda: meter.good() and meter.total, 20_000) if value}
    assert len(seen) > 200
    assert seen <= set(counted)


def test_a_value_in_parts_is_written_with_function_6(sim):
    kind = station_of(limit=point(("40001", "40002"), UDINT, write=True, safe=0))
    drive, device = running(sim, kind, max_registers=1)
    requests, drive.limit = Requests(sim), 0x0001_0002
    sim.run(2000)
    writes = [data[1:-2].hex(" ") for _, data in requests if data[1] > 4]
    assert writes == ["06 00 00 00 01", "06 00 01 00 02"]
    device["limit"] = 0x0003_0002
    sim.run(1100)
    assert drive.trouble_of("limit") == "the device holds 196610, not 65538"


@pytest.mark.parametrize(
    ("reference", "options", "message"),
    [
        ("30001", {"registers": 2}, "goes with decode="),
        ("30001", {"decode": int, "scale": 2}, "stand in for"),
        ("40001", {"decode": int, "write": True}, "needs encode="),
        ("00001", {"decode": int}, "is a bit"),
        (("30001", "30009"), {}, "cannot be shared"),
        (("30001", "40009"), {"type": UDINT}, "one table"),
        (("30001", "30001"), {"type": UDINT}, "overlap"),
        ("30001", {"count": 0}, "a count is 1 to 2000"),
        ("30001", {"count": 6, "bits": (0, 2)}, "item 5 would lie across"),
        ("365536", {"count": 2}, "365537|last|past"),
    ],
)
def test_a_shape_that_cannot_work_is_refused(reference, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        point(reference, **options)


def test_an_exponent_that_no_scale_has_is_named(sim):
    power_sf = point("40002", INT)
    kind = station_of(power_sf=power_sf, power=point("40001", INT, exponent=power_sf))
    inverter, device = running(sim, kind)
    device.memory["400002"] = 0x8000
    sim.run(100)
    assert inverter.trouble_of("power") == "its exponent power_sf is -32768, which no scale has"
