import ast
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from softplc import Program
from softplc._cli.main import main
from softplc.testing import ModbusDevice, Sim

FIXTURES = Path(__file__).parents[1] / "fixtures" / "register-tables"
CHILLER = (FIXTURES / "chiller.csv").read_text(encoding="utf-8")


def run(table, options=""):
    data = table.encode() if isinstance(table, str) else table
    return CliRunner().invoke(main, ["map", "-", "--name", "Unit", *options.split()], input=data)


def source(table, options=""):
    result = run(table, options)
    assert result.exit_code == 0, result.output
    return result.stdout_bytes.decode()


def points(table, options=""):
    """Each point's arguments, by its name."""
    text = source(table, options)
    load(text)
    return {
        each.targets[0].id: ast.get_source_segment(text, each.value)[len("point(") : -1]
        for each in ast.parse(text).body[-1].body
        if isinstance(each.value, ast.Call)
    }


def refusal(table, options=""):
    result = run(table, options)
    assert (result.exit_code, result.stdout) == (2, "")
    return result.stderr


def load(text):
    names = {"__name__": "unit"}
    exec(text.encode(), names)
    return names["Unit"]


def test_the_class_reads_and_writes_a_simulated_device():
    unit = load(source(CHILLER))

    class Plant(Program):
        def setup(self):
            self.chiller = unit(port=1, unit=1, every=50)

        def scan(self):
            self.chiller.setpoint = 6.5

    sim, fake = Sim(), ModbusDevice(unit=1, points=unit)
    fake.memory["30001"], fake.memory["40003"], fake["flow"] = 72, 0b100, 12.5
    sim.port(1, device=fake)
    chiller = sim.load(Plant).chiller
    sim.run_until(lambda: chiller.good() and fake.memory["40001"] == 13)
    assert chiller.supply_temperature == pytest.approx(7.2)
    assert (chiller.flow, chiller.pump_running, chiller.door_open) == (12.5, True, False)


def test_what_was_assumed_is_stated_with_its_option():
    text = source(CHILLER)
    assert "references: 40001 is holding register 0 on the wire (--addresses)" in text
    assert "'Multiplier' multiplies the raw value (--factor)" in text
    assert "The byte order is ABCD, where A is the highest byte (--order)" in text
    assert "Min and max are left out, as they may be raw or scaled (--limits)" in text


SAVED = {
    "bom": CHILLER.encode("utf-8-sig"),
    "utf-16": CHILLER.encode("utf-16"),
    "utf-16 with no mark": CHILLER.encode("utf-16-be"),
    "cp1252": CHILLER.encode("cp1252"),
    "cr": CHILLER.replace("\n", "\r"),
    "tabs": CHILLER.replace(",", "\t"),
    "decimal commas": CHILLER.replace(",", ";").replace(".", ","),
    "sep": "sep=:\r\n" + CHILLER.replace(",", ":"),
    "titles": "Chiller,,\nIssue 2, draft\n\n" + CHILLER,
    "repeated header": CHILLER.replace("Enable", CHILLER.splitlines()[0] + "\nEnable"),
    "zeros dropped": CHILLER.replace("00001", "1"),
}


@pytest.mark.parametrize("way", SAVED)
def test_it_does_not_matter_how_the_table_was_saved(way):
    assert points(SAVED[way]) == points(CHILLER)


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("40001", "", '"40001", UINT'),
        ("410000", "", '"410000", UINT'),
        ("3x0016", "", '"30016", UINT'),
        ('"40,002"', "", '"40002", UINT'),
        ("4.0001E+04", "", '"40001", UINT'),
        ("\uff140001", "", '"40001", UINT'),
        ("40001.0", "", '"40001", UINT'),
        ("40001.3", "", '"40001", bit=3'),
        ("40001 bits 4-7", "", '"40001", bits=(4, 7)'),
        ("40001", "--addresses from-0", "wire(holding=40001), UINT"),
        ("16", "--addresses from-1", "wire(holding=15), UINT"),
        ("0", "", "wire(holding=0), UINT"),
        ("0x10", "", "wire(holding=16), UINT"),
        ("10H", "", "wire(holding=16), UINT"),
        ("0010", "--addresses hex", "wire(holding=16), UINT"),
    ],
)
def test_addresses(cell, options, expected):
    assert points(f"Name,Address,Type\nA,{cell},u16", f"--table holding {options}")["a"] == expected


