"""What a point's bytes stand for, and what is sent for a value."""

import math
from enum import Enum, IntFlag

import numpy as np
import pytest
from pymodbus.client.mixin import ModbusClientMixin as Pymodbus

import softplc
from softplc import BCD, DINT, HALF, INT, REAL, SINT, STRING, UDINT, UINT, USINT, at, wire
from softplc._control.service import Service
from softplc.blocks import Station, point
from softplc.testing import ModbusDevice
from support.blocks import logged
from support.points import running, station_of
from support.processes import free_port

ORDERS = "ABCD", "CDAB", "BADC", "DCBA"
THEIRS = Pymodbus.DATATYPE
KINDS = [
    (softplc.UINT, THEIRS.UINT16, 0xA1B2),
    (softplc.WORD, THEIRS.UINT16, 0x8001),
    (softplc.INT, THEIRS.INT16, -12_345),
    (softplc.USINT, THEIRS.UINT16, 200),
    (softplc.SINT, THEIRS.INT16, -100),
    (softplc.UDINT, THEIRS.UINT32, 0xA1B2C3D4),
    (softplc.DINT, THEIRS.INT32, -123_456_789),
    (softplc.ULINT, THEIRS.UINT64, 0xA1B2C3D4E5F60719),
    (softplc.LINT, THEIRS.INT64, -0x1122334455667789),
    (softplc.REAL, THEIRS.FLOAT32, float(np.float32(-230.17))),
    (softplc.LREAL, THEIRS.FLOAT64, math.pi * 1e9),
    (STRING(6), THEIRS.STRING, "SDM630"),
    # pymodbus lacks these two, so it is given their bits.
    (HALF, THEIRS.UINT16, 13.125, 0x4A90),
    (BCD(8), THEIRS.UINT32, 12_345_678, 0x12345678),
]


def registers(value, theirs, order):
    """pymodbus turns words round. It leaves swapping bytes to its user."""
    is_turned = order in ("CDAB", "DCBA") and theirs is not THEIRS.STRING
    words = Pymodbus.convert_to_registers(value, theirs, "little" if is_turned else "big")
    return np.array(words, np.uint16).byteswap().tolist() if order in ORDERS[2:] else words


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
def test_every_type_and_order_agrees_with_pymodbus(real, cable, processes, framing):
    cases, points, words = {}, {}, []
    for kind, theirs, value, *bits in KINDS:
        for order in ORDERS:
            name = f"{kind}_{order}".replace("(", "").replace(")", "")
            cases[name] = value
            points[name] = point(wire(holding=len(words)), kind, order=order)
            points[f"to_{name}"] = point(
                wire(holding=1000 + len(words)), kind, order=order, write=True
            )
            words += registers(*bits or [value], theirs, order)

    def setup(station):
        station.write("400001", len(words), source="400001", on_change=True)
        station.read("401001", len(words), into="401001", every=20)
        for name, value in cases.items():
            setattr(station, f"to_{name}", value)

    where = cable.b if framing == "rtu" else free_port()
    processes.peer("pymodbus", framing, where)
    real.open(1, cable.a if framing == "rtu" else f"modbus-tcp://127.0.0.1:{where}", line="115200")
    real.memory.holding[: len(words)] = words
    station, _ = running(real, station_of(**points), setup=setup, every=20, timeout=2000)
    real.run_until(lambda: station.written)
    since = real.now
    real.run_until(lambda: station.age < real.now - since)
    assert {name: getattr(station, name) for name in cases} == cases
    assert real.memory.words("401001", len(words)).tolist() == words


class Mode(Enum):
    LOCAL = 1
    REMOTE = 2


class Trips(IntFlag):
    HOT = 1
    DRY = 4


