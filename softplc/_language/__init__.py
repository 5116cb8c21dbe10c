"""What users write programs in: programs, blocks, pins and located variables."""
