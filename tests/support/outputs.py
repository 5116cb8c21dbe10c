"""A drive and a relay module, for the tests of outputs."""

from softplc.blocks import Station, point
from softplc.testing import ModbusDevice
from support.points import station_of


class Drive(Station):
    status = point("30001")
    speed = point("40002", write=True, safe=0)
    run = point("00001", write=True, safe=False)


def start(drive):
    drive.speed, drive.run = 10, True


def relays(**options):
    return station_of(pump=point("00001", write=True, safe=False, **options))


def switch_on(io):
    io.pump = True


def drive_with_a_default_speed(kind=Drive):
    device = ModbusDevice(points=kind)
    device["speed"] = 5000
    return device
