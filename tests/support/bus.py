"""Declaring poll lists in a Sim, and seeing what they sent."""

from softplc import Program
from softplc.blocks import PollList


def polling(sim, declare, scan=None, safe_stop=None, **pins):
    """A program with a poll list, `bus`. What `declare` returns is its `jobs`."""

    def setup(self):
        self.bus = PollList(**pins)
        self.jobs = declare(self.bus)

    methods = {"setup": setup, "scan": scan, "safe_stop": safe_stop}
    return sim.load(type("Main", (Program,), {k: v for k, v in methods.items() if v}))


class Requests(list):
    """The time in ms and the bytes of each request from now on, however many there are."""

    def __init__(self, sim, port=1):
        link = sim._plc.ports[port].link
        write = link.write

        def spy(data):
            self.append((link.now() / 1e6, data))
            write(data)

        link.write = spy

    def times(self, start):
        """Of those that start with these bytes, in hex."""
        return [time for time, data in self if data.startswith(bytes.fromhex(start))]


def lateness(times, period):
    return max(time % period for time in times)


def alarm(sim):
    return "\n".join(sim._plc.alarms.values())


def scans(sim, look, ms):
    """What `look` gives after each scan."""
    return [(sim.scan(), look())[1] for _ in range(ms // 10)]
