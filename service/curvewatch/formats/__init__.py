"""Bytes to batches: JSON, tables and line protocol."""
