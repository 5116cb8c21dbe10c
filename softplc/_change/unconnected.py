"""Pins that the old programs gave a value in their scans, and the new ones no longer do.

Such a pin would keep its last value, so that deleting ``manual=True`` changed nothing. But a pin
that is reset wrongly loses a set point, so one that the new code may yet set is only pointed out.
"""

from softplc._change.generation import Generation
from softplc._change.settings_in_source import ANY_PIN, UNKNOWN, Settings
from softplc._state.freezing import PLAIN, is_same

Pins = list[tuple[str, str]]  # the path in the new programs, and the name


def unconnected(old: Generation, new: Generation, paths: dict[str, str]) -> tuple[Pins, Pins]:
    """Those that certainly are, and those that may be."""
    edited = [file for file, data in old.sources.items() if new.sources.get(file) != data]
    before, after = Settings(), Settings()
    before.read(_code(old, edited), [(each, type(each)) for each in old.owners.values()])
    if not before.found:
        return [], []
    successors = [(old.owners[path], new.owners[to]) for path, to in paths.items()]
    fresh = [(each, type(each)) for each in new.owners.values()]
    # The running blocks too, since a scan may have rearranged them.
    running = [(block, type(heir)) for block, heir in successors]
    changed = [file for file, data in new.sources.items() if old.sources.get(file) != data]
    after.read(_code(new, changed), fresh, running)
    rarer = before.places - after.places

    def lost() -> list[tuple[int, str, str]]:
        found = []
        for (block, heir), to in zip(successors, paths.values(), strict=True):
            pins = before.of(block) | (before.of(UNKNOWN) & rarer.keys())
            if pins and ANY_PIN not in (still := after.of(block) | after.of(heir)):
                pins = (pins - still).intersection(getattr(heir, "_inputs", ()))
                found += [(id(block), to, pin) for pin in sorted(pins)]
        return found

    if lost():
        after.read(
            _code(new, [each for each in new.sources if each not in changed]), fresh, running
        )
    certain, doubtful, found = [], [], lost()
    is_open = ANY_PIN in after.of(UNKNOWN)
    for block, to, pin in found:
        is_unclear = is_open or pin in after.of(UNKNOWN) or pin not in before.found.get(block, ())
        if not is_unclear and (pin in rarer or pin not in after.indirect):
            certain.append((to, pin))
        elif pin in rarer or not is_unclear:
            doubtful.append((to, pin))
    unexplained = rarer.keys() - {pin for _, _, pin in found}  # the edit took it from some block
    for (owner, heir), to in zip(successors, paths.values(), strict=True) if unexplained else ():
        pins = before.of(owner) | before.of(UNKNOWN)
        pins = unexplained if ANY_PIN in pins else unexplained & pins
        doubtful += [(to, pin) for pin in sorted(pins.intersection(getattr(heir, "_inputs", ())))]
    former = {to: old.owners[path] for path, to in paths.items()}
    return certain, [each for each in doubtful if _differs(former[each[0]], new, *each)]


def _differs(block: object, new: Generation, path: str, pin: str) -> bool:
    """From what ``setup()`` gives it."""
    now, first = getattr(block, pin, None), new.origin.values[path].get(pin)
    return type(now) not in PLAIN or not is_same(now, first)


def _code(generation: Generation, files: list[str]) -> list[bytes]:
    return [generation.sources[each] for each in files if each.endswith(".py")]
