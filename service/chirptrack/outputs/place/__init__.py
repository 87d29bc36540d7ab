"""Where on the earth the array is, and which way it faces."""
