"""The estimators. They know no socket, clock, metric or configuration file."""
