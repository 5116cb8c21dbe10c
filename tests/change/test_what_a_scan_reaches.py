"""An output has lost its writer if no scan reaches that, however the program is written."""

import textwrap

import pytest

PROGRAM = """
def blow(main):
    main.fan.speed = 25

class Helper:
    def __init__(self, main):
        self.main = main
    def step(self):
        self.main.fan.speed = 25

class Base:
    def setup(self):
        self.fan, self.a, self.b = Drive(unit=3), Pump(unit=1), Pump(unit=2)
        self.pumps, self.mode, self.seen = [self.a, self.b], "day", {}
    @property
    def both(self):
        return [self.a, self.b]
    def start(self, pump):
        pump(hand=True)
    def in_day(self):
        self.update()
    def update(self):
        self.fan.speed = 25
    def safe_stop(self):
        self.update()
        return True

class Main(Base, Program):
    def scan(self):
        self.seen.update()
"""
PLAIN = "self.a(hand=True)\nself.b(hand=True)\nself.fan.speed = 25\n"
PUMPS = "for pump in self.pumps: pump(hand=True)\n"
WAYS = {
    "a helper in a loop": "for pump in (self.a, self.b): self.start(pump)\nself.update()\n",
    "a property": "for pump in self.both: pump(hand=True)\nself.in_day()\n",
    "getattr": "for n in 'ab': getattr(self, n)(hand=True)\ngetattr(self, 'in_' + self.mode)()\n",
    "a function": PUMPS + "blow(self)\n",
    "an object that the scan makes": PUMPS + "Helper(self).step()\n",
}


def body(text):
    return textwrap.indent(text, " " * 8)


@pytest.mark.parametrize("way", WAYS)
def test_another_way_to_write_the_same_raises_no_question(project, way):
    plant = project(PROGRAM + body(PLAIN))
    for old, new in (PLAIN, WAYS[way]), (WAYS[way], PLAIN):
        plant.reload(body(old), body(new))
        assert (plant.running_units, "reset" in plant.log) == ({1, 2, 3}, False)


@pytest.mark.parametrize(
    ("scan", "edit", "name"),
    [
        (PLAIN, ("self.b(hand=True)", "max(1, 2)"), "b.drive"),
        (PUMPS, ("[self.a, self.b], ", "[self.a], "), "b.drive"),
        (WAYS["a helper in a loop"], ("(self.a, self.b)", "(self.a,)"), "b.drive"),
        ("self.in_day()\n", ("self.in_day()", "pass"), "fan"),
        ("self.in_day()\n", ("Program):", "Program):\n    def update(self): pass"), "fan"),
        ("blow(self)\n", ("        blow(self)", "        pass"), "fan"),
    ],
)
def test_what_no_scan_reaches_is_a_question(project, scan, edit, name):
    plant = project(PROGRAM + body(scan))
    with pytest.raises(Exception, match=rf"right:\n  softplc reload --reset Main.{name}.speed$"):
        plant.reload(*edit)


def test_a_located_variable_that_a_function_no_longer_sets_is_a_question(project):
    plant = project("""
        def light(main):
            main.lamp = True
        class Main(Program):
            lamp = at("000001")
            def scan(self):
                light(self)
    """)
    with pytest.raises(Exception, match=r"question: Main\.lamp"):
        plant.reload("main.lamp = True", "pass")


@pytest.mark.parametrize(
    ("line", "name"),
    [("self.second()", r"b\.speed"), ("self.board.relay[FAN] = True", r"board\.relay\[1\]")],
)
def test_a_station_on_a_pin_and_a_named_channel_are_followed(project, line, name):
    plant = project("""
        PUMP, FAN = 0, 1
        class Board(Station):
            relay = point("00001", count=2, write=True, safe=False)
        class Motor(Block):
            io: object = Input(None)
            def scan(self):
                self.io.speed = 25
        class Main(Program):
            def setup(self):
                self.a, self.b, self.board = Drive(unit=1), Drive(unit=2), Board(unit=3)
                self.first, self.second = Motor(io=self.a), Motor(io=self.b)
            def scan(self):
                self.first()
                self.second()
                self.board.relay[PUMP] = True
                self.board.relay[FAN] = True
    """)
    with pytest.raises(Exception, match=rf"right:\n  softplc reload --reset '?Main.{name}'?$"):
        plant.reload(line, "pass")


FANS = """
    HAS_SECOND = True
    class Board(Station):
        relay = point("00001", count=2, write=True, safe=False)
    class Main(Program):
        step = lambda self: None
        def setup(self):
            self.a, self.b, self.board = Drive(unit=1), Drive(unit=2), Board(unit=3)
            self.fans, self.pump, self.lead = [self.a, self.b], Pump(unit=4), 0
        def blow(self, fan, speed=25):
            fan.speed = speed
        def close(self, channel):
            self.board.relay[channel] = True
        def note(self, pump):
            self.lead = pump.unit
        def scan(self):
            self.a.speed = 25
            {}
"""


def fans(scan):
    return FANS.format(scan.replace("\n", "\n" + " " * 12))


