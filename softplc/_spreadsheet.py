"""Values for a CSV file that somebody will open in a spreadsheet."""

import re

# After a semicolon too, since that ends a cell where the decimal mark is a comma.
_FORMULA = re.compile(r"(^|;)(?=[ \"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def as_cell(value: object) -> object:
    """Text stays on one line, and gets an apostrophe where it would be taken for a formula."""
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", "".join(each if each.isprintable() else " " for each in value))
    return int(value) if isinstance(value, bool) else value
