import json
from datetime import UTC, datetime

import numpy as np
import pytest

from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import (
    BASE,
    CARRIER_HZ,
    FrontEnd,
    bearings,
    chirp,
    command,
    config_with,
    natives,
    noise,
    sending,
)
from tests.support.service import Service, merged

EIGHT = {"array": {"sensors": 8}}


def run(name, folder, samples, *arguments, **sections):
    np.save(folder / "samples.npy", samples)
    return command(name, folder / "samples.npy", "-c", config_with(folder, **sections), *arguments)


def worst_error_deg(folder, front_end, wave, is_real=False, **sections):
    sections = merged(sections, {"conditioning": {"calibration_file": "calibration.json"}})
    errors = []
    for doa_deg in (-50, 5, 40):
        samples = front_end.hear(1500, doa_deg=doa_deg, **wave)
        detections = run("process", folder, samples.real if is_real else samples, **sections).messages()
        errors += list(bearings(detections) - doa_deg)
    return np.abs(errors).max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("source", ["sweep", "reference"])
def test_bearings_come_back_within_half_a_degree_across_the_band(tmp_path, source, seed):
    front_end = FrontEnd(seed)
    if source == "sweep":
        result = run(
            "calibrate",
            tmp_path,
            front_end.hear(4000, doa_deg=-15, offset_hz=-300, hz_per_s=160),
            "--angle",
            -15,
            **EIGHT,
        )
    else:
        result = run("calibrate", tmp_path, front_end.hear_noise_source(4000), "--reference", **EIGHT)
    assert (result.status, result.stderr) == (0, "")
    made = json.loads((tmp_path / "calibration.json").read_text())
    np.testing.assert_allclose(made["delay_samples"], front_end.delay_samples - front_end.delay_samples[0], atol=0.02)
    np.testing.assert_allclose(made["gain_db"], front_end.gain_db - front_end.gain_db[0], atol=0.2)
    assert worst_error_deg(tmp_path, front_end, {"offset_hz": -400, "hz_per_s": 530}, **EIGHT) < 0.5


@pytest.mark.parametrize("is_real", [False, True])
def test_through_the_down_converter(tmp_path, is_real):
    front_end, sections = FrontEnd(3), EIGHT | {"downconvert": {"center_hz": CARRIER_HZ + 230, "decimation": 4}}
    samples = front_end.hear(4000, doa_deg=30, offset_hz=140, hz_per_s=40)
    assert run("calibrate", tmp_path, samples.real if is_real else samples, "--angle", 30, **sections).status == 0
    assert worst_error_deg(tmp_path, front_end, {"offset_hz": 150, "hz_per_s": 100}, is_real, **sections) < 0.5


def test_a_tone_calibrates_its_own_frequency_and_says_so(tmp_path):
    front_end, wave = FrontEnd(4), {"offset_hz": 123, "hz_per_s": 0}
    result = run("calibrate", tmp_path, front_end.hear(4000, doa_deg=0, **wave), "--angle", 0, **EIGHT)
    assert "too narrow to measure delays" in result.stderr
    made = json.loads((tmp_path / "calibration.json").read_text())
    assert (made["frequency_hz"], made["delay_samples"]) == (pytest.approx(CARRIER_HZ + 123, abs=0.2), [0] * 8)
    assert worst_error_deg(tmp_path, front_end, wave, **EIGHT) < 0.5


def test_two_mapped_and_conjugated_channels(tmp_path):
    front_end = FrontEnd(5, channels=2)
    wired = np.vstack([front_end.hear_noise_source(4000).conj()[::-1], noise(4000, 1)])
    sections = {"array": {"sensors": 2}, "conditioning": {"channel_map": [1, 0], "conjugate": True}}
    assert run("calibrate", tmp_path, wired, "--reference", **sections).status == 0
    made = json.loads((tmp_path / "calibration.json").read_text())
    assert (made["channels"], made["conjugate"]) == ([1, 0], True)
    assert made["delay_samples"][1] == pytest.approx(np.diff(front_end.delay_samples)[0], abs=0.02)