@pytest.mark.parametrize(
    ("titles", "cells", "options", "expected"),
    [
        ("Format", "Unsigned 32-bit", "", "UDINT"),
        ("Size", "s8", "", "SINT"),
        ("Type", "IEEE 754 float", "", "REAL"),
        ("Type", "INT64U", "", "ULINT"),
        ("Type", "6", "--type 6=UDINT", "UDINT"),
        ("Type;Words", "signed;2", "", "DINT"),
        ("Type;Length (bytes)", "ASCII;8", "", "STRING(8)"),
        ("Type;Length", "ASCII;8\nB;40009;u32;2", "", "STRING(16)"),
        ("Type;Length", "ASCII;8\nB;40009;u32;4", "", "STRING(8)"),
        ("Gain", "10", "--factor divides", "UINT, scale=0.1"),
        ("Gain", "10", "--factor multiplies", "UINT, scale=10"),
        ("Divisor", "100", "", "UINT, scale=0.01"),
        ("Scale", "1/4", "", "UINT, scale=0.25"),
        ("Scale;Offset", "0,5;-40", "", "UINT, scale=0.5, offset=-40"),
        ("Offset;Type;Scale", "7;u16;1", "", "UINT"),
        ("Multiplier", "1.000", "--decimal comma", "UINT, scale=1000"),
        ("Unit", "0.1 V", "", 'UINT, scale=0.1, units="V"'),
        ("Unit;Scale", "0.1V;0.1", "", 'UINT, scale=0.1, units="V"'),
        ("Unit", "1/min", "", 'UINT, units="1/min"'),
        ("Unit", "24h", "", 'UINT, units="24h"'),
        ("Unit", "9600 bps", "", 'UINT, units="9600 bps"'),
        ("Unit", "100ms", "", 'UINT, scale=100, units="ms"'),
        ("Unit", "1/10 °C", "", 'UINT, scale=0.1, units="°C"'),
        ("Unit", "10^-1 V", "", 'UINT, scale=0.1, units="V"'),
        ("Unit", "1/1000", "", "UINT, scale=0.001"),
        ("Unit", "Hz/100", "", 'UINT, scale=0.01, units="Hz"'),
        ("Unit", "kWh (x0.1)", "", 'UINT, scale=0.1, units="kWh"'),
        ("Unit", "V x 10", "--factor divides", 'UINT, scale=0.1, units="V"'),
        ("Scale", "10²", "--factor multiplies", "UINT, scale=100"),
        ("Scale", "10⁻²", "", "UINT, scale=0.01"),
        ("Scale", "2", "--column exponent=Scale", "UINT, scale=100"),
        ("Conversion index", "-1", "", "UINT, scale=0.1"),
        ("Decimals", "1", "", "UINT, scale=0.1"),
        ("Type;Format", "S32;FIX2", "", "DINT, scale=0.01"),
        ("Res.", "0,01", "", "UINT, scale=0.01"),
        ("Access", "R/WC", "", "UINT"),
        ("Type", "Float (CDAB)", "", 'REAL, order="CDAB"'),
        ("Type", "UINT32 (LSW first)", "", 'UDINT, order="CDAB"'),
        ("Scale;Min;Max", "0.1;3;500", "--limits raw", "UINT, scale=0.1, limits=(0.3, 50)"),
        ("Scale;Min;Max", "0.1;3;500", "--limits scaled", "UINT, scale=0.1, limits=(3, 500)"),
        ("Min;Max", "0;0", "--limits raw", "UINT"),
        ("R/W", "WO", "", "UINT, write=True"),
        ("Function code", "03/06/16", "", "UINT, write=True, read=True"),
        ("Type;Word order", "f32;Low word first", "", 'REAL, order="CDAB"'),
    ],
)
def test_columns(titles, cells, options, expected):
    assert points(f"Name;Address;{titles}\nA;40001;{cells}", options)["a"] == f'"40001", {expected}'


def test_a_range_gives_the_size():
    assert points("Name,Register,Type\nA,30001-30002,signed")["a"] == '"30001", DINT'


def test_headings_give_the_table_and_a_section_may_have_its_own_header():
    table = "Input registers\nName,Offset\nA,4\n2. Coils\nOffset,Name\n5,B"
    assert points(table) == {"a": "wire(input_registers=4), UINT", "b": "wire(coils=5)"}


