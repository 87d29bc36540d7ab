import contextlib
import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack import InputError
from chirptrack.realtime.ingest import FrameError, datatypes, make_decoder
from chirptrack.realtime.ingest.pmt import parse_header
from tests.support.frontend import CARRIER_HZ, RATE_HZ, interleaved, noise, settings_with, tagged
from tests.support.outside import shared

SAMPLES = noise(100)
DATA = interleaved(SAMPLES)
START_NS = 1_700_000_000_250_000_000
RADIO_TAGS = [(0, "rx_time", (1_700_000_000, 0.25)), (0, "rx_rate", 1e6), (0, "rx_freq", 915e6)]


def decoder_with(sensors=4, **keys):
    return make_decoder(settings_with(array={"sensors": sensors}, input={"format": "gnuradio", **keys}))


def decode(messages, sensors=4, **keys):
    decoder = decoder_with(sensors, **keys)
    return [frame for parts in messages for frame in decoder.decode(list(map(memoryview, parts)), 0)]


def snapshots(start, stop, tags=()):
    return tagged(interleaved(SAMPLES[:, start:stop]), start, tags)


def places(frames):
    return [(frame.sample_index, frame.snapshots) for frame in frames]


def capture(name):
    return shared(f"gnuradio/{name}").read_bytes()


def test_the_captures_decode_to_their_expected_values():
    expected = json.loads(capture("expected.json"))
    assert len(expected) == 9
    for name, facts in expected.items():
        parts = [*([capture("pub_key_frame0.bin")] if facts["topic_frame"] else []), capture(name)]
        datatype = "ci16_le" if "sc16" in name else "cf32_le"
        if facts["pass_tags"]:
            header = parse_header(parts[-1])
            assert (header.size_bytes, header.offset) == (facts["header_bytes"], facts["offset"])
            assert [tag[:2] for tag in header.tags] == [(tag["offset"], tag["key"]) for tag in facts["tags"]]
        keys = {"format": "gnuradio" if facts["pass_tags"] else "raw", "datatype": datatype}
        frames = decode([parts], 8, item_bytes=8 * datatypes.DTYPES[datatype].itemsize, **keys)
        values = np.hstack([datatypes.to_float(frame.samples) for frame in frames]) * (32768 if "sc16" in name else 1)
        numbers = facts["first_snapshot"] + np.arange(facts["snapshots"])
        np.testing.assert_array_equal(values, numbers + 1j * np.arange(1, 9)[:, None])
        if facts["offset"] == 0 and "pmt" not in name:
            assert (frames[0].time_ns, frames[0].sample_rate_hz, frames[0].carrier_hz) == (START_NS, 1e6, 915e6)


def test_the_captured_overflow_shows_as_1000_missing_snapshots():
    frames = decode([[capture(f"pub_tags_{number}.bin")] for number in range(3)], 8)
    assert places(frames) == [(0, 64), (64, 64), (128, 10), (1138, 54)]
    assert [frame.time_ns - START_NS for frame in frames] == [0, 64_000, 128_000, 1_138_000]


