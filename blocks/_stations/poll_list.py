"""The poll list: declare stations and what to move, and it is done between scans."""

from softplc._language.block import Input
from softplc._runtime.stock import StockBlock
from softplc.blocks._stations.polling import Polling
from softplc.blocks._stations.station import OnLoss, Station


class PollList(StockBlock):
    """Keeps its port for Modbus while the PLC runs. Make it in ``setup()``; it needs no calls."""

    _is_fixed = True
    _plc_wiring = ("_polling",)

    port: int = Input(1)
    line: str | None = Input(None)  # the port's own settings, unless given
    timeout: int = Input(500)
    retries: int = Input(1)

    @property
    def written(self) -> bool:
        """Every write has been acknowledged with the values that its source holds now."""
        return all(station.written for station in self.stations)

    def station(
        self,
        unit: int,
        *,
        on_loss: OnLoss = "hold",
        max_registers: int = 125,
        single_writes: bool = True,
    ) -> Station:
        """Add a station. On a serial line, unit 0 is a broadcast.

        Lower `max_registers` for a device that takes fewer in one request, and clear
        `single_writes` for one that lacks functions 5 and 6.
        """
        if any(station.unit == unit for station in self.stations):
            raise ValueError(f"unit {unit} is in this poll list already")
        station = Station(
            port=self.port,
            unit=unit,
            line=self.line,
            timeout=self.timeout,
            retries=self.retries,
            on_loss=on_loss,
            max_registers=max_registers,
            single_writes=single_writes,
        )
        station._polling = self._polling
        self._polling.blocks.append(station)
        self.stations.append(station)
        return station

    def setup(self) -> None:
        if not self.timeout > 0 or self.retries < 0:
            raise ValueError("a poll list needs a timeout above 0, and 0 or more retries")
        self.stations: list[Station] = []
        self._polling = Polling(self, self.port, self.line, self.timeout)
