"""`make kernel-test`: real drivers, systemd and ext4, all on emulated hardware."""

import re
import subprocess
from itertools import groupby

import pytest
from kernel.guest import run_in_guest

from support.processes import need

PYTEST = "python3 -m pytest -p no:cacheprovider -q -s --tb=short --color=no"


def test_the_serial_drivers(processes):
    assert " passed" in run_in_guest(processes, f"{PYTEST} drivers.py")


@pytest.mark.timing
def test_rts_falls_in_time(processes):
    print(run_in_guest(processes, f"{PYTEST} keying.py", is_exact=True))


def test_the_deployment_page(processes):
    assert "deployed" in run_in_guest(processes, "bash deployment.sh", systemd=True)
    said = "".join(each.read_text() for each in processes.folder.glob("process*.out"))
    values = [int(each) for each in re.findall(r"write 4 (\d+)", said)]
    speeds = [value for value, _ in groupby(values)]
    assert speeds[:6] == [55, 11, 55, 66, 11, 66]  # a restart, a reload and a kill


def test_a_batching_plant_is_changed_and_replayed_as_a_service(processes):
    print(output := run_in_guest(processes, "bash batching.sh", systemd=True))
    assert "batched" in output


def test_retained_state_is_whole_after_power_cuts(processes):
    disk, seen = processes.folder / "disk.img", 0
    subprocess.run([need("mke2fs"), "-q", "-t", "ext4", disk, "64M"], check=True)
    for seconds in 1.3, 0.9, 0.5:
        output = run_in_guest(processes, f"bash power_cut.sh {seconds}", disk=disk)
        said = dict(
            line.split()[:2] for line in output.splitlines() if line[:5] in ("found", "count")
        )
        assert seen - 100 <= int(said["found"]) <= seen + 50, output  # scans of 10 ms
        seen = int(said["count"])
        assert seen > int(said["found"])
