import select
import signal
import sys

import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.config import Settings
from chirptrack.realtime.workers.cluster import ClusterPool
from chirptrack.realtime.workers.pool import Job
from chirptrack.realtime.workers.slots import Slots
from chirptrack.simulation import Simulator, load_scene
from tests.support.dask_cluster import Cluster, make_certificate
from tests.support.frontend import command
from tests.support.outside import program
from tests.support.service import SONAR, START_TIMEOUT_S, Service, free_port, merged, wait_until
from tests.support.tracking import block_at

SAMPLES = Simulator(load_scene("paper")).read(128 * 120)


def contents(detections):
    return {each["sample_index"]: each["sources"] for each in detections}


def test_results_equal_those_of_one_process_while_workers_join_and_die(tmp_path):
    with Cluster(tmp_path) as cluster:
        cluster.start_scheduler()
        first = cluster.start_worker()
        with Service(tmp_path, {"workers": {"scheduler": cluster.address}}) as service:
            sender = service.sender()
            parts = iter(np.split(SAMPLES, 4, axis=1))
            sender.send(next(parts))
            cluster.start_worker()
            sender.send(next(parts))
            service.wait_for_metric("chirptrack_workers", 2)
            service.wait_for("detections", 60)
            # Stopped, it is sure to hold blocks when it dies; the newcomer's results wait behind them.
            first.send_signal(signal.SIGSTOP)
            busy_s = service.metric("chirptrack_worker_busy_seconds_total")
            sender.send(next(parts))
            service.wait(lambda: service.metric("chirptrack_worker_busy_seconds_total") > busy_s, "the newcomer")
            first.kill()
            service.wait_for_metric("chirptrack_worker_restarts_total", 1, reason="died")
            sender.send(next(parts))
            service.wait_for_metric("chirptrack_blocks_total", 120)
            service.wait(lambda: 128 * 119 + 64 in contents(service.messages("detections")), "the last block")
            metrics = service.metrics()
            assert service.stop() == 0
    metrics.assert_balanced()
    np.save(tmp_path / "samples.npy", SAMPLES)
    expected = contents(command("process", tmp_path / "samples.npy", "-c", service.config).messages())
    found = contents(service.messages("detections"))
    lost = expected.keys() - found.keys()
    assert list(found.items()) == [(index, sources) for index, sources in expected.items() if index not in lost]
    assert np.median([len(sources) for sources in found.values()]) == 4
    assert lost and all(60 <= index // 128 < 90 for index in lost)
    assert (metrics("chirptrack_blocks_total", outcome="lost"), metrics("chirptrack_workers")) == (len(lost), 1)
    assert "Traceback" not in service.log


def pool_for(**workers):
    slots = Slots(1, 8, 128)
    slots.put(SAMPLES[:, :128])
    return ClusterPool(Settings(**merged(SONAR, {"workers": workers})), slots, (100, 450))


@pytest.mark.slow
def test_over_tls_the_pool_outlasts_a_late_scheduler_a_hung_worker_and_the_schedulers_death(
    tmp_path, caplog, monkeypatch
):
    certificate, key = make_certificate(tmp_path, "cluster", program("openssl"))
    stranger, stranger_key = make_certificate(tmp_path, "stranger")
    results = []

    def run_until(condition):
        def step():
            results.extend(pool.collect(select.select(pool.descriptors(), [], [], 0.05)[0]))
            unlisted.collect([])
            return condition()

        wait_until(step, timeout_s=START_TIMEOUT_S / 3)

    def submit(number):
        pool.submit([Job(number, 0, block_at(0), True)])

    with Cluster(tmp_path, (certificate, key)) as cluster:
        common = {"scheduler": cluster.address, "tls_ca_file": certificate}
        pool = pool_for(**common, tls_cert_file=certificate, tls_key_file=key)
        unlisted = pool_for(**common, tls_cert_file=stranger, tls_key_file=stranger_key)
        try:
            worker, scheduler = cluster.start_worker(), cluster.start_scheduler()
            run_until(pool.has_room)
            worker.send_signal(signal.SIGSTOP)
            with monkeypatch.context() as impatient:  # only a worker that cannot answer is hurried
                impatient.setattr(pool, "_timeout_s", 0.1)
                submit(0)
            run_until(lambda: results)
            assert (pool.restarts["hung"], pool.workers) == (1, 0)
            worker.send_signal(signal.SIGCONT)
            run_until(pool.has_room)
            scheduler.kill()
            scheduler.wait()
            # The pool learns of the death only when it next collects, so it still has room.
            submit(1)
            run_until(lambda: len(results) == 2)
            worker.kill()
            cluster.start_worker()
            cluster.start_scheduler()
            run_until(pool.has_room)
            submit(2)
            run_until(lambda: len(results) == 3 and "cannot reach the Dask scheduler" in caplog.text)
            assert not unlisted.started
        finally:
            pool.close()
            unlisted.close()
    assert [(result.number, result.outcome) for result in results] == [(0, "lost"), (1, "lost"), (2, "estimated")]
    assert sorted(round(source["doa_deg"]) for source in results[2].detections.sources) == [-25, -8, 8, 25]


def test_bad_tls_files_and_a_missing_extra_are_one_line(tmp_path, monkeypatch):
    (junk := tmp_path / "junk.pem").write_text("not a certificate")
    with pytest.raises(InputError, match=r"tls_cert_file = .* no such file"):
        pool_for(scheduler=f"tls://127.0.0.1:{free_port()}", tls_ca_file=junk, tls_cert_file=tmp_path / "absent.pem")
    with pytest.raises(InputError, match="give PEM files"):
        pool_for(scheduler=f"tls://127.0.0.1:{free_port()}", tls_ca_file=junk, tls_cert_file=junk)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        pool_for(scheduler=f"tcp://127.0.0.1:{free_port()}")
