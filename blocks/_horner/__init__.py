"""Horner's two masters, which poll between scans from tables in memory."""
