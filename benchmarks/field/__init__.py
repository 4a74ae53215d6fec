"""The field board: detection on public series from real plants."""
