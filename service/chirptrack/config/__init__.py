"""The configuration (docs/configuration.md)."""

from chirptrack.config.settings import Settings, load_settings

__all__ = ["Settings", "load_settings"]
