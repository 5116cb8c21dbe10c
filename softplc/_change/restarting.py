"""Which changes of plc.toml cannot be made while the PLC runs: all but the lists of programs."""

from typing import Any

import attrs

from softplc._project.model import Config

_UNDER_PLC = "watchdog", "stop_scans", "wait_for_devices", "on_fault", "data"
_KEYS = {"target": "device", "host": "address", "port": "address"}


def needs_a_restart(old: Config, new: Config) -> list[str]:
    """The keys, as the file has them."""
    one, other = _flat(old), _flat(new)
    differing = [key for key in one | other if one.get(key) != other.get(key)]
    gone = [key for key in differing if (key in one) != (key in other) and key.count(".") <= 1]
    named = (key for key in differing if not any(key.startswith(f"{each}.") for each in gone))
    return list(dict.fromkeys(key.replace("mqtt.address", "mqtt.broker") for key in named))


def _flat(config: Config) -> dict[str, Any]:
    flat: dict[str, Any] = {f"plc.{key}": getattr(config, key) for key in _UNDER_PLC}
    flat["memory"], flat["simulate.plant"] = config.memory, config.plant
    sections = {f"ports.{number}": each for number, each in config.ports.items()}
    named = "listen", "retain", "realtime", "monitor", "mqtt", "history", "record"
    for name, section in (
        sections
        | {f"tasks.{each.name}": each for each in config.tasks}
        | {each: getattr(config, each) for each in named}
    ).items():
        if section is not None:
            flat[name], values = True, section._asdict()
            options = values.pop("options", None)
            values |= attrs.asdict(options, recurse=False) if options else {}
            values.pop("programs", None)
            for key, value in values.items():
                flat.setdefault(f"{name}.{_KEYS.get(key, key)}", []).append(value)
    return flat
