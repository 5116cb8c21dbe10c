"""The control socket: how other processes look inside a running PLC, and change it."""
