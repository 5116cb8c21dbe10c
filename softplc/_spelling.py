"""Help for people who mistype a name."""

from collections.abc import Iterable


def suggest(typed: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known name, or else all of them."""
    import difflib  # only ever needed on the way to an error

    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(typed.lower(), by_lower_case, n=1)
    near = near or [name for name in by_lower_case if typed and typed.lower() in name]
    if near:
        return f"did you mean {by_lower_case[near[0]]}?"
    return f"choose from {', '.join(by_lower_case.values())}" if by_lower_case else "there are none"
