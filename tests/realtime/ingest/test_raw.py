import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack import InputError
from chirptrack.realtime.ingest import FrameError, make_decoder
from tests.support.frontend import interleaved, native, noise, settings_with, tagged

SAMPLES = noise(20)
DATA = interleaved(SAMPLES)


def decoder(**keys):
    return make_decoder(settings_with(input={"format": "raw", **keys}))


@given(st.lists(st.integers(0, len(DATA))), st.sampled_from([None, 1]))
def test_messages_may_end_anywhere_between_items(cuts, item_bytes):
    edges = [0, *sorted(cut - cut % (item_bytes or 8) for cut in cuts), len(DATA)]
    raw = decoder(item_bytes=item_bytes)
    frames = [frame for a, b in itertools.pairwise(edges) for frame in raw.decode([b"key", DATA[a:b]], 0)]
    np.testing.assert_array_equal(np.hstack([frame.samples for frame in frames]), SAMPLES)
    assert [frame.sample_index for frame in frames] == [0, *(frame.end_index for frame in frames[:-1])]


@pytest.mark.parametrize(
    ("parts", "words"),
    [([DATA[:-3]], "input.datatype"), (tagged(DATA), 'set it to "gnuradio"'), (native(SAMPLES), 'set it to "native"')],
)
def test_a_bad_message_breaks_the_run_but_not_the_channel_order(parts, words):
    raw = decoder()
    (before,) = raw.decode([DATA], 0)
    with pytest.raises(FrameError, match=words):
        raw.decode(parts, 0)
    (after,), (later,) = raw.decode([DATA], 0), raw.decode([DATA], 0)
    assert [frame.after_loss for frame in (before, after, later)] == [False, True, False]
    np.testing.assert_array_equal(after.samples, SAMPLES)


@given(st.lists(st.binary(), max_size=4))
def test_with_whole_snapshots_as_items_no_bytes_can_rotate_the_channels(parts):
    raw = decoder(item_bytes=32)
    with contextlib.suppress(FrameError):
        raw.decode(parts, 0)
    np.testing.assert_array_equal(raw.decode([DATA], 0)[0].samples, SAMPLES)


def test_the_rate_must_be_configured():
    with pytest.raises(InputError, match=r"set input\.sample_rate_hz"):
        decoder(sample_rate_hz=None)
