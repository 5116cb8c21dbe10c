"""What an import does, and leaves undone, so that a PLC starts soon."""

import subprocess
import sys

import pytest


def printed_by(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).strip()


@pytest.mark.parametrize("before", ["gc.enable()", "gc.disable()", "held = [[]]; gc.freeze()"])
def test_the_collector_is_left_as_it_was_found(before):
    state = "(gc.isenabled(), gc.get_freeze_count() > 1000)"
    code = f"import gc; {before}; was = {state}; import softplc; print(was == {state})"
    assert printed_by(code) == "True"


def test_running_a_plc_imports_no_station_of_itself():
    code = "import sys, softplc._cli.run; print('softplc.blocks._stations.station' in sys.modules)"
    assert printed_by(code) == "False"
