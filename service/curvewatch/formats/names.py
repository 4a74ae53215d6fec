"""Which names from a file or a stream can be a filter's."""

import re

from curvewatch.formats.errors import quoted

_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff]")


def name_fault(name: str, longest: int) -> str | None:
    """Why a name cannot be used, as a clause; None if it can."""
    if not name.strip():
        return "the filter name is empty"
    if len(name) > longest:
        return f"the filter name {quoted(name)} is longer than {longest} characters"
    if _UNPRINTABLE.search(name):
        return f"the filter name {quoted(name)} has control characters or is not UTF-8"
    return None
