"""Example programs. Run one with ``softplc run FILE``, or load it in a test."""
