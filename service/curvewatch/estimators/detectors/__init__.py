"""Detectors, which compare readings with the baseline."""
