"""Serves the filters of a journal: what the API asks of a fleet, and one process that does it."""
