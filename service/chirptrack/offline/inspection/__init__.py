"""Finding out what a stream or a file holds, and what is wrong with it (docs/front-end.md)."""