@pytest.mark.parametrize(
    ("scan", "edit", "name"),
    [
        ("self.blow(self.a); self.blow(fan=self.b)", ("; self.blow(fan=self.b)", ""), "b.speed"),
        ("for n in range(2): self.fans[n].speed = 25", ("range(2)", "range(1)"), "b.speed"),
        ("for n in (0, 1): self.close(n)", ("(0, 1)", "(0,)"), r"board.relay\[1\]"),
        ("for e in [self.a, *self.fans]: e.speed = 25", (", *self.fans", ""), "b.speed"),
        (
            "for e in sorted(self.fans, key=lambda e: 0): e.speed = 25",
            (".b], P", ".a], P"),
            "b.speed",
        ),
        ("e = self.b; e.speed = 25; e = self.a; e.speed = 25", ("b; e.speed = 25", "b"), "b.speed"),
        ("if True: self.b.speed = 25", ("if True", "if False and self.lead"), "b.speed"),
        ("if HAS_SECOND: self.b.speed = 25", ("SECOND = True", "SECOND = False"), "b.speed"),
        ("pass\nself.b.speed = 25", ("pass", "return"), "b.speed"),
        ("pass\nself.b.speed = 25", ("pass", "if HAS_SECOND: return"), "b.speed"),
        ("self.note(self.pump); self.pump(hand=True)", ("; self.pump(hand=True)", ""), "pump.d.*"),
    ],
)
def test_an_output_that_is_switched_off_in_the_source_is_a_question(project, scan, edit, name):
    plant = project(fans(scan))
    with pytest.raises(Exception, match=rf"right:\n  softplc reload --reset '?Main.{name}'?$"):
        plant.reload(*edit)


@pytest.mark.parametrize(
    "scan",
    [
        "self.blow(self.fans[1 - self.lead])",
        "if not self.lead: self.b.speed = 25",
        "for n in range(len(self.fans)): self.blow(self.fans[n])",
        "self.blow(*[self.b])",
        "if self.lead: return\nself.b.speed = 25",
        "if not HAS_SECOND: pass\nelse: self.blow(self.b)",
    ],
)
def test_a_variable_is_not_taken_for_a_constant(project, scan):
    plant = project(fans("self.b.speed = 25"))
    plant.reload("self.b.speed = 25", scan.replace("\n", "\n" + " " * 8))
    assert plant.running_units == {1, 2}


@pytest.mark.parametrize(("option", "running"), [("reset", set()), ("keep", {1})])
def test_a_timer_that_is_still_read_but_no_longer_called_is_a_question(project, option, running):
    plant = project("""
        class Main(Program):
            def setup(self):
                self.fan, self.run_on = Drive(unit=1), TOF(PT=100)
            def scan(self):
                self.run_on(IN=True)
                self.fan.speed = 25 if self.run_on.Q else 0
    """)
    with pytest.raises(Exception, match=r"Main\.run_on\.Q: it is True.* not to call its block"):
        plant.reload("self.run_on(IN=True)", "pass")
    plant.reload(**{option: ["Main.run_on.Q"]})
    assert plant.running_units == running


@pytest.mark.parametrize(
    ("first", "scan"), [("0", "self.fan.speed = self.lamp = 1"), ("1", "pass")]
)
def test_an_output_whose_lines_are_all_deleted_is_a_question(project, first, scan):
    plant = project(f"""
        class Main(Program):
            lamp = at("400001")
            def setup(self):
                self.fan = Drive(unit=1)
                self.fan.speed = self.lamp = {first}
            def scan(self):
                {scan}
    """)
    with pytest.raises(Exception, match=r"reload --reset Main\.lamp --reset Main\.fan\.speed$"):
        plant.reload(f"self.fan.speed = self.lamp = {first}", "pass", scan, "pass")


@pytest.mark.parametrize("line", ['self.close(MAP["fan"])', "for n in USED: self.close(n)"])
def test_a_relay_that_a_constant_table_leaves_is_a_question_with_an_answer(project, line):
    plant = project('\n    MAP = {"fan": 1}; USED = [1]' + fans(line))
    with pytest.raises(Exception, match=r"reload --reset 'Main\.board\.relay\[1\]'$"):
        plant.reload("1}; USED = [1]", "0}; USED = [0]")
    plant.reload(reset=["Main.board.relay[1]"])
    assert [plant.drives[3].memory[each] for each in ("00001", "00002")] == [True, False]


WIRED = """
    NAMES = "a", "b"
    class Control(Block):
        drive: object = Input(None)
        def scan(self):
            self.drive.speed = 25
    class Main(Program):
        def setup(self):
            self.a, self.b, self.c = Drive(unit=1), Drive(unit=2), Drive(unit=3)
            self.first, self.second = Control(), Control()
        def scan(self):
            self.first(drive=self.a)
            self.second(drive=self.b)
"""


@pytest.mark.parametrize("new", ["pass", "self.second(drive=self.c)"])
def test_a_station_that_a_call_gives_to_a_pin_is_followed(project, new):
    plant = project(WIRED)
    plant.reload("= 25", "= 26")
    with pytest.raises(Exception, match=r"right:\n  softplc reload --reset Main\.b\.speed$"):
        plant.reload("self.second(drive=self.b)", new)


def test_a_station_that_getattr_no_longer_finds_is_a_question(project):
    line = "for name in NAMES: getattr(self, name).speed = 25"
    plant = project(WIRED.replace("self.second(drive=self.b)", line))
    with pytest.raises(Exception, match=r"right:\n  softplc reload --reset Main\.b\.speed$"):
        plant.reload('"a", "b"', '"a",')
