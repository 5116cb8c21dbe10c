"""Random programs and random edits, held to promise 6: state stays with its machine.

A program keeps a value for each of some machines, in some of the `STYLES`. Each value is set to its
machine's serial number, so one that goes astray shows. The edit adds, removes and reorders
machines.
"""

import random
import re
import shlex
import sys
from contextlib import closing
from typing import NamedTuple

from softplc._change.change import Change
from softplc._state.plan import Answers, news_in
from support.project import HEADER, Project


class Broken(AssertionError):
    pass


class Style(NamedTuple):
    """`setup` is for all machines, or for each if it has {n}. `value` is that of machine {n}."""

    setup: str
    value: str
    is_retained: bool = True


STYLES = {
    "pumps": Style("[Unit(tag=f'P{{n}}') for n in {serials}]", "pumps[{at}].total"),
    "fans": Style("{{f'F{{n}}': Unit() for n in {serials}}}", "fans['F{n}'].total"),
    "hours": Style("[0 for _ in {serials}]", "hours[{at}]"),
    "meters": Style("[CTU() for _ in {serials}]", "meters[{at}].CV"),
    "litres": Style("{{f'T{{n}}': 0 for n in {serials}}}", "litres['T{n}']"),
    "zones": Style("[Zone(f'Z{{n}}') for n in {serials}]", "zones[{at}].total", False),
    "doors": Style("{{n: Door() for n in {serials}}}", "doors[{n}].total", False),
    "belt{n}": Style("Unit()", "belt{n}.total"),
    "word{n}": Style("", "word{n}"),
}
DEFINITIONS = """
class Unit(Block):
    tag: str = Input("")
    retained = ("total",)
    def setup(self):
        self.total = 0
@dataclass
class Zone:
    name: str
    total: int = 0
class Door:
    def __init__(self):
        self.total, self.state = 0, self.shut
    def shut(self):
        return self.total
RECIPES = {"thin": {"dose": 1}, "thick": {"dose": 2}}
"""


def require(is_true, text):
    if not is_true:
        raise Broken(text)


class Design(NamedTuple):
    styles: list
    serials: tuple
    has_a_constant: bool  # the serial numbers are a constant of the module

    def names(self, style):
        return dict.fromkeys(style.format(n=n) for n in self.serials)

    def source(self):
        serials = "SERIALS" if self.has_a_constant else repr(self.serials)
        lines = [DEFINITIONS, f"SERIALS = {self.serials}" if self.has_a_constant else ""]
        lines.append("class Main(Program):")
        if "word{n}" in self.styles:
            lines += [f"    word{n} = at('{400001 + at}')" for at, n in enumerate(self.serials)]
        retained = [n for each in self.styles if STYLES[each].is_retained for n in self.names(each)]
        lines += [f"    retained = {tuple(retained)}", "    def setup(self):"]
        lines.append("        self.recipe = RECIPES['thin']")
        lines.append(f"        self.drives = [Drive(unit=n) for n in {serials}]")
        for style in (each for each in self.styles if STYLES[each].setup):
            made = STYLES[style].setup.format(serials=serials)
            lines += [f"        self.{name} = {made}" for name in self.names(style)]
        lines += ["    def scan(self):", "        for drive in self.drives: drive.speed = 0"]
        return "\n".join(lines) + "\n"

    def expressions(self):
        return {
            (style, n): "main." + STYLES[style].value.format(at=at, n=n)
            for style in self.styles
            for at, n in enumerate(self.serials)
        }

    def values(self, main):
        return {key: eval(text, {"main": main}) for key, text in self.expressions().items()}


def edited(serials, chance):
    """No machine is replaced in its place, since the rules take that for the same machine."""
    serials, spare = list(serials), [n for n in (1, 2, 3, 4) if n not in serials]
    how = chance.choice(["nothing", "add", "add", "append", "remove", "shuffle", "turn"])
    if how in ("add", "append"):
        serials.insert(
            len(serials) if how == "append" else chance.randrange(len(serials)), spare[0]
        )
    elif how == "remove":
        serials.remove(chance.choice(serials))
    elif how == "shuffle":
        chance.shuffle(serials)
    elif how == "turn":
        serials = [*serials[1:], spare[0]]
    return tuple(serials)


