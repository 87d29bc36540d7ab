import socket

import msgspec
import numpy as np
import pytest

from chirptrack import Source
from chirptrack.config import Settings
from chirptrack.maths.radar.result import DwellEstimate, Echo
from chirptrack.realtime.conditioning import Block, BlockInfo
from chirptrack.realtime.digest.making import digest_of
from chirptrack.realtime.encoding import to_msgpack
from chirptrack.realtime.workers import BlockEstimator
from chirptrack.realtime.workers.children import Link
from chirptrack.realtime.workers.pool import Job, Result, block_timeout_s, run_job
from tests.support.service import SONAR, merged
from tests.support.wire import paper_blocks

JOB = Job(7, 0, 100, 450, True)


def crossed(result):
    return msgspec.msgpack.decode(to_msgpack(result), type=Result)


def test_a_workers_result_is_the_digest_of_what_the_estimator_gives():
    estimator, [block] = BlockEstimator(Settings(**SONAR)), paper_blocks(1)
    digest = crossed(run_job(estimator, JOB, block)).digest
    assert digest.count == 4
    assert digest == digest_of(estimator.estimate(block, 100, 450))


def test_a_dwells_crosses_between_processes_with_numpys_numbers_and_an_endless_error_bar():
    source = Source(np.float64(1), np.inf, (2.0,), (0.1,), 3, 0, 1, 0, np.float32(9), 1, ((1, 0), (0, 1)))
    echo = Echo(**vars(source), motion=(30.0, -2.0), motion_std=(0.1, 0.1), margin_db=6.0, wavefront_fit=0.9)
    estimate = DwellEstimate(sources=(echo,), noise_power=1.0, method="dwell", refined=np.True_, fit_quality=1.0)
    digest = crossed(Result(7, "estimated", digest_of(estimate))).digest
    assert (digest.echoes, digest.refined, digest.wavefront_fit) == ((echo,), True, 1.0)


def test_an_estimators_error_becomes_a_failed_block():
    result = run_job(BlockEstimator(Settings(**SONAR)), JOB, np.full((8, 128), np.nan + 0j))
    assert (result.number, result.outcome, result.digest) == (7, "failed", None)
    assert "NaN" in result.error


def test_a_constant_is_a_source_only_where_the_hardwares_dc_was_filtered_out():
    estimator = BlockEstimator(Settings(**SONAR))
    noise = np.random.default_rng(0).standard_normal((8, 128, 2)) @ [1, 1j]
    samples, info = (noise + 3).astype(np.complex64), BlockInfo(0, None, 100.0, 450.0, 128, 100.0)
    assert len(estimator.run(Block(samples, info)).sources) == 0
    assert len(estimator.run(Block(samples, info._replace(dc_hz=None))).sources) == 1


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
