"""The live page (docs/live.md)."""

from chirptrack.realtime.publishing.live.view import LiveView, Response

__all__ = ["LiveView", "Response"]
