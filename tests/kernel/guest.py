"""Runs a shell command in a QEMU guest that has Linux's real serial drivers, and no network.

The guest has a 16550 at /dev/ttyS1 and an FTDI adapter at /dev/ttyUSB0. Behind each is pymodbus, as
unit 1. It starts in /job, which is the folder `inside`, and has the checkout at /src. A line
"@@plug" or "@@unplug" in its output moves the adapter, and "@@cut" cuts the power.
"""

import base64
import compileall
import os
import shutil
import socket
import subprocess
import threading
import time
from pathlib import Path

from support.processes import need, wait_for

HERE = Path(__file__).parent
CHECKOUT = HERE.parents[1]
GUEST = Path(os.environ.get("GUEST", CHECKOUT / ".guest"))
ADAPTER = "usb-serial,id=adapter,chardev=ftdi,serial=A1"
MONITOR = {"@@plug": f"device_add {ADAPTER}", "@@unplug": "device_del adapter"}


def share_the_checkout(folder):
    """As it is, for pip; and under lib, as it is when installed."""
    skip = shutil.ignore_patterns("__pycache__")
    for name in "softplc", "blocks", "programs":
        shutil.copytree(CHECKOUT / name, folder / name, ignore=skip)
        inner = "" if name == "softplc" else name
        shutil.copytree(CHECKOUT / name, folder / "lib" / "softplc" / inner, ignore=skip)
    for name in "pyproject.toml", "README.md", "docs/operating/deployment.md":
        shutil.copy(CHECKOUT / name, folder)
    compileall.compile_dir(folder / "lib", quiet=2)


def qemu_words(source, command, systemd, disk, is_exact):
    init = "/lib/systemd/systemd" if systemd else "/usr/sbin/job"
    job = base64.b64encode(command.encode()).decode()
    shares = {"job": HERE / "inside", "src": source}
    words = f"""
        -M accel=tcg -cpu max -smp 1 -m 768 -nic none -nodefaults -display none -no-reboot
        -device virtio-serial -chardev stdio,id=out -device virtconsole,chardev=out
        -monitor unix:monitor,server=on,wait=off -serial file:console
        -chardev socket,id=uart,path=uart.sock,server=on -serial chardev:uart
        -chardev socket,id=ftdi,path=ftdi.sock,server=on -device qemu-xhci -device {ADAPTER}
    """.split()
    words += "-kernel", GUEST / "vmlinuz", "-initrd", GUEST / "initrd"
    words += "-append", f"console=ttyS0 quiet panic=-1 next={init} job={job}"
    words += "-drive", f"file={GUEST / 'root.img'},format=raw,if=virtio,snapshot=on"
    for tag, path in shares.items():
        words += "-virtfs", f"local,path={path},mount_tag={tag},security_model=none,readonly=on"
    if disk:
        words += "-drive", f"file={disk},format=raw,if=virtio"
    if is_exact:  # an instruction takes 1 ns and idle time is exact, however busy the host is
        words += "-icount", "shift=0,sleep=off"
    return [need("qemu-system-x86_64"), *words]


def run_in_guest(processes, command, *, systemd=False, disk=None, is_exact=False, seconds=2400):
    """Returns what it printed. `disk` is a raw image that persists, as /dev/vdb."""
    folder = processes.folder
    if not (folder / "src").exists():
        share_the_checkout(folder / "src")
    for name in "uart", "ftdi", "uart.sock", "ftdi.sock":
        (folder / name).unlink(missing_ok=True)
    words = qemu_words(folder / "src", command, systemd, disk, is_exact)
    qemu = processes.start(*words, stdout=subprocess.PIPE, env={"TMPDIR": str(folder)})
    limit, far_ends = threading.Timer(seconds, qemu.kill), []
    limit.start()
    try:
        for name in "uart", "ftdi":
            wait_for((folder / f"{name}.sock").exists, 60)
            ends = f"pty,rawer,link={name}", f"unix:{name}.sock,retry=5"
            far_ends.append(processes.start(need("socat"), *ends))
            wait_for((folder / name).exists)
            far_ends.append(processes.peer("pymodbus", "rtu", folder / name))
        status, output = follow(qemu, folder)
    finally:
        limit.cancel()
        for process in qemu, *far_ends:
            process.kill()
            process.wait()
        qemu.stdout.close()
    console = (folder / "console").read_text(errors="replace")[-2000:]
    assert status == 0, output + (qemu.err + console) * (status is None)
    return output


def answer_of(monitor):
    data = b""
    while not data.endswith(b"(qemu) "):
        more = monitor.recv(4096)
        assert more, "QEMU has ended"
        data += more
    return data.decode(errors="replace")


def order(monitor, command):
    """QEMU frees an unplugged adapter's name and socket a little later, and refuses until then."""
    for _ in range(100):
        monitor.sendall(f"{command}\n".encode())
        if "Error" not in (answer := answer_of(monitor)):
            return
        time.sleep(0.1)
    raise AssertionError(f"QEMU does not take {command}: {answer}")


def follow(qemu, folder):
    lines = []
    with socket.socket(socket.AF_UNIX) as monitor:
        for raw in qemu.stdout:
            lines.append(line := raw.decode(errors="replace"))
            word, _, rest = line[line.find("@@") :].strip().partition(" ")
            if word == "@@ready":
                monitor.connect(str(folder / "monitor"))
                answer_of(monitor)
            elif word in MONITOR:
                order(monitor, MONITOR[word])
            elif word in ("@@exit", "@@cut"):
                qemu.kill()
                return int(rest or 0), "".join(lines)
    return None, "".join(lines)
