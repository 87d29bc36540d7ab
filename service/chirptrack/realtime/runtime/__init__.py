"""The running service: its processes, health and log (docs/architecture.md)."""