def operated(folder, design):
    folder.mkdir()
    plant = Project(folder, design.source())
    for (_, n), text in design.expressions().items():
        exec(f"{text} = {n}", {"main": plant.main})
    plant.main.recipe = sys.modules[type(plant.main).__module__].RECIPES["thick"]
    plant.sim.run(100)
    return plant


def dry_run(sim, answers):
    with closing(
        (change := Change(sim._assembly, sim._read_again, True, 0, True, answers)).steps(True)
    ) as steps:
        list(steps)
    return change


def first_choices(text):
    """The options of the command that a refusal suggests."""
    words = shlex.split(re.findall(r"softplc \w+ (--.*)", text)[-1])
    options = list(zip(words[::2], words[1::2], strict=True))
    move = dict(value.split("=") for option, value in options if option == "--move")
    reset, keep = ([v for option, v in options if option == name] for name in ("--reset", "--keep"))
    return Answers.given(move, reset, keep)


def check_values(values, old, log):
    for (style, n), value in values.items():
        require(value in (0, n), f"{style} of machine {n} has the value of machine {value}")
        if value == 0 and n in old.serials:
            require(f"Main.{style.format(n=n)}" in log, f"{style} of {n} is lost in silence")


def by_a_reload(folder, old, new):
    """It takes the first choice of each question, and returns the values."""
    plant, forced = operated(folder, old), old.serials[0]
    plant.ask("force", name="Main.drives[0].speed", value="30", by="a test")
    # Located variables lie in memory, which both versions share.
    own = old._replace(styles=[each for each in old.styles if each != "word{n}"])
    old_main, old_values = plant.main, own.values(plant.main)
    plant.file.write_text(HEADER + new.source())
    answers = Answers()
    for _ in range(2):  # a question about a force can come only once its list is settled
        if not (questions := dry_run(plant.sim, answers).questions):
            break
        is_at_the_end = all(a == b for a, b in zip(old.serials, new.serials, strict=False))
        require(not is_at_the_end, f"an edit at the end raises a question: {questions}")
        answers = first_choices(questions)
    planned = [str(each) for each in news_in(dry_run(plant.sim, answers).entries)]
    main = plant.reload(**answers._asdict())
    values = new.values(main)
    check_values(values, old, plant.log)
    for entry in (each for each in planned if "drives" not in each):
        require(entry in plant.log, f"it was planned, but has not happened: {entry}")
    require(planned or old.serials == new.serials, "the plan is silent")
    require(not planned or old != new, "a reload with no edit changes something")
    require(plant.running_units == {forced} & set(new.serials), "the force has gone astray")
    require(own.values(old_main) == old_values, "the old program has been written to")
    recipes = sys.modules[type(main).__module__].RECIPES
    require(recipes == {"thin": {"dose": 1}, "thick": {"dose": 2}}, "a constant has changed")
    require(main.recipe is recipes["thick"], "a variable no longer names its constant")
    return values


def by_a_restart(folder, old, new):
    plant = operated(folder, old)
    plant.file.write_text(HEADER + new.source())

    def retained_values(main):
        return {key: e for key, e in new.values(main).items() if STYLES[key[0]].is_retained}

    values = retained_values(plant.restart())
    check_values(values, old, plant.log)
    if "state in doubt" in plant.sim._plc.alarms:
        log = plant.log
        values = retained_values(plant.restart(**first_choices(log)._asdict()))
        check_values(values, old, log + plant.log)
        require("state in doubt" not in plant.sim._plc.alarms, "the answer has not settled it")
    return values


def hold_to_promise_6(seed, folder):
    chance = random.Random(seed)
    styles = chance.sample(sorted(STYLES), chance.randint(1, 5))
    serials = tuple(chance.sample((1, 2, 3, 4), chance.randint(2, 3)))
    old = Design(styles, serials, has_a_constant=chance.random() < 0.5)
    new = old._replace(serials=edited(serials, chance))
    reloaded = by_a_reload(folder / f"reload{seed}", old, new)
    for key, value in by_a_restart(folder / f"restart{seed}", old, new).items():
        require(reloaded[key] == value, f"a reload and a restart disagree about {key}")
