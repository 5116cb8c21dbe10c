"""Ports: the only code that touches the operating system's lines, and their simulated twin."""
