"""Each fault of the input is named alike by `inspect`, `process` and the status, and spoils no more than it must."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import chirptrack
from tests.support.dwells import CHIP, PULSED
from tests.support.frontend import BASE, chirp, command, config_with, noise
from tests.support.service import Service

SIGNAL = 3 * chirp(4096) + noise(4096)


def clipped(samples, share):
    values = samples.view(np.float32)
    limit = np.quantile(abs(values[values != 0]), 1 - share)
    return values.clip(-limit, limit).view(np.complex64)


def scaled(samples, *gains):
    return samples * np.array(gains, np.float32)[:, None]


FAULTS = {
    "every sample is zero": 0 * SIGNAL,
    "every channel is constant": 0 * SIGNAL + 1,
    "channels 0, 1 are dead (silent)": scaled(SIGNAL, 0, 0, 1, 1),
    "channel 2 is dead (40 dB weak)": scaled(SIGNAL, 1, 1, 0.01, 1),
    "channels 0, 1, 2, 3 are clipped": clipped(SIGNAL, 0.02),
    "channels 1 and 3 are identical": SIGNAL[[0, 1, 2, 1]],
    "I equals Q on every channel": SIGNAL.real * np.complex64(1 + 1j),
}


@pytest.mark.parametrize("words", FAULTS)
@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_inspect_and_process_name_it_and_blame_nothing_else(words, datatype, tmp_path):
    values = np.ascontiguousarray(FAULTS[words].T).view(np.float32)
    (path := tmp_path / "a.bin").write_bytes(
        (values if datatype == "cf32_le" else (1000 * values).astype("<i2")).tobytes()
    )
    config = config_with(tmp_path, input={"datatype": datatype})
    inspected, processed = command("inspect", path, "-c", config), command("process", path, "-c", config, "-q")
    assert inspected.status == 1 and f"problem: {words}" in inspected.stdout
    assert processed.stderr.count(f"warning: {words}") == 1
    assert not any(blame in processed.stderr for blame in ("jammed", "calibrate", "input.datatype"))


def test_process_finds_what_lasts_only_a_moment(tmp_path):
    samples = np.tile(SIGNAL, 40)
    samples[:, 70_000:73_000] = clipped(10 * SIGNAL[:, :3000], 0.5)
    np.save(path := tmp_path / "a.npy", samples)
    assert "are clipped" in command("process", path, "-c", config_with(tmp_path, window={"hop": 50_000}), "-q").stderr


def test_the_service_is_degraded_by_each_and_by_a_wrong_index_and_recovers(tmp_path):
    with Service(tmp_path, BASE) as service:
        sender, start = service.sender(), 0

        def send_until(health, words, samples, step):
            """Frames of 100 snapshots, whose index goes on by this step."""
            parts, seen = itertools.cycle(np.split(samples[:, :4000], 40, axis=1)), len(service.messages("status"))

            def is_said():
                nonlocal start
                for part in itertools.islice(parts, 10):
                    sender.send(part, sample_index=start)
                    start += step
                return any(
                    each["health"] == health and words in each["reason"] for each in service.messages("status")[seen:]
                )

            service.wait(is_said, words)

        send_until("degraded", "out of turn (duplicate): make each frame's sample_index", SIGNAL, step=0)
        send_until("degraded", "too close for a block (partial): make sample_index count snapshots", SIGNAL, step=400)
        send_until("degraded", "out of turn (duplicate): make each frame's sample_index", SIGNAL, step=1)
        for words in ("every sample is zero", "channels 0, 1 are dead (silent)", "channels 0, 1, 2, 3 are clipped"):
            send_until("degraded", words, FAULTS[words], step=100)
        send_until("ok", "", SIGNAL, step=100)
    assert "sample_index" in service.log and "are dead" in service.log


def reports(config, samples):
    return chirptrack.Stream(config, warn=len).feed(samples)


@pytest.mark.parametrize("gains", [(1, 0, 1, 1), (0, 0, 1, 1), (0.01, 1, 1, 0.01)])
def test_dead_channels_are_left_out_of_a_block(gains):
    for report in reports(BASE, scaled(SIGNAL[:, :512], *gains)):
        [source] = report.detections.sources
        assert (source.doa_deg, source.amplitude) == (pytest.approx(20, abs=3), pytest.approx(3, rel=0.1))


@pytest.mark.parametrize("gains", [(0, 0, 1, 1), (1, 0.001, 1, 0.001)])
def test_dead_receivers_are_left_out_of_a_dwell(gains):
    rng = np.random.default_rng(0)
    [mover] = CHIP.scattered(rng, 1, (40, 40))
    mover = replace(mover, doa_deg=20)
    [report] = reports(
        CHIP.having(array={"field_of_view_deg": [-25, 25]}).table(),
        scaled(CHIP.block(CHIP.dwell([mover], rng)), *gains),
    )
    assert [round(source.doa_deg) for source in report.detections.sources] == [20]
    assert (report.detections.interferers, report.detections.interference_db) == ((), 0)


@pytest.mark.parametrize("rig", [CHIP, replace(CHIP, is_real=True), PULSED], ids=["complex", "real", "pulsed"])
@pytest.mark.parametrize("clutter", [0, 10])
def test_a_clipped_dwell_gives_its_echoes_and_no_products_of_them(rig, clutter):
    rng = np.random.default_rng(1)
    movers = rig.scattered(rng, 2, (60, 65))
    block = clipped(rig.block(rig.dwell(movers + rig.ground(rng, clutter, (45, 65)), rng)), 0.02)
    [report] = reports(rig.table(), block.real if rig.is_real else block)
    found = sorted(source.radar.range_m for source in report.detections.sources)
    assert found == pytest.approx(sorted(mover.range_m for mover in movers), abs=0.05 * rig.cell_m)


def test_the_summary_counts_the_blocks_that_were_cut_short(tmp_path):
    rng = np.random.default_rng(0)
    np.save(path := tmp_path / "a.npy", np.tile(CHIP.block(CHIP.dwell(CHIP.scattered(rng, 24, (30, 40), 2), rng)), 2))
    config = CHIP.having(estimator={"max_sources": 20}).write(tmp_path / "c.json")
    said = command("process", path, "-c", config, "--quiet", "--csv", tmp_path / "a.csv").stderr
    assert said.endswith("2 blocks, 40 detections; 2 blocks cut short\n") and "raise estimator.max_sources" in said
