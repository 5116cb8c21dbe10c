"""What users write programs in: programs, blocks, pins and located variables."""


def forget_classes() -> None:
    """So that those of programs that have been replaced can be freed."""
    from softplc._language import located, variables, walk

    for cached in located._located_in, variables._properties, walk.is_data, walk._slots_of:
        cached.cache_clear()
