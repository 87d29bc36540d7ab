"""Every snapshot is accounted for, and a fault costs only the blocks that it touches."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import FrameError
from tests.support.frontend import CARRIER_HZ, RATE_HZ, frames_of, noise, run_chain, settings_with

PLAIN = settings_with(window={"snapshots": 50})
FILTERED = settings_with(window={"snapshots": 32, "hop": 20}, downconvert={"center_hz": 5100, "decimation": 2})
FRAMES = frames_of(noise(4000), 100, time_ns=10**18)


def by_index(blocks):
    return {block.info.sample_index: (block.samples.tobytes(), block.info) for block in blocks}


CLEAN = by_index(run_chain(PLAIN, FRAMES)[0])


def outcomes(chain):
    return {key: count for key, count in (chain.counts.snapshots | chain.counts.breaks).items() if count}


def picked(*numbers):
    return [FRAMES[number] for number in numbers]


@pytest.mark.parametrize(
    ("hop", "centres", "expected"),
    [
        (None, [25, 75, 125, 175], {"used": 200, "partial": 20}),
        (40, [25, 65, 105, 145, 185], {"used": 210, "partial": 10}),
        (80, [25, 105, 185], {"used": 150, "skipped": 70}),
    ],
)
def test_blocks_and_hops(hop, centres, expected):
    samples = noise(220)
    blocks, chain = run_chain(settings_with(window={"snapshots": 50, "hop": hop}), frames_of(samples, [1, 33]))
    assert [block.info.sample_index for block in blocks] == centres
    np.testing.assert_array_equal(blocks[1].samples, samples[:, centres[1] - 25 : centres[1] + 25])
    assert outcomes(chain) == expected


@pytest.mark.parametrize(
    ("frames", "lost", "expected"),
    [
        (picked(0, 1, 3, 4), [2], {"used": 400, "gap": 1}),
        (picked(0, 0, 1, 1, 2, 3, 1, 2, 3, 4), [], {"used": 500, "duplicate": 500}),
        (picked(0, 1, 0, 2), [], {"used": 300, "duplicate": 100}),
        (picked(0, 2, 1, 5, 4, 3), [], {"used": 600}),
        (picked(0, 2, 3, 4, 5, 6, 1, 7), [1], {"used": 700, "late": 100, "gap": 1}),
        (picked(0, 30, 31), range(1, 30), {"used": 300, "gap": 1}),
        ([FRAMES[0], replace(FRAMES[9], sample_index=10**18), FRAMES[1]], [], {"used": 200, "stray": 100}),
        ([FRAMES[0], frames_of(noise(4000), 4000)[0].part(70, 200)], [], {"used": 200, "duplicate": 30}),
    ],
    ids=["gap", "duplicates", "old first frame", "reordered", "too late", "long gap", "stray index", "overlap"],
)
def test_each_mishap_is_counted_under_its_own_name(frames, lost, expected):
    blocks, chain = run_chain(PLAIN, frames)
    assert outcomes(chain) == expected
    assert chain.counts.missing == 100 * len(lost)
    assert len(blocks) == expected["used"] // 50
    assert by_index(blocks).items() <= CLEAN.items()


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (FRAMES[:3], "restart"),
        (frames_of(noise(300, seed=1), 100, first=100), "restart"),
        (frames_of(noise(300, seed=1), 300), "restart"),
        (frames_of(noise(300), 100, first=10**15), "jump"),
        (frames_of(noise(300), 100, first=525, carrier_hz=6000.0), "retune"),
        (frames_of(noise(300), 100, first=525, rate_hz=2000.0), "retune"),
    ],
)
def test_a_new_epoch_starts_afresh(second, reason):
    blocks, chain = run_chain(PLAIN, [*FRAMES[:5], FRAMES[5].part(0, 25), *second])
    fresh = run_chain(PLAIN, second)[0]
    assert [block.info.epoch for block in blocks] == [0] * 10 + [1] * len(fresh)
    assert [(b.info._replace(epoch=0), b.samples.tobytes()) for b in blocks[10:]] == [
        (b.info, b.samples.tobytes()) for b in fresh
    ]
    assert (chain.counts.breaks[reason], sum(chain.counts.breaks.values()), chain.counts.missing) == (1, 1, 0)


def test_a_sender_that_repeats_itself_is_not_ignored_for_long():
    _, chain = run_chain(PLAIN, FRAMES + FRAMES[2:])
    assert outcomes(chain) == {"used": 6200, "duplicate": 1600, "restart": 1}


def test_no_block_spans_a_loss_of_unknown_length():
    blocks, chain = run_chain(PLAIN, [FRAMES[0].part(0, 70), replace(FRAMES[0].part(70), after_loss=True), FRAMES[1]])
    assert [block.info.sample_index for block in blocks] == [25, 125, 175]
    assert outcomes(chain) == {"used": 150, "partial": 50, "gap": 1}


def test_held_frames_are_released_when_nothing_follows():
    chain = Chain(PLAIN)
    assert [len(chain.push(replace(frame, arrival_s=10.0))) for frame in picked(0, 2)] == [2, 0]
    assert [len(chain.expire(now_s)) for now_s in (10.01, 10.1)] == [0, 2]
    assert chain.push(replace(FRAMES[39], arrival_s=11.0)) == []
    assert [len(chain.expire(now_s)) for now_s in (11.1, 12)] == [0, 2]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38])
@pytest.mark.parametrize("configuration", [PLAIN, FILTERED], ids=["plain", "filtered"])
def test_a_value_that_is_not_finite_costs_the_blocks_that_it_reaches(configuration, value):
    clean, samples = by_index(run_chain(configuration, FRAMES)[0]), noise(4000)
    samples[2, 1234] = value
    blocks, chain = run_chain(configuration, frames_of(samples, 100, time_ns=10**18))
    assert by_index(blocks).items() < clean.items()
    lost = clean.keys() - by_index(blocks).keys()
    assert lost == {1225} if configuration is PLAIN else max(abs(index - 1234) for index in lost) < 32 + 60
    assert chain.counts.non_finite_blocks == len(lost)
    assert chain.counts.snapshots["non_finite"] == len(lost) * (50 if configuration is PLAIN else 40)


def test_a_channel_that_is_not_used_may_hold_anything():
    samples = np.vstack([noise(4000), np.full((1, 4000), np.nan, np.complex64)])
    configuration = settings_with(window={"snapshots": 50}, conditioning={"channel_map": [0, 1, 2, 3]})
    assert by_index(run_chain(configuration, frames_of(samples, 100, time_ns=10**18))[0]) == CLEAN


@pytest.mark.parametrize(
    ("changes", "reason", "words"),
    [
        ({"samples": noise(100, 5)}, "channels", "has 5 channels, but the array has 4 sensors"),
        ({"sample_rate_hz": None}, "tuning", "set input.sample_rate_hz"),
        ({"carrier_hz": None}, "tuning", "set input.carrier_hz"),
    ],
)
def test_an_unusable_frame_changes_nothing(changes, reason, words):
    chain = Chain(PLAIN)
    chain.push(FRAMES[0].part(0, 70))
    with pytest.raises(FrameError, match=words) as caught:
        chain.push(replace(FRAMES[0].part(70), **changes))
    assert (caught.value.reason, chain.counts.received) == (reason, 70)
    assert by_index(chain.push(FRAMES[0].part(70))) == {75: CLEAN[75]}


FAULTS = st.dictionaries(
    st.integers(1, 12).map(lambda number: 3 * number),
    st.sampled_from(["drop", "repeat", "swap", "stray", "nan", "zero", "clip"]),
    max_size=5,
)


@given(FAULTS, st.sampled_from([PLAIN, FILTERED]))
def test_any_mix_of_faults_leaves_untouched_blocks_identical(faults, configuration):
    frames, touched = [], []
    for number, frame in enumerate(FRAMES):
        fault = faults.get(number)
        spoilt = {"nan": frame.samples * np.nan, "zero": frame.samples * 0, "clip": np.sign(frame.samples)}
        if fault in spoilt:
            frame = replace(frame, samples=spoilt[fault])
        elif fault == "stray":
            frame = replace(frame, sample_index=2**63 + number)
        if fault in (*spoilt, "drop", "stray"):
            touched.append(number)
        if fault != "drop":
            frames.insert(len(frames) - (fault == "swap"), frame)
        frames += [frame] * (fault == "repeat")

    blocks, chain = run_chain(configuration, frames)

    reach = 25 if configuration is PLAIN else 32 + 60
    clean, found = by_index(run_chain(configuration, FRAMES)[0]), by_index(blocks)
    for index, block in clean.items():
        if all(index + reach <= 100 * number or index - reach >= 100 * (number + 1) for number in touched):
            assert found[index] == block
    assert list(found) == sorted(found)
    assert found.keys() <= clean.keys()
    counts, kinds = chain.counts, list(faults.values())
    assert counts.missing == 100 * (kinds.count("drop") + kinds.count("stray"))
    assert (counts.snapshots["duplicate"], counts.snapshots["stray"]) == (
        100 * kinds.count("repeat"),
        100 * kinds.count("stray"),
    )


@given(
    st.lists(st.tuples(st.integers(0, 600) | st.integers(0, 2**64), st.integers(0, 120), st.booleans()), max_size=25)
)
def test_the_books_balance_whatever_comes(arrivals):
    samples = noise(120)
    frames = [
        replace(FRAMES[0], samples=samples[:, :length], sample_index=index, carrier_hz=CARRIER_HZ + 50 * retuned)
        for index, length, retuned in arrivals
    ]
    blocks, chain = run_chain(FILTERED, frames)
    assert chain.counts.received == sum(length for _, length, _ in arrivals)
    assert chain.counts.blocks == len(blocks)


@pytest.mark.parametrize("decimation", [1, 4])
@pytest.mark.parametrize("first", [0, 10**12 + 17])
def test_blocks_keep_to_the_sweeps_after_a_late_start_and_a_gap(decimation, first):
    waveform = {"kind": "sawtooth", "frequency_hz": 4950, "bandwidth_hz": 100, "sweep_s": 0.30025, "start_sample": 40.5}
    sections = {"waveform": waveform, "downconvert": {"decimation": decimation}, "window": {"snapshots": 32, "hop": 5}}
    configuration = settings_with(**sections)
    frames = frames_of(noise(6000), 100, first)
    blocks, chain = run_chain(configuration, frames[:20] + frames[29:])

    origin, step = configuration.waveform.build().block_grid(RATE_HZ, 32 * decimation / RATE_HZ)
    sweeps = (np.array([block.info.sample_index for block in blocks]) - origin) / step
    assert np.abs(sweeps - sweeps.round()).max() * step <= decimation / 2 + 1e-3
    assert set(np.diff(sweeps.round())) - {4, 5} == {1}
    assert len(blocks) >= 14
    assert chain.counts.snapshots["used"] == len(blocks) * 32 * decimation
    assert chain.counts.snapshots["skipped"] > 2000
