"""The process blocks: control, alarms, sequences, the calendar and the data log."""
