"""The random plant again, with each device a class of points."""

from types import SimpleNamespace

from softplc import UINT
from softplc._clock import MS
from softplc._memory.references import parse_reference
from softplc.blocks import Station, point
from support.bus_model import PERIOD, SAFE, SPACING, Plant, require


class PointAsAJob:
    fault = 0

    def __init__(self, station, name):
        self.station, self.name = station, name

    def __repr__(self):
        return f"{self.name} of unit {self.station.unit}, {self.station.trouble_of(self.name)!r},"

    @property
    def good(self):
        return self.station.good(self.name)

    @property
    def age(self):
        return self.station.age_of(self.name)

    def tolist(self):
        return [getattr(self.station, self.name)]

    def give(self, value):
        setattr(self.station, self.name, value % 200)


class PlantOfPoints(Plant):
    def declare(self, _, device):
        pick, body, reads, writes = self.pick, {}, {}, {}
        for n, address in enumerate(pick.sample(range(2 * SPACING), pick.randint(1, 6))):
            reads[f"r{n}"] = f"%AI{address + 1}", pick.choice((200, 200, 500, 4000))
            body[f"r{n}"] = point(reads[f"r{n}"][0], UINT, every=reads[f"r{n}"][1])
        for n in range(pick.randint(0, 3)):
            is_field = pick.random() < 0.5 and n < 2
            start = "%R1" if is_field else f"%R{2 + n}"
            writes[f"w{n}"] = start, pick.choice((SAFE, None))
            bits = (8 * n, 8 * n + 7) if is_field else None
            how = pick.choice(({}, {"keep": True}, {"verify": True}))
            body[f"w{n}"] = point(start, bits=bits, write=True, safe=writes[f"w{n}"][1], **how)
        device.station = station = type("Device", (Station,), body)(
            unit=device.unit,
            timeout=self.timeout,
            retries=self.retries,
            on_loss=pick.choice(("hold", "zero")),
            max_registers=pick.choice((4, 125)),
            mask_writes=pick.random() < 0.3,
        )
        if pick.random() < 0.6:  # some gaps cannot be read
            taken = {start for start, _ in reads.values()}
            gaps = [f"%AI{n + 1}" for n in range(2 * SPACING) if f"%AI{n + 1}" not in taken]
            for start in pick.sample(gaps, 4):
                pick.choice((device.refuse, device.ignore))(start)
        shared = {"device": device, "station": station}
        for name, (start, every) in reads.items():
            job, offset = PointAsAJob(station, name), int(self.offsets[int(start[3:]) - 1])
            self.reads.append(
                SimpleNamespace(
                    **shared, job=job, values=job, start=start, every=every, offset=offset
                )
            )
        for name, (start, safe) in writes.items():
            job = PointAsAJob(station, name)
            job.give(1)
            held = _Held(device.memory.words(start, 1), body[name].bits)
            self.writes.append(
                SimpleNamespace(
                    **shared,
                    job=job,
                    start=start,
                    count=1,
                    held=held,
                    give=job.give,
                    value=job.tolist,
                    is_restless=pick.random() < 0.15,
                    is_declared_safe=safe is not None,
                    is_read_back=bool(safe is not None or body[name].keep or body[name].verify),
                )
            )

    def check_writes(self):
        super().check_writes()
        for write in self.writes:
            require(
                1,
                not write.job.good or write.device.is_tampered or _is_held(write),
                f"{write.job} is good",
            )

    def see_new_trouble_kept_apart(self):
        self.see_it_recover()

    def tamper_unseen(self):
        """A device restarts briefly, or is changed at its keypad, amid other faults."""
        device = self.pick.choice(self.devices)
        writes = [each for each in self.writes if each.device is device]
        self.see_it_calm_down()
        device.is_tampered = True
        for _ in range(self.pick.randint(1, 3)):
            if self.pick.random() < 0.7:
                device.restart(self.pick.choice((0, 50, 300, 1500)))
            else:
                device.memory.holding[self.pick.randrange(4)] ^= 0x0303
            self.pick.choice((self.change_a_value, self.lose_frames, self.be_busy))()
            self.run(self.pick.choice((PERIOD, 400)))
        self.run(1500)  # the last of the faults ceases
        self.run(max(self.read_back_periods(device), default=0) + 2000)
        for write in writes:
            if write.is_read_back and not write.is_restless and not _is_held(write):
                require(2, not write.job.good, f"{write.job} is good, and is not held")
                status = write.station._trouble()
                is_named = write.job.name in status or not write.station.online
                require(5, is_named, f"{write.job} is not held, and the status is {status!r}")
            write.give(write.value()[0] + 1)  # so that each is written again
        self.run(PERIOD)
        device.is_tampered = False

    def see_it_calm_down(self):
        if not self.is_plugged:
            self.pull_the_plug()
        for device in self.devices:
            device.online, device.delay = True, 0
            for start in device.objections:
                device._objections.remove(next(o for o in device._objections if _is_at(o, start)))
            device.objections.clear()
        self.run(12_000)

    def read_back_periods(self, device):
        return [job.every // MS for job in device.station._points.read_backs]

    EVENTS = (*Plant.EVENTS, *(tamper_unseen,) * 3)


def _is_held(write):
    return write.held.tolist() == write.value()


def _is_at(objection, start):
    table, addresses, _ = objection
    return (table, addresses.start) == parse_reference(start)


class _Held:
    def __init__(self, word, bits):
        self._word, self._bits = word, bits or range(16)

    def tolist(self):
        return [int(self._word[0]) >> self._bits[0] & (1 << len(self._bits)) - 1]
