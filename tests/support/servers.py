"""Serial device servers on loopback, with a far end that the test can work."""

import select
import socket
import threading
import types

import serial.rfc2217


class DeviceServer:
    """Raw TCP, or with `rfc2217` pyserial's own server logic in front of a pretend UART."""

    def __init__(self, rfc2217):
        self.uart = types.SimpleNamespace(
            baudrate=300, bytesize=8, parity="N", stopbits=1, xonxoff=False, rtscts=False,
            rts=False, dtr=False, break_condition=False, cts=True, dsr=True, ri=False, cd=True,
            reset_input_buffer=lambda: None, reset_output_buffer=lambda: None,
        )  # fmt: skip
        self.received, self.raw = bytearray(), bytearray()
        self.rts_while_receiving = set()
        self._rfc2217 = rfc2217
        self._listener = socket.create_server(("127.0.0.1", 0))
        scheme = "rfc2217" if rfc2217 else "socket"
        self.url = f"{scheme}://127.0.0.1:{self._listener.getsockname()[1]}"
        self._connection = None
        self._open = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def write(self, data):
        self._connection.sendall(data.replace(b"\xff", b"\xff\xff") if self._rfc2217 else data)

    def hang_up(self):
        self._connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._open = False
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while self._open:
            if select.select([self._listener], [], [], 0.02)[0]:
                with self._listener.accept()[0] as self._connection:
                    try:
                        self._converse(self._connection)
                    except ConnectionError:
                        continue

    def _converse(self, connection):
        writer = types.SimpleNamespace(write=connection.sendall)
        manager = self._rfc2217 and serial.rfc2217.PortManager(self.uart, writer)
        while self._open:
            if manager:
                manager.check_modem_lines()
            if select.select([connection], [], [], 0.005)[0]:
                data = connection.recv(4096)
                if not data:
                    return
                self.raw += data
                for piece in manager.filter(data) if manager else [data]:
                    self.received += piece
                    self.rts_while_receiving.add(self.uart.rts)
