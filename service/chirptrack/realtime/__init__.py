"""The service's path: ingest, conditioning, workers, tracking and publishing, which `runtime` runs."""
