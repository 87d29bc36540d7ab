"""The live page (docs/tracking.md)."""

from chirptrack.publishing.live.view import LiveView, Response

__all__ = ["LiveView", "Response"]
