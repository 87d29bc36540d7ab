"""Dwells: a radar whose blocks are bursts of sweeps (docs/dwells.md)."""
