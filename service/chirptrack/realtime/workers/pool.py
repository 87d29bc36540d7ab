"""The interface between the service and whatever estimates its blocks."""

import math
import time
import traceback
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.detections import Detections
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes.processor import Processor

if TYPE_CHECKING:
    from chirptrack.config import Settings

# Thousands of times what a block of this size takes, so that only a hang reaches it.
_TIMEOUT_S, _TIMEOUT_BLOCK_SAMPLES = 5.0, 32_768


class Job(Struct, array_like=True):
    number: int
    """Counts blocks in the order of the stream."""
    slot: int
    """Where its samples lie in this machine's `Slots`, until its result is collected."""
    info: BlockInfo
    allow_refine: bool


class Result(Struct, array_like=True):
    number: int
    outcome: Literal["estimated", "failed", "lost"]
    """`failed`: the estimator raised an error. `lost`: the worker died or hung."""
    detections: Detections | None = None
    seconds: float = 0.0
    """The estimator's own time."""
    error: str = ""
    traceback: str = ""
    """Unless the error is one that the user can mend."""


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


def run_job(processor: Processor, job: Job, samples: NDArray[np.complex64]) -> Result:
    """Estimate one block of (sensors, snapshots). Whatever goes wrong costs that block only."""
    start_s = time.perf_counter()
    try:
        detections = processor.process(samples, job.info, job.allow_refine)
    except InputError as error:
        return Result(job.number, "failed", None, time.perf_counter() - start_s, str(error))
    except Exception as error:
        fault = f"{type(error).__name__}: {error}", traceback.format_exc().rstrip()
        return Result(job.number, "failed", None, time.perf_counter() - start_s, *fault)
    return Result(job.number, "estimated", detections, time.perf_counter() - start_s)


def block_timeout_s(settings: "Settings") -> float:
    """How long a worker may stay silent over a block before it counts as hung."""
    from chirptrack.realtime.conditioning import block_shape

    samples = math.prod(block_shape(settings))
    return settings.workers.timeout_s or _TIMEOUT_S * max(1, samples / _TIMEOUT_BLOCK_SAMPLES)
