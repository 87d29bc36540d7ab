"""Dwells through the real service."""

import numpy as np
import pytest

from tests.support.dask_cluster import Cluster
from tests.support.dwells import CHIP, Reflector
from tests.support.frontend import command
from tests.support.service import SONAR, Service, merged

RIG = CHIP.having(dwell={"period_s": 0.1})
BASE = merged(RIG.table(), {"workers": SONAR["workers"], "health": {"silence_s": 600}})
LENGTH = RIG.ramps * RIG.samples


def stream(dwells):
    rng = np.random.default_rng(0)
    ground = RIG.echoes(RIG.ground(rng), rng)
    return np.hstack([RIG.block(ground + RIG.dwell([Reflector(5 + 0.4 * k, 4, 20, 30)], rng)) for k in range(dwells)])


@pytest.mark.parametrize("pool", ["local", pytest.param("dask", marks=pytest.mark.slow)])
def test_the_service_gives_what_process_gives_and_a_loss_costs_one_dwell(tmp_path, pool):
    samples = stream(9)
    with Cluster(tmp_path) as cluster:
        if pool == "dask":
            cluster.start_scheduler()
            cluster.start_worker()
        with Service(
            tmp_path, {"workers": {"scheduler": cluster.address}} if pool == "dask" else {}, base=BASE
        ) as service:
            sender = service.sender()
            for frame in np.array_split(samples[:, : 6 * LENGTH], 17, 1):
                sender.send(frame)
            before = service.wait_for("tracks", 6)
            assert service.wait_for_status(lambda status: status["blocks"]["estimated"] == 6)["health"] == "ok"
            sender.send(samples[:, 6 * LENGTH : 6 * LENGTH + 500])
            sender.send(samples[:, 6 * LENGTH + 591 :], sample_index=6 * LENGTH + 591)
            after = service.wait_for("tracks", 8)[6:]
            service.wait_for_metric("chirptrack_input_snapshots_total", 9 * LENGTH - 91)
            metrics = service.metrics()
    metrics.assert_balanced()
    assert metrics("chirptrack_input_missing_snapshots_total") == 91
    assert metrics("chirptrack_input_snapshots_total", outcome="partial") == LENGTH - 91
    assert [round(10 * message["time_s"]) for message in after] == [7, 8]
    [track] = after[-1]["tracks"]
    assert (track["id"], track["radar"]["range_m"]) == (1, pytest.approx(8.2, abs=0.03))
    samples[:, : 6 * LENGTH].T.tofile(tmp_path / "a.iq")
    offline = command("process", tmp_path / "a.iq", "-c", service.config).messages("tracks")
    assert [each["tracks"] for each in offline] == [each["tracks"] for each in before]


def test_zones_are_counted_and_a_new_lap_ends_the_tracks(tmp_path):
    zones = {'the "door"\n': [[4, 0], [7, 0], [7, -3], [4, -3]], "hall": [[0, 0], [1, 0], [0, 1]]}
    with Service(tmp_path, {"tracking": {"zones_m": zones}}, base=BASE) as service:
        sender = service.sender()
        sender.send(stream(4))
        [track] = service.wait_for("tracks", 4)[-1]["tracks"]
        assert track["zones"] == ['the "door"\n']
        service.wait_for_status(lambda status: status["tracks"] == 1)
        assert [service.metrics()("chirptrack_zone_tracks", zone=name) for name in zones] == [1, 0]
        sender.lap = 1
        sender.send(stream(2))
        assert [[track["id"] for track in each["tracks"]] for each in service.wait_for("tracks", 6)[4:]] == [[2], [2]]
