"""How a command fails."""


class CommandError(Exception):
    """Printed as one line, with exit status 2."""
