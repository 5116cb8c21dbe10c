"""The beginning of a replay: the recorded programs, as the old ones of a plan."""

from collections.abc import Iterator
from typing import Any

from softplc._analysis.usage import Usage
from softplc._memory.spelling import parse_place, spell_place
from softplc._recording.file import Recording
from softplc._runtime.plc import Plc
from softplc._state.addresses import Addresses, is_within, text_of
from softplc._state.evidence import evidence_of
from softplc._state.origin import Origin, Running
from softplc._state.outline import outline_of
from softplc._state.owners import owners_of
from softplc._state.plan import Answers, Question, ask
from softplc._state.planner import make_plan
from softplc._state.programs import Identity, pair_programs
from softplc._state.variables import Carrying, Versions


class NotItsPrograms(Exception):
    """It is not certain that the programs are those that were recorded, or which is which."""


def restore(recording: Recording, plc: Plc, answers: Answers) -> Versions:
    """Give the PLC's programs the recorded state. Raises NotItsPrograms or BadAnswer."""
    heading, start = recording.heading, recording.start
    recorded, owners = (
        _origin_in(heading, start.constants or {}, plc.origin),
        owners_of(plc.variables, plc.made),
    )
    snapshot = Running(start.values, None if start.homes is None else dict(start.homes), [])
    usage = Usage(owners.values(), plc.sources)
    evidence = evidence_of(snapshot, recorded, lambda: usage.indices)
    outlines = outline_of(recorded), outline_of(plc.origin)
    plan = make_plan(*outlines, _same_programs(recorded, plc.origin), answers, evidence)
    versions = Versions(recorded, plc.origin, plan.succession, plan.paths, owners)
    plan.questions += _ask_about_moved_variables(versions)
    if plan.questions:
        command = f"softplc replay {recording.file}"
        raise NotItsPrograms(ask(plan.questions, command, answers))
    if plan.paths.keys().isdisjoint(heading["programs"]):
        names = ", ".join(heading["programs"])
        raise NotItsPrograms(
            f"{recording.file} is of {names}; --move OLD=NEW gives one another name"
        )
    Carrying(
        versions, snapshot, plc.memory, timed={name for name, _ in usage.timed}, is_edited=False
    )
    return versions


def _ask_about_moved_variables(versions: Versions) -> Iterator[Question]:
    """A recording has all that reached memory by its address, so that cannot follow a name."""
    for path, places in versions.old.places.items():
        for name, was in places.items():
            to, new_name = versions.target_of(path, name) or ("", "")
            place = versions.new.places.get(to, {}).get(new_name)
            if place is None or spell_place(place) == spell_place(was):
                continue
            address = (*versions.new.addresses.owners[to], f".{new_name}")
            if not any(is_within(address, each) for each in versions.succession.kept):
                text = f"it was recorded as a {was.type} at {was.reference}, and has moved"
                meaning = f"it gets whatever was recorded at {place.reference}"
                choices = [(Answers(keep=(text_of(address),)), meaning)]
                yield Question(text_of(address), text, choices)


def _origin_in(heading: dict[str, Any], constants: dict[str, Any], now: Origin) -> Origin:
    origin = Origin()
    origin.values, origin.kinds, origin.constants = (
        heading["first_values"],
        heading["kinds"],
        constants,
    )
    origin.identities = {name: Identity(*e) for name, e in heading.get("identities", {}).items()}
    stock, numbering = ({now.kinds[path] for path in each} for each in (now.stock, now.by_position))
    origin.stock = {path for path, kind in origin.kinds.items() if kind in stock}
    origin.by_position = {path for path, kind in origin.kinds.items() if kind in numbering}
    for path, places in heading.get("places", {}).items():
        origin.places[path] = {name: parse_place(text) for name, text in places.items()}
    if "addresses" in heading:
        origin.addresses = Addresses()
        origin.addresses.owners, origin.addresses.aliases = (
            heading["addresses"],
            dict(heading["aliases"]),
        )
    else:
        origin.name_blocks_as(now)
    return origin


def _same_programs(old: Origin, new: Origin) -> dict[str, str]:
    """A mended program often lies in another file, so its name in the PLC is enough."""
    pairs = pair_programs(old.identities, new.identities)
    for name in old.roots:
        if name not in pairs and name in new.roots and name not in pairs.values():
            pairs[name] = name
    return pairs
