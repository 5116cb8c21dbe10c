"""Frames built with pymodbus's checksums, so that no expectation comes from our own encoder."""

from pymodbus.framer import FramerAscii, FramerRTU


def rtu(message):
    data = bytes.fromhex(message) if isinstance(message, str) else message
    return data + FramerRTU.compute_CRC(data).to_bytes(2, "big")


def ascii_(message):
    data = bytes.fromhex(message) if isinstance(message, str) else message
    return b":" + (data + bytes([FramerAscii.compute_LRC(data)])).hex().upper().encode() + b"\r\n"
