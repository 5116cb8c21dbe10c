"""Modbus: one master and one slave, over RTU, ASCII and TCP framing."""
