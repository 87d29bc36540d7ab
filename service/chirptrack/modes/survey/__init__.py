"""Survey: every emitter in the band, whatever its modulation (docs/survey.md)."""
