"""Tracks of objects, each of which is many of a dwell's echoes (docs/dwells.md)."""
