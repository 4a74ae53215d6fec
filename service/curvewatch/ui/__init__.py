"""The web page and the offline report."""
