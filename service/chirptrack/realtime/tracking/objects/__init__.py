"""Tracks of objects, each of which is many of a dwell's echoes (docs/dwells.md)."""

from chirptrack.realtime.tracking.objects.tracker import ObjectTracker

__all__ = ["ObjectTracker"]
