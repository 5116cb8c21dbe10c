"""The plants of `softplc demo`, and what it shows of each."""

from typing import Any, Protocol

from softplc._clock import MS, Clock, Timer
from softplc._devices.tank import TankPlant
from softplc._language.program import Program
from softplc._protocols.device import Device
from softplc.programs.pump_station import PumpStation

RED, GREEN = "\x1b[31m", "\x1b[32m"


class Scene(Protocol):
    title: str
    hint: str
    period: float
    overview: tuple[str, ...]
    program: type[Program]
    devices: list[Device]

    def line(self, station: Any) -> str:
        """For a pipe."""

    def rows(self, station: Any) -> list[tuple[str, str]]:
        """For a terminal, each with its colour."""


def _bar(share: float) -> str:
    return f"[{'#' * min(max(int(40 * share), 0), 40):.<40}]"


class Tank:
    title = "a simulated level meter and pump drive"
    hint = "The meter goes silent for 4 s in every 20."
    period = 10.0
    overview: tuple[str, ...] = ("PumpStation.level", "PumpStation.speed", "PumpStation.stale")
    program: type[Program] = PumpStation

    def __init__(self, _: Clock) -> None:
        self.devices = TankPlant().devices

    def line(self, station: PumpStation) -> str:
        return (
            f"level {station.level:4} mm  pump {station.speed:3} %  "
            f"data {'STALE' if station.stale else 'fresh'} ({station.age} ms old)"
        )

    def rows(self, station: PumpStation) -> list[tuple[str, str]]:
        state = "STALE: the pump is held off" if station.stale else "fresh"
        return [
            ("", f"Level  {_bar(station.level / 2000)} {station.level:4} mm"),
            (GREEN * bool(station.speed), f"Pump   {'RUNNING' if station.speed else 'stopped'}"),
            (RED * station.stale, f"Data   {station.age} ms old, {state}"),
        ]


class Booster:
    title = "a simulated booster station"
    hint = "Every 2 min, a pump trips and the tank runs dry. Then try `softplc acknowledge`."
    period = 100.0
    overview = tuple(
        f"BoosterStation.{name}"
        for name in (
            "pressure.value",
            "level.value",
            "drives[0].speed",
            "drives[1].speed",
            "meter.power",
            "day_bar",
        )
    )

    def __init__(self, clock: Clock) -> None:
        from softplc.programs.booster_plant import BoosterPlant
        from softplc.programs.booster_station import BoosterStation

        self.program: type[Program] = BoosterStation
        self._plant, self._clock, self._last = BoosterPlant(), clock, clock.now()
        self.devices: list[Device] = list(self._plant.devices)
        self._timer = Timer(clock, self._step)
        self._timer.set(0)

    def line(self, station: Any) -> str:
        pumps = "  ".join(f"pump {n} {d.speed:4.1f} Hz" for n, d in enumerate(station.drives, 1))
        values = f"{station.pressure.value:4.2f} bar  tank {station.level.value:4.2f} m  {pumps}"
        return f"{station.chart.step:8} {values}  {station.alarms.first}".rstrip()

    def rows(self, station: Any) -> list[tuple[str, str]]:
        bar, level = station.pressure.value, station.level.value
        pumps = zip(station.drives, station.hours, strict=True)
        alarms = [each for each in station.alarms.alarms if each.active or each.unacknowledged]
        texts = "; ".join(f"{each.text} ({each.state.name.lower()})" for each in alarms)
        return [
            ("", f"Step   {station.chart.step}, for {station.chart.elapsed // 1000} s"),
            ("", f"Main   {_bar(bar / 6)} {bar:4.2f} bar of {station.setpoint.output:4.2f}"),
            ("", f"Tank   {_bar(level / 2)} {level:4.2f} m"),
            *(
                (
                    GREEN * drive.running,
                    f"Pump {n} {_bar(drive.speed / 50)} {drive.speed:4.1f} Hz, {meter.hours:.3f} h",
                )
                for n, (drive, meter) in enumerate(pumps, 1)
            ),
            (RED * bool(alarms), f"Alarms {texts or 'none'}"),
        ]

    def _step(self) -> None:
        now, plant = self._clock.now(), self._plant
        second = now // (1000 * MS) % 120
        plant.draw = 0.7 if 22 <= second < 30 or second >= 60 else 0.3
        plant.drives[0]["tripped"] = 35 <= second < 50
        plant.has_supply = not 70 <= second < 90
        plant((now - self._last) / MS)
        self._last = now
        self._timer.set(now + 100 * MS)


SCENES: dict[str, type[Tank | Booster]] = {"tank": Tank, "booster": Booster}
