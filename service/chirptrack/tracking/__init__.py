"""From each block's sources to tracks (docs/architecture.md). It knows no socket, wall clock, metric or mode."""