@pytest.mark.parametrize(
    ("options", "words", "value"),
    [
        ({"bit": 2}, [0x0004], True),
        ({"bit": 15, "type": INT}, [0x8000], True),
        ({"bit": 17, "type": UDINT, "order": "CDAB"}, [0, 2], True),
        ({"bits": (4, 7)}, [0x00C0], 12),
        ({"bits": (7, 4), "type": INT}, [0x00C0], -4),
        ({"bits": (8, 15), "type": SINT}, [0xFE00], -2),
        ({"bits": (0, 1), "enum": Mode}, [2], Mode.REMOTE),
        ({"enum": Trips}, [5], Trips.HOT | Trips.DRY),
        ({"scale": 0.1}, [232], 23.2),
        ({"type": INT, "scale": 0.5, "offset": -40}, [0xFFFE], -41.0),
        ({"scale": 10, "offset": 5}, [7], 75),
        ({"scale": -0.25, "offset": 100}, [8], 98.0),
        ({"type": BCD(3), "scale": 0.01}, [0x0125], 1.25),
        ({"type": STRING(3)}, [0x4100, 0], "A"),
    ],
)
def test_a_point_is_a_plain_typed_value_both_ways(sim, options, words, value):
    kind = station_of(got=point("40001", **options), put=point("40011", **options, write=True))
    station, device = running(sim, kind, scan=lambda station: setattr(station, "put", value))
    device.memory.holding[: len(words)] = words
    sim.run(200)
    assert (station.got, type(station.got), station.good()) == (value, type(value), True)
    assert device.memory.words("40011", len(words)).tolist() == words
    assert device["got"] == device["put"] == value


def test_a_byte_ignores_the_other_half_of_its_register(sim):
    station, device = running(sim, station_of(a=point("30001", SINT), b=point("30001", USINT)))
    device.memory["30001"] = 0x12F0
    sim.run(100)
    assert (station.a, station.b) == (-16, 240)


@pytest.mark.parametrize("how", ["body", "keyword", "pin"])
def test_an_order_can_be_given_for_all_the_points(sim, how):
    body = {"a": point("30001", DINT), "b": point("30001", DINT, order="ABCD")}
    given = {"body": {}, "keyword": {}, "pin": {}, how: {"order": "CDAB"}}
    kind = type(Station)("Meter", (Station,), body | given["body"], **given["keyword"])
    station, device = running(sim, kind, **given["pin"])
    device.memory["30001"] = 7
    sim.run(100)
    assert (station.a, station.b) == (7, 7 << 16)


@pytest.mark.parametrize(
    ("options", "sound", "words", "reason"),
    [
        ({"type": INT, "invalid": 0x8000}, 5, [0x8000], "no value for it (0x8000)"),
        ({"type": INT, "invalid": (-1, -2), "scale": 0.1}, 0.5, [0xFFFE], "no value"),
        ({"type": REAL, "invalid": -9999}, 1.5, [0xC61C, 0x3C00], "no value"),
        ({"type": REAL}, 1.5, [0x7FC0, 0], "gives nan"),
        ({"type": BCD(4)}, 12, [0x00A1], "not BCD"),
        ({"enum": Mode}, Mode.REMOTE, [9], "9 is not a valid Mode"),
    ],
)
def test_what_is_no_value_is_not_good_and_the_last_value_stands(sim, options, sound, words, reason):
    kind = station_of(
        a=point("30001", **options), other=point("30002" if len(words) < 2 else "30003")
    )
    station, device = running(sim, kind, every=50)
    device["a"] = sound
    sim.run(100)
    device.memory.input_registers[: len(words)] = words
    sim.run(100)
    assert (station.a, station.good("a"), station.good(), station.good("other")) == (
        sound,
        False,
        False,
        True,
    )
    assert station.age_of("a") == math.inf
    assert reason in station.trouble_of("a")
    assert reason in station._trouble()
    assert reason in logged(sim)
    device["a"] = sound
    sim.run(100)
    assert station.good()
    assert not station._trouble()


def test_a_reading_beyond_its_limits_is_shown_and_is_not_good(sim):
    station, device = running(sim, station_of(bar=point("30001", scale=0.1, limits=(0, 16))))
    device["bar"] = 20
    sim.run(100)
    assert (station.bar, station.good("bar")) == (20, False)


class Inverter(Station):
    power_sf = point("40002", INT, invalid=0x8000, every=60_000)
    power = point("40001", INT, exponent=power_sf)
    ratio = point("40301", every=60_000)
    amps = point("30001", scale=0.01, factor=ratio, every=1000)
    limit = point("40003", exponent=power_sf, write=True, safe=0)


def test_a_factor_is_read_with_its_point_and_scales_it_both_ways(sim):
    station, device = running(sim, Inverter, scan=lambda s: setattr(s, "limit", 300), every=100)
    for power_sf, raw, limit in (-1, 2345, 3000), (1, 23, 30):
        device["power_sf"], device.memory["40001"] = power_sf, raw
        seen = {(sim.scan(), station.power)[1] for _ in range(30)}
        assert seen <= {0, 234.5, 230}
        assert (station.power, device.memory["40003"]) == (raw * 10**power_sf, limit)
    device["power_sf"] = None
    sim.run(200)
    assert "power_sf is not good" in station.trouble_of("power")