ONE = chirp(2000, channels=8, offset_hz=-300, hz_per_s=300) + 0.3 * noise(2000, 8)


@pytest.mark.parametrize(
    ("samples", "arguments", "words"),
    [
        (ONE, [], "either --angle"),
        (ONE[:, :200], ["--reference"], "give at least 256"),
        (noise(2000, 8), ["--reference"], "share no signal"),
        (np.vstack([ONE[:7], noise(2000, 1, seed=9)]), ["--angle", 20], "channel 7 hardly shares"),
        (ONE * (np.arange(8) != 2)[:, None], ["--angle", 20], "channel 2 is silent"),
        (ONE + 0.9 * chirp(2000, -25, 300, -300, 8), ["--angle", 20], "one still source does not explain"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_calibration_that_would_mislead_is_not_written(tmp_path, samples, arguments, words):
    assert words in run("calibrate", tmp_path, samples, *arguments, **EIGHT).error
    assert not (tmp_path / "calibration.json").exists()


def test_from_the_live_stream_to_a_service_that_knows_when_to_doubt_it(tmp_path):
    front_end = FrontEnd(6)
    sections = EIGHT | {"conditioning": {"calibration_file": tmp_path / "made.json"}}
    codes = datatypes.from_float(front_end.hear_noise_source(4000) / 10, "ci16_le")
    with sending(natives(codes, 4000, time_ns=1_700_000_000 * 10**9)) as endpoint:
        config = config_with(tmp_path, input={"endpoint": endpoint}, **sections)
        assert "restart the service" in command("calibrate", "-c", config, "--reference", "--seconds", 3).stdout
    made = json.loads((tmp_path / "made.json").read_text())
    assert (made["version"], made["carrier_hz"]) == (1, CARRIER_HZ)
    assert datetime.fromisoformat(made["time"]) == datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)

    with Service(tmp_path, sections | {"workers": {"count": 1, "max_wait_s": 120}}, base=BASE) as service:
        sender = service.sender()
        sender.send(front_end.hear(1000, doa_deg=33))
        np.testing.assert_allclose(bearings(service.wait_for("detections", 7)), 33, atol=0.5)
        assert service.wait_for_status(lambda status: status["channels"])["calibration_suspect"] == []
        assert service.metric("chirptrack_channel_coherence", channel="3") > 0.7

        sender.send(front_end.hear(100), sample_index=0)
        sender.send(front_end.hear(100))
        service.wait_for_metric("chirptrack_calibration_suspect", 1, reason="restart")
        sender.carrier_hz = CARRIER_HZ + 200
        sender.send(front_end.hear(100))
        service.wait_for_metric("chirptrack_calibration_suspect", 1, reason="retune")
        assert service.wait_for_status(lambda status: len(status["calibration_suspect"]) == 2)["health"] != "ok"


@pytest.mark.parametrize(
    ("miswire", "remedy"),
    [(np.flipud, {"channel_map": [7, 6, 5, 4, 3, 2, 1, 0]}), (lambda x: x.imag + 1j * x.real, {"conjugate": True})],
    ids=["reversed", "swapped I and Q"],
)
def test_a_second_bearing_shows_miswiring_as_the_guide_says(tmp_path, miswire, remedy):
    front_end, seen = FrontEnd(7), []
    for conditioning in ({}, remedy):
        at_first = miswire(front_end.hear(3000, doa_deg=0))
        assert run("calibrate", tmp_path, at_first, "--angle", 0, conditioning=conditioning, **EIGHT).status == 0
        conditioning = conditioning | {"calibration_file": "calibration.json"}
        moved = miswire(front_end.hear(300, doa_deg=25))
        (source,) = run("process", tmp_path, moved, conditioning=conditioning, **EIGHT).messages()[0]["sources"]
        seen.append((source["doa_deg"], source["chirp_rate_hz_per_s"] > 0))
    assert seen == [(pytest.approx(-25, abs=2), "conjugate" not in remedy), (pytest.approx(25, abs=0.5), True)]
