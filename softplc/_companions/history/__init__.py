"""The history: values and events in SQLite, for the monitor to read."""
