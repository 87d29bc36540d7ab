import io
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack_clients.bridging import heimdall
from chirptrack_clients.bridging.command import Unusable
from chirptrack_clients.bridging.heimdall_time import DropFinder, Timeline
from tests.support.radios import START_S, heimdall2_frame, heimdall_frame

SAMPLES = (np.arange(500).reshape(5, 100) * (1 - 0.5j) / 512).astype(np.complex64)


def reader(data):
    file = io.BytesIO(data)

    def read(size):
        assert size <= heimdall.MAX_PAYLOAD_BYTES
        if len(chunk := file.read(size)) < size:
            raise EOFError
        return chunk

    return read


def test_a_frame_is_channel_major_with_its_tuning():
    capture = heimdall.read_version_1(reader(heimdall_frame(SAMPLES, 9, rate_hz=100, overdrive=4)))
    assert np.array_equal(capture.samples, SAMPLES)
    assert (capture.sample_rate_hz, capture.carrier_hz, capture.counter) == (100, 433_920_000, 9)
    assert (capture.end_ns, capture.overdriven, capture.gains_db) == ((START_S + 10) * 10**9, True, (28,) * 5)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (heimdall_frame(SAMPLES, 0, frame_type=3), "calibration_frames"),
        (heimdall_frame(SAMPLES, 0, noise_source=1), "calibration_frames"),
        (heimdall_frame(SAMPLES[:, :0], 0, frame_type=1), "dummy_frames"),
        (heimdall_frame(SAMPLES, 0, frame_type=2), "dummy_frames"),
        (heimdall_frame(SAMPLES, 0, delay_sync=0), "unsynchronised_frames"),
        (heimdall_frame(SAMPLES, 0, iq_sync=0), "unsynchronised_frames"),
        (heimdall_frame(SAMPLES, 0, bit_depth=8, cpi_length=400), "malformed_frames"),
        (heimdall_frame(SAMPLES, 0, rate=0), "malformed_frames"),
    ],
    ids=count(),
)
def test_a_withheld_frame_costs_only_itself(frame, reason):
    read = reader(frame + heimdall_frame(SAMPLES, 1))
    with pytest.raises(Unusable) as error:
        heimdall.read_version_1(read)
    assert error.value.reason == reason
    assert heimdall.read_version_1(read).counter == 1


@pytest.mark.parametrize(
    ("frame", "remedy"),
    [
        (heimdall2_frame(SAMPLES), "use --heimdall 2"),
        (b"HTTP/1.1 400", "data port"),
        (heimdall_frame(SAMPLES, 0, version=8), "version 8"),
        (heimdall_frame(SAMPLES, 0, cpi_length=2**31), "128 MiB"),
    ],
    ids=count(),
)
def test_lost_framing_names_its_remedy(frame, remedy):
    with pytest.raises(heimdall.LostFraming, match=remedy):
        heimdall.read_version_1(reader(frame))


def test_version_2_withholds_all_but_converged_frames_and_settles_after_a_retune():
    retuned = heimdall2_frame(SAMPLES, carriers_hz=[1e8] * 5)
    frames = [heimdall2_frame(SAMPLES, state=state) for state in (4, 5, 0x204, 0x104)]
    frames += [heimdall2_frame(SAMPLES, noise_source=1), heimdall2_frame(SAMPLES, retuning=1)]
    frames += [heimdall2_frame(SAMPLES, carriers_hz=[433_920_000, 1e8, 2e8, 3e8, 4e8]), retuned, retuned, retuned]
    next_capture, read, used = heimdall.Version2Reader(50, lambda: 0), reader(b"".join(frames)), {}
    for number in range(len(frames)):
        try:
            used[number] = next_capture(read)
        except Unusable:
            continue
    assert {number: capture.carrier_hz for number, capture in used.items()} == {0: 433.92e6, 3: 433.92e6, 9: 1e8}
    assert np.abs(used[0].samples - SAMPLES).max() < 0.75 / 127