@pytest.mark.parametrize(
    "heading", ["Table 2: Holding Registers", "Setup (holding registers)", "Setup (FC03/FC16)"]
)
def test_a_heading_may_name_its_table_after_other_words(heading):
    table = f"Name,Address\nInput registers\nA,0\n{heading}\nB,0"
    assert points(table)["b"] == "wire(holding=0), UINT"


@pytest.mark.parametrize("heading", ["Settings", "Coils and holding registers", "Holding time"])
def test_a_heading_that_names_no_one_table_ends_the_table_above(heading):
    table = f"Name,Address\nInput registers\nA,0\n{heading}\nB,0"
    assert f"rows under '{heading}' (line 4)" in refusal(table)
    assert points(table, "--table holding")["b"] == "wire(holding=0), UINT"


def test_points_that_overlap_are_noted_but_not_the_bits_of_a_word():
    text = source("Name,Address,Type\nA,40001,f32\nB,40002,f32\nC,40004,u16\nD,40004.1,bool")
    assert "Line 3: b overlaps a (line 2)" in text
    assert text.count("overlaps") == 1


def test_a_doubt_about_one_row_is_given_with_its_line():
    text = source(
        "Name,Address,Type,Size,Unit\nA,40001,u16,1,\nB,40002,u32,1,\nC,40003,int,1,24h\n"
        "D (x10),40004,int,1,m3/h\nE,40005,int,1,V x 10"
    )
    assert "line 3: 'B': its length is 1 register(s), but UDINT takes 2" in text
    assert "Line 4: the units '24h' give no scale" in text
    assert "Line 5: 'x10' is not taken for a scale" in text
    assert "line 6: 'E': the units 'V x 10' may multiply or divide (--factor)" in text


def test_a_length_that_contradicts_every_type_is_not_passed_over():
    assert "but REAL takes 2" in refusal("Name,Address,Type,Size\nA,40001,Float,1")


def test_a_sunspec_factor_is_an_exponent_and_is_declared_first():
    table = (
        "Name,Address,Type,Scale Factor\nA,40001,u16,A_SF\nA_SF,40002,sunssf,\n"
        "B,40003,u16,-2\nC,40004,u16,C_SF"
    )
    assert list(points(table).items()) == [
        ("a_sf", '"40002", INT'),
        ("a", '"40001", UINT, exponent=a_sf'),
        ("b", '"40003", UINT, scale=0.01'),
    ]
    assert "line 5: 'C': its exponent 'C_SF' must be" in source(table)


@pytest.mark.parametrize(
    ("title", "cell", "expected"),
    [
        ("Start reg (Hex)", "5B00", "wire(holding=23296)"),
        ("Modicon address", "300001", '"30001"'),
        ("Physical address", "000Ch", "wire(holding=12)"),
    ],
)
def test_titles_of_addresses_and_a_quantity_that_is_a_name(title, cell, expected):
    table = f"Quantity,{title}\nVolts,{cell}"
    assert points(table, "--table holding") == {"volts": f"{expected}, UINT"}


def test_a_table_with_no_header_is_read_by_column_numbers():
    assert points("30001,A", "--column address=1 --column name=2") == {"a": '"30001", UINT'}


def test_a_modpoll_file_needs_no_options():
    table = (FIXTURES / "polls.csv").read_bytes()
    assert points(table) == {
        "dew_point": 'wire(input_registers=0), REAL, units="degC", order="CDAB"',
        "purge": 'wire(input_registers=2), HALF, order="CDAB"',
        "cycle": 'wire(holding=40001), UINT, scale=10, units="s", write=True, read=True',
    }
    assert "line 8: it belongs to another device" in source(table)


