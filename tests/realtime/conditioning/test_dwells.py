import itertools
from dataclasses import replace

import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.config import load_settings
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import Frame
from chirptrack.realtime.runtime.service import check_settings
from tests.support.dwells import CHIP, PULSED

RIG = CHIP.having(dwell={"period_s": 0.1})
LENGTH = RIG.ramps * RIG.samples
MIDDLE_S = (63 * 50e-6 + 32e-6) / 2


def counting(first, stop, rig=RIG, time_ns=None, dtype=np.complex64):
    return Frame(np.tile(np.arange(first, stop, dtype=dtype), (4, 1)), first, rig.rate_hz, rig.zero_hz, time_ns)


def cut(rig, frames):
    chain = Chain(rig.settings())
    return chain, [block for frame in frames for block in chain.push(frame)] + chain.flush()


@pytest.mark.parametrize("dtype", [np.complex64, np.float32])
def test_gated_dwells_are_cut_as_they_come_and_their_idle_time_counts(dtype):
    edges = [0, 1000, 5000, 5001, 3 * LENGTH]
    frames = [counting(*pair, time_ns=None if pair[0] else 10**18, dtype=dtype) for pair in itertools.pairwise(edges)]
    chain, blocks = cut(RIG, frames)
    np.testing.assert_array_equal(np.hstack([block.samples[2] for block in blocks]), np.arange(3 * LENGTH))
    assert [block.info.time_s for block in blocks] == pytest.approx([MIDDLE_S + k / 10 for k in range(3)], abs=1e-12)
    assert [block.info.time_ns - 10**18 for block in blocks] == [round(1e9 * MIDDLE_S) + k * 10**8 for k in range(3)]
    assert (chain.counts.missing, chain.counts.snapshots["used"]) == (0, 3 * LENGTH)


def test_a_loss_costs_its_own_dwell_and_the_next_is_aligned():
    chain, blocks = cut(RIG, [counting(300, 2 * LENGTH + 90), counting(2 * LENGTH + 181, 4 * LENGTH)])
    assert [block.samples[0, 0] / LENGTH for block in blocks] == [1, 3]
    assert (chain.counts.missing, chain.counts.snapshots["partial"]) == (91, 2 * LENGTH - 300 - 91)


def test_a_stream_with_no_break_skips_what_lies_between_dwells():
    rig = PULSED.having(dwell={"period_s": 0.01}, waveform={"start_sample": 40})
    chain, blocks = cut(rig, [counting(0, 40 + 2 * 12500, rig)])
    assert [(block.samples[0, 0], block.samples.shape[1]) for block in blocks] == [(40, 8000), (12540, 8000)]
    assert blocks[1].info.time_s == pytest.approx(40 / 1.25e6 + 0.01 + (31 * 200e-6 + 40e-6) / 2)
    assert chain.counts.snapshots["skipped"] == 2 * 4500


def test_a_gated_stream_with_no_dwell_section_gives_each_sweep():
    table = CHIP.table()
    del table["dwell"]
    assert [block.samples.shape for block in Chain(type(CHIP.settings())(**table)).push(counting(0, 130))] == [
        (4, 64)
    ] * 2


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (CHIP.having(dwell={"period_s": 1e-3}), "less than the 0.0032 s that its ramps take"),
        (CHIP.having(dwell={"min_speed_m_s": 10}), "velocities fold at 9.7 m/s"),
        (CHIP.having(dwell={"range_m": [9, 3]}), r"give \[nearest, farthest\]"),
        (CHIP.having(waveform={"kind": "triangle"}), 'kind = "sawtooth"'),
        (CHIP.having(waveform={"dechirped": False}), "add dechirped = true"),
        (CHIP.having(estimator={"order": 4}), "in a dwell use 1"),
        (CHIP.having(estimator={"max_sources": 2000}), "1 to 1024"),
        (CHIP.having(estimator={"clutter_hz": 50}), "set dwell.min_speed_m_s"),
        (CHIP.having(downconvert={"decimation": 2}), r"remove \[downconvert\]"),
        (CHIP.having(conditioning={"phase_deg": [0] * 5}), "each of the 8 virtual channels"),
        (CHIP.having(conditioning={"delay_samples": [0, 1, 0, 0]}), "dwells take no delay_samples"),
        (CHIP.having(input={"sample_rate_hz": None}), "set input.sample_rate_hz"),
        (replace(CHIP, rate_hz=1e5), "holds 3 samples"),
        (replace(CHIP, sweeps=4096, rate_hz=2e7), "lower dwell.sweeps"),
        (replace(PULSED, interval_s=200.3e-6), "such as 0.0002"),
        (replace(PULSED, interval_s=40e-6), "listens between its pulses"),
        (PULSED.having(downconvert={"center_hz": 1.300501e9}), "set it to 1300500000"),
    ],
)
def test_a_mistake_names_its_setting(tmp_path, rig, words):
    with pytest.raises(InputError, match=words):
        check_settings(load_settings(rig.write(tmp_path / "radar.json")))


def test_a_stream_at_another_rate_is_refused():
    with pytest.raises(InputError, match=r"laid out for input\.sample_rate_hz = 2000000"):
        Chain(RIG.settings()).push(counting(0, 100, replace(RIG, rate_hz=4e6)))
