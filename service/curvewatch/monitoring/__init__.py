"""Filters, windows, alerts and events. No I/O and no clock: state follows from the entries."""
