import dataclasses

import pytest

from chirptrack.maths.estimation.result import Interferer
from tests.support.tracking import (
    block_at,
    graded,
    made_up_source,
    sonar_settings,
    track_table,
    tracker_for,
    tracks_after,
)

PING = made_up_source(10, (50, 80), fit_quality=0.3, duty=0.3)
WEAKER = dataclasses.replace(PING, amplitude=0.2)


def test_a_short_pulse_is_no_poor_fit_and_a_false_alarm_is_no_pulse():
    detections = graded([PING, dataclasses.replace(PING, duty=1.0), dataclasses.replace(PING, snr_db=-16)])
    assert detections[["is_certain", "is_poor_fit", "may_be_pulse"]].tolist() == [
        (True, False, True),
        (True, True, False),
        (False, False, False),
    ]


def test_weaker_sources_are_no_pulses_in_a_reverberant_block_or_the_next():
    last, pulses = (), []
    for sources, block_fit in (([PING, WEAKER], 1.0), ([PING, WEAKER], 0.5), ([WEAKER], 1.0), ([WEAKER], 1.0)):
        last = graded(sources, last, block_fit=block_fit)
        pulses.append(last["may_be_pulse"].tolist())
    assert pulses == [[True, True], [True, False], [False], [True]]


@pytest.mark.parametrize("track_echoes", [False, True])
def test_a_pulse_that_follows_its_like_from_elsewhere_may_be_an_echo(track_echoes):
    elsewhere, unlike = dataclasses.replace(PING, doa_deg=50), made_up_source(50, (50, 40), fit_quality=0.3, duty=0.3)
    detections = graded([PING, elsewhere, unlike], graded([PING]), track_echoes=track_echoes)
    assert detections["is_doubtful"].tolist() == [False, not track_echoes, False]


@pytest.mark.parametrize(("doa_deg", "snr_db", "is_pulse"), [(12, 20, False), (40, 20, True), (12, -5, True)])
def test_a_source_under_a_stronger_interferer_is_no_pulse(doa_deg, snr_db, is_pulse):
    tracker = tracker_for(sonar_settings())
    tracks_after(tracker, block_at(0), [PING], 0.01, (Interferer(doa_deg, 0.1, snr_db),))
    waiting = [tracks_after(tracker, block_at(block), []) for block in range(1, 5)][-1]
    assert len(waiting) == is_pulse


@pytest.mark.parametrize(
    ("second_coefficient", "block_fit", "is_pulse"),
    [(50, 0.5, False), (50, 1.0, True), (8, 0.5, True), (-80, 0.5, True)],
)
def test_in_a_reverberant_block_a_pulse_must_dominate_tracked_sweeps_of_roughly_its_chirp_rate(
    second_coefficient, block_fit, is_pulse
):
    tracks = track_table("confirmed", latest=made_up_source(30, (0, second_coefficient)))
    assert graded([PING], tracks=tracks, block_fit=block_fit)["may_be_pulse"].tolist() == [is_pulse]
