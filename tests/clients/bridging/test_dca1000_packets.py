import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptrack.realtime.ingest.layouts import Packing
from chirptrack_clients.bridging.command import Tally
from chirptrack_clients.bridging.dca1000_packets import REORDER_PACKETS, REORDER_S, Dca1000Assembler
from chirptrack_clients.bridging.dca1000_ramps import LAYOUTS, RampFormat
from tests.support.radios import dca1000_packets, dca1000_stream

RAMP = RampFormat("dca1000", receivers=4, samples=50)  # 800 bytes, so that packets end in mid-ramp and mid-sample
RAMPS = np.random.default_rng(0).integers(-(2**15), 2**15, (2, 400, 4, 50, 2), np.int16)
STREAM, OTHER_STREAM = (dca1000_stream(each, RAMP.layout) for each in RAMPS)
PACKETS, OTHER_PACKETS = dca1000_packets(STREAM), dca1000_packets(OTHER_STREAM)
SILENCE = None


def assemble(datagrams, ramp=RAMP, dwell_ramps=None):
    """[(ramp number, its samples)] in the order sent, and the counts."""
    runs, tally = [], Tally()
    assembler = Dca1000Assembler(ramp, dwell_ramps, tally, runs.append)
    for number, datagram in enumerate(datagrams):
        if datagram is SILENCE:
            assembler.release(REORDER_S)
        else:
            assembler.receive(datagram)
        if number % 7 == 0:
            assembler.release()
    assembler.finish()
    packets = sum(count for name, count in tally.counts.items() if name.endswith("_packets"))
    assert packets == len(datagrams) - datagrams.count(SILENCE)
    assert all(run.sample_index % ramp.samples == 0 for run in runs)
    ramps = [
        ((run.sample_index + first) // ramp.samples, run.samples[:, first : first + ramp.samples].tobytes())
        for run in runs
        for first in range(0, run.samples.shape[1], ramp.samples)
    ]
    return ramps, tally.counts


def ramps_without(lost_packets, run=0, count=400):
    spoilt = {byte // 800 for number in lost_packets for byte in range(1456 * number, 1456 * (number + 1), 16)}
    return [(number, RAMPS[run, number].tobytes()) for number in range(count) if number not in spoilt]


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ("dca1000", [[[0, 2], [1, 3]], [[4, 6], [5, 7]]]),
        ("dca1000-swapped", [[[2, 0], [3, 1]], [[6, 4], [7, 5]]]),
        ("dca1000-4-lane", [[[0, 4], [8, 12]], [[1, 5], [9, 13]]]),
    ],
)
def test_two_receivers_of_two_samples_worked_by_hand(layout, expected):
    ramp = RampFormat(layout, receivers=2, samples=2)
    assert ramp.decode(np.arange(ramp.size_bytes // 2, dtype="<i2").tobytes()).tolist() == expected


@pytest.mark.parametrize("receivers", [1, 2, 4])
@pytest.mark.parametrize("parts", [1, 2], ids=["real", "complex"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_lane_order_comes_back(layout, parts, receivers):
    sent = RAMPS[0, :20, :receivers, :, :parts]
    ramp = RampFormat(layout, receivers, 50, is_complex=parts == 2)
    ramps, _ = assemble(dca1000_packets(stream := dca1000_stream(sent, layout)), ramp)
    assert ramps == [(number, each.tobytes()) for number, each in enumerate(sent)]
    # A file of the same bytes reads the same.
    packing = Packing("ci16_le" if parts == 2 else "ri16_le", receivers, layout, 50)
    assert packing.unpack(stream).tobytes() == ramp.decode(stream).tobytes()


def test_a_12_bit_converters_sign_and_scale_are_restored():
    ramp = RampFormat("planar", 1, 3, is_complex=False, adc_bits=12)
    assert ramp.decode(np.array([0x7FF, 0x800, 0xFFF], "<u2").tobytes()).tolist() == [[32752, -32768, -16]]


@given(st.integers(0, 1000), st.sets(st.integers(1, 78), max_size=8))
def test_reordering_and_duplicates_cost_nothing_and_a_loss_only_its_own_ramps(seed, lost):
    random = np.random.default_rng(seed)
    kept = [(number, each) for number, each in enumerate(PACKETS[:100]) if number not in lost]
    order = sorted((number + random.uniform(0, 30), each) for number, each in kept + kept[::9])
    ramps, counts = assemble([each for _, each in order])
    assert ramps == ramps_without(lost, count=182)
    assert (counts["lost_bytes"], counts["late_packets"]) == (1456 * len(lost), len(kept[::9]))
    assert counts["incomplete_bytes"] == 1456 * len(kept) - 800 * len(ramps)
    assert counts["missing_snapshots"] == 50 * (182 - len(ramps))


@pytest.mark.parametrize(("overtaken_by", "lost"), [(REORDER_PACKETS, []), (REORDER_PACKETS + 1, [10])])
def test_the_window_is_as_stated(overtaken_by, lost):
    sent = PACKETS.copy()
    sent.insert(10 + overtaken_by, sent.pop(10))
    ramps, counts = assemble(sent)
    assert (ramps, counts["late_packets"]) == (ramps_without(lost), len(lost))


def test_a_silence_releases_what_waited_for_a_lost_packet():
    runs = []
    assembler = Dca1000Assembler(RAMP, None, Tally(), runs.append)
    for datagram in PACKETS[:3] + PACKETS[4:8]:
        assembler.receive(datagram)
    assembler.release(REORDER_S / 2)
    assert [run.sample_index for run in runs] == [0]
    assembler.release(REORDER_S)
    assert [run.sample_index for run in runs] == [0, 400]


def test_a_long_loss_leaves_an_exact_gap():
    ramps, counts = assemble(PACKETS[:20] + PACKETS[151:156] + PACKETS[150:151] + PACKETS[156:])
    assert (ramps, counts["lost_bytes"]) == (ramps_without(range(20, 150)), 130 * 1456)


def test_a_late_start_keeps_the_cards_count_past_32_bits_and_is_no_loss():
    ramps, counts = assemble(dca1000_packets(STREAM, first_byte=800 * 10**9)[1:])
    assert [(number - 10**9, samples) for number, samples in ramps] == ramps_without([0])
    assert counts["lost_bytes"] == counts["missing_snapshots"] == 0


@pytest.mark.parametrize("lost", [[], [0], [0, 1, 5]])
@pytest.mark.parametrize("pause", [[], [SILENCE]])
@pytest.mark.parametrize("packets", [11, 150])
def test_a_restart_of_the_card_begins_at_zero_and_mixes_no_ramps(packets, pause, lost):
    again = [each for number, each in enumerate(OTHER_PACKETS) if number not in lost]
    ramps, counts = assemble(PACKETS[:packets] + pause + again)
    assert ramps == ramps_without([], count=packets * 1456 // 800) + ramps_without(lost, run=1)
    assert counts["restarts"] == 1


def test_the_same_packets_are_duplicates_at_once_and_a_new_run_after_a_silence():
    once = ramps_without([], count=20)
    assert assemble(PACKETS[:11] * 2)[0] == once
    assert assemble([*PACKETS[:11], SILENCE, *PACKETS[:11]])[0] == once * 2


@given(st.integers(0, 50), st.integers(0, 2**48 - 1), st.binary(max_size=30))
def test_a_wild_count_or_junk_costs_only_itself(place, count, junk):
    count = count if not 1456 * place <= count <= 1456 * (place + 70) else 2**40
    wild = bytes(4) + count.to_bytes(6, "little") + junk
    ramps, _ = assemble([*PACKETS[:place], wild, junk[:10], SILENCE, *PACKETS[place:60]])
    assert ramps == ramps_without([], count=109)


@pytest.mark.parametrize(("dwell_ramps", "misplaced"), [(40, 0), (64, 3)])
def test_pauses_that_do_not_fall_between_dwells_are_named(dwell_ramps, misplaced):
    # A dwell of 40 ramps fills 21.98 packets, and the card keeps its tail until the next.
    sent = [*PACKETS[:21], SILENCE, SILENCE, *PACKETS[21:43], SILENCE, *PACKETS[43:65], SILENCE]
    assert assemble(sent, dwell_ramps=dwell_ramps)[1]["misplaced_pauses"] == misplaced
