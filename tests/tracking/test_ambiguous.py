"""Sources that may be in another grating lobe, from samples to tracks and tables."""

import csv

import numpy as np
import pytest

import chirptrack
from chirptrack.maths.model.signal import block_times_s, response
from tests.support.blocks import noise
from tests.support.frontend import command
from tests.support.service import write_config

PAIR = {"sensors": 2, "spacing_m": 3.0, "speed_m_s": 1500}
RATE_HZ, CARRIER_HZ, SNAPSHOTS = 4000, 12e3, 256


def config(array=PAIR, **tracking):
    band = {"sample_rate_hz": RATE_HZ, "carrier_hz": CARRIER_HZ}
    return {"array": array, "input": band, "window": {"snapshots": SNAPSHOTS}, "tracking": tracking}


def whistles(sweeps_hz, array=PAIR, doa_deg=20, offset_hz=300):
    """A block for each sweep."""
    rng, layout = np.random.default_rng(0), chirptrack.Array.uniform_linear(**array)
    waveforms = [[2 * np.pi * offset_hz, np.pi * each * RATE_HZ / SNAPSHOTS] for each in sweeps_hz]
    times_s = block_times_s(SNAPSHOTS, RATE_HZ)
    signal = 10 * np.hstack([response(layout, times_s, CARRIER_HZ, doa_deg, each) for each in waveforms])
    return signal + noise(rng, *signal.shape)


def tracks_of(samples, settings):
    reports = chirptrack.Stream(settings, warn=len).feed(samples)
    return [[(track.id, track.state, track.doa_deg) for track in report.tracks.tracks] for report in reports]


@pytest.mark.parametrize("confirm_hits", [1, 2])
def test_a_steady_whistle_on_a_wide_pair_gets_no_track(confirm_hits):
    assert tracks_of(whistles([0] * 12), config(confirm_hits=confirm_hits)) == [[]] * 12


def test_its_track_is_confirmed_once_it_sweeps():
    *before, last = tracks_of(whistles([0] * 4 + [1000] * 2), config())
    assert not any(state == "confirmed" for tracks in before for _, state, _ in tracks)
    assert last == [(1, "confirmed", pytest.approx(20, abs=0.1))]


def test_an_ambiguous_source_does_not_confirm_a_track_that_a_sweep_began():
    tracks = tracks_of(whistles([1000] + [0] * 8), config())
    assert {state for each in tracks for _, state, _ in each} == {"tentative"}


def test_a_confirmed_track_is_not_led_into_the_next_lobe():
    tracks = tracks_of(whistles([1500] * 6 + [0] * 20), config())
    assert tracks[5][0][1] == "confirmed"
    assert all(track[::2] == (1, pytest.approx(20, abs=0.5)) for each in tracks for track in each)


def test_a_confirmed_track_goes_on_with_what_is_reported_in_its_own_lobe():
    """The tone has one wavefront from either bearing, so it is reported at one of them."""
    array, states = PAIR | {"spacing_m": 0.125}, []
    for doa_deg in (20, -39.3):
        tracks = tracks_of(whistles([1500] * 6 + [0] * 20, array, doa_deg), config(array))
        assert all(track[::2] == (1, pytest.approx(doa_deg, abs=0.5)) for each in tracks for track in each)
        states += [state for _, state, _ in tracks[-1]]
    assert "confirmed" in states


@pytest.mark.parametrize("doa_deg", [-85, 80])
def test_a_half_wavelength_line_tracks_a_tone_near_its_end(doa_deg):
    array = PAIR | {"sensors": 4, "spacing_m": 0.0625}
    tracks = tracks_of(whistles([0] * 4, array, doa_deg, offset_hz=2), config(array))
    assert tracks[-1] == [(1, "confirmed", pytest.approx(doa_deg, abs=1.5))]


def test_the_message_the_table_and_the_csv_have_the_flag(tmp_path):
    np.save(tmp_path / "a.npy", whistles([0, 1000]))
    settings = write_config(tmp_path / "c.toml", config())
    messages = command("process", tmp_path / "a.npy", "-c", settings, "--csv", tmp_path / "a.csv").messages()
    assert [repr(message["sources"][0]["doa_ambiguous"]) for message in messages] == ["True", "False"]
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [row["doa_ambiguous"] for row in rows] == ["True", "False"]
    table = chirptrack.as_table(chirptrack.process(tmp_path / "a.npy", settings, warn=len))
    assert table["doa_ambiguous"].dtype == bool and table["doa_ambiguous"].tolist() == [True, False]
