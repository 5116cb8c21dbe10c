import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import softplc
from softplc import Block, Globals, Input, Memory, Output, Program, at
from softplc._control.service import Service
from softplc.blocks import TON, Station, point
from softplc.testing import ModbusDevice, Sim

TYPES = "WORD", "INT", "UINT", "DINT", "UDINT", "LINT", "ULINT", "REAL", "LREAL", "BOOL"
EDGES = [sign * 2**n + d for n in (0, 15, 16, 31, 32, 63, 64) for sign in (1, -1) for d in (0, -1)]
ODD = [None, "1", b"1", 1e39, 2**2000, 0.5, 1.0, True, np.True_, np.uint16(7), np.float32(0.1)]


def outcome(action):
    try:
        return repr(action())
    except (TypeError, ValueError) as error:
        return type(error), str(error).partition(": ")[2]


@given(st.sampled_from(TYPES), st.booleans(), st.lists(st.sampled_from(EDGES + ODD), max_size=9))
def test_a_located_variable_does_what_memory_does(name, is_low_first, values):
    kind, order = getattr(softplc, name), "low-first" if is_low_first else "high-first"
    place = "%M2" if name == "BOOL" else "%R2"
    sim, memory = Sim(), Memory()
    main = sim.load(type("Main", (Program,), {"value": at(place, kind, word_order=order)}))
    for value in values:
        expected = outcome(lambda: memory.write(place, value, kind, word_order=order))  # noqa: B023
        assert outcome(lambda: setattr(main, "value", value)) == expected  # noqa: B023
        assert repr(main.value) == repr(memory.read(place, kind, word_order=order))
        assert sim.memory.holding[:8].tolist() == memory.holding[:8].tolist()


def test_a_word_takes_a_bit_of_a_table_with_any_numpy(sim):
    main = sim.load(type("Main", (Program,), {"word": at("400001")}))
    main.word = np.True_
    assert main.word == 1


def test_a_lint_lies_in_four_registers():
    memory = Memory()
    memory.write("400001", -2, softplc.LINT)
    assert memory.words("400001", 4).tolist() == [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE]
    assert memory.read("400001", softplc.ULINT) == 2**64 - 2


def test_a_bit_of_a_word_leaves_the_others_alone_even_when_forced(sim):
    class Main(Program):
        word = at("400001")
        low, high = at("400001", bit=0), at("400001", bit=15)

    main, service = sim.load(Main), Service(sim._plc)
    main.word, main.low, main.high = 0x00F1, False, True
    assert (main.word, main.low, main.high) == (0x80F0, False, True)
    service.force("Main.low", "true", "a test")
    service.force("400001.15", "false", "a test")
    main.word = 0x8F00
    assert main.word == 0x0F01
    service.release("Main.low", "a test")
    main.word = 0xFFFE
    assert main.word == 0x7FFE
    with pytest.raises(ValueError, match="is forced"):
        service.write("Main.high", "true", "a test")


@pytest.mark.parametrize(("reference", "bit"), [("400001", 16), ("400001", True), ("000001", 0)])
def test_a_bit_that_is_none_is_refused(reference, bit):
    with pytest.raises(ValueError, match="bit"):
        at(reference, bit=bit)


def test_a_declaration_is_neither_true_nor_equal_to_a_number():
    class GVL:
        permit = at("100001")

    for test in lambda: bool(GVL.permit), lambda: GVL.permit == 1:
        with pytest.raises(TypeError, match="Globals"):
            test()


class Plant(Globals):
    setpoint = 4.5
    history = []  # noqa: RUF012
    retained = ("setpoint",)


class User(Program):
    def setup(self):
        self.plant = Plant()


def test_globals_belong_to_one_plc_and_are_watched_and_retained(sim):
    first, second, elsewhere = sim.load(User), sim.load(User), Sim().load(User)
    first.plant.history.append(1)
    Service(sim._plc).write("Plant.setpoint", "6", "a test")
    assert (second.plant.history, second.plant.setpoint) == ([1], 6)
    assert (elsewhere.plant.history, elsewhere.plant.setpoint) == ([], 4.5)
    sim.scan()
    again = sim.power_cycle()[1]
    assert (again.plant.setpoint, again.plant.history, again.warm_start) == (6, [], True)
    with pytest.raises(AttributeError, match="did you mean setpoint"):
        again.plant.setpiont = 1
    with pytest.raises(AttributeError, match="no program would see"):
        Plant.setpoint = 1


