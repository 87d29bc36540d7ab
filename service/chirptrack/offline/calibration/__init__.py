"""Measuring each channel's gain, phase and delay (docs/front-end.md). `conditioning.corrections` takes them out."""
