"""Where results go. Each output is a `Sink`, and `serve`, `process` and the Python API feed them alike."""
