"""Monte Carlo experiments behind `chirptrack evaluate` (docs/simulation.md). Nothing here is public API."""
