"""The service's figures and health, and the HTTP routes and metrics that show them (docs/monitoring.md)."""