def test_q_holds_when_pt_is_raised_on_a_timer_that_has_timed_out(sim):
    timer = sim.add(TON, IN=True, PT=100)
    sim.run(ms=200)
    timer.PT = 1000
    sim.scan()
    assert (timer.Q, timer.ET) == (True, 100)


def scribble(block):
    block.Outt = 1


class Counting(Block):
    In = Input(0)
    Then = Input(None)
    Out = Output(0)

    def scan(self):
        self.Out = 10 // self.In
        if self.In == 5:
            self.Then()


def test_a_call_refuses_an_output(sim):
    with pytest.raises(TypeError, match="is an output"):
        sim.add(Counting, In=1)(Out=1)


def test_a_misspelt_name_faults_its_scan_before_any_output_leaves(sim):
    class Drive(Station):
        speed = point("40001", write=True)

    class Main(Program):
        def setup(self):
            self.block, self.drive = Counting(In=5), Drive()

        def scan(self):
            self.block(Then=lambda: scribble(self.block))
            self.drive.speed = 40

    device, main = sim.port(1).attach(ModbusDevice(points=Drive)), sim.load(Main)
    with pytest.raises(AttributeError, match=r"did you mean Out.* on Main\.block"):
        sim.run(500)
    assert (device["speed"], hasattr(main.block, "Outt")) == (0, False)


def test_a_misspelt_name_on_a_block_fails_the_setup_that_assigns_it(sim):
    class Main(Program):
        def setup(self):
            self.block = Counting()
            scribble(self.block)

    with pytest.raises(AttributeError, match="did you mean Out"):
        sim.load(Main)


def test_a_block_that_looks_at_its_class_or_has_its_own_call_sees_no_trick(sim):
    class Curious(Counting):
        Extra = Input(0)
        calls = 0

        def __call__(self, **pins):
            super().__call__(**pins)

        def scan(self):
            type(self).calls += self.Extra

    sim.add(Curious)(Extra=2)
    assert Curious.calls == 2


def test_a_helper_that_is_given_a_block_sees_its_own_class(sim):
    class Valve(Block):
        def scan(self):
            seen.append(kind_of(self))

    seen, kind_of = [], type
    sim.add(Valve)()
    assert seen == [Valve]


def test_a_call_written_by_hand_is_not_lost_behind_another_base(sim):
    class Interlocked(Counting):
        def __call__(self, **pins):
            super().__call__(**pins)
            self.Out = 0

    class Pump(Counting):
        Extra = Input(0)

    block, plain = sim.add(type("Safe", (Pump, Interlocked), {})), sim.add(Pump)
    block(In=1, Extra=1)
    plain(In=1, Extra=1)
    assert (block.Out, block.Extra, plain.Out, plain.Extra) == (0, 1, 10, 1)


def test_a_programs_log_joins_the_events_and_its_last_word_is_true(sim):
    class Main(Program):
        def scan(self):
            if self.now < 1000:
                logging.getLogger("pumps").info("pump %s", "off" if self.now % 20 else "on")

    sim.load(Main)
    sim.run(ms=11_000)
    texts = [event.text for event in sim.events if event[1:3] == ("info", "pumps")]
    assert (len(texts), texts[0], texts[-1]) == (
        11,
        "pump on",
        "pump off (9.1 s ago; 89 before it were left out)",
    )


@pytest.mark.parametrize("flaps", [2, 30])
def test_the_logs_last_word_on_a_port_is_true(sim, flaps):
    far = sim.port(1)
    for _ in range(flaps):
        far.plug_in()
        far.unplug()
    sim.run(ms=11_000)
    assert sim.events[-1].text.startswith("the adapter is unplugged")
    assert len(sim.events) <= 11
