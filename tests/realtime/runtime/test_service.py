"""What a running service publishes, and how it accounts for a damaged stream."""

import json
import pickle

import numpy as np
import psutil
import pytest

from chirptrack import Array, Estimator
from chirptrack_clients.messages import MODELS
from tests.support.service import Service
from tests.support.wire import BLOCK, PAPER_ANGLES_DEG, Wire, angles_deg, block_numbers, native, paper_blocks

BLOCKS = paper_blocks(60)


def clean_angles_deg(block):
    estimator = Estimator(Array.uniform_linear(8, 1.5, 1500), 100, 450, order=4)
    return sorted(source.doa_deg for source in estimator.estimate(block).sources)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A service with two workers that has been given `BLOCKS` in frames of awkward lengths."""
    sections = {"workers": {"count": 2}, "health": {"silence_s": 600}, "log": {"format": "json"}}
    with Service(tmp_path_factory.mktemp("served"), sections) as service:
        service.before = {path: service.get(path) for path in ("/healthz", "/readyz")}
        sender = service.sender()
        for part in np.array_split(np.hstack(BLOCKS), 77, axis=1):
            sender.send(part, time_ns=1_700_000_000_000_000_000 + sender.sample_index * 10_000_000)
        service.wait_for("tracks", len(BLOCKS))
        service.wait_for_status(lambda status: status["frames"] == 77 and status["channels"])
        yield service


def test_every_block_is_published_in_order_with_the_result_that_the_library_gives(served):
    detections = served.messages("detections")
    assert [message["sample_index"] for message in detections] == [64 + BLOCK * n for n in range(len(BLOCKS))]
    assert detections[2]["time_ns"] == 1_700_000_003_200_000_000
    assert [angles_deg(message) for message in detections] == list(map(clean_angles_deg, BLOCKS))
    assert angles_deg(detections[0]) == pytest.approx(PAPER_ANGLES_DEG, abs=0.5)


def test_messages_match_their_models_and_are_numbered_without_gaps(served):
    for topic in ("detections", "tracks", "status"):
        sequences = [MODELS[topic].model_validate(message).sequence for message in served.messages(topic)]
        assert sequences == list(range(sequences[0], sequences[0] + len(sequences)))
    assert block_numbers(served.messages("tracks")[: len(BLOCKS)]) == list(range(len(BLOCKS)))


def test_it_is_alive_before_data_and_ready_after(served):
    assert served.before["/healthz"][0] == 200
    assert served.before["/readyz"][0] == 503
    assert "no sender is listening" in json.loads(served.before["/readyz"][1])["reason"]
    assert served.get("/readyz")[0] == 200
    assert served.wait_for_status()["health"] == "ok"
    assert served.get("/")[0] == 200


def test_the_metrics_count_exactly(served):
    metrics = served.metrics()
    metrics.assert_balanced()
    assert metrics("chirptrack_input_frames_total") == 77
    assert metrics("chirptrack_input_snapshots_total", outcome="used") == BLOCK * len(BLOCKS)
    assert metrics("chirptrack_blocks_total", outcome="estimated") == metrics("chirptrack_blocks_total") == len(BLOCKS)
    assert metrics("chirptrack_detections_total") == sum(len(each["sources"]) for each in served.messages("detections"))
    assert set(metrics.by_label("chirptrack_latency_seconds_count").values()) == {len(BLOCKS)}
    stages_s = metrics.by_label("chirptrack_latency_seconds_sum")
    assert stages_s.pop("total") == pytest.approx(sum(stages_s.values()), rel=0.05)


def test_channel_figures_are_in_the_metrics_and_the_status(served):
    power_dbfs = 10 * np.log10(np.mean(abs(BLOCKS) ** 2))
    exported = served.metrics().by_label("chirptrack_channel_power_dbfs")
    assert exported == pytest.approx({str(channel): power_dbfs for channel in range(8)}, abs=1.5)
    assert [each["power_dbfs"] for each in served.wait_for_status()["channels"]] == pytest.approx(
        [power_dbfs] * 8, abs=1.5
    )


def test_the_log_can_be_json(served):
    entries = [json.loads(line) for line in served.log.splitlines()]
    assert served.url in entries[0]["message"]
    assert all({"time", "level", "message"} <= entry.keys() for entry in entries)


def test_only_the_two_configured_ports_listen_and_only_on_loopback(served):
    processes = [psutil.Process(served.process.pid), *served.children()]
    sockets = [each for process in processes for each in process.net_connections("all")]
    listening = {f"{each.laddr.ip}:{each.laddr.port}" for each in sockets if each.status == "LISTEN"}
    assert listening == {served.url.removeprefix("http://"), served.output_endpoint.removeprefix("tcp://")}
    assert [each.laddr for each in sockets if each.family.name == "AF_UNIX" and each.laddr] == []


def test_the_workers_give_way_to_ingest(served):
    [ingest] = served.children("ingest")
    assert [worker.nice() for worker in served.children("worker")] == 2 * [min(ingest.nice() + 5, 19)]


class Tripwire:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_each_fault_in_the_stream_costs_only_itself_and_is_counted_once(tmp_path):
    frames = [native(block, number * BLOCK) for number, block in enumerate(BLOCKS[:30])]
    spoilt = {8: BLOCKS[8].copy(), 10: BLOCKS[10].copy(), 12: 0 * BLOCKS[12]}
    spoilt[8][3, 5], spoilt[10][0, 0] = np.nan, np.inf
    spoilt[14] = np.clip(20 * BLOCKS[14].real, -1, 1) + 1j * np.clip(20 * BLOCKS[14].imag, -1, 1)
    for number, block in spoilt.items():
        frames[number] = native(block, number * BLOCK)
    pickled = pickle.dumps(Tripwire(tmp_path / "unpickled"))
    stream = [
        *frames[:2],
        frames[1],  # a duplicate
        *(frames[3], frames[2]),  # reordered
        *frames[5:16],  # a gap, and the spoilt blocks
        *([[b"frames", b"{not json", b""]] * 500),
        *([pickled], [b"frames", pickled, pickled]),
        [*frames[16][:2], frames[16][2][:-3]],  # cut short
        native(BLOCKS[16][:5], 16 * BLOCK),  # too few channels
        native(np.zeros((8, 20_000)), 16 * BLOCK),  # oversized
        *frames[16:20],
        native(BLOCKS[20], 10**15),  # a wild index
        *frames[20:],
    ]
    sections = {"input": {"max_message_bytes": 1 << 20}}
    service = Service(tmp_path, sections)
    # The stream is queued before the service reads any of it, so no pause of ours can look like a loss.
    with service, Wire(service.input_endpoint) as wire:
        assert wire.subscribed()
        [ingest] = service.children("ingest")
        ingest.suspend()
        wire.send(*stream)
        ingest.resume()
        expected = [number for number in range(30) if number not in (4, 8, 10)]
        detections = dict(zip(expected, service.wait_for("detections", len(expected)), strict=True))
        service.wait_for_metric("chirptrack_input_frames_total", 31)
        metrics = service.metrics()
        assert service.children("ingest") == [ingest]

    assert block_numbers(detections.values()) == expected
    assert detections[12]["sources"] == []
    for number in detections.keys() - spoilt.keys():
        assert angles_deg(detections[number]) == clean_angles_deg(BLOCKS[number])
    metrics.assert_balanced()
    assert metrics("chirptrack_input_missing_snapshots_total") == BLOCK
    snapshots = {
        key: value / BLOCK for key, value in metrics.by_label("chirptrack_input_snapshots_total").items() if value
    }
    assert snapshots == {"used": 27, "non_finite": 2, "duplicate": 1, "stray": 1}
    blocks = {key: value for key, value in metrics.by_label("chirptrack_blocks_total").items() if value}
    assert blocks == {"estimated": 27, "non_finite": 2}
    rejected = metrics.by_label("chirptrack_input_rejected_frames_total")
    assert rejected == {"header": 501, "framing": 1, "length": 1, "channels": 1, "oversized": 1, "tuning": 0}
    assert len(service.log.splitlines()) < 30
    assert not (tmp_path / "unpickled").exists()


def test_warnings_about_the_array_and_the_calibration_reach_the_log_the_status_and_the_metrics(tmp_path):
    sections = {"array": {"spacing_m": 3}, "conditioning": {"phase_deg": [0, 1] * 4}, "health": {"silence_s": 600}}
    random = np.random.default_rng(5)
    times_s = np.arange(40 * BLOCK) / 100
    scrambled = np.exp(2j * np.pi * (random.random((8, 1)) + 17 * times_s))
    scrambled += 0.1 * random.standard_normal((*scrambled.shape, 2)) @ [1, 1j]
    with Service(tmp_path, sections) as service:
        assert "grating lobes at 450 Hz" in service.log
        sender = service.sender()
        sender.send(scrambled[:, : 30 * BLOCK])
        status = service.wait_for_status(lambda status: status["calibration_suspect"])
        assert "grating lobes" in status["warnings"][0]
        assert (status["health"], status["ready"]) == ("degraded", True)
        assert "chirptrack calibrate" in status["reason"]
        assert service.metrics().by_label("chirptrack_calibration_suspect") == {
            "retune": 0,
            "restart": 0,
            "poor_fit": 1,
        }

        sender.carrier_hz = 460
        sender.send(np.exp(2j * np.pi * 17 * times_s) + 0.1 * random.standard_normal((*scrambled.shape, 2)) @ [1, 1j])
        service.wait_for_status(
            lambda status: [each[:21] for each in status["calibration_suspect"]] == ["the input was retuned"]
        )
        assert service.metrics().by_label("chirptrack_calibration_suspect") == {
            "retune": 1,
            "restart": 0,
            "poor_fit": 0,
        }
        assert service.log.count("the calibration is suspect") == 2
        assert "grating lobes at 460 Hz" in service.log
        assert "input.carrier_hz = 450, but the stream says 460" in service.log
