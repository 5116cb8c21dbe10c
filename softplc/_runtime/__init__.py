"""The runtime: programs, blocks, tasks and the scan."""
