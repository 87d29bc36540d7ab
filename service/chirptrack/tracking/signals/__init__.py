"""Tracks of signals, each of which is one source in a block. They are followed by their place and their phase."""
