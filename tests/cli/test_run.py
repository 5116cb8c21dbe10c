import json
import signal

import pytest

from support import peers
from support.processes import free_port

IDLE = "class Idle(Program): pass"

ALL_TABLES = """
    import json

    class AllTables(Program):
        def setup(self):
            self.memory.coils[10000:11968] = [n % 7 < 3 for n in range(1968)]
            self.memory.holding[10000:10123] = range(60000, 60123)
            self.tables = [
                read_coils(1, 6, 2000, into=1),
                read_discrete_inputs(1, 6, 2000, into=2001),
                read_holding(1, 6, 125, into=1),
                read_input_registers(1, 6, 125, into=126),
                write_coils(1, 4, 1968, source=10001),
                write_holding(1, 4, 123, source=10001),
                write_coil(1, 1, source=10004),
                write_register(1, 1, source=10002),
                read_coils(1, 1, 2000, into=4001),
                read_holding(1, 1, 125, into=251),
                read_holding(1, 60000, 1, into=1),
            ]
            self.block = XXMIT(Command=Command.MODBUS, MsgLen=5, Databits=BITS, RespTout=5000)
            self.statuses = []

        def scan(self):
            self.block(Start=True, MsgOut=self.tables[len(self.statuses)])
            if not self.block.Active:
                self.statuses.append(self.block.Status)
            if len(self.statuses) == len(self.tables):
                bits, words = self.memory.coils[:6000], self.memory.holding[:375]
                print(json.dumps([self.statuses, bits.tolist(), words.tolist()]))
                self.stop()
"""


@pytest.mark.parametrize(
    ("library", "framing"),
    [
        ("pymodbus", "rtu"),
        ("pymodbus", "ascii"),
        ("libmodbus", "rtu"),
        ("pymodbus", "tcp"),
        ("libmodbus", "tcp"),
    ],
)
def test_all_four_tables_at_the_largest_quantities(processes, cable, library, framing):
    port = free_port()
    processes.peer(library, framing, port if framing == "tcp" else cable.b)
    target = f"modbus-tcp://127.0.0.1:{port}" if framing == "tcp" else cable.a
    source = ALL_TABLES.replace("BITS", "7" if framing == "ascii" else "8")
    statuses, bits, words = json.loads(processes.run(source, "--port", f"1={target}").ends().out)

    assert statuses == [0] * 10 + [2]
    assert bits[:2000] == [peers.coil(n) for n in range(5, 2005)]
    assert bits[2000:4000] == [peers.discrete_input(n) for n in range(5, 2005)]
    assert words[:125] == [peers.holding(n) for n in range(5, 130)]
    assert words[125:250] == [peers.input_register(n) for n in range(5, 130)]
    written = [False, False, False] + [n % 7 < 3 for n in range(1968)]
    assert bits[4000:] == written + [peers.coil(n) for n in range(1971, 2000)]
    assert words[250:] == [60001, peers.holding(1), peers.holding(2), *range(60000, 60122)]


def test_programs_run_in_order_and_stdout_is_theirs(processes):
    processes.write("class Imported(Program): scan = lambda self: print('no')", "library.py")
    source = """
        from library import Imported
        class B(Program):
            def scan(self): print("b")
        class A(Program):
            def scan(self): print("a"); self.stop()
    """
    run = processes.run(source).ends()
    assert run.out == "b\na\n"
    assert "1 scans at 10 ms" in run.err


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class P(Program):\n  def scan(self):\n    1 / 0", "main.py:4: ZeroDivisionError"),
        ("class P(Program):\n  def scan(self):\n    raise SystemExit", "main.py:4: SystemExit"),
        (
            "class P(Program):\n  def setup(self):\n    TON(pt=1)",
            "main.py:4: TypeError: TON has no",
        ),
        ("class P(Program):\n  x = at('5')", "main.py:3: ValueError: '5' is not a reference"),
        ("class P(Program)", "main.py:2: SyntaxError"),
    ],
)
def test_a_fault_gives_the_users_line_and_status_1(processes, source, message):
    run = processes.run(source).ends(1)
    assert message in run.err
    assert "_runtime" not in run.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_a_normal_stop_even_between_slow_scans(processes, number):
    run = processes.run(IDLE, "--period", "1h").says("running")
    run.send_signal(number)
    assert f"stopping: {number.name}" in run.ends().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--period", "10"], "a number and a unit"),
        (["--period", "0.1ms"], "from 1 ms to 24 h"),
        (["--port", "/dev/x"], "as in 1=/dev/ttyUSB0"),
        (["--port", "1=x,9601"], "not a supported rate"),
        (["--port", "1=x,8X1"], "not a character format"),
        (["--port", "1=x,echo"], "did you mean strip_echo"),
        (["--port", "1=sockets://h:1"], "did you mean socket"),
        (["--port", "1=socket://localhost"], "needs a host and a port"),
        (["--port", "1=x", "--port", "1=y"], "same port twice"),
    ],
)
def test_bad_arguments_give_status_2(processes, arguments, message):
    assert message in processes.run(IDLE, *arguments).ends(2).err


def test_a_file_with_no_program_gives_status_2(processes):
    assert "defines no program" in processes.run("x = 1").ends(2).err


def test_a_missing_device_is_reported_and_the_plc_runs_on(processes):
    run = processes.run(IDLE, "--port", "1=absent, 19200, 8n1, strip-echo", "--for", "300ms").ends()
    assert "cannot open absent: there is no such device" in run.err
