"""From what a user names as a port to the link that serves it."""

from urllib.parse import urlsplit

from softplc._ports.pyserial_link import PyserialLink
from softplc._protocols.line import PortOptions
from softplc._protocols.link import Surroundings
from softplc._spelling import suggest

_SCHEMES = ("socket", "rfc2217", "modbus-tcp")


def check_target(target: str) -> str:
    """The target in its standard form. Opens nothing."""
    target = target.strip()
    scheme, is_url, _ = target.partition("://")
    if not is_url:
        if not target or "\0" in target:
            raise ValueError("the device is missing; give a path such as /dev/ttyUSB0")
        return target
    if scheme.lower() not in _SCHEMES:
        raise ValueError(f"{scheme}:// is not a kind of port; {suggest(scheme, _SCHEMES)}")
    url = urlsplit(target)
    if url.scheme == "modbus-tcp" and url.hostname and url.port is None:
        url = url._replace(netloc=url.netloc.rstrip(":") + ":502")
    if not url.hostname or not url.port:
        raise ValueError(f"{target} needs a host and a port, as in {url.scheme}://HOST:PORT")
    return url.geturl()


def open_link(
    name: str, target: str, options: PortOptions, surroundings: Surroundings
) -> PyserialLink:
    """Returns at once. The device opens in the background."""
    if "://" not in target:
        from softplc._ports.tty import TtyLink

        return TtyLink(name, target, options, surroundings)
    if target.startswith("rfc2217:"):
        from softplc._ports.rfc2217 import Rfc2217Link

        return Rfc2217Link(name, target, options, surroundings)
    from softplc._ports import network

    kind = network.SocketLink if target.startswith("socket:") else network.ModbusTcpLink
    return kind(name, target, options, surroundings)
