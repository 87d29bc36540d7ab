import json
from itertools import islice

import pytest

from chirptrack import InputError
from chirptrack.config import Settings
from chirptrack.offline.benchmark.measure import is_sustained
from chirptrack.offline.benchmark.rig import Trial
from chirptrack.offline.benchmark.workload import Workload
from tests.support.dwells import CHIP, PULSED
from tests.support.service import SONAR, merged, run_command, write_config
from tests.support.tracking import processed

DIRECT = {
    "input": {"datatype": "ri16_le", "sample_rate_hz": 4000, "carrier_hz": 0, "channels": 10},
    "conditioning": {"channel_map": [9, 8, 7, 6, 5, 4, 3, 0], "phase_deg": [0, 90] * 4},
    "downconvert": {"center_hz": 450, "decimation": 40},
    "window": {"hop": 200},
}


@pytest.mark.parametrize("sections", [{}, DIRECT, {"input": {"datatype": "cu8"}, "window": {"hop": 32}}])
def test_the_test_signal_suits_the_configuration(sections):
    workload = Workload(Settings(**merged(SONAR, sections)), sources=3)
    for _, found in processed(workload.settings, islice(workload.blocks(), 0, 80, 8)):
        assert sorted(found.sources["doa_deg"]) == pytest.approx([-36, 0, 36], abs=1)


def test_the_block_arithmetic():
    plain, filtered = Workload(Settings(**SONAR)), Workload(Settings(**merged(SONAR, DIRECT)))
    assert (plain.stride, plain.lookahead) == (128, 64)
    assert filtered.stride == 8000
    assert 64 * 40 < filtered.lookahead < 128 * 40


def test_it_asks_for_a_tuning_that_only_a_stream_would_give():
    with pytest.raises(InputError, match=r"set input\.sample_rate_hz"):
        Workload(Settings(**merged(SONAR, {"input": {"sample_rate_hz": None}})))


def test_a_rate_is_not_sustained_with_loss_a_growing_backlog_or_a_sender_that_fell_behind():
    assert is_sustained(Trial(1000, 10, 0, [0.01] * 40), 1000, 0.001)
    assert not is_sustained(Trial(1000, 10, 1, [0.01] * 40), 1000, 0.001)
    assert not is_sustained(Trial(1000, 10, 0, [0.01 * n for n in range(40)]), 1000, 0.001)
    assert not is_sustained(Trial(900, 10, 0, [0.01] * 40), 1000, 0.001)


def test_the_command_measures_a_real_service(tmp_path):
    config = write_config(tmp_path / "site.toml", SONAR)
    result = run_command("bench", "--config", config, "--seconds", 0.5, "--scene", "paper", "--json", timeout_s=600)
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert figures["sources_found"] == pytest.approx(4, abs=0.2)
    assert 0 < figures["half_load_latency_median_s"] <= figures["half_load_latency_p99_s"]
    loss_free_hz = figures["loss_free_sample_rate_hz"]  # a busy machine may sustain no rate at all
    assert loss_free_hz is None or 0 < loss_free_hz < 128 * figures["blocks_per_s"]
    assert figures["memory_bytes"].keys() == {"main", "ingest", "worker"}


@pytest.mark.parametrize("rig", [CHIP.having(dwell={"period_s": 0.1}), PULSED.having(dwell={"period_s": 0.01})])
def test_the_test_signal_suits_a_dwell(rig):
    workload = Workload(rig.settings(), sources=3)
    for _, found in processed(workload.settings, islice(workload.blocks(), 0, 200, 67)):
        assert sorted(found.sources["doa_deg"]) == pytest.approx([-36, 0, 36], abs=2)
    assert workload.stride / workload.mean_rate_hz == pytest.approx(rig.sections["dwell"]["period_s"])
