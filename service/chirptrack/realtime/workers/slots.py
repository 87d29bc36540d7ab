"""Shared memory for blocks: ingest writes each one once, and a worker reads it in place."""

import mmap
import os
import tempfile
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_SLOTS = 8192
_FREE, _TAKEN = 0, 1


class Slots:
    """Room for `count` blocks. Only ingest takes a slot and only the main process frees one, so no lock is needed.

    The memory has no name, so nobody else can open it and no crash can leave it behind. A child inherits
    `descriptor` and unpickles the rest.
    """

    def __init__(self, count: int, sensors: int, snapshots: int, descriptor: int | None = None) -> None:
        flag_bytes = -(-count // mmap.PAGESIZE) * mmap.PAGESIZE
        size = flag_bytes + count * sensors * snapshots * np.dtype(np.complex64).itemsize
        self.count = count
        self.descriptor = _anonymous_file(size) if descriptor is None else descriptor
        self._memory = mmap.mmap(self.descriptor, size)
        self.blocks: NDArray[np.complex64] = np.frombuffer(self._memory, np.complex64, offset=flag_bytes).reshape(
            count, sensors, snapshots
        )
        """(slots, sensors, snapshots)."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Slots, (*self.blocks.shape, self.descriptor)

    def put(self, samples: NDArray[np.complex64]) -> int | None:
        """Copy a block in and return its slot, or None if all are taken."""
        # The lowest free slot, so that a service that keeps up touches only a few pages.
        slot = self._memory.find(bytes([_FREE]), 0, self.count)
        if slot < 0:
            return None
        self._memory[slot] = _TAKEN
        self.blocks[slot] = samples
        return slot

    def close(self) -> None:
        """The memory goes with the last view of it."""
        if self.descriptor >= 0:
            os.close(self.descriptor)
            self.descriptor = -1

    def free(self, slot: int) -> None:
        self._memory[slot] = _FREE

    def free_all_but(self, held: Collection[int]) -> None:
        """Recover the slots that a dead ingest process took and never announced."""
        for slot in set(range(self.count)).difference(held):
            self.free(slot)


def _anonymous_file(size: int) -> int:
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("chirptrack-blocks")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return descriptor
