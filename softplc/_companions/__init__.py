"""Processes that run beside a PLC and read it through its control socket. It needs none of them.

Each is told its settings on the first line of its stdin, and ends when its stdin does. So no secret
is on a command line, and none outlives a PLC that was killed.
"""


def http_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
