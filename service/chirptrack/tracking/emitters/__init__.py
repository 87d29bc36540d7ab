"""Tracks of emitters, across their pauses and hops. They are few, so this is plain Python."""
