"""From a configuration to the companion processes that it asks for."""

import importlib.util
import socket
import zlib
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from softplc._project.model import Config, ConfigError, MonitorConfig, MqttConfig, ProgramFile

_SHORTEST_TOKEN = 16


def companion_settings(config: Config) -> dict[str, dict[str, Any]]:
    """By name. Mistakes that waiting cannot mend are found here, before the PLC starts."""
    wanted = {}
    if config.monitor:
        wanted["monitor"] = monitor_settings(config.monitor)
    if config.mqtt:
        wanted["mqtt"] = _mqtt_settings(config.mqtt, config.folder)
    if config.history:
        wanted["history"] = {}
    if config.trace:
        try:
            config.trace.open("a").close()
        except OSError as error:
            raise ConfigError(f"cannot write {config.trace}: {error.strerror}") from None
        wanted["trace"] = {"file": str(config.trace)}
    return wanted


def about(config: Config) -> dict[str, Any]:
    """What any monitor can ask of the PLC, even one that joins it later."""
    monitor, file = config.monitor or MonitorConfig(), config.data_folder() / "history.db"
    history = config.history and config.history._asdict() | {"file": str(file)}
    programs = (each for task in config.tasks for each in task.programs)
    names = [
        str(each.path.absolute() if isinstance(each, ProgramFile) else each) for each in programs
    ]
    return {
        "project": str(config.folder.absolute()) if config.folder else names,
        "overview": monitor.overview,
        "shows_source": monitor.source,
        "history": history,
    }


def monitor_settings(config: MonitorConfig) -> dict[str, Any]:
    _need_extra("monitor", "aiohttp", "prometheus_client")
    token = _secret(config.token_file) if config.token_file else config.token
    if token is not None and (len(token) < _SHORTEST_TOKEN or not token.isascii()):
        raise ConfigError(
            f"{config.token_file} must hold a token of {_SHORTEST_TOKEN} ASCII characters or more; "
            "`openssl rand -hex 16` makes one"
        )
    host, port = config.address
    try:
        is_local = ip_address(host).is_loopback
    except ValueError:
        is_local = host == "localhost"
    if not is_local and not token:
        raise ConfigError(f"a monitor on {host} needs a token: give token_file, or --token-file")
    address = {"host": host, "port": port, "is_local": is_local}
    return {**address, "token": token, "hosts": config.hosts}


def _mqtt_settings(config: MqttConfig, folder: Path | None) -> dict[str, Any]:
    _need_extra("mqtt", "paho")
    settings = {
        name: str(value) if isinstance(value, Path) else value
        for name, value in config._asdict().items()
    }
    settings["password"] = _secret(config.password_file) if config.password_file else None
    topic = config.topic or f"softplc/{socket.gethostname()}"
    # With the default topic, two projects on one board must not share an id.
    own = "" if config.topic else f"-{zlib.crc32(bytes(folder or Path.cwd())):08x}"
    return settings | {"topic": topic, "client_id": topic + own}


def _need_extra(extra: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise ConfigError(
            f"softplc was installed without its {extra} extra; "
            f"in its checkout, run: pip install '.[{extra}]'"
        )


def _secret(path: Path) -> str:
    try:
        with path.open(encoding="utf-8-sig") as file:
            return file.readline(1000).strip()
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
