"""The pool of workers that process blocks, and the queue in front of it."""
