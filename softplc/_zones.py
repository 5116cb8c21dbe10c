"""Time zones by name."""

from datetime import tzinfo


def zone_named(name: str) -> tzinfo | None:
    """None, for no name, stands for the system's own."""
    if not name:
        return None
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name[:64])
    except (KeyError, ValueError, OSError, TypeError):
        advice = 'write it as "Europe/Berlin"'
        raise ValueError(
            f"there is no time zone {name!r:.60}; {advice}, and see that tzdata is installed"
        ) from None
