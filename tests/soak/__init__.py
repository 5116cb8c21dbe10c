"""`make soak`: long, bounded runs that are too slow for the test suite."""
