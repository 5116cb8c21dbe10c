"""Ports, addresses and limits as people write them."""

import re
from ipaddress import ip_network
from typing import Any
from urllib.parse import urlsplit

import attrs

from softplc._clock import parse_duration
from softplc._ports.targets import check_target
from softplc._project.model import Network, PortConfig
from softplc._protocols.line import PortOptions
from softplc._runtime.roles import Role
from softplc._spelling import suggest

SWITCHES = [field.name for field in attrs.fields(PortOptions) if field.type is bool]
TIMES = ("pause", "quiet", "turnaround", "guard", "reply_delay", "connect_delay")
UNSTATED = PortOptions()  # a port given as a device alone keeps what plc.toml says of it
_OPTIONS = [name for name in attrs.fields_dict(PortOptions) if name != "line"]


def parse_number(text: str, what: str, lowest: int, highest: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or not lowest <= int(text) <= highest:
        raise ValueError(f"{what} is a number from {lowest} to {highest}, not {text.strip()!r}")
    return int(text)


def parse_port(text: str) -> tuple[int, PortConfig]:
    """``1=/dev/ttyUSB0,19200,8E1,strip-echo,pause=5ms``"""
    number, equals, rest = text.partition("=")
    if not equals:
        raise ValueError("give a port number and a device, as in 1=/dev/ttyUSB0")
    target, *parts = (part.strip() for part in rest.split(","))
    line = [part for part in parts if re.match(r"[0-9]|[A-Za-z](?![A-Za-z])", part)]
    options: dict[str, Any] = {"line": ",".join(line)}
    for part in parts:
        if not part or part in line:
            continue
        name, _, value = part.lower().replace("-", "_").partition("=")
        if name not in _OPTIONS:
            raise ValueError(f"{name!r} is not a port option; {suggest(name, _OPTIONS)}")
        if name in SWITCHES and value:
            raise ValueError(f"{name} takes no value: name it to switch it on")
        if name in TIMES:
            options[name] = parse_duration(value)
        else:
            options[name] = name in SWITCHES or parse_number(value, name, 64, 1 << 20)
    config = PortConfig(check_target(target), PortOptions(**options) if any(parts) else UNSTATED)
    return parse_number(number, "the port", 1, 255), config


def parse_role(text: str) -> Role:
    if text.strip().lower() == "ncmz":
        return "ncmz"
    what = "a slave's unit, unless it is ncmz,"
    units = tuple(parse_number(each, what, 1, 255) for each in text.split(","))
    return units if len(units) > 1 else units[0]


def parse_slave(text: str) -> tuple[int, Role]:
    """``1=17``, ``1=17,18`` or ``1=ncmz``"""
    number, equals, role = text.partition("=")
    if not equals:
        raise ValueError("give a port number and a unit, as in 1=17")
    return parse_number(number, "the port", 1, 255), parse_role(role)


def parse_address(text: str) -> tuple[str, int]:
    """``HOST:PORT``, ``[::1]:PORT``, or for loopback just ``PORT``."""
    host, _, port = text.strip().rpartition(":")
    return host.strip("[]") or "127.0.0.1", parse_number(port, "the TCP port", 0, 65_535)


def parse_network(text: str) -> Network:
    return ip_network(text.strip(), strict=False)


def parse_watchdog(text: str) -> float:
    limit = 0 if text.strip().lower() in ("off", "false") else parse_duration(text)
    if limit and not 10 <= limit <= 3_600_000:
        raise ValueError(f"the watchdog's limit is from 10ms to 1h, or off; not {text}")
    return limit


def check_wait(ms: float) -> float:
    """The limit keeps a start well within the 90 s that systemd gives it."""
    if isinstance(ms, bool) or not isinstance(ms, int | float):
        raise TypeError(f"wait_for_devices is a time in milliseconds, such as 5000, not {ms!r}")
    if not 0 <= ms <= 60_000:
        raise ValueError(f"the wait for devices is from 0 to 60s, not {ms:g} ms")
    return ms


def parse_broker(text: str) -> tuple[str, int, bool]:
    """The host, the port, and whether to use TLS."""
    url = urlsplit(text)
    if url.scheme not in ("mqtt", "mqtts") or not url.hostname or url.path.strip("/"):
        raise ValueError("write mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS")
    if url.username:
        raise ValueError("give credentials as username and password_file, not in the address")
    tls = url.scheme == "mqtts"
    return url.hostname, url.port or (8883 if tls else 1883), tls


def parse_topic(text: str) -> str:
    if not re.fullmatch(r"[^$+#][^+#]{0,200}", text) or not text.isprintable():
        raise ValueError("a topic is text without + or #, such as plant/pump-7")
    return text.rstrip("/")
