import dataclasses

from chirptrack.maths.estimation.result import Estimate, Interferer
from chirptrack.realtime.tracking.detection import Grader
from tests.support.tracking import BLOCK_S, made_up_source

PING = made_up_source(10, (50, 80), fit_quality=0.3, duty=0.3)
WEAKER = dataclasses.replace(PING, amplitude=0.2)


def pulses(grader, sources, fit_quality, *interferers):
    estimate = Estimate(tuple(sources), 1.0, "low-cost", False, fit_quality, interferers)
    return [detection.may_be_pulse for detection in grader.detections(sources, estimate)]


def test_a_short_pulse_is_no_poor_fit_and_a_false_alarm_is_no_pulse():
    sources = [PING, dataclasses.replace(PING, duty=1.0), dataclasses.replace(PING, snr_db=-16)]
    detections = Grader(1024, BLOCK_S, False).detections(sources, None)
    assert [(each.is_certain, each.is_poor_fit, each.may_be_pulse) for each in detections] == [
        (True, False, True),
        (True, True, False),
        (False, False, False),
    ]


def test_weaker_sources_are_no_pulses_in_a_reverberant_block_or_the_next():
    grader = Grader(1024, BLOCK_S, False)
    assert pulses(grader, [PING, WEAKER], 1.0) == [True, True]
    assert pulses(grader, [PING, WEAKER], 0.5) == [True, False]
    assert pulses(grader, [WEAKER], 1.0) == [False]
    assert pulses(grader, [WEAKER], 1.0) == [True]


def test_a_pulse_that_follows_its_like_from_elsewhere_may_be_an_echo():
    elsewhere, unlike = dataclasses.replace(PING, doa_deg=50), made_up_source(50, (50, 40), fit_quality=0.3, duty=0.3)
    for track_echoes in (False, True):
        grader = Grader(1024, BLOCK_S, track_echoes)
        grader.detections([PING], None)
        detections = grader.detections([PING, elsewhere, unlike], None)
        assert [each.is_doubtful for each in detections] == [False, not track_echoes, False]


def test_a_source_under_a_stronger_interferer_is_no_pulse():
    for doa_deg, snr_db, expected in ((12, 20, False), (40, 20, True), (12, -5, True)):
        assert pulses(Grader(1024, BLOCK_S, False), [PING], 0.01, Interferer(doa_deg, 0.1, snr_db)) == [expected]


def test_in_a_reverberant_block_a_pulse_must_dominate_tracked_sweeps_of_roughly_its_chirp_rate():
    for second_coefficient, fit_quality, expected in (
        (50, 0.5, False),
        (50, 1, True),
        (8, 0.5, True),
        (-80, 0.5, True),
    ):
        estimate, sweep = (
            Estimate((PING,), 1.0, "low-cost", False, fit_quality),
            made_up_source(30, (0, second_coefficient)),
        )
        (detection,) = Grader(1024, BLOCK_S, False).detections([PING], estimate, [sweep])
        assert detection.may_be_pulse == expected
