"""Programs that talk to a chirptrack service: publishers, subscribers and bridges."""
