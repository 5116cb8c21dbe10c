"""What tests and benchmarks share: ptys, processes, peers and reference checksums."""
