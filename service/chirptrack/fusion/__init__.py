"""From several stations' tracks to positions on the earth (docs/maps.md)."""