@given(st.lists(st.integers(1, 60), min_size=1), st.sampled_from([4, 8, 32]), st.integers(0, 5))
def test_any_item_size_and_any_moment_of_joining_give_the_right_channels(lengths, item_bytes, missed):
    messages, offset = [], 0
    while offset * item_bytes < len(DATA):
        count = min(lengths[len(messages) % len(lengths)], 300 // item_bytes)
        messages.append(tagged(DATA[offset * item_bytes : (offset + count) * item_bytes], offset))
        offset += count
    frames = decode(messages[missed:])
    assert frames[-1].end_index == 100
    np.testing.assert_array_equal(np.hstack([frame.samples for frame in frames]), SAMPLES[:, frames[0].sample_index :])


def test_a_message_lost_in_mid_snapshot_does_not_rotate_the_channels():
    frames = decode([tagged(DATA[8 * a : 8 * b], a) for a, b in [(0, 10), (10, 21), (30, 45)]])
    assert places(frames) == [(0, 2), (2, 3), (8, 3)]
    np.testing.assert_array_equal(frames[-1].samples, SAMPLES[:, 8:11])


def test_a_tag_on_a_split_snapshot_waits_for_the_rest_of_it():
    frames = decode([tagged(DATA[:64]), tagged(DATA[64:112], 8, [(12, "rx_freq", 1e9)]), tagged(DATA[112:160], 14)])
    assert [(frame.sample_index, frame.carrier_hz) for frame in frames] == [(0, CARRIER_HZ), (2, CARRIER_HZ), (3, 1e9)]


def test_a_retune_splits_its_message_and_keeps_the_clock():
    frames = decode([snapshots(0, 10, RADIO_TAGS), snapshots(10, 30, [(14, "rx_rate", 2e6), (14, "rx_freq", 1e9)])])
    assert places(frames) == [(0, 10), (10, 4), (14, 16)]
    assert (frames[2].sample_rate_hz, frames[2].carrier_hz, frames[2].time_ns) == (2e6, 1e9, START_NS + 14_000)


@pytest.mark.parametrize(
    ("winner", "tuning", "lost"), [("stream", (1e6, 915e6), 14_990), ("config", (1e5, 915.2e6), 1490)]
)
def test_tags_that_passed_a_translating_filter_are_doubted_and_the_user_chooses(winner, tuning, lost):
    decoder = decoder_with(sample_rate_hz=1e5, carrier_hz=915.2e6, tuning_from=winner)
    decoder.decode(snapshots(0, 10, RADIO_TAGS), 0)
    (frame,) = decoder.decode(snapshots(10, 20, [(10, "rx_time", (1_700_000_000, 0.265))]), 0)
    assert (frame.sample_rate_hz, frame.carrier_hz, frame.sample_index) == (*tuning, 10 + lost)
    rate, carrier = decoder.warnings
    assert f"sample_rate_hz = 100000, but GNU Radio's tag says 1000000; using {tuning[0]:.0f}:" in rate
    assert "carrier_hz = 915200000" in carrier and f'tuning_from = "{winner}"' not in carrier


def test_tags_that_agree_to_a_synthesisers_step_are_no_news():
    decoder = decoder_with(sample_rate_hz=1e6, carrier_hz=915e6)
    (frame,) = decoder.decode(snapshots(0, 10, [(0, "rx_freq", 915e6 + error_hz) for error_hz in (0, 0.1, 2)]), 0)
    assert (frame.carrier_hz, decoder.warnings) == (915e6 + 2, ())


@pytest.mark.parametrize("odd_one", range(4))
def test_channels_that_are_tuned_apart_are_refused_unless_the_configuration_wins(odd_one):
    message = snapshots(0, 10, [(0, "rx_freq", 1e8 if channel == odd_one else 915e6) for channel in range(4)])
    with pytest.raises(FrameError, match="rx_freq tags run from 100000000 to 915000000") as caught:
        decode([message])
    assert caught.value.reason == "tuning"
    decoder = decoder_with(carrier_hz=915e6, tuning_from="config")
    assert [frame.carrier_hz for frame in decoder.decode(message, 0)] == [915e6]
    assert "rx_freq tags run from" in decoder.warnings[0]


@pytest.mark.parametrize("retags_all", [False, True])
def test_the_snapshots_during_a_channel_by_channel_retune_are_withheld(retags_all):
    tags = [(0, "rx_freq", 915e6)] * 4
    for done in range(1, 5):
        tags += [(10 * done, "rx_freq", hz) for hz in ([1e9] * done + [915e6] * (4 - done) if retags_all else [1e9])]
    decoder = decoder_with(carrier_hz=None, item_bytes=32)
    frames = decoder.decode(snapshots(0, 25, tags), 0)
    assert decoder.warnings
    frames += decoder.decode(snapshots(25, 50, tags), 0)
    assert (places(frames), [frame.carrier_hz for frame in frames]) == ([(0, 10), (40, 10)], [915e6, 1e9])
    assert decoder.warnings == ()


def test_a_late_subscriber_takes_the_configuration_and_distrusts_its_first_time_tag():
    frames = decode([snapshots(40, 50), snapshots(50, 60), snapshots(60, 70, [(65, "rx_time", (9, 0.5))])])
    assert places(frames) == [(40, 10), (50, 10), (60, 5), (65, 5)]
    assert (frames[0].sample_rate_hz, frames[0].carrier_hz, frames[0].time_ns) == (RATE_HZ, CARRIER_HZ, None)
    assert [frame.after_loss for frame in frames] == [False, False, False, True]


def test_a_restarted_flowgraph_forgets_overflows_and_times():
    overflow = [(10, "rx_time", (1_700_000_000, 0.250510))]
    frames = decode([snapshots(0, 10, RADIO_TAGS), snapshots(10, 20, overflow), snapshots(0, 10), snapshots(10, 20)])
    assert places(frames) == [(0, 10), (510, 10), (0, 10), (10, 10)]
    assert frames[-1].time_ns is None


@pytest.mark.parametrize("offset", [10, 10**15])
def test_a_stray_message_leaves_the_clock_alone(offset):
    messages = [snapshots(0, 10, RADIO_TAGS), snapshots(10, 20), tagged(DATA[:320], offset), snapshots(20, 30)]
    last = decode(messages)[-1]
    assert (last.sample_index, last.time_ns) == (20, START_NS + 20_000)


def test_a_wrong_vector_length_names_the_settings():
    with pytest.raises(FrameError, match=r"8 cf32_le channels, not 4: .*input\.channels") as caught:
        decode([tagged(DATA[:640], 10 * number) for number in range(3)])
    assert caught.value.reason == "channels"


def test_a_layout_for_bare_samples_is_refused():
    with pytest.raises(InputError, match="describes bare samples"):
        decoder_with(layout="planar")


def test_tags_of_the_wrong_shape_are_ignored():
    tags = [(0, "rx_rate", -1.0), (0, "rx_freq", float("nan")), (0, "rx_time", (1, float("inf"))), (0, (1,), "x")]
    (frame,) = decode([snapshots(0, 10, tags)])
    assert (frame.sample_rate_hz, frame.carrier_hz, frame.time_ns) == (RATE_HZ, CARRIER_HZ, None)


def test_a_long_dictionary_is_not_deep():
    dictionary = b"\x09\x07\x00\x01" * 500 + b"\x06"
    assert places(decode([snapshots(0, 10, [(0, "metadata", dictionary)])])) == [(0, 10)]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([DATA], "Pass Tags"),
        (tagged(DATA, 0, [(0, "k", b"\x07" * 5000)]), "nest more than 32"),
        (tagged(DATA, 0, [(0, "k", b"\x08\xff\xff\xff\xff" + bytes(40_000))]), "more than 32768 values"),
        (tagged(DATA, 0, [(0, "k", b"\x0a\x0b\xff\xff\xff\xff\x01")]), "past the end"),
        (tagged(DATA, 0, [(0, "k", b"\x63")]), "code 0x63"),
        ([struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**63)], "past the end"),
        (tagged(DATA[:-1]), "not whole items"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(parts, words):
    with pytest.raises(FrameError, match=words):
        decode([parts])


@given(st.lists(st.tuples(st.integers(0, 139), st.integers(0, 255)), min_size=1, max_size=4), st.integers(0, 500))
def test_a_damaged_message_costs_no_later_samples(damage, length):
    decoder = decoder_with()
    decoder.decode(snapshots(0, 10, RADIO_TAGS), 0)
    decoder.decode(snapshots(10, 20), 0)
    message = bytearray(snapshots(20, 30, [(20, "rx_time", (1_700_000_000, 0.25002)), (20, "rx_freq", 915e6)])[0])
    for position, byte in damage:
        message[position] = byte
    with contextlib.suppress(FrameError):
        decoder.decode([bytes(message[:length])], 0)
    later = [frame for start in (30, 40) for frame in decoder.decode(snapshots(start, start + 10), 0)]
    np.testing.assert_array_equal(np.hstack([frame.samples for frame in later]), SAMPLES[:, 30:50])
