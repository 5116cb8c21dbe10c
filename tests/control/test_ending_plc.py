"""A PLC that ends just after it has answered."""

import json
import socket
import threading

from click.testing import CliRunner

from softplc._cli.main import main


def test_a_write_that_was_done_is_not_reported_as_failed(tmp_path, monkeypatch):
    def answer_once():
        connection, _ = server.accept()
        with connection:
            connection.recv(4096)
            reading = {"name": "Main.flow", "value": 0, "words": "", "forced": False}
            connection.sendall(json.dumps({"result": reading}).encode() + b"\n")

    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    with socket.create_server("plc.sock", family=socket.AF_UNIX) as server:
        threading.Thread(target=answer_once, daemon=True).start()
        result = CliRunner().invoke(main, ["write", "--control", "plc.sock", "Main.flow", "0"])
    assert result.exit_code == 0
    assert result.output.splitlines() == ["Main.flow = 0", "Since then: the PLC has ended"]
