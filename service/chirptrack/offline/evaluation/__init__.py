"""Monte Carlo experiments behind `chirptrack evaluate` (docs/evaluate.md). Nothing here is public API."""
