"""Which names from a file or a stream can be a filter's or an input's."""

from curvewatch.formats.errors import quoted
from curvewatch.formats.text import has_stray_bytes
from curvewatch.monitoring.settings import name_problem


def name_fault(name: str, longest: int, of: str = "filter") -> str | None:
    """Why a name cannot be used, as a clause; None if it can."""
    if len(name) > longest:
        problem: str | None = f"is longer than {longest} characters"
    else:
        problem = "is not UTF-8" if has_stray_bytes(name) else name_problem(name)
    return problem and f"the {of} name {quoted(name)} {problem}"
