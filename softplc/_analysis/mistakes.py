"""All the checks together."""

from softplc._analysis.findings import Finding
from softplc._analysis.members import misspelt_hooks, uncalled_blocks
from softplc._analysis.places import Layout, lines_ignored, missing_ports, mute_slaves
from softplc._analysis.points import mistakes_in_points
from softplc._analysis.sources import Survey
from softplc._analysis.statements import Reading
from softplc._language.program import Logic
from softplc._runtime.plc import Plc


def find_mistakes(plc: Plc, half_made: list[Logic], in_ports: bool) -> list[Finding]:
    """In order of file and line. `half_made` are programs whose `setup` failed."""
    owners = plc.variables.everything | {f"{type(each).__name__} ": each for each in half_made}
    everyone = list(owners.values())
    survey, layout = Survey(list(everyone)), Layout(plc, owners)
    reading = Reading(survey, everyone, half_made)
    one_of_each = {type(each): each for each in everyone}.values()
    found = [
        *(missing_ports(plc, reading.ports) if in_ports else ()),
        *mute_slaves(plc, reading.ports),
        *lines_ignored(plc, survey, reading.ports),
        *reading.findings,
        *reading.outputs.interlocks(),
        *(finding for each in one_of_each for finding in misspelt_hooks(survey, each)),
        *uncalled_blocks(survey, plc.variables.everything),
        *layout.overlaps(),
        *layout.torn_numbers(),
        *layout.bits_in_numbers(),
        *mistakes_in_points(plc),
        *layout.two_writers(reading.writers),
    ]
    return sorted(dict.fromkeys(found), key=lambda each: each.spot)
