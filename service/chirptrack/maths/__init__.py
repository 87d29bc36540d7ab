"""From samples to sources. It knows no socket, clock, metric or configuration file (docs/architecture.md)."""
