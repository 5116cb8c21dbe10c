import numpy as np
import pytest

from softplc import BOOL, DINT, INT, LREAL, REAL, STRING, UDINT, UINT, Memory, Program, at, wire


@pytest.mark.parametrize(
    ("table", "index", "spellings"),
    [
        ("coils", 0, ["000001", "00001", "0:00001", "0x00001", "%Q1", "%q0001"]),
        ("discrete_inputs", 8, ["100009", "10009", "%I9", " %i 9 "]),
        ("input_registers", 0, ["300001", "30001", "%AI1", "%ai1"]),
        ("holding", 10, ["400011", "40011", "4:00011", "4:11", "4x0011", "%R11", "400 011\t"]),
        ("holding", 65535, ["465536", "%R65536"]),
        ("markers", 4, ["%M5"]),
        ("temporaries", 4, ["%T5"]),
        ("analog_outputs", 4, ["%AQ5"]),
        ("extended", 0, ["600000"]),
        ("extended", 90001, ["690001"]),
    ],
)
def test_every_spelling_reaches_the_same_entry(table, index, spellings):
    for spelling in spellings:
        memory = Memory()
        memory[spelling] = 1
        assert np.flatnonzero(getattr(memory, table)).tolist() == [index]


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ("400000", "count from 1"),
        ("465537", "out of range"),
        ("%R0", "count from 1"),
        ("200001", "names no table"),
        ("%Z1", "names no table"),
        ("401", "not a reference"),
        ("", "not a reference"),
        ("4" * 10_000, "not a reference"),
        ("４00001", "not a reference"),  # noqa: RUF001
    ],
    ids=lambda value: value[:16],
)
def test_a_bad_reference_names_the_cause(reference, cause):
    with pytest.raises(ValueError, match=cause):
        Memory()[reference]


def test_a_number_is_not_a_reference():
    with pytest.raises(TypeError, match='such as "400001"'):
        Memory()[400001]


def test_values_are_plain_python_and_do_not_wrap():
    memory = Memory()
    memory["400001"] = np.uint16(65535)
    assert memory["400001"] + 1 == 65536
    assert memory["000001"] is False


@pytest.mark.parametrize(
    ("kind", "value", "words"),
    [
        (INT, -2, [0xFFFE]),
        (UINT, 65535, [0xFFFF]),
        (DINT, -70000, [0xFFFE, 0xEE90]),
        (UDINT, 0x12345678, [0x1234, 0x5678]),
        (REAL, 1.5, [0x3FC0, 0]),
        (LREAL, -2.5, [0xC004, 0, 0, 0]),
    ],
)
def test_types_lie_in_registers_in_either_word_order(kind, value, words):
    memory = Memory()
    for order, expected in ("high-first", words), ("low-first", words[::-1]):
        memory.write("400001", value, kind, word_order=order)
        assert memory.holding[: len(words)].tolist() == expected
        assert memory.read("400001", kind, word_order=order) == value


def test_a_string_is_padded_and_read_up_to_its_end():
    memory = Memory()
    memory.holding[:4] = 0xFFFF
    memory.write("400001", "A°c", STRING(5))
    assert memory.holding[:4].tolist() == [0x41B0, 0x6300, 0, 0xFFFF]
    assert memory.read("400001", STRING(5)) == "A°c"


@pytest.mark.parametrize(
    ("reference", "kind", "value", "cause"),
    [
        ("400001", None, 65536, "400001: 65536 is out of range: WORD holds 0 to 65535"),
        ("400001", None, -1, "out of range"),
        ("400001", INT, 32768, "-32768 to 32767"),
        ("400001", None, 1.5, "use round"),
        ("400001", REAL, 1e39, "out of range for REAL"),
        ("400001", REAL, "1", "holds a number"),
        ("400001", STRING(2), "abc", "3 characters do not fit"),
        ("400001", STRING(2), "€", "not a Latin-1"),
        ("400001", BOOL, True, "is a register"),
        ("400001", float, 1.0, "not a PLC data type"),
        ("000001", None, 2, "True or False"),
        ("000001", INT, 1, "is a bit"),
        ("465536", REAL, 1.0, "past the end of holding"),
    ],
)
def test_a_value_that_does_not_fit_names_the_cause_and_changes_nothing(
    reference, kind, value, cause
):
    memory = Memory()
    with pytest.raises((TypeError, ValueError), match=cause):
        memory.write(reference, value, kind)
    assert not memory.holding.any()
    assert not memory.coils.any()


def test_words_is_a_live_view_within_the_table():
    memory = Memory(holding=300)
    view = memory.words("400257", 4)
    view[1] = 7
    memory["400257"] = 9
    assert (memory["400258"], view[0]) == (7, 9)
    with pytest.raises(ValueError, match="400257 to 400512 runs past the end of holding"):
        memory.words("400257", 256)


def test_tables_cannot_be_replaced_or_misnamed():
    with pytest.raises(AttributeError, match="cannot be replaced"):
        Memory().holding = np.zeros(3)
    with pytest.raises(ValueError, match="did you mean holding"):
        Memory(holdings=3)


def test_located_variables_read_and_write_memory(sim):
    class Mixer(Program):
        flow = at("400021", REAL, word_order="low-first")
        valve = at("%Q3")

    mixer = sim.load(Mixer)
    mixer.flow = 1.5
    sim.memory.coils[2] = True
    assert sim.memory.holding[20:22].tolist() == [0, 0x3FC0]
    assert mixer.valve is True
    with pytest.raises(ValueError, match=r"Mixer\.valve at 000003"):
        mixer.valve = 5


def test_at_inside_setup_is_refused(sim):
    class Wrong(Program):
        def setup(self):
            self.level = at("400001")

    with pytest.raises(TypeError, match="only in the class body"):
        sim.load(Wrong)


@pytest.mark.parametrize("typed", ["0x0010", "0X10", "0x1", "0x03E9", "16#0010", "0010h"])
def test_a_hexadecimal_address_is_refused_and_not_read_as_a_coil(typed):
    with pytest.raises(ValueError, match=r"hexadecimal.*wire\(holding=0x"):
        Memory()[typed]


def test_wire_turns_an_address_into_its_reference():
    given = wire(holding=0x10), wire(coils=0), wire(discrete_inputs=9), wire(input_registers=65535)
    assert given == ("400017", "000001", "100010", "365536")
    with pytest.raises(ValueError, match="0 to 65535"):
        wire(holding=65536)
    with pytest.raises(TypeError, match="one table"):
        wire(holding=1, coils=1)
