"""The interface between the service and whatever estimates its blocks."""

import time
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.realtime.digest import Digest
from chirptrack.realtime.workers.estimator import BlockEstimator

if TYPE_CHECKING:
    from chirptrack.config import Settings

# Thousands of times what a block of this size takes, so that only a hang reaches it.
_TIMEOUT_S, _TIMEOUT_BLOCK_SAMPLES = 5.0, 32_768


class Job(Struct, array_like=True):
    number: int
    """Counts blocks in the order of the stream."""
    slot: int
    """Where its samples lie in this machine's `Slots`, until its result is collected."""
    sample_rate_hz: float
    carrier_hz: float
    allow_refine: bool
    dc_hz: float | None = 0.0
    """As in `BlockInfo`."""


class Result(Struct, array_like=True):
    number: int
    outcome: Literal["estimated", "failed", "lost"]
    """`failed`: the estimator raised an error. `lost`: the worker died or hung."""
    digest: Digest | None = None
    seconds: float = 0.0
    """The estimator's own time."""
    error: str = ""


class Pool(Protocol):
    """Estimates batches of blocks. No method but `close` may block: the service's one loop calls them all.

    The pool answers every submitted job exactly once, in any order. Queueing, shedding and reordering are the caller's.
    """

    batch_s: float
    """How much estimator time one batch should hold to be worth its overhead."""
    restarts: Counter[str]
    """Workers that `died` or `hung`."""

    @property
    def workers(self) -> int:
        """How many are warm."""

    @property
    def started(self) -> bool:
        """Whether the first warm-up is over, so that the input may open."""

    def has_room(self) -> bool:
        """Whether a warm worker can take a batch now."""

    def submit(self, jobs: Sequence[Job]) -> None:
        """Hand over one batch, after `has_room`."""

    def descriptors(self) -> list[int]:
        """File descriptors that become readable when `collect` has something to do."""

    def collect(self, readable: Collection[int]) -> list[Result]:
        """The results that are ready. It is called at least ten times a second, so it can also tend the workers."""

    def close(self) -> None:
        """Stop within half a second, abandoning any jobs."""


def run_job(estimator: BlockEstimator, job: Job, samples: NDArray[np.complex64]) -> Result:
    """Estimate one block of (sensors, snapshots). Whatever goes wrong costs that block only."""
    start_s = time.perf_counter()
    try:
        digest = estimator.digest(samples, job.sample_rate_hz, job.carrier_hz, job.allow_refine, job.dc_hz)
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Result(job.number, "failed", None, time.perf_counter() - start_s, message)
    return Result(job.number, "estimated", digest, time.perf_counter() - start_s)


def block_timeout_s(settings: "Settings") -> float:
    """How long a worker may stay silent over a block before it counts as hung."""
    from chirptrack.realtime.conditioning import block_snapshots

    samples = settings.array.build().sensors * block_snapshots(settings)
    return settings.workers.timeout_s or _TIMEOUT_S * max(1, samples / _TIMEOUT_BLOCK_SAMPLES)
