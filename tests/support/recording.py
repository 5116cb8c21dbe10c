"""Recording a Sim, as `softplc run --record` does a PLC."""

from softplc._recording.file import save
from softplc._recording.recorder import Recorder


def recording(sim, file, length=60_000, memory=10**7):
    """Returns what saves it."""
    recorder = Recorder(sim._plc, length, memory, lambda: None)
    return lambda: save(file, recorder.contents(), "a test") or file
