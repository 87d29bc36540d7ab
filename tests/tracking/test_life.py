import pytest

from chirptrack.config.tracking import TrackingSettings
from chirptrack.tracking.life import existence, has_ended, hit, miss, new, state, suspect

FAINT_DB, STRONG_DB = -1.0, 15.0


def lived(looks, margin_db=FAINT_DB, life=None, elapsed_blocks=1.0, **rules):
    """The first letter of the state after each look ("x" for a hit, "." for a miss); "o" is coasting, "-" ended."""
    life, letters = life or new(1, TrackingSettings(**rules), margin_db), ""
    for look in looks:
        if look == "x":
            hit(life, elapsed_blocks, margin_db, may_be_pulse=False)
        else:
            miss(life, elapsed_blocks)
        letters += "-" if has_ended(life) else "tco"[state(life)]
    return letters


@pytest.mark.parametrize(
    ("looks", "rules", "expected"),
    [
        (".x", {}, "tc"),
        ("..", {}, "t-"),
        (".x.x", {"confirm_hits": 3, "confirm_blocks": 5}, "tttc"),
        ("x..x...", {"coast_blocks": 2}, "coocoo-"),
        (".", {"confirm_hits": 1}, "o"),
    ],
)
def test_confirmation_coasting_and_deletion(looks, rules, expected):
    assert lived(looks, **rules) == expected


def test_blocks_that_overlap_are_one_look():
    assert lived("xxxx", elapsed_blocks=0.25) == "tttc"


@pytest.mark.parametrize(("looks", "expected"), [("xxx", "ttc"), ("x.", "t-")])
def test_a_suspect_needs_two_more_hits_in_a_row(looks, expected):
    life = new(1, TrackingSettings(), STRONG_DB)
    suspect(life, hits=1)
    assert lived(looks, STRONG_DB, life) == expected


def test_a_miss_counts_more_against_a_strong_target():
    strong, faint = (new(1, TrackingSettings(), margin_db) for margin_db in (STRONG_DB, FAINT_DB))
    assert existence(faint) < existence(strong) < 1
    lived("xxxxxxxx.", STRONG_DB, strong)
    lived("xxxxxxxx.", FAINT_DB, faint)
    assert existence(strong) < 0.5 < existence(faint)


def pulsed(looks, elapsed_blocks=1.0, **rules):
    life = new(1, TrackingSettings(**rules), STRONG_DB, may_be_pulse=True)
    return lived(looks, STRONG_DB, life, elapsed_blocks)


@pytest.mark.parametrize(
    ("looks", "rules", "expected"),
    [
        (".......x.......x", {}, "tttttttcoooooooc"),
        ("x.......xx.......", {}, "coooooooccooooooo"),
        ("...x...x", {"confirm_hits": 3}, "tttttttc"),
        ("...x....", {"pause_blocks": 3, "coast_blocks": 0}, "tttcooo-"),
        ("..", {"pause_blocks": 0}, "t-"),
        ("xx......", {}, "ccooooo-"),
        ("..xxxx......", {}, "ttccccooooo-"),
    ],
)
def test_a_track_waits_for_the_next_pulse_unless_its_signal_is_steady(looks, rules, expected):
    assert pulsed(looks, **rules) == expected


def test_pulses_in_blocks_that_overlap():
    assert "-" not in pulsed("xxxxx" + ("." * 30 + "x" * 6) * 3, elapsed_blocks=0.25)
