"""A link that pyserial opens. All that may block is done by a thread of the port's own.

Methods named ``_do_...`` run on that thread, and only they touch the pyserial object. They tell
the scan thread by posting to the clock.
"""

import contextlib
import queue
import termios
import threading
from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import serial

from softplc._clock import MS, SECOND, Timer
from softplc._ports.real_clock import RealClock
from softplc._ports.stream import Stream
from softplc._protocols.line import Line, Mode, PortOptions
from softplc._protocols.link import Link, Surroundings

# termios.error is not an OSError, and pyserial reports some refusals as ValueError.
DEVICE_ERRORS = (OSError, termios.error, ValueError, NotImplementedError)

_FIRST_RETRY, _SLOWEST_RETRY = 50 * MS, 2 * SECOND
_SIGNAL_POLL_SECONDS = 0.002
_FULL_READ = 4000  # a tty gives no more at once, so more may be waiting


def line_settings(line: Line) -> dict[str, int | str]:
    names = "baudrate", "bytesize", "parity", "stopbits"
    return dict(zip(names, line, strict=True))


class PyserialLink(Link):
    """Opens itself, and reopens with back-off whenever the device goes."""

    clock: RealClock
    _idle_poll_seconds: float | None = None  # how often to look at the device unasked

    def __init__(
        self, name: str, target: str, options: PortOptions, surroundings: Surroundings
    ) -> None:
        super().__init__(name, options, surroundings)
        self.target = target
        self._device: serial.Serial | None = None
        self._stream: Stream | None = None
        self._held = bytearray()  # output that must wait for a change of settings or RTS
        self._lines: dict[str, bool] = {}  # as last read back
        self._sensed = True, True
        self._driven: tuple[bool | None, bool] | None = None
        self._batch = 0
        self._batch_timer = Timer(self.clock, self._read_batch)
        self._opened_at = 0
        self._is_opening = False
        self._retry_after = _FIRST_RETRY
        self._retry_timer = Timer(self.clock, self._open)
        self._closed = False
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()
        self._open()

    # What a kind of device provides

    @abstractmethod
    def _do_open(self, mode: Mode) -> serial.Serial: ...

    @abstractmethod
    def _advice(self, error: BaseException) -> str:
        """Why the device would not open, and what to do about it."""

    def _do_configure(self, device: serial.Serial, mode: Mode) -> None:
        """Raises if the settings are refused."""

    def _do_close(self, device: serial.Serial) -> None:
        device.close()

    def _do_read_lines(self, device: serial.Serial) -> dict[str, bool]:
        """Those modem lines that can be read from the device itself."""
        return {}

    @property
    def _drives_rts(self) -> bool:
        """False while something else switches an RS-485 driver."""
        return True

    def _attach(self, device: serial.Serial) -> None:
        self._stream = Stream(self.clock.ports, device.fileno(), self._on_data, self._lose)

    def _send(self, data: bytes) -> None:
        if self._stream:
            self._stream.write(data)

    # The scan thread's side

    def close(self) -> None:
        super().close()
        self._closed = True
        self._let_go()
        self._jobs.put(None)

    def join(self, seconds: float) -> None:
        self._thread.join(seconds)

    def read_back(self) -> dict[str, bool]:
        return self._lines

    def note_correction(self, what: str) -> None:
        self.counters["corrections"] += 1
        self.log.warning(
            self.name, f"{what} had been changed, and is put back; has another program opened it?"
        )

    def batch_input(self, interval: int) -> None:
        self._batch = interval

    def _on_data(self, data: bytes) -> None:
        if self._batch and self._stream and (now := self.now()) - self.heard_at < self._batch:
            self._stream.pause()
            self._batch_timer.set(now + self._batch)
        self.arrived(data)

    def _read_batch(self) -> None:
        stream, next_at = self._stream, self.now() + self._batch
        if stream and (count := stream.read_now()) and self._batch:
            self._batch_timer.set(next_at if count < _FULL_READ else 0)
        elif stream and stream is self._stream:
            self._batch_timer.cancel()
            stream.resume()

    def _transmit(self, data: bytes) -> None:
        if self.busy:
            self._held += data
        else:
            self._send(data)

    def _unsent(self) -> int:
        return len(self._held) + (len(self._stream.unsent) if self._stream else 0)

    def _discard_output(self) -> None:
        self._held.clear()
        if self._stream:
            self._stream.unsent.clear()

    def _configure(self) -> None:
        self._submit(partial(self._do_apply, mode=self.mode))

    def _drive_signals(self) -> None:
        wanted = self.signals.rts if self._drives_rts else None, self.signals.dtr
        if self.has_handshake and wanted != self._driven:
            self._driven = wanted
            self._submit(partial(self._do_drive, rts=wanted[0], dtr=wanted[1]))

    def _sense_signals(self) -> None:
        if self.has_handshake:
            self._submit(self._do_sense)

    def _submit(self, job: Callable[[serial.Serial], object]) -> None:
        self._queue(partial(self._do_if_open, job))

    def _queue(self, job: Callable[[], None]) -> None:
        self.busy += 1
        self._jobs.put(job)

    def _job_done(self) -> None:
        self.busy -= 1
        if not self.busy:
            if self._held:
                self.output.postpone(self.now() + len(self._held) * self.character_time)
                self._send(bytes(self._held))
                self._held.clear()
            self.nudge()

    def _open(self) -> None:
        self._is_opening = True
        self._queue(partial(self._do_start, self.mode))

    def _opened(self, device: serial.Serial) -> None:
        is_news = self.down or not self._opened_at
        self._opened_at, self._is_opening = self.now(), False
        self._attach(device)
        self._driven = None
        self._drive_signals()
        if is_news:
            self.found()

    def _has_lasted(self) -> bool:
        return self.now() - self._opened_at > _SLOWEST_RETRY // 4

    def _lose(self, reason: str) -> None:
        if self.down:
            return
        if self._has_lasted():
            self._retry_after = _FIRST_RETRY
        self._let_go()  # at once: an adapter that is held open comes back under another name
        self._retry_later(f"{self.target} has gone ({reason}); it is reopened when it returns")

    def _retry_later(self, reason: str) -> None:
        self._is_opening = False
        self._retry_timer.set(self.now() + self._retry_after)
        self._retry_after = min(2 * self._retry_after, _SLOWEST_RETRY)
        self.lost(reason)

    def _let_go(self) -> None:
        self._retry_timer.cancel()
        self._batch_timer.cancel()
        self._held.clear()
        if self._stream:
            self._stream.detach()
            self._stream = None
        self._queue(self._do_stop)

    # The port thread's side

    def _tell(self, action: Callable[..., object], *args: object) -> None:
        self.clock.post(lambda: self._closed or action(*args))

    def _work(self) -> None:
        while True:
            watching = self.mode.handshake and self.has_handshake and self.dialogues
            idle = self._idle_poll_seconds if self._device else None
            try:
                job = self._jobs.get(timeout=_SIGNAL_POLL_SECONDS if watching else idle)
            except queue.Empty:
                self._do_if_open(self._do_sense)
                continue
            if job is None:
                return
            job()
            self._tell(self._job_done)

    def _do_if_open(self, job: Callable[[serial.Serial], object]) -> None:
        try:
            if self._device:
                job(self._device)
        except DEVICE_ERRORS as error:
            self._tell(self._lose, str(error))

    def _do_start(self, mode: Mode) -> None:
        try:
            self._device = self._do_open(mode)
        except Exception as error:  # whatever it was, this thread must live to try again
            self._tell(self._retry_later, f"cannot open {self.target}: {self._advice(error)}")
        else:
            self._do_apply(self._device, mode)
            self._tell(self._opened, self._device)

    def _do_stop(self) -> None:
        device, self._device, self._lines = self._device, None, {}
        if device:
            with contextlib.suppress(*DEVICE_ERRORS):
                self._do_close(device)

    def _do_apply(self, device: serial.Serial, mode: Mode) -> None:
        refused = None
        try:
            self._do_configure(device, mode)
        except DEVICE_ERRORS as error:
            refused = f"{self.target} does not take the settings {mode.line} ({error})"
        self._tell(setattr, self, "refused", refused)

    def _do_drive(self, device: serial.Serial, rts: bool | None, dtr: bool) -> None:
        if not self.has_handshake:  # asked for before the device was open, and known
            return
        if rts is not None and device.rts != rts:
            device.rts = rts
        if device.dtr != dtr:
            device.dtr = dtr
        if self.mode.handshake or not self._lines:
            self._do_sense(device)

    def _do_sense(self, device: serial.Serial) -> None:
        """An input that the device has not reported counts as off."""
        if self.has_handshake:
            self._lines = lines = self._do_read_lines(device)
            inputs = lines.get("CTS", False), lines.get("DCD", False)
            if inputs != self._sensed:
                self._sensed = inputs
                self._tell(self.signals.sense, *inputs)