def test_version_2_withholds_the_noise_that_outlasts_its_flag_and_independent_tuners():
    frames = [heimdall2_frame(SAMPLES, noise_source=1)] + [heimdall2_frame(SAMPLES)] * 8
    next_capture = heimdall.Version2Reader(1000, lambda: 0)
    for frame in frames:
        with pytest.raises(Unusable, match="calibrating"):
            next_capture(reader(frame))
    assert next_capture(reader(frames[-1])).counter == 10
    with pytest.raises(Unusable, match="coherent mode"):
        next_capture(reader(heimdall2_frame(SAMPLES, state=0x804)))


@pytest.mark.parametrize(
    ("dropped", "stall_s"),
    [(range(0), 0), (range(0), 2), (range(100, 300), 0), (range(100, 130), 1), (range(390, 393), 0)],
)
def test_version_2_tells_dropped_frames_from_delayed_ones_by_their_arrival(dropped, stall_s):
    # Frames of 10 ms, each up to 30 ms on its way. From frame 100 the link stalls, and then delivers all that waited.
    sent = [number for number in range(400) if number not in dropped]
    due_s = 0.01 * (np.array(sent) + 1) + np.random.default_rng(0).uniform(0, 0.03, len(sent))
    arrivals_s = np.maximum.accumulate(np.where(np.array(sent) >= 100, np.maximum(due_s, 1 + stall_s), due_s))
    clock_ns = iter(START_S * 10**9 + round(1e9 * each) for each in arrivals_s)
    next_capture, drops, timeline = heimdall.Version2Reader(10_000, clock_ns.__next__), DropFinder(), Timeline()
    captures = [each for _ in sent for each in drops.push(next_capture(reader(heimdall2_frame(SAMPLES))))]
    runs = [timeline.place(capture, trust_stamps=False)[0] for capture in captures + drops.flush()]
    steps = np.diff([run.sample_index for run in runs]) // 100
    seen = dropped if len(dropped) > 10 else ()  # a loss of under 0.1 s passes for jitter
    assert np.flatnonzero(steps > 1).tolist() == [99] * bool(seen)
    assert steps[99] - 1 == pytest.approx(len(seen), abs=2)
    assert runs[-1].time_ns / 1e9 - START_S == pytest.approx(3.99, abs=0.1)


@pytest.mark.parametrize(
    ("counter", "end_s", "missing"),
    [
        (0, 2.1, 0),  # the counter wraps, and the stamp jitters
        (2, 3.9, 200),  # counted frames give the exact gap
        (2, 2.5, 50),  # unless they were shorter, as calibration frames can be
        (0, 3.0, 100),  # a frame lost before it was counted
        (0, -50.0, 1),  # the host's clock was set back
        (0, 1e8, 1),  # or far forward
    ],
)
def test_the_index_jumps_at_a_break_by_the_time_that_passed(counter, end_s, missing):
    timeline = Timeline()
    for each, stamp_s in [(2**32 - 1, 1), (counter, end_s)]:
        frame = heimdall_frame(SAMPLES, each, rate_hz=100, end_ms=round(1000 * (START_S + stamp_s)))
        run, found = timeline.place(heimdall.read_version_1(reader(frame)), trust_stamps=True)
    assert (found, run.sample_index) == (missing, 100 + missing)
    assert run.time_ns == pytest.approx(1e9 * (START_S + (end_s - 1 if missing else 1)), abs=1e4, rel=0)


@given(st.booleans(), st.lists(st.tuples(st.integers(0, 259), st.integers(0, 255)), max_size=6))
def test_a_damaged_header_gives_a_placeable_frame_or_a_known_error(version_2, damage):
    frame = bytearray(heimdall2_frame(SAMPLES) if version_2 else heimdall_frame(SAMPLES, 0))
    for offset, value in damage:
        frame[offset % 72 if version_2 else offset] = value
    next_capture = heimdall.Version2Reader(100, lambda: 0) if version_2 else heimdall.read_version_1
    try:
        capture = next_capture(reader(bytes(frame)))
    except (Unusable, heimdall.LostFraming, EOFError):
        assert damage
        return
    run, _ = Timeline().place(capture, trust_stamps=True)
    assert run.samples.size > 0 and run.sample_rate_hz > 0 and np.isfinite(run.carrier_hz) and 0 <= run.time_ns < 2**63
