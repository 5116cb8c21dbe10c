"""The web monitor, and the Prometheus metrics."""
