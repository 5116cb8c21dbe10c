"""Protocols: bytes and time in, bytes and events out. Nothing here touches the OS."""
