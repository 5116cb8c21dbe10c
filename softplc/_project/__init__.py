"""A project: its plc.toml, loading and checking its programs, and putting a PLC together."""
