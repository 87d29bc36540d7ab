"""Chirps: emitters with a polynomial phase, in windows of the stream. It is the paper's case (docs/chirps.md)."""
