"""A PLC as a Linux process: signals, the watchdog, real time, systemd and the retain file."""
