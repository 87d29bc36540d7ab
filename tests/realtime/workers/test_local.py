import socket

import numpy as np
import pytest

from chirptrack.config import Settings
from chirptrack.encoding import to_msgpack
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes import mode_of
from chirptrack.realtime.workers.children import Link
from chirptrack.realtime.workers.local import _decode_results
from chirptrack.realtime.workers.pool import Job, block_timeout_s, run_job
from tests.support.service import SONAR, merged
from tests.support.tracking import block_at
from tests.support.wire import paper_blocks

JOB = Job(7, 0, block_at(0), True)


def processor():
    return mode_of(Settings(**SONAR)).processor()


def test_a_result_crosses_between_processes_whole_even_with_numpys_numbers():
    result = run_job(processor(), JOB, paper_blocks(1)[0])
    result.detections.refined, result.detections.sources["doa_std_deg"][0] = np.True_, np.inf
    [crossed] = _decode_results(to_msgpack([result]))
    assert len(crossed.detections.sources) == 4 and crossed.detections.sources.flags.writeable
    assert crossed.detections.sources.tobytes() == result.detections.sources.tobytes()
    assert crossed.detections.figures() == result.detections.figures()


def test_a_bad_block_fails_with_its_cause_and_a_fault_with_its_traceback_too():
    result = run_job(processor(), JOB, np.full((8, 128), np.nan + 0j))
    assert (result.number, result.outcome, result.detections, result.traceback) == (7, "failed", None, "")
    assert "NaN" in result.error
    result = run_job(processor(), Job(7, 0, None, True), paper_blocks(1)[0])
    assert result.error.startswith("AttributeError") and 'processor.py", line' in result.traceback


def test_a_constant_is_a_source_only_where_the_hardwares_dc_was_filtered_out():
    noise = np.random.default_rng(0).standard_normal((8, 128, 2)) @ [1, 1j]
    samples, info = (noise + 3).astype(np.complex64), BlockInfo(0, None, 100.0, 450.0, 128, 100.0)
    assert len(processor().process(samples, info).sources) == 0
    assert len(processor().process(samples, info._replace(dc_hz=None)).sources) == 1


def test_large_blocks_get_longer_before_their_worker_counts_as_hung():
    def timeout_s(**sections):
        return block_timeout_s(Settings(**merged(SONAR, {"workers": {"timeout_s": None}}, sections)))

    assert (timeout_s(), timeout_s(window={"snapshots": 16384}), timeout_s(workers={"timeout_s": 2})) == (5, 20, 2)


def test_a_link_never_blocks_and_delivers_whole_messages_in_order():
    near, far = map(Link, socket.socketpair())
    sent, received = [bytes(3_000_000), "next"], []
    assert far.receive() == []
    for message in sent:
        near.send(message)
    assert not near.flush()
    while len(received) < 2:
        near.flush()
        received += far.receive()
    assert received == sent
    near.close()
    with pytest.raises(EOFError):
        far.receive()
    far.close()
