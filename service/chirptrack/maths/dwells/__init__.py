"""The second kind of block: from a dwell's samples to its echoes (docs/dwells.md). Knows no socket, clock or file."""
