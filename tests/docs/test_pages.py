"""Follows each page as a reader would.

A `python` block that starts with a file name is saved, and any other is run with its tests.
A `console` block is typed in, and must print its lines, with ... for any text. A `toml` block must
be a valid configuration. An `sh` block needs hardware or root, so only its options are checked.
"""

import os
import re
import sys
import textwrap
from pathlib import Path

import pytest

from softplc._cli.main import main
from softplc._project.plc_toml import read_config
from softplc.blocks import (
    RTXMIT,
    XMIT,
    XMIT_CFG,
    XXMIT,
    Command,
    Dupline,
    FrameReader,
    RtxStatus,
    Status,
    TextWriter,
)
from softplc.testing import Sim
from support.processes import wait_for

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


class Reader:
    def __init__(self, processes):
        self._processes, self._folder = processes, processes.folder
        self._names = {"__name__": "page"}

    def python(self, text):
        if named := re.match(r"# (\w+\.py)\n", text):
            (self._folder / named[1]).write_text(text)
            return
        exec(text, self._names)
        for name in re.findall(r"^def (test_\w+)", text, re.M):
            test = self._names[name]
            test(*[Sim()] * test.__code__.co_argcount)

    def toml(self, text):
        for name in "main.py", *re.findall(r'_file = "(.*?)"', text):
            (self._folder / name).touch()
        task = "" if "[tasks." in text else '[tasks.main]\nprograms = ["main.py"]\n'
        (self._folder / "plc.toml").write_text(task + text)
        read_config(self._folder / "plc.toml")

    def console(self, text):
        for typed in re.split(r"^\$ ", text, flags=re.M)[1:]:
            command, *expected = typed.splitlines()
            if command.startswith("cd "):
                self._folder /= command.removeprefix("cd ")
            else:
                self._type(command, expected)

    def sh(self, text):
        for name, rest in re.findall(r"^(?:sudo )?softplc (\w+)([^|#\n]*)", text, re.M):
            known = {option for each in main.get_command(None, name).params for option in each.opts}
            assert set(re.findall(r"--[\w-]+", rest)) <= known

    def _type(self, command, expected):
        def missing():
            output = process.out + process.err
            patterns = (re.escape(line).replace(r"\.\.\.", ".*") for line in expected)
            return [each for each in patterns if not re.search(f"^{each}$", output, re.M)]

        script = f"cd '{self._folder}' && exec {command.removesuffix('&')}"
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        process = self._processes.start("bash", "-c", script, env={"PATH": path})
        if command.endswith("&"):
            wait_for(lambda: process.poll() is not None or not missing())
        else:
            process.ends(1 if re.search("failed|refused;", "".join(expected)) else 0)
        assert not missing(), process.out + process.err


@each_page
def test_the_examples_work(page, processes):
    reader = Reader(processes)
    for kind, text in re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(), re.M | re.S):
        if kind not in ("text", "yaml"):
            getattr(reader, kind)(textwrap.dedent(text))


@each_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            heads = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", head.lower()).replace(" ", "-") for head in heads
            ]
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in PAGES[0].read_text()


@each_page
def test_a_page_opens_with_its_purpose_and_an_example(page):
    assert re.match(r"# .*\n\n[^|#].*?```", page.read_text().partition("\n## ")[0], re.S)


def test_every_pin_bit_and_code_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    blocks = XXMIT, XMIT, RTXMIT, Dupline, FrameReader, TextWriter
    names = [pin for block in blocks for pin in block._pins]
    names += [each.name for kind in (Command, Status, RtxStatus, XMIT_CFG) for each in kind if each]
    assert [name for name in names if f"`{name}`" not in text] == []
