"""A radar chip's files through the commands, from its own configuration to the targets."""

import json

import numpy as np
import pytest
import zmq

from chirptrack.config import load_settings
from chirptrack.realtime.ingest import datatypes, make_decoder
from tests.support.captures import (
    CFG,
    DWELL_SNAPSHOTS,
    RATE_HZ,
    as_stream,
    beats,
    capture_bytes,
    packets,
    radar_config,
    scene,
    write_infineon,
)
from tests.support.frontend import command, native, sending
from tests.support.recordings import saved, write_sigmf
from tests.support.service import TIMEOUT_S, free_endpoint

CUBE = scene()
CODES = datatypes.from_float(as_stream(CUBE), "ci16_le")
START_NS, PERIOD_NS = 1_700_000_000_000_000_000, 50_000_000


def echoes(message, *keys):
    """Nearest first."""
    sources = [source | source["radar"] for source in message["sources"]]
    return sorted([source[key] for key in ("range_m", "radial_velocity_m_s", "doa_deg", *keys)] for source in sources)


def test_a_capture_with_its_cfg_and_a_lost_packet(tmp_path):
    records = packets(capture_bytes(CUBE, "dca1000-swapped"))
    path = saved(tmp_path / "a.bin", b"".join(records[:30] + records[31:]))
    result = command("process", path, "-c", saved(tmp_path / "a.cfg", CFG.encode()))
    first, third = result.messages()
    for message, range_m in [(first, 2.5), (third, 2.65)]:
        np.testing.assert_allclose(echoes(message), [[0.4, 0, -20], [range_m, 1.5, 25]], atol=0.03, rtol=0.01)
    assert "lost 1,456 bytes" in result.stderr
    assert "swapped" not in result.stderr


def test_a_cfgs_calibration_and_a_raised_transmitter(tmp_path):
    text = CFG.replace("frameCfg 0 1", "chirpCfg 2 2 0 0 0 0 0 2\nframeCfg 0 2").replace("% Platform:xWR18xx", "")
    errors = np.exp(2j * np.pi * np.random.default_rng(1).random((3, 4))) * [1, 1.1, 1.3, 1.2]
    text += "compRangeBiasAndRxChanPhase 0 " + " ".join(f"{part:.5f}" for part in (1 / errors).view(float).flat)
    receivers_m, transmitters_m = (
        [[0, 0.0019 * m, 0] for m in range(4)],
        [[0, 0, 0], [0, 0.0076, 0], [0, 0.0038, 0.0019]],
    )
    cube = beats([(2, -1, 30, 15, 300)], receivers_m, transmitters_m, dwells=1) * errors[[0, 2, 1], :, None]
    arguments = (
        saved(tmp_path / "a.bin", capture_bytes(cube.round(), "dca1000-swapped")),
        "-c",
        saved(tmp_path / "a.cfg", text.encode()),
    )
    (message,) = command("process", *arguments, "--board", "AWR1843BOOST").messages()
    np.testing.assert_allclose(echoes(message, "elevation_deg"), [[2, -1, 30, 15]], rtol=0.02)


def test_an_infineon_folder_needs_nothing_else(tmp_path):
    slope_hz_per_s, receivers_m = 1.5e9 / 35.1125e-6, [[0, 0, 0], [0, 0.0025, -0.0025], [0, 0.0025, 0]]
    ramp = 61.5e9 - 32e-6 * slope_hz_per_s, slope_hz_per_s, 400e-6
    cube = beats(
        [(0.5, 0, 0, 0, 500), (1.5, 1, 20, -10, 100)], receivers_m, [[0, 0, 0]], dwells=1, sweeps=32, ramp=ramp
    )
    write_infineon(tmp_path, 2048 + cube.real[:, :, 0].swapaxes(1, 2))
    (message,) = command("process", tmp_path).messages()
    still, mover = echoes(message, "elevation_deg")
    np.testing.assert_allclose(still, [0.5, 0, 0, 0], atol=0.3)
    np.testing.assert_allclose(mover, [1.506, 1, 20, -10], rtol=0.03)


