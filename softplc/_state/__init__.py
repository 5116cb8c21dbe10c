"""The state of programs as plain data, for an online change and for the flight recorder."""
