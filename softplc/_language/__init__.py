"""What users write programs in: programs, blocks, pins and located variables."""


def forget_classes() -> None:
    """So that those of programs that have been replaced can be freed."""
    from softplc._language import calls, located, variables

    for cached in calls._study, located._located_in, variables._properties:
        cached.cache_clear()
