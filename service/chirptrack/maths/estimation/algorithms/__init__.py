"""The paper's two algorithms, and the passes that repeat either one under interference."""
