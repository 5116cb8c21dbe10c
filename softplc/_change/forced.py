"""Rule 6 for forces. One follows its variable, but is a question if the edit touches that."""

from collections.abc import Mapping
from typing import Any

from softplc._change.generation import Generation
from softplc._language.variables import Variable
from softplc._state.addresses import Address
from softplc._state.located import Masks, overlaps
from softplc._state.plan import Answers, Plan, Question


def follow_forces(
    forced: Mapping[str, Variable], old: Generation, new: Generation, plan: Plan, touched: Masks
) -> tuple[dict[str, str], list[Question]]:
    """The new name of each that stays. Located variables leave or take the bits of `touched`."""
    names, questions = {}, []
    for name, variable in forced.items():
        if variable.owner is None:
            at: tuple[str, ...] = (name,)
            to = at
            successor: Variable | None = variable
            is_touched = variable.place is not None and overlaps(variable.place, touched)
            change = "moves a variable to or from that place" if is_touched else ""
        else:
            at = _address_of(variable, old)
            to = plan.succession.ignoring_resets(at) or at
            successor = _variable_at(new, plan, at)
            change = _change_between(variable, successor)
        if plan.succession.is_reset(to) or at in plan.released:
            continue
        if successor and (not change or to in plan.succession.kept):
            names[name] = successor.name
            continue
        spelt = "".join(to if successor else at)
        choices = [(Answers(reset=(spelt,)), "the force is released")]
        if successor:
            choices.append((Answers(keep=(spelt,)), "it stays forced"))
        questions.append(Question(name, f"{name} is forced, and the edit {change}", choices))
    return names, questions


def removed_forces(forced: Mapping[str, Variable], old: Generation, plan: Plan) -> set[Address]:
    """The old addresses of those that the edit removes, and whose names others may now have."""
    addresses = (_address_of(each, old) for each in forced.values() if each.owner is not None)
    return {at for at in addresses if plan.succession.ignoring_resets(at) is None}


def _address_of(variable: Variable, old: Generation) -> Address:
    path = next(path for path, owner in old.owners.items() if owner is variable.owner)
    return *old.origin.addresses.owners[path], f".{variable.attribute}"


def _variable_at(new: Generation, plan: Plan, at: tuple[str, ...]) -> Variable | None:
    """The successor of an old address, if it can be forced."""
    to = plan.succession.ignoring_resets(at)
    found = new.table.find(f"{new.origin.path_at(to[:-1])}{to[-1]}") if to else None
    return found if found and (found.place or found.channel) else None


def _change_between(old: Variable, new: Variable | None) -> str:
    if new is None:
        return "removes it"
    if old.place and new.place:
        return "" if str(old.place.type) == str(new.place.type) else "gives it another type"
    if _declaration_of(old) != _declaration_of(new):
        return "gives it another device, address or declaration"
    return ""


def _declaration_of(variable: Variable) -> object:
    owner: Any = variable.owner
    declarations: dict[str, object] = getattr(owner, "_plc_declarations", dict)()
    declared = declarations.get(variable.attribute)
    return getattr(owner, "port", None), getattr(owner, "unit", None), declared
