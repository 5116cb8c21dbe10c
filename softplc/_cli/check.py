"""``softplc check``"""

from pathlib import Path

import click

from softplc._cli.params import config_file, reporting_errors
from softplc._clock import MS, VirtualClock
from softplc._control.service import Service
from softplc._host.companions import companion_settings
from softplc._language.names import blocks_within
from softplc._memory.tables import Memory
from softplc._ports.simulated import SimulatedLine
from softplc._project.assembly import config_of, load_programs
from softplc._protocols.link import Surroundings
from softplc._runtime.plc import Plc
from softplc._runtime.retained import Keeper


@click.command()
@config_file
def check(file: Path) -> None:
    """Check a configuration and set its programs up, without touching a device."""
    with reporting_errors():
        config = config_of(file)
        companion_settings(config)
        plc = Plc(Surroundings.on(VirtualClock()), Memory(**config.memory))
        for number, port in config.ports.items():  # a program may ask what kind its port is
            is_tcp = port.target.startswith("modbus-tcp:")
            line = SimulatedLine(f"port {number}", port.options, plc.surroundings, "", None, is_tcp)
            plc.add_port(number, line.near)
        load_programs(plc, config, Keeper(plc, {}, lambda _: None, 0) if config.retain else None)
    for task in plc.tasks:
        names = ", ".join(type(program).__name__ for program in task.programs)
        click.echo(f"task {task.name}, every {task.period / MS:.10g} ms: {names}")
    for number, port in config.ports.items():
        role = "" if port.slave is None else f", slave {str(port.slave).strip('()')}"
        click.echo(f"port {number}: {port.target}, {port.options.line}{role}")
    for event in plc.log.entries:
        click.echo(f"warning: {event.text}")
    for name, program in plc.programs.items():
        for path, block in blocks_within(program, name):
            for pin in block._inputs & {"Port", "PORT", "port"}:
                if (number := getattr(block, pin)) not in config.ports and "._" not in path:
                    click.echo(
                        f"warning: {path} uses port {number}, but there is no [ports.{number}]"
                    )
    for name in config.mqtt.variables if config.mqtt else ():
        if error := Service(plc).read([name])[0].get("error"):
            click.echo(f"warning: mqtt.variables: {error}")
    click.echo(f"{file} is valid")
