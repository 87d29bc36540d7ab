import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack_clients.bridging import vita_packets as vita
from chirptrack_clients.bridging.command import Unusable
from tests.support.radios import difi_context, difi_data, vita_packet


def parse(datagram):
    (packet,) = vita.split(datagram)
    return vita.parse(packet)


def form_of(field):
    return parse(difi_context(1, 1e6, 1e9, payload_format=field)).payload_format


def test_a_data_packet_worked_by_hand():
    data = parse(bytes.fromhex("18E30009 00000007 806A621E 00000000 6553F100 0000003A35294400 7FF80000 1FFF0000"))
    assert (data.stream_id, data.seconds, data.fraction) == (7, 1_700_000_000, 250_000_000_000)
    assert vita.decode(data, form_of(0xA00002CB_00000000)).tolist() == [[(2047 - 2048j) / 2048, (1 - 1j) / 2048]]


def test_a_difi_context():
    context = parse(difi_context(9, 1_000_000.5, 1.95e9, bits=8))
    assert len(difi_context(9, 1, 1)) == 108
    assert (context.stream_id, context.sample_rate_hz, context.rf_frequency_hz) == (9, 1_000_000.5, 1.95e9)
    assert context.payload_format == form_of(0xA00001C7_00000000) == vita.PayloadFormat(8, 8)


def test_a_general_context_holds_only_its_flagged_fields_after_every_indicator_word():
    indicators = 1 << 27 | 1 << 26 | 1 << 22 | 1 << 21 | 1 << 1
    body = struct.pack(">IIqqIq", indicators, 0, 100 << 20, -(5 << 20), 0xFFFFFFFF, 48_000 << 20)
    context = parse(struct.pack(">HHI", 0x4000, 2 + len(body) // 4, 3) + body)
    assert context == vita.Context(3, 48_000, 100, -5, None, None)


@given(st.integers(2, 32), st.data())
def test_every_packed_width_comes_back(bits, data):
    codes = st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    pairs = np.array(data.draw(st.lists(st.tuples(codes, codes), min_size=1, max_size=20)))
    samples = vita.decode(parse(difi_data(1, 0, pairs, bits)), vita.PayloadFormat(bits, bits))
    np.testing.assert_allclose(samples, [pairs @ [1, 1j] / 2 ** (bits - 1)], rtol=1e-6)


@pytest.mark.parametrize(
    ("field", "payload", "expected"),
    [
        (0x200002CB_00000000, "400C00FF 200E00FF", [[0.5 - 0.5j, 0.25 - 0.25j]]),  # 12 bits, two to a word
        (0xA00003C7_00000000, "40C020E0", [[0.5 - 0.5j, 0.25 - 0.25j]]),  # gr-difi's 8 bits, which it calls 16
        (0xA00007CF_00000000, "004000C0", [[0.5 - 0.5j]]),  # and its 16, little-endian
        (0xA00003CB_00000000, "400FC00F", [[0.5 - 0.5j]]),  # 12 bits at the top of 16
        (0xB00001C7_00000000, "C0408000", [[0.5 - 0.5j, -1j]]),  # unsigned
        (0x800003CF_00000001, "4000C000 2000E000", [[0.5, 0.25], [-0.5, -0.25]]),  # real, two channels
        (0x2E0007DF_00000000, "3FC00000 C0000000", [[1.5 - 2j]]),  # float32
        (0x0F000FFF_00000000, "3FF8000000000000", [[1.5]]),  # float64
    ],
)
def test_other_payload_formats_worked_by_hand(field, payload, expected):
    assert vita.decode(parse(vita_packet(0x18, 1, 0, bytes.fromhex(payload))), form_of(field)).tolist() == expected


def test_outside_difi_a_field_of_twice_the_items_width_is_what_it_says():
    context = bytearray(difi_context(1, 1e6, 1e9, payload_format=0xA00007CF_00000000))
    context[9:12] = b"\x12\x34\x56"
    assert parse(bytes(context)).payload_format == vita.PayloadFormat(16, 32)


@pytest.mark.parametrize("field", [0xC00003CF_00000000, 0xA00103CF_00000000, 0xA00003CF_00010000, 0xA00003CF_00000080])
def test_polar_tagged_repeated_and_oversized_formats_are_refused(field):
    with pytest.raises(Unusable, match="payload format"):
        form_of(field)


def test_absent_fields_take_no_space_and_a_datagram_may_hold_several_packets():
    bare = bytes.fromhex("04300005 0000000000000064 4000C000 00001000")  # no id, class or seconds; a trailer
    first, second, version = map(vita.parse, vita.split(bare + bare + vita_packet(0x59, 1, 0, bytes(16))))
    assert (first.stream_id, first.fraction_kind, first.fraction, version) == (0, vita.FREE_COUNT, 100, None)
    assert vita.decode(second, vita.PayloadFormat(16, 16)).tolist() == [[0.5 - 0.5j]]
    assert vita.indicator(first.trailer, vita.SAMPLE_LOSS) is None  # set, but not enabled


@given(st.binary(min_size=2, max_size=2), st.binary(max_size=160), st.integers(2, 32))
def test_any_packet_gives_samples_or_a_reason(start, rest, bits):
    rest = rest[: len(rest) // 4 * 4]
    try:
        packet = parse(start + (1 + len(rest) // 4).to_bytes(2) + rest)
        if isinstance(packet, vita.Data):
            assert 0 < 2 * bits * vita.decode(packet, vita.PayloadFormat(bits, bits)).size <= 8 * len(rest)
    except Unusable as error:
        assert error.reason in ("malformed_packets", "unsupported_packets")
