"""A worker process: it warms up, then answers batches until its parent goes."""

import contextlib
import gc
import os
import sys

from chirptrack.encoding import to_msgpack
from chirptrack.errors import InputError
from chirptrack.maths.model.block import BlockInfo
from chirptrack.realtime.workers.children import Link, join_parent
from chirptrack.realtime.workers.pool import Job, run_job

# When the cores are full, ingest must come first, or overload costs samples and not whole blocks. At this niceness a
# worker still gets a third as much time as any other busy program, so it cannot starve.
_NICENESS = 5


def _work(link: Link) -> None:
    [(processor, tuning, slots)] = link.receive(wait=True)
    try:
        processor.prepare(tuning)
    except InputError as error:
        link.send(error)
        return
    gc.freeze()  # a full collection over Numba's objects would stall a block for tens of milliseconds
    os.nice(_NICENESS)
    link.send([])
    while True:
        for batch in link.receive(wait=True):
            jobs = [Job(number, slot, BlockInfo(*info), allow_refine) for number, slot, info, allow_refine in batch]
            link.send([run_job(processor, job, slots.blocks[job.slot]) for job in jobs], encode=to_msgpack)
            link.flush(wait=True)


if __name__ == "__main__":
    # pyFFTW imports these, if it can, for wrappers that we never use: 25 MB and a third of a second in each worker.
    sys.modules.update(dict.fromkeys(("dask", "scipy.fftpack")))  # type: ignore[arg-type]
    with contextlib.suppress(EOFError):
        _work(join_parent())
