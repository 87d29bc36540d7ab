"""The inner parts of the ``kraken`` and ``vita49`` commands (docs/bridges.md). Nothing here is public API."""
