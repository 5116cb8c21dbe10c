"""Simulated far ends. Each runs on any link: a simulated line, a pty or a modem call."""
