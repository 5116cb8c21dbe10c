"""The batching plant on three ptys, /run/rig/1 to 3. The file /run/rig/drain empties its vessel."""

from pathlib import Path

from softplc._clock import MS
from softplc._ports.pty_bridge import PtyBridge
from softplc._ports.real_clock import RealClock
from softplc._ports.simulated import SimulatedLine
from softplc._protocols.line import PortOptions
from softplc._protocols.link import Surroundings
from softplc.programs.batching_plant import BatchingPlant

folder, clock, plant = Path("/run/rig"), RealClock(), BatchingPlant()
folder.mkdir()
plant.flow = 1.0
for number, devices in plant.ports.items():
    line = SimulatedLine("pty", PortOptions(line="115200"), Surroundings.on(clock), "rig")
    for device in devices:
        line.attach(device)
    pty = Path(PtyBridge(clock, line, None).path)
    pty.chmod(0o666)
    (folder / str(number)).symlink_to(pty)

for _ in range(20_000):
    began = clock.now()
    clock.serve_until(began + 100 * MS)
    plant((clock.now() - began) / MS)
    if (folder / "drain").exists():
        plant.scale.weight = 3000
        (folder / "drain").unlink()
    if plant.printer.printed.endswith(b"\n"):
        truth = f"The vessel held {plant.scale.weight / 1000 - 3:.1f} kg"
        print(plant.printer.printed.decode().strip(), truth, sep="\n", flush=True)
        plant.printer.printed.clear()
