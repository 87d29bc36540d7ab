"""Single ramps: a radar whose blocks each lie within one ramp of its sweep, or in its tone (docs/chirps.md)."""
