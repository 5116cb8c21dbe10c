"""Who may look, and who may change something."""

import contextlib
import hmac
import socket
from base64 import b64decode
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web


class Guard:
    def __init__(self, token: str | None, is_local: bool, hosts: Iterable[str]) -> None:
        self.has_token = bool(token)
        self._token, self._is_local = token, is_local
        own = () if is_local else (socket.gethostname(), f"{socket.gethostname()}.local")
        self._hosts = {name.lower() for name in ("localhost", *own, *hosts)}

    def check(self, request: web.Request) -> None:
        host = request.headers.get("Host", "").lower()
        if not self._is_our_host(host):  # else a foreign page could point its own name at us
            raise web.HTTPForbidden(text="Unknown host name; add it to hosts under [monitor].")
        origin = request.headers.get("Origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        if self.is_trusted(request):
            return
        if not self._is_local:
            raise web.HTTPUnauthorized(
                text="Give the token as the password, with any user name.",
                headers={"WWW-Authenticate": 'Basic realm="softplc"'},
            )
        if request.method not in ("GET", "HEAD"):
            raise web.HTTPForbidden(
                text="A change needs the right token."
                if self._token
                else "This monitor is read-only: it was started without a token."
            )

    def is_trusted(self, request: web.Request) -> bool:
        scheme, _, text = request.headers.get("Authorization", "").partition(" ")
        given = text.encode(errors="replace")
        if scheme.lower() == "basic":
            with contextlib.suppress(ValueError):
                given = b64decode(given).partition(b":")[2]
        return bool(self._token and hmac.compare_digest(given, self._token.encode()))

    def _is_our_host(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._hosts or ip_address(name).is_loopback or not self._is_local
        except ValueError:
            return False
