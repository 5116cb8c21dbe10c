"""What `softplc check` says of each port's requests."""

from collections.abc import Iterator

from softplc._clock import MS
from softplc._ports.port import Port
from softplc._ports.simulated import SimulatedLine
from softplc._protocols.bus.demand import stretch
from softplc._protocols.bus.transfers import Transfer
from softplc._protocols.line import PortOptions
from softplc._runtime.plc import Plc
from softplc.blocks import Station

_JOBS_SHOWN = 40  # of one station


def stations_by_port(plc: Plc) -> dict[int, list[Station]]:
    found: dict[int, list[Station]] = {}
    for block in plc.made:
        if isinstance(block, Station) and block._is_set_up and block._polling:
            found.setdefault(block.port, []).append(block)
    return found


def default_port(plc: Plc, number: int) -> Port:
    """For a lone program, which is given its ports when it is run."""
    return Port(number, SimulatedLine("", PortOptions(), plc.surroundings, "").near)


def plan_lines(port: Port, stations: list[Station]) -> tuple[list[str], float]:
    """The lines, and the share of the line that the periods need."""
    plans = [(station, station._plan_for(port)) for station in stations]
    jobs = [job for _, plan in plans for job in plan]
    stretch(jobs)
    share = sum(job.cost / job.every for job in jobs if job.every)
    lines = [line for station, plan in plans for line in _station_lines(station, plan)]
    if not port.link.mbap:
        load = f"  expected load: {share:.1%}, plus the devices' time to answer"
        if any(job.every == 0 for job in jobs):
            load += "; jobs with no period take the rest"
        lines.append(load)
    return lines, share


def _station_lines(station: Station, jobs: list[Transfer]) -> Iterator[str]:
    yield f"  {station._name}, unit {station.unit}"
    for job in jobs[:_JOBS_SHOWN]:
        line = f"    {_when(job)}: {job}"
        yield f"{line} ({job.cost / MS:.1f} ms)" if job.cost else line
    if len(jobs) > _JOBS_SHOWN:
        yield f"    and {len(jobs) - _JOBS_SHOWN} more"


def _when(job: Transfer) -> str:
    period = f"every {job.every / MS:.10g} ms" if job.every else ""
    if job.on_change:
        return f"on change, and {period}" if period else "on change"
    return period or ("when triggered" if job.is_one_off else "in turn")
