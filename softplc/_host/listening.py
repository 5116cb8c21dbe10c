"""The Modbus TCP server of a PLC whose address may be busy, or not yet up."""

import socket
import threading

from softplc._ports.real_clock import RealClock
from softplc._ports.tcp_server import ModbusServer, listen
from softplc._project.model import ConfigError, ListenConfig
from softplc._runtime.plc import Plc

_ALARM = "listen"
_RETRY_SECONDS = 1


class Listening:
    """Later attempts are made by a thread, since looking a name up can block."""

    def __init__(self, plc: Plc, clock: RealClock, wanted: ListenConfig) -> None:
        self._plc, self._clock, self._wanted = plc, clock, wanted
        self._server: ModbusServer | None = None
        self._is_ending = threading.Event()
        try:
            self._serve(listen(wanted.host, wanted.port))
        except OSError as error:
            reason = (error.strerror or str(error)).partition(" (while")[0]
            text = f"cannot listen on {wanted.host}:{wanted.port}: {reason}"
            if isinstance(error, PermissionError):
                raise ConfigError(f"{text}; ports below 1024 need CAP_NET_BIND_SERVICE") from None
            plc.raise_alarm(_ALARM, f"{text}; control goes on, and it is retried")
            threading.Thread(target=self._retry, name="listen", daemon=True).start()

    def close(self) -> None:
        self._is_ending.set()
        if self._server:
            self._server.close()

    def _retry(self) -> None:
        while not self._is_ending.wait(_RETRY_SECONDS):
            try:
                listener = listen(self._wanted.host, self._wanted.port)
            except OSError:
                continue
            self._clock.post(lambda: self._serve(listener))  # noqa: B023 - the loop ends here
            return

    def _serve(self, listener: socket.socket) -> None:
        if self._is_ending.is_set():
            listener.close()
            return
        plc, wanted = self._plc, self._wanted
        self._server = ModbusServer(
            self._clock,
            plc.log,
            plc.memory,
            listener,
            allow=wanted.allow,
            writable=wanted.writable,
            connections=wanted.connections,
            idle=wanted.idle,
        )
        plc.clear_alarm(_ALARM)
