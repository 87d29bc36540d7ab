import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import REJECT_REASONS, FrameError, make_decoder
from tests.support.frontend import CARRIER_HZ, RATE_HZ, native, noise, settings_with, tagged

SAMPLES = noise(10)
SETTINGS = settings_with()
KEYS = ["version", "sample_index", "channels", "datatype", "layout", "sample_rate_hz", "carrier_hz", "time_ns"]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("layout", ["interleaved", "planar"])
def test_a_frame_says_what_it_holds(layout):
    fields = {"sample_rate_hz": 100, "carrier_hz": 0, "time_ns": 1_700_000_000_000_000_001, "later": {"key": [1]}}
    (frame,) = make_decoder(SETTINGS).decode(native(SAMPLES, 4096, layout=layout, **fields), 7.0)
    np.testing.assert_array_equal(frame.samples, SAMPLES)
    assert (frame.sample_index, frame.sample_rate_hz, frame.carrier_hz) == (4096, 100, 0)
    assert (frame.time_ns, frame.arrival_s) == (1_700_000_000_000_000_001, 7.0)


def test_the_configuration_serves_where_the_header_is_silent():
    (frame,) = make_decoder(SETTINGS).decode(native(SAMPLES, datatype=None), 0)
    assert (frame.sample_rate_hz, frame.carrier_hz, frame.time_ns) == (RATE_HZ, CARRIER_HZ, None)
    np.testing.assert_array_equal(frame.samples, SAMPLES)


@pytest.mark.parametrize(
    ("parts", "reason", "words"),
    [
        (native(SAMPLES)[:2], "framing", "three parts"),
        ([b"other", *native(SAMPLES)[1:]], "framing", "three parts"),
        (tagged(bytes(64)), "framing", 'set it to "gnuradio"'),
        ([bytes(64)], "framing", 'set it to "raw"'),
        ([b"frames", b"[]", b""], "header", "not a JSON object"),
        ([b"frames", b'{"a":' + b"[" * 30_000 + b"]" * 30_000 + b"}", b""], "header", "not a JSON object"),
        ([b"frames", b'{"version": 1}', b""], "header", "no sample_index"),
        (native(SAMPLES, padding="x" * 70_000), "header", "within 65536"),
        (native(SAMPLES, version=2), "header", "version = 2: send version 1"),
        (native(SAMPLES, -1), "header", "sample_index = -1"),
        (native(SAMPLES, 1 << 64), "header", "below 2**64"),
        (native(SAMPLES, time_ns=1 << 63), "header", "time_ns = 9223372036854775808"),
        (
            [b"frames", b'{"version": 1, "sample_index": 0, "channels": 8, "layout": "\xff"}', b""],
            "header",
            "not a JSON",
        ),
        (native(SAMPLES, channels=True), "header", "channels = true"),
        (native(SAMPLES, sample_rate_hz=float("nan")), "header", "sample_rate_hz = NaN"),
        (native(SAMPLES, datatype="complex\x1b64"), "header", r'"complex\u001b64": use a SigMF name'),
        (native(SAMPLES, channels=3), "length", "320 bytes are not whole snapshots"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_cause(parts, reason, words):
    with pytest.raises(FrameError) as caught:
        make_decoder(SETTINGS).decode(list(map(memoryview, parts)), 0)
    assert caught.value.reason == reason
    assert words in str(caught.value)


def test_a_key_that_is_not_ours_may_hold_what_strict_json_cannot():
    [frame] = make_decoder(SETTINGS).decode(native(SAMPLES, (1 << 64) - 1, gain_db=float("nan")), 0)
    assert frame.sample_index == (1 << 64) - 1


@given(st.lists(st.binary() | st.just(b"frames"), max_size=5))
def test_any_bytes_cost_one_counted_message(parts):
    decoder = make_decoder(SETTINGS)
    with pytest.raises(FrameError) as caught:
        decoder.decode(parts, 0)
    assert caught.value.reason in REJECT_REASONS
    assert decoder.decode(native(SAMPLES), 0)[0].snapshots == 10


@given(st.dictionaries(st.sampled_from(KEYS), JSON, min_size=1, max_size=2))
def test_any_header_leaves_the_chain_working(changes):
    decoder, chain = make_decoder(SETTINGS), Chain(SETTINGS)
    topic, header, payload = native(noise(200))
    with contextlib.suppress(FrameError):
        chain.push(*decoder.decode([topic, json.dumps(json.loads(header) | changes).encode(), payload], 0))
    later = [decoder.decode(native(noise(128), 1024 + 128 * k), 0)[0] for k in range(3)]
    blocks = [block for frame in later for block in chain.push(frame)] + chain.flush()
    assert [block.info.sample_index for block in blocks[-3:]] == [1088, 1216, 1344]


@pytest.mark.parametrize(("winner", "carrier_hz"), [("stream", 6000), ("config", 5000)])
def test_a_header_that_disagrees_with_the_configuration_is_named_while_it_does(winner, carrier_hz):
    decoder = make_decoder(settings_with(input={"tuning_from": winner}))
    (frame,) = decoder.decode(native(SAMPLES, carrier_hz=6000), 0)
    (warning,) = decoder.warnings
    assert frame.carrier_hz == carrier_hz
    assert warning.startswith(f"input.carrier_hz = 5000, but the stream says 6000; using {carrier_hz}")
    decoder.decode(native(SAMPLES, carrier_hz=5000), 0)
    assert decoder.warnings == ()
