"""Devices by name: the points of a station, over the reads and writes of the bus."""
