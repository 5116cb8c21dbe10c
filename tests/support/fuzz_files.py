"""Fuzz targets for the files that users bring: each is read, or refused with a reason."""

import ast
import contextlib
import copy
import gzip
import io
import json
import tempfile
import traceback
import weakref
from functools import cache
from pathlib import Path

from softplc import Program, at
from softplc._recording.beginning import NotItsPrograms
from softplc._recording.file import BadRecording
from softplc._register_tables.model import Options, Report, TableError
from softplc._register_tables.points import read_points
from softplc._register_tables.source import write_class
from softplc._runtime.weeks import parse_week
from softplc.blocks import TON, FrameReader, Station, point
from softplc.testing import ModbusDevice, Replay, Scale, Sim
from support.recording import recording

HEADERS = (
    b"",
    b"Name,Address,Type,Factor,Unit,Access\n",
    b"Name;Register;Function code;Length;Decimals;Min;Max;Bit\n",
    b"Tag\tID\tTable\tFormat\tExponent\tOffset\tByte order\tDescription\n",
    b"device,a,1\npoll,holding_register,0,10,BE_BE\n",
)
# A byte from 0x80 up stands for one of these, since whole words are too rare to be stumbled on.
CELLS = (
    *("40001", "30002", "0x10", "1", "0", "65535", "40001.3", "30001-30002", "4-7", "1e308", "-2"),
    *("0,1", "1/10", "10^-1", "x10", "u16", "INT32", "Float (CDAB)", "ASCII", "BCD", "Bool", "R/W"),
    *("Holding", "Coil", "03/06/16", "0.1 V", "A_SF", "class", "good", '"', "ref,", "\u00b2"),
)


def register_tables(data):
    """What is printed is Python that only declares, and has every point."""
    choice, body = data[:2].ljust(2), data[2:]
    text = b"".join(CELLS[n % len(CELLS)].encode() if n > 127 else bytes([n]) for n in body)
    addresses = (None, "references", "from-0", "from-1", "hex")[choice[1] % 5]
    factor, limits = (None, "divides")[choice[1] >> 4 & 1], (None, "raw")[choice[1] >> 5 & 1]
    options, report = Options({}, {}, addresses, None, factor, limits, None, None, None), Report()
    try:
        points = read_points(io.BytesIO(HEADERS[choice[0] % len(HEADERS)] + text), options, report)
    except TableError:
        return
    source, names = write_class("Meter", "table.csv", None, points, report), {}
    calls = (each.func.id for each in ast.walk(ast.parse(source)) if isinstance(each, ast.Call))
    assert set(calls) <= {"point", "wire", "STRING", "BCD"}
    exec(source, names)
    assert len(names["Meter"]._declared) == len(points)


def schedules(data):
    words = "Mon", "Fri", "daily", "22:00", "06:00", "24:00", "-", ";", ",", " "
    text = "".join(words[n % len(words)] if n > 127 else chr(n) for n in data)
    with contextlib.suppress(ValueError):
        periods = (each for part in parse_week(text).parts for each in part.periods)
        assert all(0 <= start < end for start, end in periods)


class Meter(Station):
    volts = point("30001")


class Recorded(Program):
    word = at("400001")

    def setup(self):
        self.meter, self.scale = Meter(every=20), FrameReader(port=2, end="\n")
        self.timer, self.seen = TON(PT=20), {"frames": [], "when": (0, 1.5)}

    def scan(self):
        self.scale()
        self.timer(IN=self.meter.good("volts"))
        self.seen["frames"] += self.scale.frames
        self.word = self.now


@cache
def a_recording():
    """A folder to work in, and the lines of a sound file."""
    folder, sim = tempfile.TemporaryDirectory(), Sim(20)
    sim.port(1, device=ModbusDevice(), line="115200")
    sim.port(2, device=Scale(every=30), line="115200")
    sim.load(Recorded)
    save = recording(sim, Path(folder.name, "sound.rec"))
    sim.scan(4)
    lines = gzip.decompress(save().read_bytes()).splitlines()
    weakref.finalize(Recorded, folder.cleanup)
    return Path(folder.name), [json.loads(each) for each in lines]


ODD = (
    *(None, True, -1, 0, 7, 2**70, 1e999, 0.5, "", "x", "Recorded", "Recorded.timer", [], {}),
    *([[]], [0, [70_000], [1]], ["same", 9, None, []], ["array", 1, "00", ["O", [1]]]),
    *(["object", 1, ["os", "system"], []], ["code", 1, ["os", "system"], []]),
    *(["view", None, [9, 0, 1], []], ["decimal", None, "x", []], ["partial", 1, None, []]),
)


def recordings(data):
    """Each eight bytes lead to a place in a sound recording, and put something odd there.

    Returns the refusal, if there is one.
    """
    folder, sound = a_recording()
    lines = copy.deepcopy(sound)
    for start in range(0, min(len(data) - 1, 32), 8):
        what, *steps = data[start : start + 8]
        inner = lines
        for step in steps:
            holder, keys = inner, list(inner if isinstance(inner, dict) else range(len(inner)))
            inner = holder[key := keys[step % len(keys)]]
            if not (inner and isinstance(inner, list | dict)) or step > 230:
                break
        holder[key] = copy.deepcopy(ODD[what % len(ODD)])
    text = "".join(json.dumps(each) + "\n" for each in lines)
    (file := folder / "odd.rec").write_bytes(gzip.compress(text.encode(), 1))
    try:
        Replay(file, Recorded).run()
    except (BadRecording, NotItsPrograms) as refusal:
        return refusal
    except Exception as error:  # the program may fault on what it is fed, as it would have
        if "scan" not in [
            f.name for f in traceback.extract_tb(error.__traceback__) if f[0] == __file__
        ]:
            raise
