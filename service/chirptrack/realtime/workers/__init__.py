"""Estimation of blocks, in this process or in a pool of workers."""

from chirptrack.realtime.workers.estimator import BlockEstimator

__all__ = ["BlockEstimator"]
