"""Timing the real service on this machine, for `chirptrack bench` and the project's own benchmarks."""