def test_a_factor_from_another_request_is_not_paired_with_an_older_value(sim):
    station, device = running(sim, Inverter)
    device["ratio"], device["amps"] = 40, 20
    sim.run_until(lambda: station.good("amps"))
    sim.run_until(lambda: station.age_of("ratio") > 900)
    device["ratio"] = 80
    device.memory["30001"] = 50
    for _ in range(150):
        sim.scan()
        assert station.amps in (20, 40)
    assert (station.amps, station.good("amps")) == (40, True)


def test_nothing_is_written_until_its_factor_is_known(sim):
    station, device = running(sim, Inverter, scan=lambda s: setattr(s, "limit", 300))
    device["power_sf"], device.memory["40003"] = None, 7
    sim.run(1000)
    assert (device.memory["40003"], station.written) == (7, False)
    sim.stop()
    assert device.memory["40003"] == 0


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: point("30001", write=True), "cannot be written"),
        (lambda: point("00001", INT), "a bit itself"),
        (lambda: point("40001", bit=16), "to 15, not 16"),
        (lambda: point("40001", REAL, bit=1), "no bits to pick"),
        (lambda: point("40001", Mode), "use enum="),
        (lambda: point("40001", scale=0), "a scale of 0"),
        (lambda: point("40001", scale=point("40002")), "use factor="),
        (lambda: point("40001", limits=(5, 1)), "lowest, highest"),
        (lambda: point("40001", safe=0), "needs write=True"),
        (lambda: point("40001", order="abcd"), "an order is"),
        (lambda: point("465536", REAL), "past the last register"),
        (lambda: point("%M1"), "no device has"),
        (
            lambda: station_of(a=point("40001", write=True, safe=0, limits=(5, 9))),
            "Device.a: its safe",
        ),
        (lambda: station_of(a=point("40001", invalid=70_000)), "invalid=70000"),
        (lambda: station_of(age=point("40001")), "needs that name"),
        (lambda: station_of(timeout=point("40001")), "needs that name"),
        (lambda: station_of(a=point("40001", STRING(20)), max_registers=4), "takes 10 registers"),
        (lambda: station_of(a=point("40001", factor=point("40002"))), "of this class"),
        (lambda: station_of(a=point("40001"), retained=("a",)), "retain a variable"),
        (lambda: at("40001", BCD(4)), "for the points of a station"),
    ],
)
def test_a_mistake_is_refused_where_it_is_declared(declare, message):
    with pytest.raises((ValueError, TypeError), match=message):
        declare()


def test_the_simulated_device_has_only_its_points(sim):
    kind = station_of(a=point("40001", UINT), b=point("40002", write=True), max_registers=1)
    device = ModbusDevice(1, points=kind)
    answers = {
        "03 0000 0001": "03 02 0000",
        "03 0002 0001": "83 02",
        "04 0000 0001": "84 02",
        "03 0000 0002": "83 03",
        "06 0000 0001": "86 02",
        "06 0001 0009": "06 0001 0009",
    }
    for request, reply in answers.items():
        assert device._slave.answer(bytes.fromhex(request)) == bytes.fromhex(reply)
    assert device["b"] == 9
    with pytest.raises(KeyError, match="no point 'c'"):
        device["c"] = 1
    with pytest.raises(ValueError, match="a cannot be -1"):
        device["a"] = -1


def test_a_factor_is_read_with_a_slow_point_as_well_as_with_a_quick_one(sim):
    power = point("40002", INT)
    kind = station_of(
        power=power,
        quick=point("40001", exponent=power),
        slow=point("40003", exponent=power, every=130),
    )
    station, device = running(sim, kind, every=100)
    for power in (0, 1) * 10:
        device["power"], device["slow"] = power, 100
        for _ in range(17):
            sim.scan()
            assert station.slow == 100 or not station.good("slow")


def test_a_forced_factor_leaves_no_trace_after_a_stop(sim):
    station, device = running(sim, Inverter, every=100)
    service, device["power"] = Service(sim._plc), 100
    with pytest.raises(ValueError, match="does not fit"):
        service.force("Main.device.power_sf", "70000", "me")
    service.force("Main.device.power_sf", "2", "me")
    sim.run(300)
    service.stop("me")
    sim.run(100)
    service.start("me")
    sim.run(300)
    assert (station.power, station.good("power")) == (100, True)
