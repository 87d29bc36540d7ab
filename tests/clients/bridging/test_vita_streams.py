import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from chirptrack_clients.bridging import vita_streams
from chirptrack_clients.bridging.command import Tally
from chirptrack_clients.bridging.vita_streams import VitaAssembler, VitaOptions
from tests.support.radios import START_S, difi_context, difi_data, gr_difi_packets, vita_packet

IDS = [30, 10, 20]
RATE_HZ = 1e6
START_PS = START_S * 10**12 + 999_000_000_000  # so that the seconds roll over


def packet(channel, first, snapshots=100, shift_ps=0, **options):
    """I holds the snapshot's true position and Q its channel, so any misalignment shows."""
    codes = np.column_stack([np.arange(first, first + snapshots) % 32768, np.full(snapshots, channel)])
    return difi_data(IDS[channel], START_PS + first * 10**6 + shift_ps, codes, **options)


def rows(first, count, **options):
    return [packet(channel, first + 100 * row, **options) for row in range(count) for channel in range(3)]


def contexts(carrier_hz=1e9, **options):
    return [difi_context(each, RATE_HZ, carrier_hz, **options) for each in IDS]


def assemble(datagrams, options=None):
    """The runs, the counts, and {sample index: true position} after checking the alignment."""
    runs, tally = [], Tally()
    assembler = VitaAssembler(IDS, options or VitaOptions(skew_s=0.001), tally, runs.append)
    for number, datagram in enumerate(datagrams):
        assembler.receive(datagram)
        if number % 7 == 0:
            assembler.release()
    assembler.finish()
    positions = {}
    for run in runs:
        codes = run.samples * 32768
        assert (codes.real == codes.real[0]).all() and (np.abs(codes.imag.T) == [0, 1, 2]).all()
        assert run.sample_index > max(positions, default=-1)
        positions.update(enumerate(codes.real[0].astype(int).tolist(), run.sample_index))
    assert sum(count for name, count in tally.counts.items() if name.endswith("_packets")) == len(datagrams)
    return runs, tally.counts, positions


def unmoved(*ranges):
    return {position: position for each in ranges for position in each}