@pytest.mark.parametrize(
    ("table", "value", "option"),
    [
        ("Name,Address\nA,16", "'16'", "--addresses"),
        ("Name,ID\nA,40004", "'40004'", "--addresses"),
        ("Name,Address,Access\nA,32000,RW", "'32000'", "--addresses"),
        ("Name,Address,FC\nA,32000,3", "'32000'", "--addresses"),
        ("Name,Address,Type\nA,10001,u16", "'10001'", "--addresses"),
        ("Name,Address\nA,000A\nB,0010", "'000A'", "--addresses hex"),
        ("Name,Address\nA,0x10", "'0x10'", "--table"),
        ("Name,Address,Factor\nA,40001,10", "'10'", "--factor"),
        ("Name,Address,Factor\nA,40001,-2", "'-2'", "--column exponent='Factor'"),
        ("Name,Address,Divisor\nA,40001,1.000", "'1.000'", "--decimal"),
        ("Name,Address,Type\nA,40001,2", "'2'", "--type 2=TYPE"),
        ("Name,Address,Type,Length\nA,40001,text,8", "8", "--column registers"),
        ("Name,Address,Endian\nA,40001,little", "'little'", "--order"),
        ("\nA,40001", "'A, 40001'", "--column"),
        (b"Name,Address\n\xc3\xa9\xe9,40001", "0xE9", "--encoding"),
        ("Name,Address\nName,Address (hex)", "'Address (hex)'", "split the file"),
        (b"Name,Address\n\x81,40001", "0x81", "--encoding"),
        ('Name,Address\n"A,40001\nB,40002', "quote", "check its quotes"),
    ],
)
def test_what_cannot_be_assumed_is_asked_with_its_line_and_option(table, value, option):
    message = refusal(table)
    assert "line 2" in message
    assert value in message
    assert option in message


def test_rows_that_cannot_be_used_are_listed_with_their_line():
    table = (
        'Name,Address,Type,Words\n"Two\nlines",40001,u16,1\n\nAlarms\nB,soon,u16,1\n'
        "C,40003,date,1\nD,40004,u32,1\nReserved,40005,u16,1\nE,F,40006,u16,1\nG,40007.16,bool,1"
    )
    listed = source(table).split("# Skipped:\n")[1].split("\n\n")[0].splitlines()
    assert listed[:-1] == [
        "# - line 5: 'Alarms': it is a heading or a remark",
        "# - line 6: 'B': 'soon' is not an address",
        "# - line 7: 'C': the type 'date' is not known (--type SPELLING=TYPE)",
        "# - line 8: 'D': its length is 1 register(s), but UDINT takes 2",
        "# - line 9: 'Reserved': it is not in use",
        "# - line 10: it has more cells than the header; check its quotes",
    ]
    assert listed[-1].startswith("# - line 11: 'G': ")
    assert list(points(table)) == ["two_lines"]


def test_titles_become_valid_and_unique_names():
    names = {
        "class": "class_2",
        "Good": "good_2",
        "point": "point_2",
        "__init__": "init",
        "3rd stage": "n_3rd_stage",
        "flowRate": "flow_rate",
        "\ufb02ow rate": "flow_rate_2",
        "Flow rate 2": "flow_rate_2_2",
        "Größe": "grosse",
        "温度": "温度",
        "???": "holding_10",
    }
    rows = "".join(f"{title},{40001 + i}\n" for i, title in enumerate(names))
    assert list(points("Name,Address\n" + rows)) == list(names.values())


PIECES = [*"\"'\\\n\r\0\x0c\x1b\x85\u2028\u202e#)a", '"""', "coding: utf-7", "+AAo-", "exit()"]


@settings(max_examples=15)
@given(st.lists(st.sampled_from(PIECES) | st.characters(codec="utf-8"), max_size=8).map("".join))
def test_text_from_the_table_stays_text(text):
    cell = '"x' + text.replace('"', '""') + '"'
    printed = source(f"Name,Address,Unit,Notes,{cell}\n{cell},40001,{cell},{cell}\n{cell}")
    load(printed)
    (declaration,) = ast.parse(printed.encode()).body[-1].body
    assert [type(each.value) for each in declaration.value.keywords] == [ast.Constant]
    assert printed.replace("\n", "").isprintable()


def test_the_name_of_the_file_stays_text(tmp_path):
    path = tmp_path / "coding: utf-7 +AAo-1+AC8-0\nexit()"
    path.write_text("Name,Address\nA,40001")
    result = CliRunner().invoke(main, ["map", str(path), "--name", "Unit"])
    assert len(ast.parse(result.stdout_bytes).body) == 3


@pytest.mark.parametrize("name", ["a-b", "class", "Station", "REAL"])
def test_a_name_that_the_class_cannot_have_is_refused(name):
    assert "'--name'" in refusal(CHILLER, f"--name {name}")


def test_input_past_a_limit_is_refused():
    assert "larger than 10 MB" in refusal(bytes(10_000_001))
    assert "more than 65,536 rows" in refusal("Name,Address\n" + "A,1\n" * 70_000)


def test_a_file_with_no_table_is_refused():
    assert "empty" in refusal("")
    assert "no row can be used" in refusal("Name,Address\n")
    assert "save the table as CSV" in refusal(b"PK\x03\x04")
