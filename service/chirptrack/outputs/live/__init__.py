"""The live page (docs/live.md)."""