def test_streams_that_start_apart_and_differ_in_packet_length_line_up():
    lengths, starts = (100, 64, 250), (0, 37, 120)
    sent = sorted((first + lengths[c], c, first) for c in range(3) for first in range(starts[c], 5000, lengths[c]))
    runs, _, positions = assemble(contexts() + [packet(c, first, lengths[c]) for _, c, first in sent])
    assert positions == dict(enumerate(range(120, 5000)))
    assert [run.time_ns for run in runs] == [START_PS // 1000 + 1000 * (120 + run.sample_index) for run in runs]
    assert (runs[0].sample_rate_hz, runs[0].carrier_hz) == (RATE_HZ, 1e9)


@given(st.randoms(use_true_random=False), st.sets(st.integers(3, 86), max_size=8))
def test_reordering_and_duplicates_cost_nothing_and_a_loss_only_its_own_snapshots(random, lost):
    kept = [(number, each) for number, each in enumerate(rows(0, 30)) if number not in lost]
    order = sorted((number + random.uniform(0, 20), each) for number, each in kept + kept[::9])
    _, counts, positions = assemble(contexts() + [each for _, each in order])
    lost_rows = {number // 3 for number in lost}
    assert positions == unmoved(*(range(100 * row, 100 * row + 100) for row in set(range(30)) - lost_rows))
    assert (counts["missing_snapshots"], counts["late_packets"]) == (100 * len(lost_rows), len(kept[::9]))


@pytest.mark.parametrize("lost_rows", [16, 160])
def test_a_loss_that_the_packet_count_hides_leaves_an_exact_gap(lost_rows):
    resumed = 500 + 100 * lost_rows
    _, _, positions = assemble(contexts() + rows(0, 5) + rows(resumed, 5))
    assert positions == unmoved(range(500), range(resumed, resumed + 500))


@pytest.mark.parametrize("error_ps", [lambda first: -(first * 10**6 % 1_024_000), lambda first: -1280 * first])
def test_coarse_or_drifting_stamps_tear_nothing(error_ps):
    sent = [packet(c, first, shift_ps=error_ps(first)) for first in range(0, 9000, 100) for c in range(3)]
    del sent[100]
    _, _, positions = assemble(contexts() + sent)
    assert positions == unmoved(range(3300), range(3400, 9000))


@pytest.mark.parametrize("shift_ps", [10**17, -(10**17), 5 * 10**9, 10**9])
def test_one_wild_stamp_costs_only_its_packet(shift_ps):
    sent = rows(0, 40)
    sent[31] = packet(1, 1000, shift_ps=shift_ps)
    assert assemble(contexts() + sent)[2] == unmoved(range(1000), range(1100, 4000))


@pytest.mark.parametrize("shift_ps", [10**17, -(10**17)])
def test_a_new_clock_breaks_the_index_and_loses_nothing(shift_ps):
    _, _, positions = assemble(contexts() + rows(0, 5) + rows(500, 5, shift_ps=shift_ps))
    assert positions == unmoved(range(500)) | {position + 1: position for position in range(500, 1000)}


def test_data_is_withheld_until_described_and_while_the_streams_disagree():
    retune = contexts(2e9)
    sent = rows(0, 1) + contexts() + rows(100, 2) + retune[:1] + rows(300, 1) + retune[1:] + rows(400, 1)
    runs, counts, positions = assemble(sent)
    assert positions == {position - 100: position for position in [*range(100, 300), *range(400, 500)]}
    assert (counts["undescribed_packets"], counts["mismatched_packets"]) == (3, 3)
    assert (runs[0].carrier_hz, runs[-1].carrier_hz) == (1e9, 2e9)


def test_options_stand_in_for_context_packets():
    runs, _, positions = assemble(rows(0, 2, bits=16), VitaOptions(RATE_HZ, 5e8, 16))
    assert (positions, runs[0].carrier_hz) == (unmoved(range(200)), 5e8)


def from_gr_difi(reference_ps):
    codes = [np.column_stack([np.arange(2000), np.full(2000, channel)]) for channel in range(3)]
    streams = [gr_difi_packets(IDS[channel], codes[channel], 16, RATE_HZ, reference_ps) for channel in range(3)]
    return [packet for row in zip(*streams, strict=True) for packet in row]


@pytest.mark.parametrize("bits", [None, 16])
def test_gr_difis_samples_come_through_and_its_made_up_tuning_is_named_once(bits, caplog):
    runs, _, positions = assemble(from_gr_difi(START_S * 10**12), VitaOptions(bits=bits))
    assert (positions, runs[0].carrier_hz) == (unmoved(range(2000)), 7.5e9)
    assert caplog.text.count("gr-difi makes both up, so give it --carrier-hz") == 1


def test_stamps_that_stand_still_are_named_with_their_remedy(caplog):
    _, counts, positions = assemble(from_gr_difi(START_PS))
    assert (counts["frozen_packets"], counts["late_packets"], positions) == (27, 0, unmoved(range(1000)))
    assert "set Reference Time Frac to 0" in caplog.text


def test_a_lone_stream_whose_stamps_stand_still_is_placed_by_its_packet_count():
    runs = []
    assembler = VitaAssembler([1], VitaOptions(RATE_HZ, 1e9, 16), Tally(), runs.append)
    for count in [*range(14), 16, 15, 16, *range(17, 40)]:
        assembler.receive(difi_data(1, START_PS, [[count, 0]] * 100, count=count))
    assembler.finish()
    found = [(run.sample_index + k, 32768 * each.real) for run in runs for k, each in enumerate(run.samples[0])]
    assert found == [(index, index // 100) for index in range(4000) if index // 100 != 14]


@pytest.mark.parametrize(
    ("is_complex", "if_hz", "inverted"),
    [
        (True, 0, False),
        (True, -2e5, False),
        (True, 2e5, True),
        (False, 2e5, False),
        (False, 3.2e6, False),
        (False, 2.8e6, False),
        (False, 2e5, True),
    ],
)
def test_the_rf_reference_comes_out_where_the_if_reference_says(is_complex, if_hz, inverted, caplog):
    # A tone 50 kHz above an RF reference of 1 GHz.
    tone = 9000 * np.exp(2j * np.pi * (if_hz + (-5e4 if inverted else 5e4)) * np.arange(1000) / RATE_HZ)
    payload = (tone.view(float) if is_complex else tone.real).astype(">i2").tobytes()
    form, state = (0xA00003CF if is_complex else 0x800003CF) << 32, 0x04004000 * inverted
    runs = []
    assembler = VitaAssembler([1], VitaOptions(), Tally(), runs.append)
    assembler.receive(difi_context(1, RATE_HZ, 1e9, state=state, payload_format=form, if_hz=if_hz))
    assembler.receive(vita_packet(0x18, 1, START_PS, payload))
    assembler.finish()
    ((samples,), carrier_hz) = runs[0].samples, runs[0].carrier_hz
    assert abs(1e9 + 5e4 - carrier_hz) < RATE_HZ / 2
    heard = np.vdot(np.exp(2j * np.pi * (1e9 + 5e4 - carrier_hz) * np.arange(1000) / RATE_HZ), samples) / 1000
    assert abs(heard) == pytest.approx(9000 / 32768 / (1 if is_complex else 2), rel=0.01)
    assert ("set downconvert.center_hz = 1000000000" in caplog.text) == (not is_complex and carrier_hz > 1e9)


def test_an_option_wins_over_the_context_and_says_so(caplog):
    runs, _, _ = assemble(contexts() + rows(0, 2), VitaOptions(RATE_HZ, 5e8))
    assert runs[0].carrier_hz == 5e8
    assert caplog.messages == ["using --carrier-hz 500000000, where the context gives 1000000000"]


def test_sample_count_stamps_in_gps_time():
    sent = [
        difi_data(IDS[c], stamp, [[first + k, c] for k in range(100)], time_codes=0b1001)
        for first, stamp in [(0, 10**21 + 999_900), (100, 10**21 + 10**12)]
        for c in range(3)
    ]
    runs, _, positions = assemble(contexts() + sent)
    assert positions == unmoved(range(200))
    assert runs[0].time_ns == 1_315_964_782_999_900_000  # GPS second 1e9 began at 01:46:22 UTC on 14 September 2011


def test_flags_withhold_bad_data_and_undo_an_inversion():
    sent = (
        contexts() + rows(0, 1, trailer=1 << 30) + rows(100, 1, trailer=0x01001000) + rows(200, 1, trailer=0x40040000)
    )
    runs, counts, positions = assemble(sent + contexts(state=0x04004000) + rows(300, 1))
    assert (counts["invalid_packets"], list(positions.values())) == (6, list(range(200, 400)))
    assert (32768 * np.hstack([run.samples for run in runs]).imag[1]).tolist() == [1] * 100 + [-1] * 100


def test_a_dead_stream_is_named_and_the_ring_wraps_without_growing(monkeypatch, caplog):
    monkeypatch.setattr(vita_streams, "_RING_SAMPLES", 3 * 1030)
    sent = [each for number, each in enumerate(rows(0, 90)) if not (number % 3 == 1 and 60 <= number < 180)]
    _, counts, positions = assemble(contexts() + sent)
    assert (positions, counts["incomplete_snapshots"]) == (unmoved(range(2000), range(6000, 9000)), 4000)
    assert "channels [1] lack packets" in caplog.text


@example(3, [(0, 0x48)], b"")  # samples in a context's clothes
@example(4, [(0, 0x48)], b"")
@example(3, [(0, 0x40)], b"")
@given(st.integers(0, 29), st.lists(st.tuples(st.integers(0, 27), st.integers(0, 255)), max_size=4), st.binary())
def test_a_damaged_header_or_junk_never_costs_the_stream(victim, damage, junk):
    sent, runs = [bytearray(each) for each in rows(0, 60)], []
    for offset, value in damage:
        sent[victim][offset] = value
    assembler = VitaAssembler(IDS, VitaOptions(skew_s=0.001), Tally(), runs.append)
    for datagram in [*contexts(), *sent[:victim], junk, *sent[victim:]]:
        assembler.receive(bytes(datagram))
    assembler.finish()
    codes = 32768 * np.hstack([run.samples for run in runs])
    aligned = (codes == codes.real[0] + 1j * np.arange(3)[:, None]).all(axis=0)
    assert len(set(codes.real[0, aligned])) >= 5800 and aligned[-3000:].all()
