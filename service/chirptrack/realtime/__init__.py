"""The service's path: ingest, conditioning, workers and their digests, tracking and publishing. `runtime` runs it."""
