"""The live page (docs/live.md)."""

from chirptrack.publishing.live.view import LiveView, Response

__all__ = ["LiveView", "Response"]