def test_inspect_counts_dwells_and_notices_swapped_i_and_q(tmp_path):
    path = saved(tmp_path / "a.bin", capture_bytes(CUBE, "dca1000"))
    result = command("inspect", path, "-c", radar_config(tmp_path))
    assert result.status == 0
    assert "snapshots, 0.15 s" in result.stdout and "dwells    3, every 0.05 s" in result.stdout
    assert "16 sweeps of 2 transmitters, 64 samples each" in result.stdout
    swapped = json.loads(command("inspect", path, "-c", saved(tmp_path / "a.cfg", CFG.encode()), "--json").stdout)
    assert ['set input.layout = "dca1000"' in problem for problem in swapped["problems"]] == [True]


def test_a_recording_of_dwells_processes_as_the_capture_does(tmp_path):
    messages = [
        native(CODES[:, start : start + 512], start, sample_rate_hz=RATE_HZ, carrier_hz=77.9e9, time_ns=time_ns)
        for start in range(1024, CODES.shape[1], 512)
        for time_ns in [START_NS + start // DWELL_SNAPSHOTS * PERIOD_NS + start % DWELL_SNAPSHOTS // 64 * 100_000]
    ]
    with sending(messages) as endpoint:
        config = radar_config(tmp_path, input={"endpoint": endpoint})
        assert "wrote 5,120 snapshots" in command("record", tmp_path / "take", "-c", config, "--seconds", 0.1).stderr
    recorded = command("process", tmp_path / "take", "-c", config).messages()
    direct = command("process", saved(tmp_path / "a.bin", capture_bytes(CUBE, "dca1000")), "-c", config).messages()
    assert [message["sources"] for message in recorded] == [message["sources"] for message in direct[1:]]
    assert [message["time_ns"] for message in recorded] == [START_NS + n * PERIOD_NS + 1_566_000 for n in (1, 2)]


def test_idle_time_between_captures_is_no_loss(tmp_path):
    times = ["00.000", "00.051", "00.149"]
    captures = {n * DWELL_SNAPSHOTS: {"core:datetime": f"2024-05-01T12:00:{time}Z"} for n, time in enumerate(times)}
    write_sigmf(tmp_path / "a", CODES, captures, **{"core:sample_rate": RATE_HZ})
    report = json.loads(command("inspect", tmp_path / "a", "-c", radar_config(tmp_path), "--json").stdout)
    assert (report["missing_snapshots"], report["breaks"]["gap"]) == (DWELL_SNAPSHOTS, 1)


@pytest.mark.parametrize("dwells", [3, 2.5])
def test_replay_sends_each_dwell_when_it_ends_and_keeps_laps_aligned(tmp_path, monkeypatch, dwells):
    data = capture_bytes(CUBE, "dca1000")
    path, sent_s = saved(tmp_path / "a.bin", data[: round(len(data) * dwells / 3)]), [0.0]

    class Clock:
        monotonic = staticmethod(lambda: sent_s[-1])

        @staticmethod
        def sleep(seconds):
            if len(sent_s) > 6:
                frames.extend(decoder.decode(socket.recv_multipart(), 0)[0] for _ in range(6))
                raise KeyboardInterrupt
            sent_s.append(sent_s[-1] + seconds)

    monkeypatch.setattr("chirptrack.commands.replay.time", Clock)
    config = radar_config(tmp_path, input={"endpoint": (endpoint := free_endpoint())})
    decoder, frames = make_decoder(load_settings(config)), []
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.rcvtimeo = 1000 * TIMEOUT_S
        socket.connect(endpoint)
        assert command("replay", path, "-c", config, "--loop", "--speed", 2).status == 130
    assert [frame.sample_index for frame in frames] == [n * DWELL_SNAPSHOTS for n in range(6)]
    np.testing.assert_array_equal(frames[3].samples, CODES[:, :DWELL_SNAPSHOTS])
    np.testing.assert_allclose(np.diff(sent_s[1:]), 0.025, atol=0 if dwells == 3 else 0.001)
